"""Score the tests that limit TVE, FE and RFE: all but the steps and the latency."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.jobs.comply.checks import ClassCheck, Curve, class_check, gravest
from hil.jobs.comply.limits import ERRORS, Requirements, Test
from hil.jobs.comply.traces import Trace

_PLACES = {
    Test.FREQUENCY: "{x:g} Hz",
    Test.VOLTAGE: "{x:g} pu",
    Test.CURRENT: "{x:g} pu",
    Test.HARMONICS: "order {x:g}",
    Test.OUT_OF_BAND: "{x:g} Hz, {series}",
    Test.AM: "{x:g} Hz",
    Test.PM: "{x:g} Hz",
    Test.RAMP: "{series}",
}


def score_accuracy(
    test: Test, traces: Sequence[Trace], requirements: Requirements
) -> Iterator[ClassCheck | Curve]:
    """Yield the worst point for each error that has a limit, and the curves behind it."""
    pmu_class = requirements.pmu_class
    limits = requirements.error_limits(test)
    unusable = sum(trace.unusable for trace in traces)
    for row, ((quantity, unit), limit) in enumerate(zip(ERRORS.items(), limits, strict=True)):
        if limit is None:
            continue
        worst = gravest(
            class_check(
                pmu_class=pmu_class,
                test=test,
                quantity=quantity,
                unit=unit,
                value=_largest(trace, row),
                limit=limit,
                uncertainty=trace.uncertainty.errors[row],
                worst_at=_PLACES[test].format(x=trace.point.x, series=trace.point.series),
                unusable_reports=trace.unusable,
            )
            for trace in traces
        )
        yield worst.model_copy(update={"unusable_reports": unusable})
        for series in dict.fromkeys(trace.point.series for trace in traces):
            x, y = _curve([trace for trace in traces if trace.point.series == series], row)
            yield Curve(pmu_class=pmu_class, test=test, quantity=quantity, series=series, x=x, y=y)


def _largest(trace: Trace, row: int) -> float:
    return float(trace.errors[row, trace.valid].max()) if trace.valid.any() else math.nan


def _curve(traces: list[Trace], row: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return a ramp's error over time, or any other test's largest error at each point."""
    first = traces[0]
    if first.point.test is Test.RAMP:
        time_s = first.time_s - first.point.segments[0].duration_s
        return tuple(time_s), tuple(np.where(first.valid, first.errors[row], np.nan))
    traces = sorted(traces, key=lambda trace: trace.point.x)
    return tuple(trace.point.x for trace in traces), tuple(_largest(t, row) for t in traces)
