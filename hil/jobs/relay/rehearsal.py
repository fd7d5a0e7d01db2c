"""A plan played through on paper: to refuse it before anything plays, and to know its length."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.relay.settings import START, TRIP
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.element import Element
from hil.jobs.relay.injection import Accuracy
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.sequencer import Pacing
from hil.jobs.relay.shot import Edge, Shot, ShotRecord, State
from hil.jobs.relay.stored import least_prefault_s
from hil.jobs.relay.system import SteadyInputs, System
from hil.jobs.relay.testset import Step, TestSet
from hil.jobs.relay.timeline import Timeline
from hil.scenarios.model import Segment

_MEASURING_S = 0.015
_REACTION_S = 0.2  # from the end of the contact's hold until the fault is gone
_STORED_OVERHEAD_S = 2.0  # for sync, and not for the upload
_RAMP_STEPS = 24


@dataclass(frozen=True)
class Rehearsed:
    shot: Shot
    timeline: Timeline  # of the shot by itself
    time_s: float  # with its pre-fault
    step: int


class Rehearsal(TestSet):
    """Its relay does exactly as the plan says. A `dead` one never trips, and so draws shots out."""

    def __init__(
        self,
        plan: Plan,
        system: System,
        accuracy: Accuracy,
        admission: Admission,
        *,
        live: bool,
        has_start: bool,
        dead: bool = False,
    ) -> None:
        super().__init__(system, accuracy, live=live, settle_s=plan.settle_s)
        self.shots: list[Rehearsed] = []
        self._plan, self._admission, self._dead = plan, admission, dead
        self._contacts = dict.fromkeys((*plan.contacts, *[START] * has_start))
        self._pacing, self._step = Pacing(plan), 0

    def run(self, steps: Sequence[Step]) -> list[Rehearsed]:
        for number, step in enumerate(steps):
            self._step = number
            self._pacing.new_step()
            for finding in step(self):
                self.checks += [finding] if isinstance(finding, RelayCheck) else []
        return self.shots

    def attempt(self, shot: Shot | None) -> ShotRecord | None:
        return None if self._dead else super().attempt(shot)

    def _play(self, shot: Shot) -> ShotRecord:
        timeline = self._admission.admit(shot)
        segments = [
            part for state in shot.states for each in state.segments for part in _in_steps(each)
        ]
        starts_s = np.cumsum([0.0, *(each.duration_s for each in segments)])
        inputs = SteadyInputs(self.system, *segments)
        spans: dict[str, list[tuple[float, float]]] = {name: [] for name in self._contacts}
        for element in () if self._dead else self.system.elements:
            for started_s, tripped_s, ended_s in _operations(
                element, inputs, self.system, starts_s
            ):
                spans[element.contact] += [(tripped_s, ended_s)] * bool(tripped_s < ended_s)
                if START in spans and START not in (each.contact for each in self.system.elements):
                    spans[START].append((started_s, ended_s))
        edges = {name: _edges(each) for name, each in spans.items()}
        bounds_s = tuple(
            itertools.accumulate((state.duration_s for state in shot.states), initial=0.0)
        )
        record = ShotRecord(
            number=0, label=shot.label, bounds_s=bounds_s, edges=edges.pop(TRIP), contacts=edges
        )
        self.shots.append(Rehearsed(shot, timeline, self._time_s(shot, record), self._step))
        return record

    def _time_s(self, shot: Shot, record: ShotRecord) -> float:
        time_s, plan = (
            sum(_lasts_s(shot, record, k, each) for k, each in enumerate(shot.states)),
            self._plan,
        )
        time_s += plan.prefault_s * bool(shot.recording)
        if not self.live:
            return time_s + max(least_prefault_s(plan, shot), shot.prefault_s) + _STORED_OVERHEAD_S
        prefault_s, waits = self._pacing.before(shot), bool(record.edges) + (not self.shots)
        return (
            time_s + (prefault_s if self.shots else plan.settle_s) + waits * (plan.reconnect_s or 0)
        )


def _lasts_s(shot: Shot, record: ShotRecord, index: int, state: State) -> float:
    answer_s = record.on(state.contact).time_to(state.until, index) if state.until else None
    return min(
        state.duration_s, math.inf if answer_s is None else answer_s + shot.hold_s + _REACTION_S
    )


def _in_steps(segment: Segment) -> list[Segment]:
    """Cut a ramp of frequency up, so that it crosses a pickup at about the right time."""
    if not (segment.rocof_hz_per_s and segment.frequency_hz):
        return [segment]
    step_s = segment.duration_s / _RAMP_STEPS
    levels_hz = segment.frequency_hz + segment.rocof_hz_per_s * step_s * (
        np.arange(_RAMP_STEPS) + 0.5
    )
    return [
        segment.model_copy(update={"duration_s": step_s, "frequency_hz": hz}) for hz in levels_hz
    ]


def _operations(
    element: Element, inputs: SteadyInputs, system: System, starts_s: np.ndarray
) -> list[tuple[float, float, float]]:
    """Return when it starts, trips and lets go, each time that it picks up."""
    levels, sign, habits = element.measure(inputs, system), element.sign, element.habits
    if not np.any(sign * levels > sign * element.threshold):
        return []
    dropoff = element.dropoff or element.threshold * habits.reset_ratio - sign * habits.hysteresis
    times_s = np.maximum(element.operate_s(levels), _MEASURING_S)
    operations, started_s, tripped_s, travel = [], math.inf, math.inf, 0.0
    for level, time_s, (from_s, to_s) in zip(
        levels, times_s, itertools.pairwise(starts_s), strict=True
    ):
        if sign * level > sign * (dropoff if started_s < math.inf else element.threshold):
            started_s = min(started_s, from_s + _MEASURING_S)
            if travel < 1 <= (travel := travel + (to_s - from_s) / time_s):
                tripped_s = to_s - (travel - 1) * time_s
        elif started_s < math.inf:
            operations.append((started_s, tripped_s, from_s + _MEASURING_S))
            started_s, tripped_s, travel = math.inf, math.inf, 0.0
    return operations + [(started_s, tripped_s, starts_s[-1] + _MEASURING_S)] * bool(
        started_s < math.inf
    )


def _edges(spans_s: list[tuple[float, float]]) -> tuple[Edge, ...]:
    """Return the changes of a contact that is closed in any of these spans."""
    times_s: list[float] = []
    for from_s, to_s in sorted(spans_s):
        if times_s and from_s <= times_s[-1]:
            times_s[-1] = max(times_s[-1], to_s)
        else:
            times_s += [from_s, to_s]
    return tuple(
        Edge(time_s=t, tripped=k % 2 == 0, uncertainty_s=0.0) for k, t in enumerate(times_s)
    )
