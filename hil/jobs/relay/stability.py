"""Disturbances through which no element may trip: phase jumps, a sag, and harmonics."""

from collections.abc import Iterator

from hil.jobs.relay.checks import Finding, NotTested, Subject
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Shot, State, balanced, segment
from hil.jobs.relay.tester import Tester
from hil.scenarios.model import Segment

_PHASE_JUMP_DEG = 30.0
_SAG_PU = 0.7
_LOAD_SHARE = 0.7  # of the lowest current pickup
_SETTLING_S = 0.5
_WATCH_S = (1.0, 5.0)


def stability_findings(tester: Tester, plan: Plan) -> Iterator[Finding]:
    if not plan.element:
        return
    if not plan.stability.enabled:
        yield NotTested("Stability under phase jumps, sags and harmonics: the plan leaves it out.")
        return
    functions = {element.function for element in plan.element}
    function = functions.pop() if len(functions) == 1 else "all"
    load_a = _LOAD_SHARE * min((e.pickup - e.tolerance for e in plan.having("50", "51")), default=0)
    healthy = balanced(plan.nominal_voltage_v, load_a)
    loaded = (State((segment(plan, _SETTLING_S, healthy),), "trip"),) * bool(load_a)
    for condition, disturbance in _disturbances(plan, load_a, "VA" in tester.channels):
        shot = Shot(f"No trip: {condition}", (*loaded, State(disturbance, "trip")), needs=())
        yield Subject(function, "Stability", condition).no_trip(tester.play(shot).time_to_trip())


def _disturbances(
    plan: Plan, load_a: float, has_voltage: bool
) -> Iterator[tuple[str, tuple[Segment, ...]]]:
    settings, healthy = plan.stability, balanced(plan.nominal_voltage_v, load_a)
    latest_s = [each.latest_s(2 * each.pickup) + _SETTLING_S for each in plan.element]
    watch_s = min(max(_WATCH_S[0], *latest_s), _WATCH_S[1])
    if jump_deg := _phase_jump_deg(plan):
        for step_deg in (jump_deg, -jump_deg):
            jump = segment(plan, watch_s, healthy, phase_step_deg=step_deg)
            yield f"phase jump {step_deg:+g}°", (jump,)
    if has_voltage and (sag_pu := _sag_pu(plan)) < 1:
        sag = segment(plan, settings.sag_s, balanced(sag_pu * plan.nominal_voltage_v, load_a))
        yield f"sag to {sag_pu:.2g} pu", (sag, segment(plan, watch_s, healthy))
    if settings.harmonics:
        yield "harmonics", (segment(plan, watch_s, healthy, harmonics=settings.harmonics),)


def _phase_jump_deg(plan: Plan) -> float:
    """A vector-shift element is meant to trip on a jump, and has no-trip shots of its own."""
    if plan.stability.phase_jump_deg is not None:
        return plan.stability.phase_jump_deg
    return 0.0 if plan.having("78") else _PHASE_JUMP_DEG


def _sag_pu(plan: Plan) -> float:
    """By default, it stays clear of every undervoltage element."""
    if plan.stability.sag_pu is not None:
        return plan.stability.sag_pu
    clear_pu = [(e.pickup + e.tolerance) / plan.nominal_voltage_v + 0.03 for e in plan.having("27")]
    return round(max([_SAG_PU, *clear_pu]), 2)
