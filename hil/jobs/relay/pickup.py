"""An element's pickup, and a level just short of it at which it must not trip."""

import math
from dataclasses import replace

from drivers.relay.settings import START
from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Measured, RelayCheck, remarked, withheld
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.inverse import inverse_pickup
from hil.jobs.relay.search import Approach, Search
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import Timing, patience_s

# A relay's measuring time on a step differs from its lag on a ramp by less than this.
MEASURING_S = 0.15
_LONGEST_NO_TRIP_ON_A_CURVE_S = 60.0
_LONGEST_WAIT_S = 3600.0
_JUST_STARTED = 1.004  # times the pickup: a curve is waited for as long as it takes here
_BRACKET = 3  # resolutions, on each side of what another phase gave


def find_pickup(
    test_set: TestSet, injection: Injection, timing: Timing | None = None, near: float = math.nan
) -> Measured:
    """Return it with the source's uncertainty beside the search's. It is sought `near` first."""
    found = _from_start_contact(test_set, injection, timing)
    if found is None and injection.element.curve:
        found = inverse_pickup(test_set, injection)
    elif found is None:
        found = _definite_pickup(test_set, injection, timing, near)
    own = 0.0 if math.isnan(found.value) else injection.uncertainty(test_set.accuracy, found.value)
    return replace(found, uncertainty=found.uncertainty + own)


def pulses(test_set: TestSet, injection: Injection, timing: Timing | None) -> Search:
    """Return a search whose pulses are long enough for a trip just beyond the pickup."""
    element, times_s = injection.element, timing.answered_s if timing else []
    if element.curve:
        hold_s = min(
            1.2 * element.expected_s(_JUST_STARTED * injection.setting) + 1, _LONGEST_WAIT_S
        )
        least_s = min(1.5 * element.expected_s(injection.limits[1]), hold_s)
    else:
        least_s = element.latest_s(injection.setting)
        hold_s = 1.02 * max([least_s, *times_s]) + injection.creeping_s
        hold_s = hold_s if times_s else patience_s(least_s)
    approach = Approach(injection, "trip", hold_s, least_s)
    return Search(test_set, approach, injection.span, injection.resolution, injection.limits)


def on_start_contact(test_set: TestSet, injection: Injection) -> Injection | None:
    """Return the injection as a start contact shows it, unless another element would close that."""
    element, started = injection.element, replace(injection, read_on=START)
    if element.contact == START or not (element.has_dropoff and test_set.has_contact(START)):
        return None
    return (
        started if math.isinf(started.room_s(injection.beyond(3 * injection.tolerance))) else None
    )


def _from_start_contact(
    test_set: TestSet, injection: Injection, timing: Timing | None
) -> Measured | None:
    """Take the start contact's word only where the trip contact bears it out, on both sides."""
    started = on_start_contact(test_set, injection)
    if started is None:
        return None
    hold_s = MEASURING_S + injection.creeping_s
    on_trip = pulses(test_set, injection, timing)
    search = replace(on_trip, approach=Approach(started, "trip", hold_s, hold_s))
    reach = injection.tolerance - injection.uncertainty(test_set.accuracy, injection.setting)
    found = (
        search.between(injection.beyond(-0.97 * reach), injection.beyond(reach))
        if reach > 0
        else None
    )
    if found is None or not on_trip.answers(injection.beyond(reach)):
        return None
    if "no_trip" not in injection.element.tests and just_inside(test_set, injection).value:
        return None
    return replace(found, note="From the start contact.")


def _definite_pickup(
    test_set: TestSet, injection: Injection, timing: Timing | None, near: float
) -> Measured:
    element, times_s = injection.element, timing.answered_s if timing else []
    search, step = (
        pulses(test_set, injection, timing),
        injection.sign * _BRACKET * injection.resolution,
    )
    if not math.isnan(near):
        coarser = replace(search, resolution=1.001 * abs(step))
        if found := coarser.between(near - step, near + step):
            return found
    if not (times_s and element.has_dropoff and element.method == "auto"):
        return search.by_pulses(injection.setting, injection.tolerance, required=True)
    uncertainty_s = MEASURING_S + (max(times_s) - min(times_s)) / 2
    if injection.slew_hz_per_s:  # the times rest on the set pickup
        uncertainty_s += injection.tolerance / injection.slew_hz_per_s
    delay = Measured((max(times_s) + min(times_s)) / 2, uncertainty_s)
    return search.by_ramp(injection.setting, 3 * injection.tolerance, delay)


def pickup_check(
    test_set: TestSet, injection: Injection, pickup: Measured, quantity: str = "pickup"
) -> RelayCheck:
    check = injection.subject().check(
        quantity, injection.unit, pickup, expected=injection.setting, limits=injection.limits
    )
    if math.isnan(pickup.uncertainty):
        check = withheld(check, pickup.note)
    elif not math.isnan(pickup.value):
        check = check.model_copy(update={"point": injection.point(pickup.value)})
    if check.outcome is Outcome.FAIL:
        share = pickup.value / injection.setting
        check = remarked(check, injection.element.hint(share, injection.system))
    return test_set.advise(check, injection)


def just_inside(test_set: TestSet, injection: Injection) -> RelayCheck:
    """Hold a level just short of the tolerance band, for longer than a trip would take."""
    element, tolerance = injection.element, injection.tolerance
    uncertainty = injection.uncertainty(test_set.accuracy, injection.setting)
    margin = min(max(uncertainty, tolerance / 10), tolerance)
    level = float(f"{injection.beyond(-tolerance - margin):.6g}")
    if element.curve:
        least_s = element.latest_s(2 * injection.setting)
        near_s = 1.1 * element.expected_s(1.1 * element.pickup)
        hold_s = max(least_s, min(near_s, _LONGEST_NO_TRIP_ON_A_CURVE_S))
    else:
        least_s = element.latest_s(level)
        hold_s = 1.1 * least_s + injection.creeping_s
    shot = Approach(injection, "trip", hold_s, least_s).shot([level], 0.0, "no trip at")
    if shot is None:
        return hidden(injection, "no_trip", "trips")
    subject = injection.subject("" if injection.label else f"{level:.5g} {injection.unit}")
    check = subject.no_trip(test_set.play(shot).on(injection.contact).time_to_trip())
    if uncertainty > tolerance:
        check = withheld(check, "The level played may have been on either side of the pickup.")
    return test_set.advise(check, injection)


def hidden(injection: Injection, quantity: str, unit: str) -> RelayCheck:
    rival = injection.rival(injection.beyond(1.2 * injection.tolerance))
    why = f"{rival.label if rival else 'Another element'} may trip first on the same contact."
    check = injection.subject().check(quantity, unit, Measured(uncertainty=math.nan))
    return withheld(
        check, f"{why} Switch it off in the relay, and test this one in a plan of its own."
    )
