"""From a meter's plays to checks: the worst of its channels, on what it can be judged on."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from hil.checks.outcome import Outcome
from hil.jobs.comply.accuracy import score_accuracy
from hil.jobs.comply.checks import ClassCheck, Curve, class_check, gravest
from hil.jobs.comply.limits import STEP_TESTS, Requirements, Test
from hil.jobs.comply.meter.record import ALL_CHANNELS, Play, key_of
from hil.jobs.comply.meter.survey import Survey
from hil.jobs.comply.points import Point
from hil.jobs.comply.steps import score_steps
from hil.jobs.comply.traces import Trace
from hil.loop.meter.latency import HINT, Latency
from hil.loop.meter.sift import between_phases_limit_deg
from hil.loop.meter.transcript import Transcript

_FINE_STEP_CYCLES = 0.12  # interleaved reports this close resolve a response time


def score_meter(
    plays: Sequence[Play], points: Sequence[Point], found: Survey, needs: Requirements
) -> Iterator[ClassCheck | Curve]:
    own = {key_of(point): point for point in points if needs.pmu_class in point.classes}
    traces: dict[Test, dict[str, list[Trace]]] = {}
    worst_percent: dict[Test, float] = defaultdict(float)  # of magnitude
    for play in plays:
        for each in play.responses:
            if point := own.get(each.point):
                worst_percent[point.test] = max(
                    worst_percent[point.test], each.magnitude_error_percent
                )
                streams = traces.setdefault(point.test, {})
                streams.setdefault(each.stream, []).append(each.trace(point, play.known))
    for test in Test:
        if test in traces and test is not Test.LATENCY:
            for scored in _score_test(test, traces[test], found.known, needs):
                if isinstance(scored, ClassCheck) and scored.quantity in ("TVE", "magnitude error"):
                    scored = found.known.settled(scored, worst_percent[test])
                yield scored
    yield from _score_timing(plays, traces.get(Test.LATENCY, {}), found, needs)


def _score_test(
    test: Test, streams: dict[str, list[Trace]], known: Transcript, needs: Requirements
) -> Iterator[ClassCheck | Curve]:
    """Frequency is scored once, and every other quantity on the channel that does worst."""
    checks: dict[str, list[ClassCheck]] = {}
    curves: dict[str, list[Curve]] = {}
    for stream, traces in streams.items():
        for each in (score_steps if test in STEP_TESTS else score_accuracy)(test, traces, needs):
            if isinstance(each, Curve):
                curves.setdefault(stream, []).append(each)
            elif check := _as_judged(each, stream, known):
                checks.setdefault(check.quantity, []).append(_resolved(check, traces, needs))
    worst = [gravest(each) for each in checks.values()]
    yield from sorted(worst, key=lambda check: check.channel is None)
    plotted = {check.quantity.removesuffix(" response"): check.channel for check in worst}
    plotted["stepped value"] = plotted.get("delay")
    for stream, own in curves.items():
        yield from (
            c for c in own if c.quantity in plotted and (plotted[c.quantity] or "") == stream
        )


def _as_judged(check: ClassCheck, stream: str, known: Transcript) -> ClassCheck | None:
    """Name a check for what its errors really were, or drop one that this stream cannot give."""
    error = check.quantity.removesuffix(" response")
    if error in ("FE", "RFE"):
        return check if stream == ALL_CHANNELS and (error == "FE" or known.has_rocof) else None
    if known.has_tve:
        return None if stream == ALL_CHANNELS else check.model_copy(update={"channel": stream})
    if check.quantity != "TVE":
        return None
    if stream != ALL_CHANNELS:
        return check.model_copy(update={"channel": stream, "quantity": "magnitude error"})
    if not known.has_angles or len(known.reported.keys() - {"V1", "I1"}) < 2:
        return None
    limit_deg = between_phases_limit_deg(check.limit)
    return _again(check, quantity="angle between phases", unit="°", limit=limit_deg)


def _resolved(check: ClassCheck, traces: Sequence[Trace], needs: Requirements) -> ClassCheck:
    """Allow for the gaps between a step's interleaved reports, across which a time is guessed."""
    if not check.quantity.endswith(" response") or not math.isfinite(check.value):
        return check
    own = [trace for trace in traces if trace.point.series == check.worst_at]
    time_s = np.sort(np.concatenate([trace.time_s - trace.point.x for trace in own]))
    gap_s = np.diff(time_s[np.abs(time_s) < 2 / needs.report_rate_hz]).max(initial=0.0)
    if gap_s < _FINE_STEP_CYCLES / needs.nominal_hz:
        return check
    # Interpolation errs on the long side.
    more_s = gap_s / 2 if check.value <= check.limit else 2 * gap_s
    check = _again(check, uncertainty=check.uncertainty + more_s)
    note = "To resolve a step's response more finely, use --full."
    return (
        check.model_copy(update={"note": note}) if check.outcome is Outcome.INCONCLUSIVE else check
    )


def _again(check: ClassCheck, **changes: Any) -> ClassCheck:
    keys = check.model_dump(exclude={"outcome", "note", "high", "margin_percent"})
    return class_check(**keys | changes)


def _score_timing(
    plays: Sequence[Play], streams: dict[str, list[Trace]], found: Survey, needs: Requirements
) -> Iterator[ClassCheck]:
    check = partial(class_check, pmu_class=needs.pmu_class, test=Test.LATENCY, unit="s")
    known = found.known
    if not known.has_stamps:
        limit_s = found.hold_s if known.settling_s is None else known.settling_s
        settling = check(
            quantity="settling time",
            value=math.inf if math.isnan(found.settling_s) else found.settling_s,
            limit=max(limit_s, 1e-3),
            # It is seen only at the next reading.
            uncertainty=known.arrival_window_s + np.nan_to_num(found.interval_s),
        )
        is_judged = known.settling_s is not None or math.isnan(found.settling_s)
        yield settling if is_judged else settling.model_copy(update={"outcome": Outcome.DONE})
    # A late reading counts wherever it came, and even if this test was not asked for.
    latency = sum((play.latency for play in plays), Latency())
    is_standard = abs(found.interval_s * needs.report_rate_hz - 1) < 0.01
    if streams or (is_standard and latency.least_s > needs.latency_s):
        traces = streams.get(ALL_CHANNELS, [])
        due = sum(np.ptp(each.point.scored_s) for each in traces) * needs.report_rate_hz
        value_s, uncertainty_s = latency.measured_s(due)
        timed = check(
            quantity="latency",
            value=value_s,
            limit=needs.latency_s,
            uncertainty=uncertainty_s,
            unusable_reports=sum(each.unusable for each in traces),
        )
        is_vague = timed.outcome is Outcome.INCONCLUSIVE and known.arrival_window_s
        yield timed.model_copy(update={"note": HINT}) if is_vague else timed
    for each in [play.known for play in plays if play.known.wrong_seconds][:1]:
        outcome, note = each.verdict_on_seconds
        wrong = check(quantity="whole seconds", value=abs(each.wrong_seconds), limit=0.5)
        yield wrong.model_copy(update={"outcome": outcome, "note": note})
