"""Standing in for a generator and an ADC, so that the real drivers can run with no hardware."""

import gc
import math
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from drivers.emulators.bench import ADCS, GENERATORS, EmulatedBench, choose, usual_effects
from drivers.emulators.measuring import MeterOptions
from drivers.emulators.meters import METERS, VOLTS_PER_VOLT, WiredToMeter
from drivers.errors import BenchError, InputError
from drivers.sim.settings import PathEffects
from hil.bench.file import Bench, load_bench
from hil.files import parse, read_table, write_whole, writing_to
from hil.jobs.relay.emulation import emulated_relay, serve_on_sound_card
from hil.jobs.setup.bench_text import devices_text, metered_wiring_text, wiring_text
from hil.jobs.setup.devices import Table
from hil.jobs.setup.digital_relay import serve_on_interface

_HEADING = "# Written by `hil emulate`. These addresses hold only while it runs."


@dataclass(frozen=True)
class Emulation:
    bench: Bench
    bench_text: str
    _devices: EmulatedBench

    def plant(self, fault: str) -> None:
        """Plant `KIND` or `KIND@SECONDS`, counted from when the generator next starts to play."""
        self._devices.faults.plant(fault)

    def serve(self) -> None:
        """Wait until interrupted. The emulators run in threads, with or without this."""
        gc.freeze()  # a sweep of all that was imported would make an emulated PMU late
        while True:
            for name, server in (("ADC", self._devices.adc), ("meter", self._devices.meter)):
                if server and server.failure:
                    raise BenchError(f"The emulated {name} has stopped: {server.failure!r}")
            time.sleep(0.1)


@contextmanager
def emulate(
    source: str = "keysight-33500b",
    acquirer: str = "dataq-di2108",
    *,
    write_bench: Path | str | None = None,
    phases: int = 1,
    ideal: bool = False,
    effects: Path | str | None = None,
    faults: Iterable[str] = (),
    relay: Path | str | None = None,
    meter: str | None = None,
    meter_options: Mapping[str, float] | None = None,
) -> Iterator[Emulation]:
    """Serve an emulated bench for the length of a `with` block.

    `effects` is a TOML file of the simulated acquirer's keys, which replace the usual errors, or
    add to none if `ideal`. `relay` is a plan whose relay is put between the two devices, and
    which then decides the wiring in place of `phases`. `meter` adds a PMU or a meter, which
    measures the generators' terminals, and `meter_options` sets it up or plants errors in it.
    """
    generator, adc = choose(GENERATORS, source), choose(ADCS, acquirer)
    path_effects = PathEffects() if ideal else usual_effects(adc)
    if effects is not None:
        table = path_effects.model_dump(exclude_none=True) | read_table(Path(effects))
        path_effects = parse(table, PathEffects, str(effects))
    if phases not in (1, 3):
        raise InputError(f"A bench has 1 or 3 phases, not {phases}.")
    if relay is not None and adc.driver != "dataq":
        raise InputError(f"A relay's contact needs a digital input, and {acquirer} has none.")
    wired = None if relay is None else emulated_relay(relay)
    outputs, wiring = (wired.outputs, wired.bench_toml) if wired else (phases, wiring_text(phases))
    metered = None
    if meter is not None and relay is None:
        options = parse(meter_options or {}, MeterOptions, "Bad option of the meter")
        metered = WiredToMeter(choose(METERS, meter), options, phases)
        wiring = metered_wiring_text(phases, VOLTS_PER_VOLT)
    elif meter or meter_options:
        raise InputError("--meter-option needs --meter, and --meter cannot go with --relay.")
    if outputs > 1 and generator.channel_count == 1:
        raise InputError(f"The {source} emulator has one output. Choose another --source.")
    if write_bench is not None:
        _remove_stale(Path(write_bench))
    units = math.ceil(outputs / generator.channel_count)
    with EmulatedBench(
        generator, adc, path_effects, units=units, faults=faults, relay=wired, meter=metered
    ) as devices:
        text = (
            _devices_text(devices, adc.driver, metered.options.nominal_hz if metered else None)
            + wiring
        )
        text += metered.table(devices.meter) if metered and devices.meter else ""
        if write_bench is None:
            bench = parse(tomllib.loads(text), Bench, "the emulated bench")
        else:
            write_whole(Path(write_bench), text)
            bench = load_bench(write_bench)
        yield Emulation(bench, text, devices)


def emulate_relay_on_sound_card(
    plan: Path | str, device: str, write_bench: Path | None, when_ready: Callable[[str], None]
) -> NoReturn:
    """Serve only a relay, until interrupted. `when_ready` gets the bench file's text."""
    serve_on_sound_card(plan, device, _publisher(write_bench, when_ready))


def emulate_relay_on_interface(
    plan: Path | str,
    interface: str,
    max_lateness_s: float,
    write_bench: Path | None,
    when_ready: Callable[[str], None],
) -> NoReturn:
    """Likewise, with Sampled Values in and GOOSE out."""
    serve_on_interface(plan, interface, max_lateness_s, _publisher(write_bench, when_ready))


def _publisher(
    write_bench: Path | None, when_ready: Callable[[str], None]
) -> Callable[[str], None]:
    def publish(tables: str) -> None:
        text = f"{_HEADING}\n\n{tables}"
        if write_bench is not None:
            write_whole(write_bench, text)
        when_ready(text)

    if write_bench is not None:
        _remove_stale(write_bench)
    return publish


def _devices_text(devices: EmulatedBench, driver: str, nominal_hz: float | None) -> str:
    resource, *followers = (server.resource for server in devices.servers)
    source: Table = {"driver": "visa", "resource": resource}
    if followers:
        source["followers"] = followers
    return devices_text(_HEADING, source, {"driver": driver, "port": devices.adc.port}, nominal_hz)


def _remove_stale(path: Path) -> None:
    """The file's appearing means "ready". One that a user wrote is never replaced."""
    with writing_to(path):
        if not path.exists():
            return
        before = path.read_bytes()
        if before.strip() and not before.startswith(_HEADING.encode()):
            raise InputError(
                f"{path} exists, and `hil emulate` did not write it. Name another file."
            )
        path.unlink()
