"""The pickup of an inverse-time element, which takes for ever to trip at its pickup.

On every standard curve 1/t falls to zero there, in a line against some power of the current. So
the bench times ever lower currents, and extrapolates. If one of them fails to trip, the relay has
a starting threshold above that point, and the same shots close in on that. The last percent would
take hours to time, so there it asks only whether the timer runs: if it does, a step to a higher
current then trips early.
"""

import math
from dataclasses import dataclass

from hil.jobs.relay.checks import Measured
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.search import Approach
from hil.jobs.relay.shot import Due, Shot, ShotRecord, State
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import timing_levels

_POWERS = (0.02, 1.0, 2.0)
_OPENING_MULTIPLES = (1.8, 3.6, 7.2)
_LONGEST_SHOT_S = 3600.0
_MOST_SHOTS = 30
_LONG_S = 20.0
_LAST_STEP = 0.002  # of the pickup
_LEAST_GAIN, _LEAST_GAIN_S = 0.08, 0.08  # by which a running timer should bring the trip forward


@dataclass(frozen=True)
class Point:
    current_a: float
    time_s: float


def inverse_pickup(test_set: TestSet, injection: Injection) -> Measured:
    """The lowest trip must lie within tolerance, or the gap goes into the uncertainty."""
    opening = _opening_point(test_set, injection)
    if isinstance(opening, Measured):
        return opening
    trips, limit_a = [opening], injection.setting + injection.tolerance
    zero = Measured(opening.current_a / _OPENING_MULTIPLES[0], math.inf)
    quiet: Point | None = None  # the highest current that did not trip, and how long it was held
    has_probed = False
    for _ in range(_MOST_SHOTS):
        lowest = trips[-1]
        if quiet and quiet.time_s < 1.5 * _due_s(lowest, zero.value, quiet.current_a) < math.inf:
            quiet = None  # by what is known now, it was given up too soon
        floor_a = max(zero.value, quiet.current_a if quiet else 0.0)
        gap_a = lowest.current_a - floor_a
        if floor_a > zero.value and gap_a <= 2 * injection.resolution:
            return Measured(floor_a + gap_a / 2, gap_a / 2, "By pulses.")
        is_settled = floor_a == zero.value and zero.uncertainty <= 2 * injection.resolution
        if is_settled and not zero.value <= limit_a < lowest.current_a:
            return _where_it_starts(test_set, injection, trips, zero)
        if is_settled and lowest.time_s > _LONG_S and not has_probed:
            has_probed, found = True, _where_it_starts(test_set, injection, trips, zero, once=True)
            if found.uncertainty < gap_a / 4:
                return found
        current_a = floor_a + gap_a * min(0.6, max(0.35, 0.8 * (limit_a - floor_a) / gap_a))
        due_s = _due_s(lowest, zero.value, current_a)
        record = _time(test_set, injection, current_a, due_s) if due_s < _LONGEST_SHOT_S else None
        if record is None:
            break
        if (time_s := record.time_to("trip", 0)) is None:
            quiet = Point(current_a, record.bounds_s[1] - record.bounds_s[0])
        else:
            trips.append(Point(current_a, time_s))
            zero = _extrapolate(trips[-3:])
    if math.isfinite(zero.uncertainty) and floor_a == zero.value:
        return _where_it_starts(test_set, injection, trips, zero)
    why = f"It could not be timed under {trips[-1].current_a:.4g} A, in the time allowed."
    return Measured(floor_a, trips[-1].current_a - floor_a, why)


def _where_it_starts(
    test_set: TestSet,
    injection: Injection,
    trips: list[Point],
    zero: Measured,
    *,
    once: bool = False,
) -> Measured:
    """Close the gap between where its curve points, and the lowest current that has tripped."""
    lowest, step_a = trips[-1], _LAST_STEP * zero.value
    reference = min(trips, key=lambda each: abs(math.log(each.time_s / 2)))
    still_a, running_a = zero.value, lowest.current_a
    current_a = zero.value + step_a
    while running_a - still_a > 1.001 * step_a:
        runs = timer_runs(
            test_set, injection, Point(current_a, _due_s(lowest, zero.value, current_a)), reference
        )
        if runs is None or (once and not runs):
            break
        still_a, running_a = (still_a, current_a) if runs else (current_a, running_a)
        current_a = (still_a + running_a) / 2
    how = f"It tripped at {lowest.current_a:.4g} A, and its timer ran from {running_a:.5g} A."
    if still_a == zero.value and running_a - still_a <= 1.001 * step_a:
        return Measured(zero.value, max(zero.uncertainty, step_a), how)
    gap_a = running_a - still_a
    return Measured(
        still_a + gap_a / 2, gap_a / 2 + zero.uncertainty * (still_a == zero.value), how
    )


