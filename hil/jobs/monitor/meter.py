"""Showing and logging a meter's own readings, for as long as asked."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from drivers.channels import FACTS
from drivers.errors import BenchError
from drivers.interfaces import Floats
from drivers.meters.interface import Reading
from drivers.meters.model import ModelMeter
from drivers.meters.wired import WiredMeter
from hil.bench.file import Bench
from hil.bench.meter import open_meter
from hil.bench.rig import open_trace
from hil.bench.signals import Interrupted, signals_interrupt
from hil.checks.outcome import Outcome
from hil.jobs.monitor.mains import MAINS
from hil.jobs.monitor.meter_log import EVENTS_FILE, READINGS_FILE, MeterLog
from hil.jobs.monitor.result import MonitorResult
from hil.jobs.monitor.stations import Stations
from hil.loop.snapshot import Display
from hil.results.result import check_free, save_result
from hil.scenarios.model import Scenario
from hil.scenarios.piece import first_piece

_TICK_S = 0.1
_FAST_TICK_S = 1.0  # for a model that nobody is waiting to watch


def monitor_meter(
    bench: Bench,
    *,
    duration_s: float,
    out: Path | None,
    trace: Path | str | None,
    watch: Display | None,
    real_time: bool,
) -> MonitorResult:
    if out is not None:
        check_free(out, READINGS_FILE, EVENTS_FILE)
    with signals_interrupt(), ExitStack() as stack:
        meter = open_meter(bench, open_trace(trace, stack), stack)
        log = None if out is None else stack.enter_context(closing(MeterLog(out)))
        assert bench.meter is not None
        stations = Stations(meter, bench.meter.report_rate_hz, log)
        if isinstance(meter, ModelMeter):
            batches = _on_mains(meter, bench, duration_s, real_time=real_time)
        else:
            batches = _as_they_come(meter, duration_s)
        error, time_s = None, 0.0
        try:
            for time_s, readings in batches:
                stations.take(readings, time_s, is_watched=watch is not None)
                if watch and not watch(stations.snapshot(time_s, duration_s)):
                    break
        except Interrupted:
            pass  # the usual way to end a monitor
        except BenchError as failure:
            error = str(failure)
    counts = stations.counts
    if not (error or counts.readings) and time_s >= duration_s:
        error = f"{meter.device.name} gave no reading in {time_s:.3g} s. Watch it for longer."
    warnings = [f"Of the meter's readings: {counts.flaws}."] * bool(counts.flaws)
    warnings += [f"The meter flags its readings: {each}." for each in stations.flags]
    warnings += ["The meter changed its configuration."] * bool(meter.reconfigured)
    result = MonitorResult(
        outcome=Outcome.ERROR if error else Outcome.DONE,
        simulated=meter.device.simulated,
        error=error,
        warnings=tuple(warnings),
        bench={"File": bench.name, "Meter": meter.device.name},
        duration_s=time_s,
        clipped=0,
        dropouts=0,
        channels=stations.summaries(),
        counts=counts,
    )
    if out is not None:
        save_result(result, out)
    return result


def _as_they_come(meter: WiredMeter, duration_s: float) -> Iterator[tuple[float, list[Reading]]]:
    began, time_s = time.monotonic(), 0.0
    while time_s < duration_s:
        time.sleep(min(_TICK_S, duration_s - time_s))
        time_s = time.monotonic() - began
        yield time_s, meter.read()


def _on_mains(
    meter: ModelMeter, bench: Bench, duration_s: float, *, real_time: bool
) -> Iterator[tuple[float, list[Reading]]]:
    """Give a model the simulated mains, at a scenario's usual volts and amperes."""
    mains, usual = first_piece(MAINS, meter.channels, bench.nominal_hz), Scenario(segment=(MAINS,))
    levels = {"voltage": usual.nominal_voltage_v, "current": usual.nominal_current_a}
    bases = np.array([[levels[FACTS[name].kind]] for name in meter.channels])

    def signal(time_s: Floats) -> Floats:
        return bases * mains.render(time_s)

    began, time_s = time.monotonic(), 0.0
    while time_s < duration_s:
        time_s = min(round(time_s + (_TICK_S if real_time else _FAST_TICK_S), 6), duration_s)
        if real_time:
            time.sleep(max(began + time_s - time.monotonic(), 0))
        yield time_s, meter.feed(signal, math.nextafter(time_s, math.inf))
