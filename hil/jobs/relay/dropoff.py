"""An element's drop-off, where its contact can show it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from hil.jobs.relay.checks import Finding, Measured, NotTested, withheld
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.pickup import MEASURING_S, on_start_contact
from hil.jobs.relay.search import Approach, Search
from hil.jobs.relay.shot import State
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import Timing

_LONGEST_RELEASE_S = 3.0
_UNSEEN = math.nan  # as an uncertainty: the bench could not see it, which is no fault of the relay


def dropoff_findings(
    test_set: TestSet, timing: Timing, pickup: Measured | None, *, reconnects: bool
) -> Iterator[Finding]:
    injection, element = timing.injection, timing.injection.element
    tolerance = element.dropoff_tolerance or injection.tolerance
    limits = (element.dropoff - tolerance, element.dropoff + tolerance) if element.dropoff else None
    pickup = None if pickup is None or math.isnan(pickup.value) else pickup
    around = pickup.value if pickup else injection.setting
    found = _from_start_contact(test_set, injection, around, limits)
    if found is None and not timing.answered_s:
        found = Measured(note="It did not trip.")
    elif found is None and reconnects:
        found = Measured(uncertainty=_UNSEEN, note="The contact waits to reconnect.")
    elif found is None:
        tripping = (timing.level, 1.02 * max(0.0, *timing.answered_s) + 0.03)
        found = _find(test_set, injection, tripping, around, limits)
    if math.isnan(found.value) and limits is None:
        yield NotTested(f"The drop-off of {element.label}. {found.note}")
        return
    own = 0.0 if math.isnan(found.value) else injection.uncertainty(test_set.accuracy, found.value)
    check = injection.subject().check(
        "dropoff",
        element.unit,
        replace(found, uncertainty=found.uncertainty + own),
        expected=element.dropoff,
        limits=limits or (None, None),
    )
    if math.isnan(found.uncertainty):
        yield withheld(
            check, f"{found.note} Wire the relay's start contact, or take 'dropoff' out."
        )
    else:
        yield test_set.advise(check, injection)
    if pickup and not math.isnan(found.value):
        # The source's error is the same in both, and cancels.
        searched = pickup.uncertainty - injection.uncertainty(test_set.accuracy, pickup.value)
        ratio = Measured(found.value / pickup.value, (found.uncertainty + searched) / pickup.value)
        yield injection.subject().check("reset_ratio", "", ratio)


def _from_start_contact(
    test_set: TestSet, injection: Injection, pickup: float, limits: tuple[float, float] | None
) -> Measured | None:
    started = on_start_contact(test_set, injection)
    if started is None:
        return None
    # It must follow this element, and so be at rest just short of its pickup.
    hold_s = MEASURING_S + injection.creeping_s
    rising = Search(test_set, Approach(started, "trip", hold_s, hold_s), injection.span, math.inf)
    if rising.answers(pickup - injection.sign * injection.tolerance) is not False:
        return None
    tripping = (injection.beyond(3 * injection.tolerance), hold_s)
    found = _find(test_set, started, tripping, pickup, limits)
    return None if math.isnan(found.value) else replace(found, note="From the start contact.")


def _find(
    test_set: TestSet,
    injection: Injection,
    tripping: tuple[float, float],
    pickup: float,
    limits: tuple[float, float] | None,
) -> Measured:
    release = _release_time(test_set, injection, tripping)
    if math.isnan(release.value):
        return release
    hold_s, least_s = release.value + injection.creeping_s, release.value + 0.02
    approach = Approach(injection, "release", hold_s, least_s, tripping)
    span, resolution = (tripping[0], injection.span[0]), injection.resolution * (1 if limits else 4)
    search = Search(test_set, approach, span, resolution, limits or ())
    still_picked_up = pickup + injection.sign * injection.tolerance
    if approach.shot([still_picked_up], 0.0, "") is None:
        note = (
            f"The contact takes {release.value:.2g} s to let go, in which another element may trip."
        )
        return Measured(uncertainty=_UNSEEN, note=note)
    # A pulse ends whatever the level does, and would be taken for a drop-off at any level.
    if search.answers(still_picked_up) is not False:
        return Measured(
            uncertainty=_UNSEEN, note="The contact is pulsed: it lets go under a fault."
        )
    if limits:
        middle, reach = sum(limits) / 2, 1.5 * (limits[1] - limits[0])
    else:
        reach = injection.overshoot / 3
        middle = pickup - injection.sign * 0.8 * reach
    if injection.element.method == "pulses":
        return search.by_pulses(middle, reach)
    return search.by_ramp(
        middle, reach, Measured(release.value / 2, release.value / 2 + MEASURING_S)
    )


def _release_time(
    test_set: TestSet, injection: Injection, tripping: tuple[float, float]
) -> Measured:
    """Trip it for as briefly as the search will, since an output may hold for a least time."""
    shot = Approach(injection, "release", 0.01, 0.0, tripping).shot([tripping[0]], 0.0, "")
    if shot is None:
        return Measured(uncertainty=_UNSEEN, note="Another element may trip first.")
    glide = injection.glide(tripping[0], injection.span[0]) if injection.slew_hz_per_s else ()
    healthy = (*glide, injection.system.segment(_LONGEST_RELEASE_S))
    states = (shot.states[0], State(healthy, "release", contact=injection.contact))
    played = test_set.attempt(replace(shot, label=injection.title("release"), states=states))
    record = played.on(injection.contact) if played else None
    if record is None or record.first("trip") is None:
        return Measured(uncertainty=_UNSEEN, note="It could not be tripped for the search.")
    if record.tripped_at(record.bounds_s[-1]):
        note = "The contact stayed tripped when the fault was gone, as a latched one does."
        return Measured(uncertainty=_UNSEEN, note=note)
    gliding_s = sum(each.duration_s for each in glide)
    return Measured(max((record.time_to("release", 1) or 0.0) - gliding_s, 0.05))
