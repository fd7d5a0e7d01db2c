"""`hil emulate`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import say

_SOURCES = (
    "keysight-33500b, keysight-33600a, rigol-dg1000z, siglent-sdg1000x, siglent-sdg2000x, "
    "tektronix-afg3000, tektronix-afg31000 or generic-scpi."
)
_ACQUIRERS = "dataq-di1100, dataq-di2108, dataq-di4108 or serial-text."
_FAULTS = (
    "unplug, lost-byte, overflow, dead-socket, late-reply or clamp. KIND@SECONDS counts from when "
    "the generator starts to play. Repeatable."
)


def emulate(
    source: Annotated[str, typer.Option(metavar="MODEL", help=_SOURCES)] = "keysight-33500b",
    acquirer: Annotated[str, typer.Option(metavar="MODEL", help=_ACQUIRERS)] = "dataq-di2108",
    write_bench: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the bench file once ready. Default: print it."),
    ] = None,
    phases: Annotated[int, typer.Option(metavar="N", help="1, or 3 on two generators.")] = 1,
    ideal: Annotated[
        bool, typer.Option("--ideal", help="No error of clock, gain or coupling, and no noise.")
    ] = False,
    effects: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The analogue path's errors, in the sim driver's keys."),
    ] = None,
    fault: Annotated[list[str] | None, typer.Option(metavar="KIND", help=_FAULTS)] = None,
    relay: Annotated[
        str | None, typer.Option(metavar="PLAN", help="Wire in a relay with this plan's settings.")
    ] = None,
    sound_card: Annotated[
        str | None,
        typer.Option(metavar="DEVICE", help="With --relay: serve only it, on this sound device."),
    ] = None,
) -> None:
    """Stand in for a generator and an ADC, on their wire protocols, until stopped."""
    from drivers.errors import InputError
    from hil.bench.signals import signals_interrupt
    from hil.jobs.setup import emulation

    def announce(bench_text: str) -> None:
        if write_bench is None:
            print(bench_text, flush=True)
        say(f"Ready{f' for --bench {write_bench}' if write_bench else ''}. Ctrl-C stops it.")

    # A signal is the one way to end it, so that is no error.
    with suppress(KeyboardInterrupt), signals_interrupt():
        if sound_card is not None:
            if relay is None or fault or effects:
                raise InputError("--sound-card needs --relay, and takes no --fault or --effects.")
            emulation.emulate_relay_on_sound_card(relay, sound_card, write_bench, announce)
        with emulation.emulate(
            source,
            acquirer,
            write_bench=write_bench,
            phases=phases,
            ideal=ideal,
            effects=effects,
            faults=fault or (),
            relay=relay,
        ) as running:
            announce(running.bench_text)
            running.serve()
