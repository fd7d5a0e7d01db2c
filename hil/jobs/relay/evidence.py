"""What every shot says about the relay, whatever it was played for."""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import (
    Caution,
    Covered,
    Finding,
    Measured,
    NotTested,
    RelayCheck,
    Subject,
    remarked,
    worst,
)
from hil.jobs.relay.element import Element
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.shot import Due, Shot, ShotRecord, State
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import measure_timing, patience_s, timing_check, timing_levels

_BOUNCE_S = 0.02  # an opening that is over this soon after the first touch is bounce
_WHOLE_PULSE_S = 0.08  # after one of these, a further stage may close the contact again
_ENOUGH_TRIPS = 21  # a relay that misses one in five gets through these less than once in 100
_LONGEST_TOP_UP_S = 150.0
_SOONEST_RECONNECTION = 0.8  # of the stated time
_SLOW_RELEASE_S = 3.0


def _dues(test_set: TestSet, element: Element | None = None) -> Iterator[tuple[Due, ShotRecord]]:
    for shot, record in test_set.history:
        if (due := shot.due) and (element is None or due.injection.element is element):
            injection = due.injection
            past = injection.sign * (due.level - injection.setting) - injection.tolerance
            if due.latest_s is None or past > injection.uncertainty(test_set.accuracy, due.level):
                yield due, record.on(injection.contact)


def shot_findings(test_set: TestSet, element: Element, min_pulse_s: float) -> Iterator[Finding]:
    """Judge an element's contact, and every trip that was due, a search's too."""
    dues = list(_dues(test_set, element))
    for due, record in dues:
        injection = due.injection
        past = injection.sign * (due.level - injection.setting)
        if due.is_staircase or past < 1.5 * injection.tolerance:
            continue  # so near its pickup, a relay may well come and go
        stages = max(1, len(list(injection.surely_tripped(due.level))))
        if check := contact_check(injection.subject(), record, due.state, min_pulse_s, stages):
            yield check.model_copy(update={"shots": (record.number,)})
            break
    if test_set.has_failed(element):
        return
    late = (_time_check(test_set, due, record) for due, record in dues)
    yield from itertools.islice(filter(None, late), 1)


def contact_check(
    subject: Subject, record: ShotRecord, state: int, min_pulse_s: float, stages: int | None
) -> RelayCheck | None:
    """Return a failed check if a trip under a steady fault would not have opened a breaker."""
    trip, end_s = record.first("trip", state), record.bounds_s[state + 1]
    if trip is None:
        return None
    after = [edge for edge in record.edges if trip.time_s < edge.time_s < end_s]
    while len(after) > 1 and after[1].time_s < trip.time_s + _BOUNCE_S:
        after = after[2:]
    if not after:
        return None
    pulse = Measured(after[0].time_s - trip.time_s, trip.uncertainty_s + after[0].uncertainty_s)
    closures = 1 + sum(edge.tripped for edge in after)
    if stages and closures > (stages + 1 if pulse.value >= _WHOLE_PULSE_S else 1):
        return subject.defect(
            "chatter", f"The contact closed {closures} times under a steady fault."
        )
    check = subject.check("trip_pulse", "s", pulse, limits=(min_pulse_s, None))
    why = "The contact let go too soon to open a breaker. If that is meant, state 'min_pulse_s'."
    return None if check.outcome is Outcome.PASS else remarked(check, why)


def _time_check(test_set: TestSet, due: Due, record: ShotRecord) -> RelayCheck | None:
    start_s, end_s = record.bounds_s[due.state : due.state + 2]
    subject = due.injection.subject(f"{due.level:.5g} {due.injection.unit}")
    if trip := record.first("trip"):
        measured = replace(test_set.time_to(trip, start_s), note="Timed in the course of a search.")
        check = subject.check("operate_time", "s", measured, limits=(due.earliest_s, due.latest_s))
    elif end_s - start_s >= (due.latest_s or math.inf):
        check = subject.defect(
            "missed_trip", f"No trip came in {end_s - start_s:.3g} s, in shot {record.number}."
        )
    else:
        return None
    return (
        check.model_copy(update={"shots": (record.number,)})
        if check.outcome is Outcome.FAIL
        else None
    )


def must_trip(
    test_set: TestSet, injection: Injection, level: float, where: str
) -> Iterator[Finding]:
    """Play a level, at which the fastest element that it is beyond must trip."""
    beyond = injection.surely_tripped(level)
    fastest, seen = min(beyond, key=lambda pair: pair[0].latest_s(pair[1]), default=(None, 0.0))
    if fastest is None:
        return
    latest_s, label = fastest.latest_s(seen), injection.element.label
    hold_s = patience_s(latest_s)
    fault = State((injection.hold(level, hold_s),), "trip", contact=injection.contact)
    shot = Shot(
        injection.title(where),
        (fault,),
        injection.needs,
        hold_s - latest_s,
        due=Due(injection, level, 0),
    )
    record = test_set.attempt(shot)
    if record is None:
        yield NotTested(f"{label} {where}: it is beyond the bench's limits.")
        return
    measured = Measured(note=f"No trip came, where {fastest.label} should.")
    if trip := record.on(injection.contact).first("trip"):
        measured = replace(
            test_set.time_to(trip, record.bounds_s[0]), note=f"By the time of {fastest.label}."
        )
    high_s = fastest.window_s(seen)[1] if fastest.is_timed else None
    check = injection.subject(where).check(
        "operate_time", "s", measured, limits=(None, high_s or hold_s)
    )
    if check.outcome is Outcome.PASS:
        yield Covered(
            label, f"It trips {where}" + f", on {injection.label}" * bool(injection.label) + "."
        )
    else:
        yield check


