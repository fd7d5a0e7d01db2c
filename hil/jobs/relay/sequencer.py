"""Playing one shot: a healthy pre-fault, then each state until its timer or the contact ends it."""

import bisect
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.channels import CURRENTS
from drivers.errors import InputError
from hil.bench.limits import Stimulus, check_limits
from hil.jobs.relay.hookup import Hookup
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import (
    Edge,
    Shot,
    ShotRecord,
    State,
    Trace,
    is_at_rest,
    is_tripped,
    segment,
)
from hil.jobs.relay.timeline import Timeline
from hil.jobs.relay.watch import Watch, sync_for, watch
from hil.loop.playout import Playout
from hil.loop.sync.interface import RUN_IN_S

_AT_REST_S = 0.3  # for how long the contact must have been at rest before a shot
_TRACE_POINTS, _TRACE_S, _TRACE_MARGIN_S = 280, 0.2, 0.04
_FITTING_STEPS = 7


class Refused(InputError):
    """A shot that is beyond the bench. Nothing of it was played."""


@dataclass(frozen=True)
class Moment:
    """Where a shot has got to, for a live view."""

    time_s: float  # from the end of the pre-fault; 0 during it
    in_prefault: bool
    tripped: bool


class Sequencer:
    def __init__(self, hookup: Hookup, plan: Plan) -> None:
        self._hookup, self._plan = hookup, plan
        self.warnings: dict[str, None] = dict.fromkeys(hookup.rig.warnings)

    def admit(self, shot: Shot) -> None:
        """Refuse a shot that the bench cannot play, even with the shortest wait for a trip."""
        rig = self._hookup.rig
        if missing := [name for name in shot.needs if name not in self._hookup.channels]:
            raise Refused(
                f"'{shot.label}' needs {', '.join(missing)}, which {rig.bench.name} does not wire. "
                f"Add a [channels.{missing[0]}] table, or leave that step out."
            )
        if shot.needs_steering and not rig.source.live:
            raise Refused(
                f"'{shot.label}' leaves a state on the contact, but {rig.source.device.name} plays "
                "a shot whole. Remove 'until', or use a sound card."
            )
        if refusal := self._refusal(shot.shortened(shot.spare_s)):
            raise Refused(f"'{shot.label}': {refusal}")

    def fit(self, shot: Shot) -> Shot:
        """Return a shot whose wait for a trip ends at the outputs' time limit, or refuse it."""
        self.admit(shot)
        if not (shot.spare_s and self._refusal(shot)):
            return shot
        too_little_s, enough_s = 0.0, shot.spare_s
        for _ in range(_FITTING_STEPS):
            cut_s = (too_little_s + enough_s) / 2
            if self._refusal(shot.shortened(cut_s)):
                too_little_s = cut_s
            else:
                enough_s = cut_s
        return shot.shortened(enough_s)

    def load(self, shot: Shot) -> Shot:
        """Return as much of a shot as a generator's memory takes, or refuse it."""
        for share in (0, 0.5, 0.8, 1):
            shorter = shot.shortened(share * shot.spare_s)
            try:
                self._hookup.rig.source.load(self._playout(shorter).waveform())
            except InputError as error:
                refusal = error
            else:
                return shorter
        raise Refused(f"'{shot.label}': {refusal}")

    def play(self, shot: Shot, number: int, show: Callable[[Moment], None]) -> ShotRecord:
        shot = self.fit(shot)
        if not self._hookup.rig.source.live:
            shot = self.load(shot)
        timeline = self._timeline(shot)
        stimulus = shot.recording or timeline
        with watch(self._hookup, self._plan, stimulus) as watching:
            end_s = self._conduct(shot, timeline, watching, show)
            edges = watching.edges
            self.warnings.update(dict.fromkeys(watching.playback.warnings))
        record = ShotRecord(
            number=number,
            label=shot.label,
            bounds_s=tuple(min(bound_s, end_s) for bound_s in timeline.bounds_s[1:]),
            edges=tuple(edge for edge in edges if edge.time_s < end_s),
        )
        return record.model_copy(update={"trace": _trace(stimulus, record)})

    def _conduct(
        self, shot: Shot, timeline: Timeline, watching: Watch, show: Callable[[Moment], None]
    ) -> float:
        """Follow a shot to its end, and return when that was."""
        live = self._hookup.rig.source.live
        steer, instants_s = live and not shot.recording, watching.instants_s()
        for now_s in instants_s:
            edges, start_s = watching.edges, timeline.bounds_s[1]
            show(Moment(max(0.0, now_s - start_s), now_s < start_s, is_tripped(edges, now_s)))
            if self._advance(shot, timeline, edges, now_s, steer=steer):
                break
        end_s = min(now_s, timeline.bounds_s[-1])
        if steer:
            watching.playback.end_at(timeline.stop())
        if live or now_s >= timeline.bounds_s[-1]:
            # The closing marker shows that no samples slipped. A generator that still plays a
            # fault is switched off instead.
            deque(instants_s, maxlen=0)
        return end_s

    def _advance(
        self, shot: Shot, timeline: Timeline, edges: list[Edge], now_s: float, *, steer: bool
    ) -> bool:
        """Leave a state if the contact says so, and tell whether the shot is over."""
        index = bisect.bisect(timeline.bounds_s, now_s) - 1  # 0 is the pre-fault
        if index < 0:
            return False
        if index == 0:
            rested = not _was(edges, True, now_s - _AT_REST_S, now_s)
            if steer and rested and now_s >= self._prefault_s(shot):
                timeline.leave(0)
            return False
        if index > len(shot.states) or not is_at_rest(edges, timeline.bounds_s[1]):
            return True
        until = shot.states[index - 1].until
        is_closing = index - 1 >= shot.closing
        since_s = timeline.bounds_s[shot.closing + 1 if is_closing else index]
        if until is None or not _was(edges, until == "trip", since_s, now_s):
            return False
        if not is_closing:
            timeline.leave(index)
        return is_closing

    def _prefault_s(self, shot: Shot) -> float:
        """An inverse-time element needs longer, for its timer to run back from the last shot."""
        waits_s = [each.reset_wait_s for each in self._plan.element]
        has_current = any(name in CURRENTS for name in shot.needs)
        return self._plan.prefault_s + (max(waits_s, default=0.0) if has_current else 0.0)

    def _timeline(self, shot: Shot) -> Timeline:
        if shot.recording:
            prefault_s = shot.recording.duration_s - sum(s.duration_s for s in shot.states)
        else:
            patience_s = self._plan.reset_timeout_s if self._hookup.rig.source.live else 0.0
            prefault_s = self._prefault_s(shot) + patience_s
        prefault = State((segment(self._plan, prefault_s),))
        return Timeline(self._plan, (prefault, *shot.states), self._hookup.channels)

    def _playout(self, shot: Shot) -> Playout:
        stimulus = shot.recording or self._timeline(shot)
        return Playout(self._hookup.rig, stimulus, sync_for(self._plan), self._hookup.pilots)

    def _refusal(self, shot: Shot) -> str | None:
        try:
            playout = self._playout(shot)
            check_limits(self._hookup.rig.bench, playout.stimulus, run_on_s=RUN_IN_S)
            playout.waveform()
        except InputError as error:
            return str(error)
        return None


def _was(edges: list[Edge], tripped: bool, from_s: float, to_s: float) -> bool:
    """Say whether the contact was in a state at any instant of a span."""
    changed = any(from_s < edge.time_s <= to_s for edge in edges)
    return changed or is_tripped(edges, from_s) == tripped


def _trace(stimulus: Stimulus, record: ShotRecord) -> Trace:
    """The cycles that led up to the first trip, or else those at the start of the shot."""
    trip = record.first("trip")
    start_s = record.bounds_s[0] - _TRACE_MARGIN_S
    if trip:
        start_s = max(start_s, trip.time_s + _TRACE_MARGIN_S - _TRACE_S)
    step_s = _TRACE_S / _TRACE_POINTS
    time_s = start_s + step_s * np.arange(_TRACE_POINTS)
    wave_pu = stimulus.render(time_s[time_s < record.bounds_s[-1]]).round(3)
    rows = zip(stimulus.channels, wave_pu, strict=True)
    channels = {name: tuple(row.tolist()) for name, row in rows if row.any()}
    return Trace(start_s=start_s, step_s=step_s, channels=channels)
