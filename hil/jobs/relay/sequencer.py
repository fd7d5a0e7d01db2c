"""What playing a shot comes to on any source: its pre-fault, its end, and its record."""

import bisect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from drivers.channels import FACTS, Channel
from drivers.relay.settings import TRIP
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.contact_log import ContactLog
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Edge, Shot, ShotRecord, Trace, is_tripped
from hil.jobs.relay.timeline import Timeline

_RECOVERY_S = 1.0  # after a fault, before the pre-fault begins to count
_LOW_VOLTAGE_PU = 0.85  # under which a relay may suspect a blown fuse
_STEERED_HOLD_S = 0.04
_TRACE_POINTS, _TRACE_S, _TRACE_MARGIN_S = 280, 0.2, 0.04


@dataclass(frozen=True)
class Moment:
    """Where a shot has got to, for a live view."""

    time_s: float  # from the end of the pre-fault; 0 during it
    in_prefault: bool
    tripped: bool
    needs_reset: bool = False  # the contact should have come to rest by now
    phasors: Mapping[Channel, complex] = field(default_factory=dict)  # in the plan's terms
    frequency_hz: float = math.nan


Show = Callable[[Moment], None]


class Pacing:
    """For how long the system must be healthy before each shot."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._reset_s = max((each.reset_wait_s for each in plan.element), default=0.0)
        self._had_current = self._voltage_was_low = self._is_new_step = False

    def new_step(self) -> None:
        self._is_new_step = True

    def before(self, shot: Shot) -> float:
        """A curve's timer must run back, and a fuse-failure element must let go."""
        has_current = any(not FACTS[name].is_voltage for name in shot.needs)
        wait_s = (
            self._plan.prefault_s
            + _RECOVERY_S
            + self._reset_s * (has_current and self._had_current)
        )
        if self._is_new_step and self._voltage_was_low:
            wait_s, self._voltage_was_low = max(wait_s, self._plan.settle_s), False
        self._is_new_step, self._had_current = False, has_current
        self._voltage_was_low |= shot.recording is not None or any(
            FACTS[name].is_voltage and size_pu < _LOW_VOLTAGE_PU
            for state in shot.states
            for name, (size_pu, _) in state.segments[-1].phasors.items()
        )
        return max(wait_s, shot.prefault_s)


class Sequencer:
    """A subclass plays shots on one kind of source."""

    def __init__(self, connection: Connection, plan: Plan, admission: Admission) -> None:
        self._connection, self._plan, self._admission = connection, plan, admission
        self.pacing = Pacing(plan)
        self.warnings: dict[str, None] = dict.fromkeys(connection.rig.warnings)
        self.signal_time_s = 0.0

    def play(self, shot: Shot, number: int, show: Show) -> ShotRecord:
        raise NotImplementedError

    def close(self) -> None:
        """Switch the outputs off, if they are still on."""

    def _moment(self, timeline: Timeline, log: ContactLog, now_s: float, start_s: float) -> Moment:
        piece, system = timeline.piece_at(now_s), self._connection.system
        phasors = zip(piece.channels, piece.phasors.tolist(), strict=True)
        return Moment(
            time_s=max(0.0, now_s - start_s),
            in_prefault=now_s < start_s,
            tripped=is_tripped(log.edges(TRIP), now_s),
            phasors={name: phasor * system.base(name) for name, phasor in phasors},
            frequency_hz=piece.start_frequency_hz
            + piece.segment.rocof_hz_per_s * (now_s - piece.start_s),
        )

    def _record(
        self, shot: Shot, number: int, bounds_s: list[float], log: ContactLog, origin_s: float = 0.0
    ) -> ShotRecord:
        self.warnings.update(dict.fromkeys(log.playback.warnings))
        edges = {
            name: tuple(
                e.model_copy(update={"time_s": e.time_s - origin_s}) for e in log.edges(name)
            )
            for name in self._connection.contacts
            if name in self._plan.contacts or self._connection.has(name)
        }
        return ShotRecord(
            number=number,
            label=shot.label,
            bounds_s=tuple(each - origin_s for each in bounds_s),
            edges=edges.pop(TRIP),
            contacts=edges,
        )


def answered(
    shot: Shot, bounds_s: list[float], log: ContactLog, now_s: float
) -> tuple[int, float] | None:
    """Return the state that its contact has ended, if it has, and how soon it may be left."""
    index = min(bisect.bisect(bounds_s, now_s), len(shot.states)) - 1
    if index < 0 or not (state := shot.states[index]).until:
        return None
    edges, since_s = log.edges(state.contact), bounds_s[min(index, shot.closing)]
    at_s = _first_s(edges, state.until == "trip", since_s)
    return (
        None
        if at_s > now_s
        else (index, at_s + (shot.hold_s if index >= shot.closing else _STEERED_HOLD_S))
    )


def _first_s(edges: list[Edge], tripped: bool, from_s: float) -> float:
    """Return the first instant, from this one on, at which the contact is in a state."""
    if is_tripped(edges, from_s) == tripped:
        return from_s
    return next((edge.time_s for edge in edges if edge.time_s > from_s), math.inf)


def traced(record: ShotRecord, shot: Shot, timeline: Timeline, origin_s: float = 0.0) -> ShotRecord:
    """Add the cycles that led up to the first trip, or else those at the start of the shot."""
    trip, (start_s, *_, end_s) = record.on(shot.states[-1].contact).first("trip"), record.bounds_s
    from_s = start_s - _TRACE_MARGIN_S
    if trip:
        from_s = max(from_s, trip.time_s + _TRACE_MARGIN_S - _TRACE_S)
    step_s = _TRACE_S / _TRACE_POINTS
    time_s = from_s + step_s * np.arange(_TRACE_POINTS)
    wave_pu = timeline.render(time_s[time_s < end_s] + origin_s).round(3)
    rows = zip(timeline.channels, wave_pu, strict=True)
    channels = {name: tuple(row.tolist()) for name, row in rows if row.any()}
    return record.model_copy(
        update={"trace": Trace(start_s=from_s, step_s=step_s, channels=channels)}
    )
