"""Shots on a source that can be steered. The relay sees a healthy system between them."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from drivers.channels import FACTS
from drivers.errors import BenchError, DropoutError
from drivers.interfaces import Floats
from hil.bench.lock import owe_rest, rest_owed_s
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.connection import Connection
from hil.jobs.relay.contact_log import logging_contacts
from hil.jobs.relay.lapses import Lapses, trips_more
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.sequencer import Sequencer, Show, answered, traced
from hil.jobs.relay.shot import Shot, ShotRecord, State
from hil.jobs.relay.testset import Refused
from hil.jobs.relay.timeline import Timeline

_AT_REST_S = 0.3  # for how long the contacts must have been at rest before a shot
_STEADY_AFTER_S = 0.2  # from a fault's end, for an amplifier and its coupling to settle
_CONFIRM_EVERY_S = 10.0
_SLOW_RELEASE_S = 3.0
_SILENCE_S = 1.5
_TRIES = 3  # with the outputs switched off in between
_TRIES_AFTER_LAPSES = 15  # with the outputs kept on
# How far beyond the levels of a rehearsal a search may go, where that costs nothing.
_HEADROOM = {"voltage": 1.6, "current": 8.0}


class _Spoilt(Exception):
    """A lapse of the bench could have changed what the relay did in a shot."""

    def __init__(self, cause: str, record: ShotRecord) -> None:
        super().__init__(cause)
        self.record = record  # what it did before any stall


class _Stream:
    """The outputs, from when they come up until they are switched off."""

    def __init__(self, connection: Connection, timeline: Timeline, stack: ExitStack) -> None:
        self.timeline = timeline
        self.log = stack.enter_context(logging_contacts(connection, timeline))
        self.lapses = Lapses(self.log)
        self.now_s = self.healthy_from_s = self.confirmed_s = 0.0
        self._instants_s = self.log.instants_s()

    def instants_s(self) -> Iterator[float]:
        while True:
            self.now_s = next(self._instants_s)
            yield self.now_s

    def healthy_from(self, at_s: float) -> None:
        self.healthy_from_s = at_s
        self.confirm(at_s + _STEADY_AFTER_S)

    def confirm(self, at_s: float) -> None:
        self.confirmed_s = self.log.playback.playout.sync.confirm(at_s)


class LiveSequencer(Sequencer):
    """`peaks_pu` and `bandwidth_hz` are the most that a rehearsal of the plan asked for."""

    def __init__(
        self,
        connection: Connection,
        plan: Plan,
        admission: Admission,
        peaks_pu: Floats,
        bandwidth_hz: float,
    ) -> None:
        super().__init__(connection, plan, admission)
        bench, needs_scale = connection.rig.bench, connection.rig.source.device.needs_scale
        # On a real output with no scale, the highest peak sets the level of all the rest.
        headroom = [
            1.0 if needs_scale and bench.wiring[name].scale is None else _HEADROOM[FACTS[name].kind]
            for name in connection.system.channels
        ]
        self._peaks_pu, self._bandwidth_hz = peaks_pu * headroom, bandwidth_hz
        self._stack = ExitStack()
        self._stream: _Stream | None = None
        self._rest_owed_s = self._before_s = 0.0
        self._needs_silence = False  # it has been seen to reset on nothing else
        self._slowest_release_s = 0.0
        self._replayed: list[int] = []  # the shots that a lapse spoilt
        self._replay_warning, self._has_answered = "", False

    def play(self, shot: Shot, number: int, show: Show) -> ShotRecord:
        if np.any(self._admission.admit(shot).peaks_pu > self._peaks_pu * (1 + 1e-9)):
            raise Refused(f"'{shot.label}' is far beyond the levels that the plan names.")
        shot, rest_s = self._admission.fit(shot)
        for _ in range(_TRIES - 1):
            try:
                return self._play_unspoilt(shot, number, rest_s, show)
            except DropoutError as dropout:
                self.close()
                self.warnings[
                    f"The outputs went off, and shot {number} was played again. {dropout}"
                ] = None
        return self._play_unspoilt(shot, number, rest_s, show)

    def close(self) -> None:
        self._stream = None
        self._stack.close()

    def _play_unspoilt(self, shot: Shot, number: int, rest_s: float, show: Show) -> ShotRecord:
        earlier: list[ShotRecord] = []
        for _ in range(_TRIES_AFTER_LAPSES):
            try:
                record = self._play(shot, number, rest_s, show)
                return next((each for each in earlier if trips_more(shot, each, record)), record)
            except _Spoilt as spoilt:
                cause = str(spoilt)
                earlier.append(spoilt.record)
            self._replayed += [number] * (number not in self._replayed)
            self.warnings.pop(self._replay_warning, None)
            numbers = ", ".join(map(str, self._replayed))
            self._replay_warning = f"Played again: shot {numbers}. The last cause: {cause}"
            self.warnings[self._replay_warning] = None
        raise BenchError(f"'{shot.label}' was spoilt {_TRIES_AFTER_LAPSES} times in a row. {cause}")

    def _play(self, shot: Shot, number: int, rest_s: float, show: Show) -> ShotRecord:
        stream = self._stream or self._switch_on(show)
        timeline, origin_s = stream.timeline, math.floor(stream.now_s)  # whole cycles from 0
        if not self._are_at_rest(stream, -math.inf):
            return self._record(
                shot, number, [stream.now_s] * (len(shot.states) + 1), stream.log, origin_s
            )
        stream.log.forget()
        wait_s = max(self.pacing.before(shot), self._rest_owed_s * bool(rest_s))
        timeline.start(
            shot.states, max(stream.healthy_from_s + wait_s, stream.confirmed_s), shot.recording
        )
        stream.healthy_from(timeline.bounds_s[-1])
        if rest_s:  # in case we are killed
            owe_rest(self._connection.rig.lock_files, timeline.bounds_s[-1] - origin_s + rest_s)
        lapse = self._conduct(shot, stream, show)
        if rest_s:
            owe_rest(self._connection.rig.lock_files, rest_s)
        self._rest_owed_s = rest_s or max(
            0.0, self._rest_owed_s - (timeline.bounds_s[-1] - origin_s)
        )

        bounds_s = timeline.bounds_s
        has_rested = self._wait_for_rest(stream, show)
        record = self._record(shot, number, bounds_s, stream.log, origin_s)
        lapse = lapse or stream.lapses.of(record, origin_s)
        record = traced(stream.lapses.with_lateness(record, origin_s), shot, timeline, origin_s)
        silenced = not has_rested and self._offer_silence(stream, show)
        if lapse and not (has_rested or silenced):
            raise BenchError(f"The relay stays tripped, and the bench may be the cause. {lapse}")
        if lapse:
            conclusive = stream.lapses.conclusive(shot, record, origin_s)
            if conclusive is None:
                raise _Spoilt(lapse, stream.lapses.before_any_stall(record, origin_s))
            record = conclusive
        self._note_answer(stream, record)
        return record.model_copy(update={"silenced": silenced})

    def _note_answer(self, stream: _Stream, record: ShotRecord) -> None:
        """Until a contact has moved, say what could make the relay ignore the source."""
        self.warnings.update(dict.fromkeys(stream.lapses.warnings))
        self._has_answered |= any((record.edges, *record.contacts.values()))
        if why := stream.lapses.why_ignored:
            self.warnings[why] = None
            if self._has_answered:
                del self.warnings[why]

    def _switch_on(self, show: Show) -> _Stream:
        connection, self._before_s = self._connection, self.signal_time_s
        time.sleep(max(0.0, rest_owed_s(connection.rig.lock_files)))
        timeline = Timeline(connection.system)
        timeline.peaks_pu, timeline.bandwidth_hz = self._peaks_pu, self._bandwidth_hz
        self._stream = stream = _Stream(connection, timeline, self._stack)
        stream.healthy_from(timeline.next_change_s)
        if not self._wait_for_rest(stream, show, self._plan.settle_s):
            self._offer_silence(stream, show)
        return stream

    def _conduct(self, shot: Shot, stream: _Stream, show: Show) -> str | None:
        """Follow a shot to its end, and leave each state when its contact says so.

        A lapse of the bench cuts it short, and is returned.
        """
        timeline, lapse = stream.timeline, None
        for now_s in stream.instants_s():
            self._show(stream, show, timeline.bounds_s[0])
            if now_s >= timeline.bounds_s[-1]:
                break
            if now_s >= timeline.bounds_s[0]:
                lapse = lapse or stream.lapses.within(timeline.bounds_s[0], now_s)
            if lapse:
                if timeline.leave(0, now_s, for_good=True):
                    stream.healthy_from(timeline.bounds_s[-1])
            elif ended := answered(shot, timeline.bounds_s, stream.log, now_s):
                index, at_s = ended
                if timeline.leave(index, at_s, for_good=index >= shot.closing):
                    stream.healthy_from(timeline.bounds_s[-1])
        return lapse

    def _wait_for_rest(self, stream: _Stream, show: Show, least_s: float = 0.0) -> bool:
        """Keep the system healthy until the time is confirmed and the contacts rest, if they do."""
        usual_s = 1.1 * (self._plan.reconnect_s or 0) + max(
            _SLOW_RELEASE_S, 1.5 * self._slowest_release_s
        )
        timeout_s = usual_s if self._needs_silence else usual_s + self._plan.reset_timeout_s
        heard_s = max(stream.confirmed_s, stream.healthy_from_s + least_s)
        while True:
            waited_s = stream.now_s - stream.healthy_from_s
            # A contact that says nothing is not at rest. Its sensor raises if that lasts.
            is_known = stream.lapses.are_contacts_known(stream.healthy_from_s + least_s)
            if is_known and stream.now_s >= heard_s and self._are_at_rest(stream, _AT_REST_S):
                if not least_s:
                    self._slowest_release_s = max(self._slowest_release_s, waited_s)
                return True
            if is_known and waited_s > least_s + timeout_s:
                return False
            if stream.now_s > stream.confirmed_s + _CONFIRM_EVERY_S:
                stream.confirm(stream.timeline.next_change_s + _STEADY_AFTER_S)
            next(stream.instants_s())
            is_overdue = is_known and waited_s > least_s + usual_s - 1
            self._show(stream, show, math.inf, needs_reset=is_overdue)

    def _offer_silence(self, stream: _Stream, show: Show) -> bool:
        """The last resort, for a lock-out that resets when its inputs go dead."""
        dead = self._connection.system.segment(_SILENCE_S, dict.fromkeys(FACTS, 0j))
        stream.timeline.start([State((dead,))], stream.confirmed_s)
        stream.healthy_from(stream.timeline.bounds_s[-1])
        self._needs_silence = self._wait_for_rest(stream, show, self._plan.settle_s)
        if self._needs_silence:
            self.warnings[
                "The contact came to rest only after the outputs had gone dead, as a lock-out does."
            ] = None
        return self._needs_silence

    def _are_at_rest(self, stream: _Stream, for_s: float) -> bool:
        last = [edges[-1] for edges in map(stream.log.edges, self._plan.contacts) if edges]
        return not any(each.tripped or each.time_s > stream.now_s - for_s for each in last)

    def _show(
        self, stream: _Stream, show: Show, start_s: float, *, needs_reset: bool = False
    ) -> None:
        self.signal_time_s = self._before_s + stream.now_s
        moment = self._moment(stream.timeline, stream.log, stream.now_s, start_s)
        show(replace(moment, needs_reset=needs_reset and not self._needs_silence))
