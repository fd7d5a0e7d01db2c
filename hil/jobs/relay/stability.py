"""Disturbances through which no element may trip: phase jumps, a sag, and harmonics."""

import math
from collections.abc import Iterator

from drivers.channels import VOLTAGES
from drivers.relay.settings import TRIP
from hil.jobs.relay.checks import Finding, NotTested, Subject
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Shot, State
from hil.jobs.relay.system import Phasors, SteadyInputs, System
from hil.jobs.relay.testset import TestSet
from hil.scenarios.model import Segment

_PHASE_JUMP_DEG = 30.0
_SAG_PU = 0.7
_LOAD_SHARE = 0.7  # of the lowest current pickup
_SETTLING_S = 0.5
_WATCH_S = (1.0, 5.0)


def stability_findings(test_set: TestSet, plan: Plan) -> Iterator[Finding]:
    if not plan.element:
        return
    if not plan.stability.enabled:
        yield NotTested("Stability under phase jumps, sags and harmonics: the plan leaves it out.")
        return
    system, functions = test_set.system, {element.function for element in plan.element}
    function = functions.pop() if len(functions) == 1 else "all"
    contacts = [each.contact for each in plan.element]
    contact = TRIP if TRIP in contacts else contacts[0]
    load_a = _LOAD_SHARE * min(each.largest_load_a() for each in plan.element)
    # Current on fewer than three phases would be an earth fault, or an unbalance.
    load = system.through(system.balanced("I", load_a)) if system.load_a < load_a < math.inf else {}
    is_loaded = bool(load) and _is_quiet(system, load)
    load = load if is_loaded else {}
    loaded = (State((system.segment(_SETTLING_S, load),), "trip", contact=contact),) * is_loaded
    for condition, disturbance in _disturbances(plan, system, load):
        shot = Shot(
            f"No trip: {condition}",
            (*loaded, State(disturbance, "trip", contact=contact)),
            needs=(),
        )
        subject = Subject(function, "Stability", condition, " ".join(system.channels), contact)
        yield subject.no_trip(test_set.play(shot).on(contact).time_to_trip())


def _is_quiet(system: System, load: Phasors) -> bool:
    inputs = SteadyInputs(system, system.segment(1.0, load))
    return all(
        math.isinf(each.earliest_s(each.may_measure(inputs, system)[0])) for each in system.elements
    )


def _disturbances(
    plan: Plan, system: System, load: Phasors
) -> Iterator[tuple[str, tuple[Segment, ...]]]:
    settings = plan.stability
    latest_s = [each.latest_s(2 * each.pickup) + _SETTLING_S for each in plan.element]
    watch_s = min(max(_WATCH_S[0], *latest_s), _WATCH_S[1])
    jump_deg, sag_pu = settings.phase_jump_deg, settings.sag_pu
    if jump_deg is None:
        jump_deg = min(_PHASE_JUMP_DEG, *(each.largest_jump_deg() for each in plan.element))
    if sag_pu is None:
        sag_pu = round(max(_SAG_PU, *(each.deepest_sag_pu(system) for each in plan.element)), 2)
    for step_deg in (jump_deg, -jump_deg) * bool(jump_deg):
        yield (
            f"phase jump {step_deg:+g}°",
            (system.segment(watch_s, load, phase_step_deg=step_deg),),
        )
    if system.wired(VOLTAGES) and sag_pu < 1:
        sag = system.segment(
            settings.sag_s, {**load, **system.balanced("V", sag_pu * system.phase_voltage_v)}
        )
        yield f"sag to {sag_pu:.2g} pu", (sag, system.segment(watch_s, load))
    if settings.harmonics:
        yield "harmonics", (system.segment(watch_s, load, harmonics=settings.harmonics),)
