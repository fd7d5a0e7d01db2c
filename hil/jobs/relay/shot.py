"""A shot: the states to play after a healthy pre-fault, and the record of what the contacts did."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from drivers.channels import Channel
from drivers.relay.settings import TRIP
from hil.bench.limits import Stimulus
from hil.records import Record
from hil.scenarios.model import Segment

if TYPE_CHECKING:
    from hil.jobs.relay.injection import Injection

Until = Literal["trip", "release"]
_HOLD_S = 0.12


@dataclass(frozen=True)
class State:
    """It is left when its segments run out, or as soon as the contact does what `until` says."""

    segments: tuple[Segment, ...]
    until: Until | None = None
    on_wave_deg: float | None = None  # the state before runs on until VA's cosine is at this angle
    contact: str = TRIP

    @property
    def duration_s(self) -> float:
        return sum(each.duration_s for each in self.segments)


@dataclass(frozen=True)
class Due:
    """A trip that a shot must bring, in one of its states. Times count from that state's start."""

    injection: "Injection"
    level: float
    state: int
    earliest_s: float | None = None
    latest_s: float | None = None
    is_staircase: bool = False  # then the trip may come at a level before this one


@dataclass(frozen=True)
class Shot:
    label: str
    states: tuple[State, ...]
    needs: tuple[Channel, ...]  # it is refused on a bench that lacks one of these
    # How much of the wait for a trip can be given up, where an output has a time limit.
    spare_s: float = 0.0
    recording: Stimulus | None = None  # played in place of the states, after its own pre-fault
    due: Due | None = None
    hold_s: float = _HOLD_S  # for how long the fault goes on after the trip, to watch the contact
    prefault_s: float = 0.0  # if it needs more than the plan's

    @property
    def closing(self) -> int:
        """The first of the last states that all wait for one thing, which so ends the shot."""
        index, last = len(self.states), self.states[-1]
        for state in reversed(self.states):
            if not last.until or (state.until, state.contact) != (last.until, last.contact):
                break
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
    channels: dict[str, tuple[float, ...]] = Field(default_factory=dict)


class ShotRecord(Record):
    number: int
    label: str
    bounds_s: tuple[float, ...]  # where each state began, and where the last one ended
    edges: tuple[Edge, ...]  # of the trip contact. Before the first one, it was at rest
    contacts: dict[str, tuple[Edge, ...]] = Field(default_factory=dict)  # likewise of the others
    silenced: bool = False  # the outputs had to go dead afterwards, for the contact to rest
    trace: Trace = Trace()

    def on(self, contact: str) -> "ShotRecord":
        """Return it with another contact's edges in the place of the trip contact's."""
        if contact == TRIP:
            return self
        return self.model_copy(update={"edges": self.contacts.get(contact, ())})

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
