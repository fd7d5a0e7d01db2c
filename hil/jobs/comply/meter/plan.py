"""Which of the standard's points a meter can be judged on, and how they are played to it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from drivers.channels import FACTS, Channel
from hil.checks.accuracy import facts_of
from hil.jobs.comply.coverage import Coverage
from hil.jobs.comply.limits import REPORT_RATES_HZ, STEP_TESTS, Test
from hil.jobs.comply.meter.survey import Survey
from hil.jobs.comply.points import Pace, Point, latency_points, points_of
from hil.jobs.comply.suite import Suite
from hil.scenarios.model import Segment

SWEPT_KINDS = {Test.VOLTAGE: "voltage", Test.CURRENT: "current"}
_TIMED_TESTS = (Test.AM, Test.PM, Test.RAMP, *STEP_TESTS, Test.LATENCY)
_LONGEST_PLAY_S = 30.0
_LONGEST_LATENCY_S = 2.0
_LONGEST_LOCK_ON_S = 30.0
# Off every round figure, at which a coarse reading or a wrong second would show no error.
_ODD_OFFSETS_HZ = (-1.2749, 0.4538)
_STEPS_A_CYCLE, _REAL_TIME_STEPS_A_CYCLE = 10, 4
_LOAD_ANGLE_DEG = 30.0  # shows a meter that takes a current's angle from its voltage


def standard_rate_hz(found: Survey, nominal_hz: float) -> float | None:
    rate_hz = found.known.report_rate_hz or 1 / found.interval_s
    rates_hz = REPORT_RATES_HZ[int(nominal_hz)]
    return next((each for each in rates_hz if abs(rate_hz / each - 1) < 0.01), None)


def cover(suite: Suite, found: Survey, channels: Sequence[Channel], *, real_time: bool) -> Coverage:
    """Return the points, each long enough for this meter, and all that they leave out."""
    known, interval_s = found.known, 0.0 if math.isnan(found.interval_s) else found.interval_s
    settling_s = (
        0.0 if math.isnan(found.settling_s) else min(2 * found.settling_s, _LONGEST_LOCK_ON_S)
    )
    steps_a_cycle = _REAL_TIME_STEPS_A_CYCLE if real_time else _STEPS_A_CYCLE
    pace = Pace(
        lock_on_s=(settling_s if known.settling_s is None else known.settling_s) + interval_s,
        dwell_s=3 * interval_s,
        steps=math.ceil(steps_a_cycle * suite.nominal_hz / suite.report_rate_hz),
        offsets_hz=_ODD_OFFSETS_HZ,
    )
    latency_s = min(found.latency_s, _LONGEST_LATENCY_S)
    points = [*points_of(suite, latency_s, pace), *latency_points(suite, latency_s, pace)]
    coverage = Coverage(suite, [_for_every_channel(each, channels, suite) for each in points])
    coverage.not_tested += known.not_tested

    is_standard = standard_rate_hz(found, suite.nominal_hz) is not None
    if not (is_standard and known.has_stamps):
        coverage.leave_out([Test.OUT_OF_BAND], "it depends on a standard reporting rate")
    if not known.clock:
        coverage.leave_out(_TIMED_TESTS, "they need time stamps that the bench can judge")
    elif not is_standard:
        why = f"{1 / found.interval_s:.4g} reports a second is not one of the standard's rates"
        coverage.leave_out(_TIMED_TESTS, why)
    elif not known.stamp_step_s:
        coverage.not_tested.append("Whether its stamps fall on the standard's reporting instants.")
    if known.has_other_phasors and known.unjudged_kinds(channels):
        coverage.classes_short.update(suite.classes)  # it may well report them, by other names
    for test, kind in SWEPT_KINDS.items():
        if not any(facts_of(name).kind == kind for name in known.reported):
            coverage.leave_out([test], f"no {kind} is both played and reported")
    if not (known.has_tve and known.has_rocof and is_standard):
        coverage.classes_short.update(suite.classes)
    return coverage


def _for_every_channel(point: Point, channels: Sequence[Channel], suite: Suite) -> Point:
    """Sweep one kind of channel while the other stays nominal, and end on a reporting instant."""
    *segments, last = point.segments
    if kind := SWEPT_KINDS.get(point.test):
        lag_deg = _LOAD_ANGLE_DEG * (kind == "current")
        phasors = {
            name: (point.x, -120.0 * "ABC".index(FACTS[name].phase) - lag_deg)
            for name in channels
            if FACTS[name].kind == kind
        }
        last = last.model_copy(update={"magnitude_pu": 1.0, "phasors": phasors})
    intervals = point.duration_s * suite.report_rate_hz
    spare_s = (math.ceil(intervals - 1e-6) - intervals) / suite.report_rate_hz
    padded: Segment = last.model_copy(update={"duration_s": last.duration_s + spare_s})
    return replace(point, segments=(*segments, padded))


def plays_of(points: Sequence[Point]) -> Iterator[list[Point]]:
    """Chain each test's points. A step's repeats stay together, for they must interleave evenly."""
    groups: dict[tuple[Test, str], list[Point]] = {}
    for point in points:
        groups.setdefault((point.test, point.series * (point.test in STEP_TESTS)), []).append(point)
    for group in groups.values():
        count = math.ceil(sum(each.duration_s for each in group) / _LONGEST_PLAY_S)
        yield from parts_of(group, min(count, len(group)))


def parts_of(points: Sequence[Point], count: int) -> list[list[Point]]:
    if points[0].test in STEP_TESTS:  # each play falls anywhere between two reports
        return [list(points[k::count]) for k in range(count)]
    return [
        list(points[len(points) * k // count : len(points) * (k + 1) // count])
        for k in range(count)
    ]
