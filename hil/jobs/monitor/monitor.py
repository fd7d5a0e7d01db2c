"""Reading an input and estimating it, for as long as asked."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import estimators
from drivers.errors import BenchError, InputError
from drivers.interfaces import Acquirer, Block
from hil.bench.calibration.result import Calibration
from hil.bench.calibration.store import find_calibration
from hil.bench.file import Bench, BenchLike, load_bench
from hil.bench.rig import estimator_rate_hz, open_input, open_trace, with_overrides
from hil.bench.signals import Interrupted, signals_interrupt
from hil.checks.outcome import Outcome
from hil.jobs.monitor.log import LOG_FILE, Log, Tally
from hil.jobs.monitor.mains import play_simulated_mains
from hil.jobs.monitor.meter import monitor_meter
from hil.jobs.monitor.result import MonitorResult
from hil.loop.listen import listen
from hil.loop.resample import Resampler
from hil.loop.scope import SWEEP_S, Scope
from hil.loop.snapshot import Display, Health, History, Snapshot, select
from hil.results.result import check_free, save_result
from hil.user_code import choose_estimators, make_estimator

_LOCK_ON_S = 0.5
_UNNAMED = (estimators.DEFAULT,)


def monitor_input(
    bench: BenchLike = None,
    *,
    estimators: Sequence[str] | str | None = _UNNAMED,
    sample_rate_hz: float | None = None,
    duration_s: float = math.inf,
    out: Path | str | None = None,
    trace: Path | str | None = None,
    watch: Display | None = None,
    real_time: bool = False,
) -> MonitorResult:
    """Estimate a bench's inputs until `duration_s`, a signal, or `watch` ends it.

    A real source is never opened. It carries on through clipping and dropouts, whose samples
    give no valid estimate, and then ends in `error`. A bench's meter is watched in their place,
    unless `estimators` are named for its acquirer.
    """
    bench = with_overrides(load_bench(bench), sample_rate_hz=sample_rate_hz)
    if not duration_s > 0:
        raise InputError(f"The duration must be above 0, not {duration_s:g}.")
    if bench.meter and (estimators is _UNNAMED or not estimators or bench.acquirer is None):
        folder = None if out is None else Path(out)
        return monitor_meter(
            bench, duration_s=duration_s, out=folder, trace=trace, watch=watch, real_time=real_time
        )
    if not bench.inputs:
        raise InputError(f"{bench.name} wires no input. Give a channel one.")
    if out is not None:
        check_free(Path(out), LOG_FILE)
    with signals_interrupt(), ExitStack() as stack:
        needs = replace(bench.needs(), real_time=real_time, trace=open_trace(trace, stack))
        acquirer = open_input(bench, needs, stack, partial(play_simulated_mains, bench=bench))
        state = _Monitor(bench, acquirer, choose_estimators(estimators), duration_s)
        log = None if out is None else stack.enter_context(closing(Log(Path(out), state.units)))
        error = None
        try:
            acquirer.start()
            for _, block in listen(acquirer):
                state.take(block, log)
                if (watch and not watch(state.snapshot())) or state.time_s >= duration_s:
                    break
        except Interrupted:
            pass  # the usual way to end a monitor
        except BenchError as failure:
            error = str(failure)
    result = state.result(error)
    if out is not None:
        save_result(result, out)
    return result


class _Monitor:
    def __init__(
        self, bench: Bench, acquirer: Acquirer, names: tuple[str, ...], duration_s: float
    ) -> None:
        self._bench, self._acquirer, self._duration_s = bench, acquirer, duration_s
        self._calibration, _ = find_calibration(bench, None, acquirer)
        self.units, self._factors = _scaling(bench, acquirer, self._calibration)
        self._check = self._calibration.clock_check if self._calibration else None
        self._resampler = Resampler(acquirer.sample_rate_hz, estimator_rate_hz(bench, acquirer))
        error_ppm = self._check.acquirer_error_ppm if self._check else 0.0
        rate_hz = self._resampler.sample_rate_hz * (1 + error_ppm * 1e-6)
        self._lanes = {
            name: (
                make_estimator(name, sample_rate_hz=rate_hz, nominal_hz=bench.nominal_hz),
                Tally(len(self.units)),
                History(),
            )
            for name in names
        }
        self._health, self._count, self._suspicion = Health(), 0, ""
        self._warnings: tuple[str, ...] = ()
        self._scope = Scope(acquirer, bench.inputs)

    @property
    def time_s(self) -> float:
        return self._count / self._acquirer.sample_rate_hz

    def take(self, block: Block, log: Log | None) -> None:
        self._scope.observe(self._count, block)
        self._suspicion, self._warnings = block.suspicion, block.warnings
        raw = block.samples[list(self._bench.inputs.values())]
        clipped = np.abs(raw) >= self._acquirer.clip_level
        before, full_scale = self._health, self._acquirer.device.full_scale
        self._health = Health(
            level=float(np.abs(raw).max()) / full_scale if raw.size else before.level,
            clipped=before.clipped + int(clipped.sum()),
            dropouts=before.dropouts + block.dropouts,
        )
        # An estimator gives no valid report over a NaN. One also marks the place of a gap.
        samples = np.where(clipped | bool(block.dropouts), np.nan, raw * self._factors)
        if block.dropouts and not raw.size:
            samples = np.full((len(raw), 1), np.nan)
        self._count += samples.shape[1]
        samples = self._resampler.process(samples)
        for name, (estimator, tally, history) in self._lanes.items():
            estimates = estimator.process(samples)
            tally.add(select(estimates, estimates.time_s >= _LOCK_ON_S))
            history.add(estimates)
            if log:
                log.add(name, estimates)

    def snapshot(self) -> Snapshot:
        return Snapshot(
            title="monitor",
            simulated=self._acquirer.device.simulated,
            time_s=min(self.time_s, self._duration_s),
            duration_s=self._duration_s,
            streams=tuple(self.units),
            units=tuple(self.units.values()),
            health=self._health,
            sweep=self._scope.latest(duration_s=SWEEP_S),
            tracks=tuple(lane[2].track(name) for name, lane in self._lanes.items()),
        )

    def result(self, error: str | None) -> MonitorResult:
        device, health = self._acquirer.device, self._health
        channels = [
            summary
            for name, (_, tally, _) in self._lanes.items()
            for summary in tally.summaries(name, self.units)
        ]
        if not error and health.dropouts:
            error = (
                f"Dropout: {device.name} lost samples {health.dropouts} times, so later time tags "
                "are early. Close other programs, or raise a sound card's latency_s."
            )
        elif not error and health.clipped:
            error = f"Clipping: {health.clipped} samples on {device.name}. Turn its gain down."
        elif (
            not error and self.time_s > 2 * _LOCK_ON_S and not any(c.valid_share for c in channels)
        ):
            error = (
                f"No signal near {self._bench.nominal_hz:g} Hz on {device.name}. Check the cable, "
                f"the input's number, and --nominal. {self._suspicion}"
            ).strip()
        clock = f"checked against {self._check.reference}" if self._check else "unchecked"
        return MonitorResult(
            outcome=Outcome.ERROR if error else Outcome.DONE,
            simulated=device.simulated,
            error=error,
            warnings=(*device.warnings, *self._warnings),
            bench={
                "File": self._bench.name,
                "Acquirer": f"{device.name}, {self._acquirer.sample_rate_hz:.7g} Hz",
                "Frequency reference": f"the acquirer's clock ({clock})",
            },
            duration_s=self.time_s,
            clipped=health.clipped,
            dropouts=health.dropouts,
            channels=channels,
        )


def _scaling(
    bench: Bench, acquirer: Acquirer, calibration: Calibration | None
) -> tuple[dict[str, str], np.ndarray]:
    """Return each channel's unit and factor: the acquirer's own, unless a meter has been read."""
    meter = calibration.meter if calibration and not bench.under_test else {}
    units = {str(n): meter[n].unit if n in meter else acquirer.device.unit for n in bench.inputs}
    return units, np.array([[meter[n].per_input_unit if n in meter else 1.0] for n in bench.inputs])