def must_not_trip(
    test_set: TestSet, injection: Injection, level: float, where: str, latest_s: float
) -> Finding:
    """Hold a level for longer than the element would take, if it saw the fault."""
    label, hold_s = (
        injection.element.label,
        min(1.1 * latest_s + injection.creeping_s, injection.room_s(level)),
    )
    if hold_s < latest_s:
        return NotTested(f"{label} on a fault {where}: another element trips first.")
    fault = State((injection.hold(level, hold_s),), "trip", contact=injection.contact)
    states = (*injection.lead_in(level, hold_s), fault)
    shot = Shot(injection.title(f"no trip {where}"), states, injection.needs, hold_s - latest_s)
    if (record := test_set.attempt(shot)) is None:
        return NotTested(f"{label} on a fault {where}: it is beyond the bench's limits.")
    return injection.subject(where).no_trip(record.on(injection.contact).time_to_trip())


def wrong_way(test_set: TestSet, injection: Injection) -> Finding:
    """Play a slope or a jump of the sign that the element is set to ignore."""
    level = 1.5 * injection.setting
    where = f"of {level:g} {injection.unit} the other way"
    return must_not_trip(test_set, injection, level, where, injection.element.latest_s(level))


def prove_contact(test_set: TestSet, injection: Injection) -> Iterator[Finding]:
    """An element that has only been held short of its pickup must be seen to trip as well."""
    if any(record.first("trip") for _, record in _dues(test_set, injection.element)):
        return
    for level in timing_levels(injection)[-1:]:
        yield from must_trip(test_set, injection, level, f"at {level:g} {injection.unit}")


def top_up(test_set: TestSet, wait_s: float) -> Iterator[Finding]:
    """Trip each contact often enough to show one that misses, unless the plan sets the repeats."""
    elements = test_set.system.elements
    if any("repeats" in each.model_fields_set for each in elements):
        return
    tripped = [(due, record) for due, record in _dues(test_set) if record.first("trip")]
    for contact, count in Counter(due.injection.contact for due, _ in tripped).items():
        quick = (
            [
                due
                for due, _ in tripped
                if due.injection in due.injection.element.injections(test_set.system)
                and due.injection.contact == contact
                and due.level in timing_levels(due.injection)
                and "operate_time" in due.injection.element.tests
            ]
            if count < _ENOUGH_TRIPS
            else []
        )
        if not quick or any(map(test_set.has_failed, elements)):
            continue
        due = min(quick, key=lambda each: each.injection.element.latest_s(each.level))
        each_s = due.injection.element.latest_s(due.level) + wait_s
        if repeats := min(_ENOUGH_TRIPS - count, int(_LONGEST_TOP_UP_S / each_s)):
            timing = measure_timing(test_set, due.injection, due.level, repeats)
            if (check := timing_check(test_set, timing, None)).outcome is Outcome.FAIL:
                yield check


def contact_findings(test_set: TestSet, reconnect_s: float | None) -> Iterator[Finding]:
    """Say how often each contact was seen to work, and judge how it came back to rest."""
    trips = [(due, record) for due, record in _dues(test_set) if record.first("trip")]
    for contact, count in Counter(due.injection.contact for due, _ in trips).items():
        yield Covered("contact", f"'{contact}' answered in {count} shots in which it had to.")
    releases = [
        replace(
            test_set.time_to(edge, record.bounds_s[due.state + 1]),
            note=f"After shot {record.number}.",
        )
        for due, record in trips
        if due.injection.contact == "trip" and (edge := record.last_release) and not record.silenced
    ]
    if reconnect_s is None:
        slow_s = [each.value for each in releases if each.value > _SLOW_RELEASE_S]
        if len(slow_s) > 1 and max(slow_s) < 1.1 * min(slow_s):
            yield Caution(
                f"The contact comes back to rest {statistics.median(slow_s):.3g} s after each "
                "fault. If that is a reconnection delay, state 'reconnect_s' to have it judged."
            )
    elif releases and test_set.live:
        limits = (_SOONEST_RECONNECTION * reconnect_s, None)
        subject = Subject("contact", "contact")
        yield subject.check(
            "reconnect_time", "s", worst(releases, limits), expected=reconnect_s, limits=limits
        )
    else:
        why = "no element tripped it" if test_set.live else "the source stops at each trip"
        yield NotTested(f"The reconnection delay: {why}.")
