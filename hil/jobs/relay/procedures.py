"""From an element's settings to its shots and checks."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from hil.jobs.relay.axes import Axis, Impedance, axes_of
from hil.jobs.relay.checks import Finding, Measured, NotTested, RelayCheck, Subject, withheld
from hil.jobs.relay.element import Element
from hil.jobs.relay.inverse import inverse_pickup
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.search import Approach, Search
from hil.jobs.relay.shot import Shot, State
from hil.jobs.relay.tester import Tester
from hil.jobs.relay.timing import Timing, measure_timing, patience_s, timing_check, timing_level
from hil.jobs.relay.zones import off_line_angles_deg

# A relay's measuring time on a step differs from its lag on a ramp by less than this.
_MEASURING_S = 0.15
_CREEPING_S = 0.5  # near its pickup, a relay needs this much longer to be sure
_USUAL_RELEASE_S = 0.4
_LONGEST_NO_TRIP_ON_A_CURVE_S = 60.0
_SHARES_BEHIND = (0.5, 0.1)  # of a zone's reach


def element_findings(tester: Tester, plan: Plan, element: Element) -> Iterator[Finding]:
    for axis in axes_of(plan, element):
        yield from _along(tester, axis)
    if element.function == "21":
        yield from _around_zone(tester, plan, element)


def _along(tester: Tester, axis: Axis) -> Iterator[Finding]:
    element, tests = axis.element, axis.element.tests
    levels = yield from _timing_levels(axis)
    if not levels:
        yield _hidden(axis, "operate_time", "s")
        return
    # The searches need a time too, but one shot will do for them.
    repeats = element.repeats if "operate_time" in tests else 1
    needed = (
        levels if "operate_time" in tests else levels[:1] * bool({"pickup", "dropoff"} & {*tests})
    )
    wants_dropoff, middle = "dropoff" in tests and element.has_dropoff, len(needed) // 2
    timings = [
        measure_timing(tester, axis, level, repeats, with_release=wants_dropoff and k == middle)
        for k, level in enumerate(needed)
    ]
    pickup = _find_pickup(tester, axis, timings[0]) if "pickup" in tests else None
    if pickup:
        yield _pickup_check(tester, axis, pickup)
    # A relay that does not trip must not pass for having no drop-off to measure.
    if "operate_time" in tests or (wants_dropoff and not timings[middle].answered_s):
        yield from (timing_check(tester, axis, timing, pickup) for timing in timings)
    if wants_dropoff:
        yield from _dropoff(tester, axis, timings[middle], pickup)
    if "no_trip" in tests:
        yield _just_inside(tester, axis)


def _timing_levels(axis: Axis) -> Generator[Finding, None, list[float]]:
    element = axis.element
    if not element.curve:
        level = timing_level(axis)
        return [] if level is None else [level]
    levels = []
    for multiple in sorted(set(element.multiples)):
        if rival := axis.rival(multiple * axis.setting):
            yield NotTested(f"{element.label} at {multiple:g} × pickup: {rival.label} trips first.")
        else:
            levels.append(multiple * axis.setting)
    return levels


def _hidden(axis: Axis, quantity: str, unit: str) -> RelayCheck:
    rival = axis.rival(axis.beyond(1.2 * axis.tolerance))
    why = f"{rival.label if rival else 'Another element'} may trip first on the same contact."
    check = axis.subject().check(quantity, unit, Measured(uncertainty=math.nan))
    return withheld(
        check, f"{why} Switch it off in the relay, and test this one in a plan of its own."
    )


def _find_pickup(tester: Tester, axis: Axis, timing: Timing | None) -> Measured:
    """Return the pickup, with the source's uncertainty beside the search's."""
    if axis.element.curve:
        found = inverse_pickup(tester, axis)
    else:
        found = _definite_pickup(tester, axis, timing)
    uncertainty = 0.0 if math.isnan(found.value) else tester.accuracy.of_level(axis, found.value)
    return replace(found, uncertainty=found.uncertainty + uncertainty)


def _definite_pickup(tester: Tester, axis: Axis, timing: Timing | None) -> Measured:
    element, times_s = axis.element, timing.answered_s if timing else []
    latest_s = element.latest_s(axis.setting)
    hold_s = 1.02 * max([latest_s, *times_s]) + _CREEPING_S if times_s else patience_s(latest_s)
    limits = (axis.setting - axis.tolerance, axis.setting + axis.tolerance)
    search = Search(
        tester, Approach(axis, "trip", hold_s, latest_s), axis.span, axis.resolution, limits
    )
    if not (times_s and element.has_dropoff and element.method == "auto"):
        return search.by_pulses(axis.setting, axis.tolerance, required=True)
    uncertainty_s = _MEASURING_S + (max(times_s) - min(times_s)) / 2
    if axis.slew_hz_per_s:
        uncertainty_s += axis.tolerance / axis.slew_hz_per_s  # the times rest on the set pickup
    delay = Measured((max(times_s) + min(times_s)) / 2, uncertainty_s)
    return search.by_ramp(axis.setting, 3 * axis.tolerance, delay)


def _pickup_check(tester: Tester, axis: Axis, pickup: Measured) -> RelayCheck:
    is_zone = isinstance(axis, Impedance)
    check = axis.subject().check(
        "reach" if is_zone else "pickup",
        axis.element.unit,
        pickup,
        expected=axis.setting,
        limits=(axis.setting - axis.tolerance, axis.setting + axis.tolerance),
    )
    if math.isnan(pickup.uncertainty):
        check = withheld(check, pickup.note)
    elif isinstance(axis, Impedance) and not math.isnan(pickup.value):
        impedance = axis.at(pickup.value)
        check = check.model_copy(update={"point": (impedance.real, impedance.imag)})
    return tester.accuracy.advise(check, axis)


def _dropoff(
    tester: Tester, axis: Axis, timing: Timing, pickup: Measured | None
) -> Iterator[Finding]:
    element = axis.element
    tolerance = element.dropoff_tolerance or axis.tolerance
    limits = (element.dropoff - tolerance, element.dropoff + tolerance) if element.dropoff else None
    has_pickup = pickup is not None and not math.isnan(pickup.value)
    found = _find_dropoff(
        tester, axis, timing, pickup.value if pickup and has_pickup else axis.setting, limits
    )
    if math.isnan(found.value) and limits is None:
        yield NotTested(f"The drop-off of {element.label}. {found.note}")
        return
    uncertainty = 0.0 if math.isnan(found.value) else tester.accuracy.of_level(axis, found.value)
    check = axis.subject().check(
        "dropoff",
        element.unit,
        replace(found, uncertainty=found.uncertainty + uncertainty),
        expected=element.dropoff,
        limits=limits or (None, None),
    )
    yield (
        withheld(check, found.note)
        if math.isnan(found.uncertainty)
        else tester.accuracy.advise(check, axis)
    )
    if pickup and has_pickup and not math.isnan(found.value):
        # The source's error is the same in both, and cancels.
        search_uncertainty = pickup.uncertainty - tester.accuracy.of_level(axis, pickup.value)
        ratio = Measured(
            found.value / pickup.value, (found.uncertainty + search_uncertainty) / pickup.value
        )
        yield axis.subject().check("reset_ratio", "", ratio)


def _find_dropoff(
    tester: Tester, axis: Axis, timing: Timing, pickup: float, limits: tuple[float, float] | None
) -> Measured:
    release_s = _USUAL_RELEASE_S if timing.release_s is None else timing.release_s
    if not timing.answered_s:
        return Measured(note="It did not trip.")
    if math.isinf(release_s):
        return Measured(note="The contact stayed tripped when the fault was gone.")
    tripping = (timing.level, 1.02 * max(0.0, *timing.answered_s) + 0.03)
    approach = Approach(axis, "release", release_s + _CREEPING_S, release_s + 0.02, tripping)
    span, resolution = (timing.level, axis.span[0]), axis.resolution * (1 if limits else 4)
    search = Search(tester, approach, span, resolution, limits or ())
    if limits:
        middle, reach = sum(limits) / 2, 1.5 * (limits[1] - limits[0])
    else:
        reach = axis.overshoot / 3
        middle = pickup - axis.element.sign * 0.8 * reach
    if axis.element.method == "pulses":
        return search.by_pulses(middle, reach)
    return search.by_ramp(middle, reach, Measured(release_s / 2, release_s / 2 + _MEASURING_S))


def _just_inside(tester: Tester, axis: Axis) -> Finding:
    """Hold a level just short of the tolerance band, for longer than a trip would take."""
    element = axis.element
    uncertainty = tester.accuracy.of_level(axis, axis.setting)
    margin = min(max(uncertainty, axis.tolerance / 10), axis.tolerance)
    level = float(f"{axis.beyond(-axis.tolerance - margin):.6g}")
    if element.curve:
        least_s = element.latest_s(2 * axis.setting)
        hold_s = max(
            least_s, min(element.latest_s(1.1 * axis.setting), _LONGEST_NO_TRIP_ON_A_CURVE_S)
        )
    else:
        least_s = element.latest_s(level)
        hold_s = 1.1 * least_s + _CREEPING_S
    shot = Approach(axis, "trip", hold_s, least_s).shot([level], 0.0, "no trip at")
    if shot is None:
        return _hidden(axis, "no_trip", "trips")
    subject = axis.subject("" if axis.label else f"{level:.5g} {element.unit}")
    check = subject.no_trip(tester.play(shot).time_to_trip())
    if uncertainty > axis.tolerance:
        check = withheld(check, "The level played may have been on either side of the pickup.")
    return tester.accuracy.advise(check, axis)


def _around_zone(tester: Tester, plan: Plan, zone: Element) -> Iterator[Finding]:
    """The zone's shape off the line's angle, and a fault behind the relay, on two of its loops."""
    for to_ground in (True, False):
        loop = next((loop for loop in zone.loops if loop.endswith("G") == to_ground), None)
        if loop is None:
            continue
        if "pickup" in zone.tests:
            for angle_deg in off_line_angles_deg(zone):
                ray = Impedance(plan, zone, loop, angle_deg)
                if timing_level(ray) is None:
                    yield NotTested(
                        f"The reach of {ray.title('').strip(': ')}: another element covers it."
                    )
                else:
                    yield _pickup_check(tester, ray, _find_pickup(tester, ray, None))
        if "no_trip" in zone.tests:
            behind = Impedance(plan, zone, loop, zone.angle_deg - 180)
            yield from (_behind(tester, behind, share * zone.pickup) for share in _SHARES_BEHIND)


def _behind(tester: Tester, behind: Impedance, level: float) -> Finding:
    zone, where = behind.element, f"{level:.3g} ohm behind"
    hold_s = min(zone.latest_s(level) + _CREEPING_S, behind.room_s(level))
    if hold_s < zone.latest_s(level):
        return NotTested(f"{zone.label} on a fault {where}: another element trips first.")
    fault = State((behind.hold(level, hold_s),), "trip")
    record = tester.play(Shot(behind.title(f"no trip {where}"), (fault,), behind.needs))
    return Subject("21", zone.label, f"{behind.loop}, {where}").no_trip(record.time_to_trip())
