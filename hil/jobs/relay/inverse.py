"""The pickup of an inverse-time element, which takes for ever to trip at its pickup.

On every standard curve 1/t falls to zero there, in a line against some power of the current. So
the bench times ever lower currents, and extrapolates. If one of them fails to trip, the relay has
a starting threshold above that point, and the same shots close in on that.
"""

import math
from dataclasses import dataclass

from drivers.relay.curves import CURVES
from hil.jobs.relay.axes import Axis
from hil.jobs.relay.checks import Measured
from hil.jobs.relay.search import Approach
from hil.jobs.relay.shot import ShotRecord
from hil.jobs.relay.tester import Tester

_POWERS = sorted({curve.p for curve in CURVES.values()})
_OPENING_MULTIPLES = (1.8, 3.6, 7.2)
_LONGEST_SHOT_S = 3600.0
_MOST_SHOTS = 30


@dataclass(frozen=True)
class _Point:
    current_a: float
    time_s: float


def inverse_pickup(tester: Tester, axis: Axis) -> Measured:
    """The lowest trip must lie within tolerance, or the gap goes into the uncertainty."""
    opening = _opening_point(tester, axis)
    if isinstance(opening, Measured):
        return opening
    trips, limit_a = [opening], axis.setting + axis.tolerance
    zero = Measured(opening.current_a / _OPENING_MULTIPLES[0], math.inf)
    quiet: _Point | None = None  # the highest current that did not trip, and how long it was held
    for _ in range(_MOST_SHOTS):
        lowest = trips[-1]
        if quiet and quiet.time_s < 1.5 * _due_s(lowest, zero.value, quiet.current_a) < math.inf:
            quiet = None  # by what is known now, it was given up too soon
        floor_a = max(zero.value, quiet.current_a if quiet else 0.0)
        gap_a = lowest.current_a - floor_a
        if floor_a > zero.value and gap_a <= 2 * axis.resolution:
            return Measured(floor_a + gap_a / 2, gap_a / 2, "By pulses.")
        is_settled = floor_a == zero.value and zero.uncertainty <= 2 * axis.resolution
        if is_settled and not zero.value <= limit_a < lowest.current_a:
            how = f"From its times, down to {lowest.current_a:.4g} A."
            return Measured(zero.value, max(zero.uncertainty, axis.resolution), how)
        current_a = floor_a + gap_a * min(0.6, max(0.35, 0.8 * (limit_a - floor_a) / gap_a))
        due_s = _due_s(lowest, zero.value, current_a)
        record = _time(tester, axis, current_a, due_s) if due_s < _LONGEST_SHOT_S else None
        if record is None:
            break
        if (time_s := record.time_to("trip", 0)) is None:
            quiet = _Point(current_a, record.bounds_s[1] - record.bounds_s[0])
        else:
            trips.append(_Point(current_a, time_s))
            zero = _extrapolate(trips[-3:])
    why = f"It could not be timed under {trips[-1].current_a:.4g} A, in the time allowed."
    if math.isfinite(zero.uncertainty) and trips[-1].current_a <= limit_a and floor_a == zero.value:
        return Measured(zero.value, zero.uncertainty, why)
    return Measured(floor_a, trips[-1].current_a - floor_a, why)


def _due_s(known: _Point, zero_a: float, current_a: float) -> float:
    """Return the time at a lower current, on the line from a known one to the zero."""
    if current_a <= zero_a:
        return math.inf
    return known.time_s * (known.current_a - zero_a) / (current_a - zero_a)


def _time(tester: Tester, axis: Axis, current_a: float, due_s: float) -> ShotRecord | None:
    shot = Approach(axis, "trip", 3 * due_s + 2, 1.6 * due_s).shot([current_a], 0.0, "time at")
    return tester.attempt(shot) if shot else None


def _opening_point(tester: Tester, axis: Axis) -> _Point | Measured:
    """Return a first current that trips it, or else why there is none."""
    multiples = [m for m in _OPENING_MULTIPLES if not axis.rival(m * axis.setting)]
    if not multiples:
        multiples = [min(axis.element.multiples)]  # which has been timed, so it is clear
    for multiple in multiples:
        current_a = multiple * axis.setting
        latest_s = axis.element.latest_s(current_a)
        shot = Approach(axis, "trip", 10 * latest_s + 2, latest_s).shot([current_a], 0.0, "time at")
        assert shot is not None
        record = tester.play(shot) if multiple == multiples[0] else tester.attempt(shot)
        if record and (time_s := record.time_to("trip", 0)) is not None:
            return _Point(current_a, max(time_s, 1e-3))
    return Measured(note=f"No trip came at {multiples[0]:g} times the setting, or above.")


def _extrapolate(points: list[_Point]) -> Measured:
    """Take the power in which three points lie most nearly in a line."""
    if len(points) == 2:
        return Measured(_zero_a(points[0], points[1], _POWERS[0]), math.inf)
    far, middle, near = points
    zeros_a = [(_zero_a(far, middle, power), _zero_a(middle, near, power)) for power in _POWERS]
    far_a, near_a = min(zeros_a, key=lambda pair: abs(pair[0] - pair[1]))
    is_falling = near.time_s > middle.time_s > far.time_s
    return Measured(near_a, abs(near_a - far_a) if is_falling else math.inf)


def _zero_a(higher: _Point, lower: _Point, power: float) -> float:
    """Where the line through two points reaches 1/t = 0, but at least half the lower current."""
    least_a = lower.current_a / 2
    if lower.time_s <= higher.time_s:
        return least_a
    rise = higher.current_a**power - lower.current_a**power
    zero = lower.current_a**power - rise / (lower.time_s / higher.time_s - 1)
    return max(zero, least_a**power) ** (1 / power)
