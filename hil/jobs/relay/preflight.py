"""Refusing a plan that is beyond the bench before anything plays, and getting ready to play it."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from drivers.channels import CURRENTS, FACTS, VOLTAGES, Channel
from drivers.errors import InputError
from drivers.relay.settings import START, SimRelaySettings
from hil.bench.file import Bench
from hil.jobs.relay.admission import Admission, check_scaled
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.evidence import contact_findings, top_up
from hil.jobs.relay.live import LiveSequencer
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.procedures import element_findings, last_findings
from hil.jobs.relay.rehearsal import Rehearsal, Rehearsed
from hil.jobs.relay.sequencer import Sequencer
from hil.jobs.relay.shot import Shot
from hil.jobs.relay.stability import stability_findings
from hil.jobs.relay.steps import replay_checks, sequence_checks
from hil.jobs.relay.stored import StoredSequencer
from hil.jobs.relay.testset import Step
from hil.jobs.relay.timeline import Timeline

_TOP_UP_WAIT_S = 2.0


def steps_of(plan: Plan) -> list[Step]:
    if not (plan.element or plan.sequence or plan.replay):
        raise InputError(
            f"The plan '{plan.name}' tests nothing. Add an [[element]], [[sequence]] or [[replay]]."
        )
    resets_s = (each.reset_wait_s for each in plan.element)
    wait_s = _TOP_UP_WAIT_S + (plan.reconnect_s or 0) + max(resets_s, default=0)
    return [
        *(partial(element_findings, plan=plan, element=each) for each in plan.element),
        partial(top_up, wait_s=wait_s),
        partial(stability_findings, plan=plan),
        *(partial(sequence_checks, plan=plan, sequence=each) for each in plan.sequence),
        *(partial(replay_checks, plan=plan, replay=each) for each in plan.replay),
        last_findings,
        partial(contact_findings, reconnect_s=plan.reconnect_s),
    ]


def has_start_contact(bench: Bench) -> bool:
    """As far as the bench file says. A user's model shows one only once it runs."""
    relay = bench.relay
    return relay is not None and (
        START in relay.contacts or (isinstance(relay, SimRelaySettings) and relay.start_contact)
    )


def prepare(
    connection: Connection, plan: Plan, steps: Sequence[Step]
) -> tuple[Sequencer, list[Rehearsed]]:
    """Return what will play the steps, and the shots that a healthy relay would get."""
    rig, system = connection.rig, connection.system
    admission = Admission(rig.bench, system, connection)
    rehearsal = partial(
        Rehearsal,
        plan,
        system,
        connection.accuracy,
        admission,
        live=rig.source.live,
        has_start=has_start_contact(rig.bench),
    )
    required, expected = rehearsal(dead=True).run(steps), rehearsal().run(steps)
    check_scaled(connection, _levels_set_by(plan, [each.shot for each in required]))
    if rig.source.live:
        timelines = [Timeline(system), *(each.timeline for each in (*required, *expected))]
        peaks_pu = np.max([each.peaks_pu for each in timelines], axis=0)
        bandwidth_hz = max(each.bandwidth_hz for each in timelines)
        return LiveSequencer(connection, plan, admission, peaks_pu, bandwidth_hz), expected
    # An upload is slow, so only the shot that needs most memory of each kind is tried.
    stored = StoredSequencer(connection, plan, admission)
    for _, alike in itertools.groupby(
        sorted((each.shot for each in required), key=_is_wide), _is_wide
    ):
        stored.load(max(alike, key=_least_duration_s))
    return stored, expected


def _levels_set_by(plan: Plan, shots: Sequence[Shot]) -> Iterator[Channel]:
    """Yield a channel of each kind whose volts or amperes matter."""
    units = {each.unit for each in plan.element}
    states = [state for sequence in plan.sequence for state in sequence.state]
    if units & {"V", "ohm"} or any(state.voltage_v is not None for state in states):
        yield VOLTAGES[0]
    if plan.load_current_a:
        yield CURRENTS[0]
    yield from (name for state in states for name in state.phasors)
    yield from (
        n for shot in shots for n in shot.needs if shot.recording or not FACTS[n].is_voltage
    )


def _is_wide(shot: Shot) -> bool:
    has_harmonics = any(each.harmonics for state in shot.states for each in state.segments)
    return has_harmonics or shot.recording is not None


def _least_duration_s(shot: Shot) -> float:
    return sum(state.duration_s for state in shot.states) - shot.spare_s