def timer_runs(
    test_set: TestSet,
    injection: Injection,
    at: Point,
    reference: Point,
    stepped: Injection | None = None,
) -> bool | None:
    """Hold a current for a share of the time that it should need, then step to a known one.

    `stepped` is the injection on which that one was timed, if it was another.
    """
    stepped = stepped or injection
    share = min(max(_LEAST_GAIN, _LEAST_GAIN_S / reference.time_s), 1.5)
    hold_s, wait_s = share * at.time_s, 1.5 * reference.time_s + 0.1
    used = hold_s / injection.room_s(at.current_a) + reference.time_s / stepped.room_s(
        reference.current_a
    )
    if hold_s > _LONGEST_SHOT_S or not 0 <= used < 1:
        return None
    levels = (injection.hold(at.current_a, hold_s), stepped.hold(reference.current_a, wait_s))
    shot = Shot(
        injection.title(f"start at {at.current_a:.7g} A"),
        (State(levels, "trip", contact=injection.contact),),
        injection.needs,
        due=Due(injection, reference.current_a, 0, None, hold_s + wait_s - 0.05),
    )
    record = test_set.attempt(shot)
    time_s = record.on(injection.contact).time_to("trip", 0) if record else None
    return None if time_s is None else time_s - hold_s < (1 - min(share, 1) / 2) * reference.time_s


def _due_s(known: Point, zero_a: float, current_a: float) -> float:
    """Return the time at a lower current, on the line from a known one to the zero."""
    if current_a <= zero_a:
        return math.inf
    return known.time_s * (known.current_a - zero_a) / (current_a - zero_a)


def _time(
    test_set: TestSet, injection: Injection, current_a: float, due_s: float
) -> ShotRecord | None:
    shot = Approach(injection, "trip", 3 * due_s + 2, 1.6 * due_s).shot([current_a], 0.0, "time at")
    record = test_set.attempt(shot)
    return record.on(injection.contact) if record else None


def _opening_point(test_set: TestSet, injection: Injection) -> Point | Measured:
    """Return a first current that trips it, or else why there is none."""
    multiples = [m for m in _OPENING_MULTIPLES if not injection.rival(m * injection.setting)]
    if not multiples:
        multiples = [timing_levels(injection)[0] / injection.setting]
    for multiple in multiples:
        current_a = multiple * injection.setting
        latest_s = injection.element.latest_s(current_a)
        shot = Approach(injection, "trip", 10 * latest_s + 2, latest_s).shot(
            [current_a], 0.0, "time at"
        )
        assert shot is not None
        record = test_set.play(shot) if multiple == multiples[0] else test_set.attempt(shot)
        if record and (time_s := record.on(injection.contact).time_to("trip", 0)) is not None:
            return Point(current_a, max(time_s, 1e-3))
    return Measured(note=f"No trip came at {multiples[0]:g} times the setting, or above.")


def _extrapolate(points: list[Point]) -> Measured:
    """Take the power in which three points lie most nearly in a line."""
    if len(points) == 2:
        return Measured(_zero_a(points[0], points[1], _POWERS[0]), math.inf)
    far, middle, near = points
    zeros_a = [(_zero_a(far, middle, power), _zero_a(middle, near, power)) for power in _POWERS]
    far_a, near_a = min(zeros_a, key=lambda pair: abs(pair[0] - pair[1]))
    is_falling = near.time_s > middle.time_s > far.time_s
    return Measured(near_a, abs(near_a - far_a) if is_falling else math.inf)


def _zero_a(higher: Point, lower: Point, power: float) -> float:
    """Where the line through two points reaches 1/t = 0, but at least half the lower current."""
    least_a = lower.current_a / 2
    if lower.time_s <= higher.time_s:
        return least_a
    rise = higher.current_a**power - lower.current_a**power
    zero = lower.current_a**power - rise / (lower.time_s / higher.time_s - 1)
    return max(zero, least_a**power) ** (1 / power)
