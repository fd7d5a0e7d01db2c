"""The steps that a plan spells out: state sequences, and records to replay."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from drivers.channels import CURRENTS, FACTS, VOLTAGES, Channel
from drivers.errors import InputError
from drivers.relay.settings import TRIP
from hil.jobs.relay.checks import Caution, Finding, Measured, RelayCheck, Subject, withheld
from hil.jobs.relay.evidence import contact_check
from hil.jobs.relay.plan import Plan, Replay, Sequence, SequenceState
from hil.jobs.relay.shot import Shot, ShotRecord, State, Until
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import TestSet
from hil.jobs.replay.stimulus import RecordStimulus, record_stimulus

_ONSET_UNCERTAINTY_CYCLES = 0.4  # of the onset that the analysis finds


def sequence_shot(plan: Plan, system: System, sequence: Sequence) -> Shot:
    needs: list[Channel] = [name for state in sequence.state for name in state.phasors]
    if any(state.current_a for state in sequence.state):
        needs.append(CURRENTS[0])
    if not needs or any(state.voltage_v is not None for state in sequence.state):
        needs.append(VOLTAGES[0])
    states, prefault_s = tuple(_to_state(system, state) for state in sequence.state), 0.0
    if (recloser := plan.recloser) and recloser.contact in (each.contact for each in states):
        prefault_s = 1.1 * (recloser.dead_time_s + recloser.reclaim_s) + plan.prefault_s
    return Shot(
        f"Sequence: {sequence.name}", states, tuple(dict.fromkeys(needs)), prefault_s=prefault_s
    )


def sequence_checks(test_set: TestSet, plan: Plan, sequence: Sequence) -> Iterator[Finding]:
    shot = sequence_shot(plan, test_set.system, sequence)
    played = _play(
        test_set, shot, expects_trip=any(each.expect == "trip" for each in sequence.state)
    )
    for index, state in enumerate(sequence.state):
        name, record = state.name or f"state {index + 1}", played.on(state.contact)
        subject = Subject("sequence", sequence.name, name, " ".join(shot.needs), state.contact)
        if state.expect:
            yield _state_check(test_set, subject, state, record, index)
        elif state.until != "trip" and (after_s := record.time_to("trip", index)) is not None:
            yield Caution(
                f"{sequence.name}: it tripped {after_s:.3f} s into {name}, which has no 'expect'."
            )
        if state.expect == "trip" and (
            check := contact_check(subject, record, index, plan.min_pulse_s, None)
        ):
            yield check


def _play(test_set: TestSet, shot: Shot, *, expects_trip: bool) -> ShotRecord:
    """Where the outputs go dead between shots, a trip may be a late answer to that.

    Such an answer comes at the same time after every start, and a real one moves with the fault.
    """
    if test_set.live or not expects_trip:
        return test_set.play(shot)
    first = test_set.play(replace(shot, prefault_s=max(shot.prefault_s, test_set.settle_s)))
    if not any(first.on(each.contact).first("trip") for each in shot.states):
        return first
    return test_set.play(replace(shot, prefault_s=max(first.bounds_s[-1], shot.prefault_s) + 0.5))


def _to_state(system: System, state: SequenceState) -> State:
    phasors: dict[Channel, complex] = {}
    if state.voltage_v is not None:
        phasors |= system.balanced("V", state.voltage_v * system.phase_share)
    if "current_a" in state.model_fields_set:
        phasors |= system.balanced(
            "I", cmath.rect(state.current_a, math.radians(state.current_angle_deg))
        )
    for name, (magnitude, angle_deg) in state.phasors.items():
        phasors[name] = cmath.rect(magnitude, math.radians(angle_deg))
    held = system.segment(
        state.duration_s,
        phasors,
        frequency_hz=state.frequency_hz or (None if state.rocof_hz_per_s else system.nominal_hz),
        rocof_hz_per_s=state.rocof_hz_per_s,
        phase_step_deg=state.phase_step_deg,
        dc_time_constant_s=state.dc_time_constant_s,
        harmonics=state.harmonics,
    )
    return State((held,), state.until, state.on_wave_deg, state.contact)


def replay_checks(test_set: TestSet, plan: Plan, replay: Replay) -> Iterator[Finding]:
    keys = {"scale", "vt_ratio", "ct_ratio", "start_s", "end_s", "dataset", "sample_rate_hz"}
    options = replay.model_dump(include=keys)
    stimulus = record_stimulus(
        replay.record,
        [f"{ours}={theirs}" for ours, theirs in replay.channels.items()],
        wired=plan.channels,  # one that the bench lacks refuses the plan, and is never left out
        prefault_s=plan.prefault_s,
        **options,
    )
    length_s = stimulus.duration_s - stimulus.prefault_s
    fault_s = (stimulus.onset_s or stimulus.prefault_s) - stimulus.prefault_s
    if replay.fault_at_s is not None:
        fault_s = replay.fault_at_s - stimulus.start_s
    if not 0 <= fault_s < length_s:
        raise InputError(f"{replay.record}: 'fault_at_s' is outside what is played. Mend it.")
    name = replay.name or Path(replay.record).name
    yield from (Caution(f"{name}: {note}") for note in (*stimulus.notes, *_misfits(plan, stimulus)))
    marking_time = State((test_set.system.segment(length_s),), "trip", contact=replay.contact)
    shot = Shot(f"Replay: {name}", (marking_time,), stimulus.channels, recording=stimulus)
    record = _play(test_set, shot, expects_trip=replay.expect == "trip").on(replay.contact)
    subject = Subject("replay", name, "", " ".join(stimulus.channels), replay.contact)
    if replay.expect == "no-trip":
        check = subject.no_trip(record.time_to_trip())
        if stimulus.stops_at_a_gap and not check.value:
            check = withheld(check, "Play stopped at a gap. Choose a part with start_s and end_s.")
        yield check
        return
    measured = Measured(note="No trip came.")
    if trip := record.first("trip"):
        measured = test_set.time_to(trip, record.bounds_s[0] + fault_s)
        note, uncertainty_s = f"From {stimulus.start_s + fault_s:.4f} s in the record.", 0.0
        if replay.fault_at_s is None and stimulus.onset_s:
            note += " To make that exact, state fault_at_s."
            uncertainty_s = _ONSET_UNCERTAINTY_CYCLES / plan.nominal_hz
        measured = Measured(measured.value, measured.uncertainty + uncertainty_s, note)
    # A trip ahead of the fault is a negative operate time, and fails.
    limits = (replay.min_time_s or 0.0, replay.max_time_s)
    yield subject.check("operate_time", "s", measured, limits=limits)
    if blip := contact_check(subject, record, 0, plan.min_pulse_s, None):
        yield blip


def _misfits(plan: Plan, stimulus: RecordStimulus) -> Iterator[str]:
    if abs(stimulus.nominal_hz - plan.nominal_hz) > 5:
        yield f"It is at {stimulus.nominal_hz:.0f} Hz, and the plan at {plan.nominal_hz:g} Hz."
    levels_v = [
        v for n, v in zip(stimulus.channels, stimulus.bases, strict=True) if FACTS[n].is_voltage
    ]
    nominal_v = plan.base(VOLTAGES[0])
    if levels_v and not 0.5 < levels_v[0] / nominal_v < 1.5:
        yield (
            f"It plays at {levels_v[0]:.4g} V, and the plan's nominal voltage is "
            f"{nominal_v:.4g} V. Check vt_ratio and scale."
        )


def _state_check(
    test_set: TestSet, subject: Subject, state: SequenceState, record: ShotRecord, index: int
) -> RelayCheck:
    start_s, end_s = record.bounds_s[index : index + 2]
    if state.expect == "no-trip":
        tripped_already = record.tripped_at(start_s) or end_s <= start_s
        return subject.no_trip(0.0 if tripped_already else record.time_to("trip", index))
    until: Until = "trip" if state.expect == "trip" else "release"
    measured = Measured(note=f"No {until} came in this state.")
    if until == "trip" and state.contact != TRIP:
        note = f"'{state.contact}' did not operate in this state. If earlier shots may have locked"
        measured = Measured(note=f"{note} a recloser out, state its 'reclaim_s' in [recloser].")
    if end_s > start_s and (edge := record.first(until, index)):
        measured = test_set.time_to(edge, start_s)
        if until == "release" and record.tripped_at(end_s):
            measured = Measured(note=f"It let go after {measured.value:.3f} s, but tripped again.")
    limits = (state.min_time_s, state.max_time_s or state.duration_s)
    quantity = "operate_time" if until == "trip" else "release_time"
    return subject.check(quantity, "s", measured, limits=limits)
