"""An open bench. Its outputs go off however the `with` block ends."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from drivers.channels import Channel
from drivers.errors import BenchError, InputError
from drivers.interfaces import Acquirer, Source
from drivers.meters.model import ModelMeter
from drivers.meters.wired import WiredMeter
from drivers.settings import Needs
from drivers.trace import Trace
from hil.bench.calibration.result import Calibration
from hil.bench.calibration.store import find_calibration
from hil.bench.file import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Bench, BenchLike, load_bench
from hil.bench.lock import locked
from hil.bench.signals import signals_interrupt, signals_wait
from hil.files import parse

RUN_IN_S = 0.25  # a stimulus starts this early and ends this late, for filters to settle


@dataclass(frozen=True)
class Rig:
    bench: Bench
    source: Source
    acquirer: Acquirer
    one_clock: bool
    sample_rate_hz: float  # what the estimators should get
    calibration: Calibration | None  # only one that belongs to these devices and settings
    warnings: tuple[str, ...]
    lock_files: list[Path]
    off_failures: list[BenchError] = field(default_factory=list)  # see `switch_off`
    trace: Trace | None = None
    meter: WiredMeter | ModelMeter | None = None  # only for a job that judges it
    lead_in_s: float = 0.0  # how much longer every stimulus plays before its start, and after
    lead_out_s: float = 0.0

    @property
    def run_in_s(self) -> float:
        return RUN_IN_S + self.lead_in_s

    @property
    def run_out_s(self) -> float:
        return RUN_IN_S + self.lead_out_s

    @property
    def simulated(self) -> bool:
        return any(end.device.simulated for end in (self.source, self.acquirer, self.meter) if end)

    @property
    def clock_error_ppm(self) -> float:
        """What is known of the source's clock error. Playback makes up for it."""
        check = self.calibration.clock_check if self.calibration else None
        return check.source_error_ppm if check else 0.0

    @property
    def clock_tolerance_ppm(self) -> float:
        """How far played frequencies and times may still be from true."""
        if self.calibration and self.calibration.clock_check:
            return self.calibration.clock_check.uncertainty_ppm
        if self.bench.clock_tolerance_ppm is not None:
            return self.bench.clock_tolerance_ppm
        return self.source.device.clock_tolerance_ppm

    def level_correction(self, channel: Channel) -> float:
        """What a meter showed this output to need. Playback applies it."""
        reading = self.calibration.meter.get(channel) if self.calibration else None
        return reading.correction if reading else 1.0

    def scale_tolerance_percent(self, channel: Channel) -> float:
        """How far a played level may be from true."""
        if self.calibration and channel in self.calibration.meter:
            return self.calibration.meter[channel].uncertainty_percent
        stated = self.bench.wiring[channel].scale_tolerance_percent
        return self.source.device.level_tolerance_percent if stated is None else stated

    @property
    def facts(self) -> dict[str, str]:
        """The bench in words, for a result's `bench`."""
        check = self.calibration.clock_check if self.calibration else None
        checked = f"checked against {check.reference}" if check else "unchecked"
        if self.calibration is None:
            calibration = "none"
        else:
            use = "not applied to the acquirer under test" if self.bench.under_test else "applied"
            calibration = f"of {self.calibration.created}, {use}"
        return {
            "File": self.bench.name,
            "Source": self.source.device.name,
            "Acquirer": f"{self.acquirer.device.name}, {self.acquirer.sample_rate_hz:.7g} Hz"
            + (", under test" if self.bench.under_test else ""),
            "Calibration": calibration,
            "Frequency reference": f"the source's clock ({checked}, "
            f"±{self.clock_tolerance_ppm:.3g} ppm)",
        }


def with_overrides(bench: Bench, **values: float | None) -> Bench:
    """Return a bench whose `nominal_hz` or `sample_rate_hz` options have replaced its file's."""
    given = {key: value for key, value in values.items() if value is not None}
    if "sample_rate_hz" in given and not (
        LOWEST_RATE_HZ <= given["sample_rate_hz"] <= HIGHEST_RATE_HZ
    ):
        raise InputError(
            f"The sample rate must be {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz, "
            f"not {given['sample_rate_hz']:g}."
        )
    parse(given, Bench, "Bad option")
    return bench.model_copy(update=given)


