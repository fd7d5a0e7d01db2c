"""Score the step tests: response times, delay and overshoot, from interleaved repeats."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimators.interface import Floats
from hil.jobs.comply.checks import ClassCheck, Curve, class_check, gravest
from hil.jobs.comply.limits import ERRORS, Requirements, Test
from hil.jobs.comply.points import MAGNITUDE_STEP_PU, PHASE_STEP_DEG
from hil.jobs.comply.traces import Trace

STEPPED = "stepped value"


@dataclass(frozen=True)
class _Response:
    """The repeats of one step as one response, with the step at time 0."""

    time_s: Floats
    errors: Floats  # (3, m), infinite where a report is invalid
    progress: Floats  # of the stepped quantity: 0 where it started and 1 where it settled
    interval_s: float  # between reports


def score_steps(
    test: Test, traces: Sequence[Trace], requirements: Requirements
) -> Iterator[ClassCheck | Curve]:
    """Yield the worse of the steps up and down for each quantity, and both their curves."""
    checks: list[list[ClassCheck]] = []
    for series in dict.fromkeys(trace.point.series for trace in traces):
        repeats = [trace for trace in traces if trace.point.series == series]
        response = _interleave(repeats, 1 / requirements.report_rate_hz)
        checks.append(list(_checks(response, repeats, requirements)))
        curves = dict(zip(ERRORS, response.errors, strict=True)) | {STEPPED: response.progress}
        near = np.abs(response.time_s) < 1.5 * max(requirements.response_times_s)
        for quantity, y in curves.items():
            yield Curve(
                pmu_class=requirements.pmu_class,
                test=test,
                quantity=quantity,
                series=series,
                x=tuple(response.time_s[near]),
                y=tuple(np.where(np.isfinite(y), y, np.nan)[near]),
            )
    yield from map(gravest, zip(*checks, strict=True))


def _interleave(repeats: Sequence[Trace], interval_s: float) -> _Response:
    time_s = np.concatenate([trace.time_s - trace.point.x for trace in repeats])
    order = np.argsort(time_s, kind="stable")
    time_s = time_s[order]
    errors = np.hstack([np.where(trace.valid, trace.errors, np.inf) for trace in repeats])
    phasor = np.concatenate([trace.phasor for trace in repeats])[order]
    test = repeats[0].point.test
    stepped = np.abs(phasor) if test is Test.MAGNITUDE_STEP else np.angle(phasor)
    progress = np.full(len(time_s), np.nan)
    if len(time_s) and np.isfinite(stepped).all():
        # The standard goes by the estimator's own values before and after, not by the true ones.
        before = stepped[time_s < time_s[0] + interval_s].mean()
        after = stepped[time_s > time_s[-1] - interval_s].mean()
        if abs(after - before) > _step_size(test) / 2:
            progress = (stepped - before) / (after - before)
    return _Response(time_s, errors[:, order], progress, interval_s)


def _step_size(test: Test) -> float:
    return MAGNITUDE_STEP_PU if test is Test.MAGNITUDE_STEP else math.radians(PHASE_STEP_DEG)


def _checks(
    response: _Response, repeats: Sequence[Trace], needs: Requirements
) -> Iterator[ClassCheck]:
    point = repeats[0].point
    check = partial(class_check, pmu_class=needs.pmu_class, test=point.test, worst_at=point.series)
    bench = np.max([trace.uncertainty.errors for trace in repeats], axis=0)
    for row, name in enumerate(ERRORS):
        threshold, limit_s = needs.step_thresholds[row], needs.response_times_s[row]
        shortest_s, time_s, longest_s = (
            _response_time_s(response, row, threshold + side * bench[row]) for side in (1, 0, -1)
        )
        if math.isinf(time_s) and shortest_s <= limit_s:
            time_s = shortest_s  # it may be the bench that keeps the error over the threshold
        # Only the side that faces the limit can change the verdict.
        facing_s = longest_s if time_s <= limit_s else shortest_s
        yield check(
            quantity=f"{name} response",
            unit="s",
            value=time_s,
            limit=limit_s,
            uncertainty=0.0 if facing_s == time_s else abs(facing_s - time_s),
            # An invalid report is over the threshold, and so is counted in the time.
            unusable_reports=sum(trace.missing for trace in repeats),
        )

    unusable = sum(trace.unusable for trace in repeats)
    yield check(
        quantity="delay",
        unit="s",
        value=abs(_half_way_s(response)),
        limit=needs.delay_s,
        uncertainty=max(trace.uncertainty.timing_s for trace in repeats),
        unusable_reports=unusable,
    )
    beyond = np.maximum(response.progress - 1, -response.progress)
    yield check(
        quantity="overshoot",
        unit="%",
        value=100 * beyond.max() if beyond.size else math.nan,
        limit=needs.overshoot_percent,
        uncertainty=bench[0] / _step_size(point.test),
        unusable_reports=unusable,
    )


def _response_time_s(response: _Response, row: int, threshold: float) -> float:
    """Return the time from first leaving the threshold to being back for good.

    It is infinite if the error is not inside for a whole reporting interval at both ends.
    """
    time_s, error = response.time_s, response.errors[row]
    if not len(time_s):
        return math.inf
    (outside,) = np.nonzero(error > threshold)
    if not len(outside):
        return 0.0
    first, last = outside[0], outside[-1]
    if min(time_s[first] - time_s[0], time_s[-1] - time_s[last]) < response.interval_s:
        return math.inf
    left_s = _crossing_s(time_s, error, threshold, below=first - 1, above=first)
    return _crossing_s(time_s, error, threshold, below=last + 1, above=last) - left_s


def _half_way_s(response: _Response) -> float:
    (beyond,) = np.nonzero(response.progress > 0.5)
    if not len(beyond) or beyond[0] == 0:
        return math.nan
    first = beyond[0]
    return _crossing_s(response.time_s, response.progress, 0.5, below=first - 1, above=first)


def _crossing_s(time_s: Floats, y: Floats, level: float, *, below: int, above: int) -> float:
    """Interpolate between two neighbours. An infinite one puts the crossing at the other."""
    share = (level - y[below]) / (y[above] - y[below])
    return float(time_s[below] + share * (time_s[above] - time_s[below]))
