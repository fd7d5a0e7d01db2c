"""A shot: the states to play after a healthy pre-fault, and the record of what the contact did."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from drivers.channels import CURRENTS, VOLTAGES, Channel
from hil.bench.limits import Stimulus
from hil.jobs.relay.plan import Plan
from hil.records import Record
from hil.scenarios.faults import BALANCED
from hil.scenarios.model import Segment

Phasors = Mapping[Channel, complex]  # secondary RMS
Until = Literal["trip", "release"]


def balanced(voltage_v: float, current_a: complex = 0) -> dict[Channel, complex]:
    return dict(
        zip((*VOLTAGES, *CURRENTS), (*voltage_v * BALANCED, *current_a * BALANCED), strict=True)
    )


def segment(
    plan: Plan, duration_s: float, phasors: Phasors | None = None, **settings: Any
) -> Segment:
    """Return nominal voltage and frequency with no current, but for what is given."""
    per_unit = {
        name: (abs(phasor) / plan.base(name), math.degrees(cmath.phase(phasor)))
        for name, phasor in {**balanced(plan.nominal_voltage_v), **(phasors or {})}.items()
    }
    settings.setdefault("frequency_hz", plan.nominal_hz)
    return Segment(duration_s=duration_s, phasors=per_unit, **settings)


@dataclass(frozen=True)
class State:
    """It is left when its segments run out, or as soon as the contact does what `until` says."""

    segments: tuple[Segment, ...]
    until: Until | None = None
    on_wave_deg: float | None = None  # the state before runs on until VA's cosine is at this angle

    @property
    def duration_s(self) -> float:
        return sum(each.duration_s for each in self.segments)


@dataclass(frozen=True)
class Shot:
    label: str
    states: tuple[State, ...]
    needs: tuple[Channel, ...]  # it is refused on a bench that lacks one of these
    # How much of the wait for a trip can be given up, where an output has a time limit.
    spare_s: float = 0.0
    recording: Stimulus | None = None  # played in place of the pre-fault and the states

    @property
    def closing(self) -> int:
        """The first of the last states that all wait for one thing, which so ends the shot."""
        index, until = len(self.states), self.states[-1].until
        while until and index and self.states[index - 1].until == until:
            index -= 1
        return index

    @property
    def needs_steering(self) -> bool:
        return any(state.until for state in self.states[: self.closing])

    def shortened(self, by_s: float) -> "Shot":
        """Return it with its last wait for a trip cut short."""
        if not by_s:
            return self
        index = max(k for k, state in enumerate(self.states) if state.until == "trip")
        *before, last = self.states[index].segments
        last = last.model_copy(update={"duration_s": last.duration_s - by_s})
        states = list(self.states)
        states[index] = replace(states[index], segments=(*before, last))
        return replace(self, states=tuple(states), spare_s=self.spare_s - by_s)


class Edge(Record):
    """The contact changed. Times in a shot count from the start of its pre-fault."""

    time_s: float
    tripped: bool
    uncertainty_s: float


def is_tripped(edges: Sequence[Edge], time_s: float) -> bool:
    return next((edge.tripped for edge in reversed(edges) if edge.time_s <= time_s), False)


def is_at_rest(edges: Sequence[Edge], time_s: float) -> bool:
    """Say so unless the contact is known to have tripped before an instant, and stayed so."""
    return not is_tripped([e for e in edges if e.time_s + e.uncertainty_s < time_s], time_s)


class Trace(Record):
    """A few cycles of what was played, in per unit, for the report."""

    start_s: float = 0.0
    step_s: float = 0.0
    channels: dict[str, tuple[float, ...]] = {}  # noqa: RUF012 (pydantic copies it)


class ShotRecord(Record):
    number: int
    label: str
    bounds_s: tuple[float, ...]  # where each state began, and where the last one ended
    edges: tuple[Edge, ...]  # before the first one, the contact was at rest
    trace: Trace = Trace()

    @property
    def began_at_rest(self) -> bool:
        return is_at_rest(self.edges, self.bounds_s[0])

    @property
    def last_release(self) -> Edge | None:
        released = self.first("trip") and not self.edges[-1].tripped
        return self.edges[-1] if released else None

    def tripped_at(self, time_s: float) -> bool:
        return is_tripped(self.edges, time_s)

    def first(self, until: Until, state: int | None = None) -> Edge | None:
        """Return the first trip or release in a state, or in any of them."""
        start_s, end_s = self.bounds_s[0], self.bounds_s[-1]
        if state is not None:
            start_s, end_s = self.bounds_s[state : state + 2]
        for edge in self.edges:
            inside = start_s <= edge.time_s + edge.uncertainty_s and edge.time_s < end_s
            if inside and edge.tripped == (until == "trip"):
                return edge
        return None

    def time_to_trip(self) -> float | None:
        """Return the time from the end of the pre-fault to the first trip."""
        trip = self.first("trip")
        return trip.time_s - self.bounds_s[0] if trip else None

    def time_to(self, until: Until, state: int) -> float | None:
        """Return the time from the start of a state to the first trip or release in it."""
        edge = self.first(until, state)
        return edge.time_s - self.bounds_s[state] if edge else None
