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
_METERS = "Wire in a PMU or a meter: c37118, c37118-udp, modbus, modbus-rtu or serial-text."
_METER_OPTIONS = "Set it up or plant an error, as in report_rate_hz=30 or gain=1.012. Repeatable."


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
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --relay: serve only it, by IEC 61850 on a veth."),
    ] = None,
    max_lateness: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --interface: how late a frame may be.")
    ] = 0.003,
    meter: Annotated[str | None, typer.Option(metavar="KIND", help=_METERS)] = None,
    meter_option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help=_METER_OPTIONS)
    ] = None,
) -> None:
    """Stand in for a generator, an ADC and a meter, on their wire protocols, until stopped."""
    from drivers.errors import InputError
    from hil.bench.signals import signals_interrupt
    from hil.jobs.setup import emulation

    def announce(bench_text: str) -> None:
        if write_bench is None:
            print(bench_text, flush=True)
        say(f"Ready{f' for --bench {write_bench}' if write_bench else ''}. Ctrl-C stops it.")

    # A signal is the one way to end it, so that is no error.
    with suppress(KeyboardInterrupt), signals_interrupt():
        if interface is not None:
            if relay is None or fault or effects or meter or sound_card:
                raise InputError(
                    "--interface needs --relay, and takes no --fault, --effects, --meter or "
                    "--sound-card."
                )
            emulation.emulate_relay_on_interface(
                relay, interface, max_lateness, write_bench, announce
            )
        if sound_card is not None:
            if relay is None or fault or effects or meter:
                raise InputError(
                    "--sound-card needs --relay, and takes no --fault, --effects or --meter."
                )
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
            meter=meter,
            meter_options=_numbers(meter_option or []),
        ) as running:
            announce(running.bench_text)
            running.serve()


def _numbers(options: list[str]) -> dict[str, float]:
    from drivers.errors import InputError

    numbers: dict[str, float] = {}
    for option in options:
        key, _, value = option.partition("=")
        try:
            numbers[key.strip()] = int(value) if value.strip().isdigit() else float(value)
        except ValueError:
            raise InputError(f"--meter-option {option} needs a number, as in gain=1.012.") from None
    return numbers
