"""From an element's settings to its shots and checks."""

import math
from collections.abc import Iterator
from dataclasses import replace

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Covered, Finding, Measured, NotTested
from hil.jobs.relay.dropoff import dropoff_findings
from hil.jobs.relay.element import Element
from hil.jobs.relay.evidence import must_trip, prove_contact, shot_findings
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.phases import phase_findings
from hil.jobs.relay.pickup import find_pickup, hidden, just_inside, pickup_check
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Shot, State
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import measure_timing, timing_check, timing_levels

_SCATTER_S = 0.01  # of a relay's time, from shot to shot


def element_findings(test_set: TestSet, plan: Plan, element: Element) -> Iterator[Finding]:
    if not element.tests:
        return
    injections = [_with_rival_timed(test_set, each) for each in element.injections(test_set.system)]
    pickups: list[Measured] = []
    for injection in injections:
        yield from _along(test_set, plan, injection, pickups)
    yield from element.further_checks(test_set)
    if set(element.tests) == {"no_trip"} and not test_set.has_failed(element):
        yield from prove_contact(test_set, injections[0])
    if {"pickup", "operate_time"} & set(element.tests):
        yield from _wider(test_set, element, injections[0], pickups)
    yield from shot_findings(test_set, element, plan.min_pulse_s)
    yield from _range_covered(test_set, element, injections[0])


def last_findings(test_set: TestSet) -> Iterator[Finding]:
    for element in test_set.system.elements:
        yield from element.last_checks(test_set)


def _with_rival_timed(test_set: TestSet, injection: Injection) -> Injection:
    """Two stages' time bands may overlap where the relay's own times do not. So time the slower."""
    rival = injection.rival(injection.beyond(1.2 * injection.tolerance))
    if not rival or rival.curve or injection.element.curve or injection.slew_hz_per_s:
        return injection
    short = injection.beyond(-1.5 * injection.tolerance)
    if [each for each, _ in injection.surely_tripped(short)] != [rival]:
        return injection
    fault = State((injection.hold(short, rival.latest_s(short)),), "trip", contact=rival.contact)
    record = test_set.attempt(
        Shot(injection.title(f"time of {rival.label}"), (fault,), injection.needs)
    )
    time_s = record.on(rival.contact).time_to("trip", 0) if record else None
    if time_s is None:
        return injection
    return replace(injection, timed_rival=(rival, 0.95 * time_s - _SCATTER_S))


def _along(
    test_set: TestSet, plan: Plan, injection: Injection, pickups: list[Measured]
) -> Iterator[Finding]:
    """Make the checks that every function has. A pickup that passes is added to `pickups`."""
    element, tests = injection.element, injection.element.tests
    levels = timing_levels(injection)
    if not levels:
        level = injection.beyond(injection.overshoot)
        yield from must_trip(test_set, injection, level, f"at {level:g} {injection.unit}")
        yield hidden(injection, "operate_time", "s")
        yield NotTested(injection.title(f"another element hides its {element.pickup_quantity}."))
        return
    # The searches need a time too, but one shot will do for them.
    repeats = element.repeats if "operate_time" in tests else 1
    needed = (
        levels if "operate_time" in tests else levels[:1] * bool({"pickup", "dropoff"} & {*tests})
    )
    timings = [
        measure_timing(test_set, injection, level, repeats, first=level == needed[0])
        for level in needed
    ]
    pickup = None
    if "pickup" in tests:
        same = pickups and element.phases  # the phases of one element have one pickup
        pickup = find_pickup(
            test_set, injection, timings[0], pickups[0].value if same else math.nan
        )
        check = pickup_check(test_set, injection, pickup, element.pickup_quantity)
        pickups += [pickup] * (check.outcome is Outcome.PASS)
        yield check
    for timing in timings:
        check = timing_check(test_set, timing, pickup)
        # A time that was measured on the way to something else is judged too.
        is_wrong = check.outcome is Outcome.FAIL and not test_set.has_failed(element)
        if "operate_time" in tests or (is_wrong and (element.is_timed or not timing.answered_s)):
            yield check
    if "dropoff" in tests and element.has_dropoff:
        reconnects = bool(plan.reconnect_s) and element.contact == "trip"
        yield from dropoff_findings(
            test_set, timings[len(timings) // 2], pickup, reconnects=reconnects
        )
    if "no_trip" in tests:
        yield just_inside(test_set, injection)


def _wider(
    test_set: TestSet, element: Element, injection: Injection, pickups: list[Measured]
) -> Iterator[Finding]:
    """Go on to what a relay can get wrong although it has passed so far."""
    single_phases = element.single_phases(test_set.system)
    if test_set.has_failed(element):
        if single_phases:
            yield NotTested(
                f"{element.label} on each phase by itself, since it has already failed."
            )
        return
    if element.curve and "operate_time" in element.tests:
        timed = timing_levels(injection)
        for multiple in sorted(set(element.multiples)):
            level, where = multiple * element.pickup, f"at {multiple:g} × pickup"
            if level <= injection.limits[1]:
                yield NotTested(f"{element.label} {where}, which is inside its pickup's tolerance.")
            elif level not in timed and (rival := injection.rival(level)):
                yield NotTested(f"{element.label} {where}: {rival.label} trips first.")
                yield from must_trip(test_set, injection, level, where)
    yield from element.extremes(test_set)
    if timing_levels(injection):
        for choices in single_phases:
            yield from phase_findings(test_set, choices, pickups[0] if pickups else None)


def _range_covered(test_set: TestSet, element: Element, injection: Injection) -> Iterator[Covered]:
    levels = [
        shot.due.level
        for shot, record in test_set.history
        if shot.due
        and shot.due.injection.element is element
        and type(shot.due.injection) is type(injection)
        and record.on(element.contact).first("trip")
    ]
    if levels:
        span = " to ".join(dict.fromkeys(f"{each:.5g}" for each in (min(levels), max(levels))))
        yield Covered(
            element.label, f"Beyond its tolerance, it was tripped at {span} {element.unit}."
        )