@contextmanager
def open_rig(
    bench: BenchLike = None,
    *,
    arm: bool = False,
    trace: Path | str | None = None,
    real_time: bool = False,
    outputs: int = 0,
    inputs: int = 0,
    digital: bool = False,
) -> Iterator[Rig]:
    """Lock and open a bench, with at least `outputs` and `inputs` channels from the first."""
    bench = load_bench(bench)
    if bench.hazard and not arm:
        raise InputError(
            f"{bench.hazard} Check the wiring, then run again with --arm. Nothing was played."
        )
    if not bench.inputs:
        raise InputError(
            f"{bench.name} reads nothing back, so nothing can be timed. Wire an input."
        )
    with signals_interrupt(), ExitStack() as stack:
        lock_files = stack.enter_context(locked(bench))
        needs = replace(
            bench.needs(outputs=outputs, inputs=inputs),
            digital=digital,
            real_time=real_time,
            trace=open_trace(trace, stack),
        )
        ends = bench.source_driver.open_with(bench.acquirer_driver, needs, stack)
        source, acquirer = ends.source, ends.acquirer
        one_clock = ends.one_clock and not bench.separate_clocks
        failures: list[BenchError] = []
        stack.callback(_leave_off, source, failures)  # pushed last, so it runs before the others
        calibration, warnings = (
            (None, ()) if bench.is_digital else find_calibration(bench, source.device, acquirer)
        )
        warnings = (*source.device.warnings, *acquirer.device.warnings, *warnings)
        sample_rate_hz = estimator_rate_hz(bench, acquirer)
        yield Rig(
            bench,
            source,
            acquirer,
            one_clock,
            sample_rate_hz,
            calibration,
            warnings,
            lock_files,
            failures,
            needs.trace,
        )


def open_input(
    bench: Bench, needs: Needs, stack: ExitStack, stand_in: Callable[[Source], None]
) -> Acquirer:
    """Open the acquirer alone. One that no real wire reaches gets a source to `stand_in`."""
    if not bench.acquirer_driver.in_process:
        return stack.enter_context(closing(bench.acquirer_driver.open_acquirer(needs)))
    ends = bench.source_driver.open_with(bench.acquirer_driver, needs, stack)
    stand_in(ends.source)
    return ends.acquirer


def open_trace(path: Path | str | None, stack: ExitStack) -> Trace | None:
    return None if path is None else stack.enter_context(closing(Trace(Path(path))))


def estimator_rate_hz(bench: Bench, acquirer: Acquirer) -> float:
    """Return the rate asked for, or else the acquirer's own where estimators can take it."""
    if bench.sample_rate_hz is None:
        return min(HIGHEST_RATE_HZ, acquirer.sample_rate_hz)
    if bench.sample_rate_hz > 1.01 * acquirer.sample_rate_hz:
        raise InputError(
            f"{acquirer.device.name} samples at {acquirer.sample_rate_hz:g} Hz, less than the "
            f"{bench.sample_rate_hz:g} Hz asked for. Lower the sample rate."
        )
    return min(bench.sample_rate_hz, acquirer.sample_rate_hz)


def _leave_off(source: Source, failures: list[BenchError]) -> None:
    if failures:  # it has just been tried and shouted about, and must not end in a mere result
        raise failures[0]
    switch_off(source, failures)


def switch_off(source: Source, failures: list[BenchError]) -> None:
    """Switch the outputs off. If that cannot be confirmed, say so where it cannot be missed.

    `failures` is left holding the error, or nothing.
    """
    earlier = sys.exception()
    failures.clear()
    try:
        with signals_wait():
            source.off()
    except Exception as error:
        message = (
            f"OUTPUTS MAY STILL BE ON: {source.device.name} did not confirm that they are off. "
            f"Switch it off at its panel, or run: hil safe. {error}"
        )
        print(f"\n!!! {message}\n", file=sys.stderr, flush=True)
        if isinstance(earlier, BenchError):
            message += f" Before that: {earlier}"
        failures.append(BenchError(message))
        raise failures[0] from error


def safe(bench: BenchLike = None, *, trace: Path | str | None = None) -> str:
    """Switch a bench's outputs off, even if a run holds it. Say what was done."""
    bench = load_bench(bench)
    with ExitStack() as stack:
        try:
            needs = replace(bench.needs(), outputs=1, trace=open_trace(trace, stack))
            source = bench.source_driver.open_source(needs)
        except BenchError as error:
            raise BenchError(
                f"OUTPUTS MAY STILL BE ON: switch the source off at its panel. {error}"
            ) from error
        stack.callback(source.close)
        switch_off(source, [])
    if source.live:
        return (
            f"{source.device.name} plays only while a run feeds it, so it is off unless one does."
        )
    return f"{source.device.name} confirms that its outputs are off."
