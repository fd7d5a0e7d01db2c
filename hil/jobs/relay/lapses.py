"""What the bench's own lateness, or a lost message, means for a shot.

On a bench of clocked converters there is neither, and all of this comes to nothing.
"""

import math
from collections.abc import Callable

from drivers.errors import DropoutError
from drivers.unclocked import Paced, Reported
from hil.jobs.relay.contact_log import ContactLog
from hil.jobs.relay.shot import Edge, Shot, ShotRecord

_LOOK_BACK_S = 0.04  # for how long a late sample stays in a relay's filters


class Lapses:
    """Times are the stimulus's."""

    def __init__(self, log: ContactLog) -> None:
        self._log, acquirer = log, log.playback.rig.acquirer
        self._paced = acquirer if isinstance(acquirer, Paced) else None
        self._reported = [each for each in log.sensors.values() if isinstance(each, Reported)]

    @property
    def warnings(self) -> list[str]:
        return [warning for each in self._reported for warning in each.warnings]

    @property
    def why_ignored(self) -> str | None:
        return self._paced.why_ignored if self._paced else None

    def are_contacts_known(self, until_s: float) -> bool:
        return all(each.known_until_s >= self._stream_s(until_s) for each in self._reported)

    def within(self, from_s: float, to_s: float) -> str | None:
        """Return why what the relay did in a span cannot be relied on, if it cannot."""
        for each in filter(None, (self._paced, *self._reported)):
            if lapse := each.lapse(self._stream_s(from_s), self._stream_s(to_s)):
                return lapse
        return None

    def of(self, record: ShotRecord, origin_s: float) -> str | None:
        """Likewise for a shot's states, and for each change of a contact before or after them."""
        edges = [each for edges in (record.edges, *record.contacts.values()) for each in edges]
        spans_s = [(record.bounds_s[0], record.bounds_s[-1]), *((e.time_s,) * 2 for e in edges)]
        return next(
            filter(None, (self.within(origin_s + a, origin_s + b) for a, b in spans_s)), None
        )

    def conclusive(self, shot: Shot, record: ShotRecord, origin_s: float) -> ShotRecord | None:
        """Return a spoilt shot up to its lapse, if the relay had shown enough by then.

        To play it again would give a relay that has gone wrong a second chance.
        """
        start_s, last, due = record.bounds_s[0], shot.states[-1], shot.due
        if last.until != "trip" or shot.needs_steering:
            return None

        def is_sound(until_s: float) -> bool:
            return not self.within(origin_s + start_s, origin_s + max(start_s, until_s))

        sound = _keeping(record, is_sound)
        trip = sound.on(last.contact).first("trip")
        if due is None:
            return sound if trip else None
        element, from_s = due.injection.element, record.bounds_s[due.state]
        if trip and trip.time_s < from_s + (element.window_s(due.level)[0] or 0):
            return sound
        by_s = from_s + (due.latest_s or shot.states[due.state].duration_s - shot.spare_s)
        is_late = by_s < (trip.time_s if trip else record.bounds_s[-1]) and is_sound(by_s)
        return sound if is_late and element.is_timed else None

    def before_any_stall(self, record: ShotRecord, origin_s: float) -> ShotRecord:
        """Keep the changes that the relay did make. A lost message only blurs their times."""

        def is_sound(until_s: float) -> bool:
            span_s = (self._stream_s(origin_s + t) for t in sorted((record.bounds_s[0], until_s)))
            return not (self._paced and self._paced.lapse(*span_s))

        return _keeping(record, is_sound)

    def with_lateness(self, record: ShotRecord, origin_s: float) -> ShotRecord:
        """Add to each edge's uncertainty the worst lateness from the shot's start up to it."""
        if not (paced := self._paced):
            return record

        def widened(edge: Edge) -> Edge:
            from_s = min(record.bounds_s[0], edge.time_s) - _LOOK_BACK_S
            late_s = paced.lateness_s(
                *(self._stream_s(origin_s + t) for t in (from_s, edge.time_s))
            )
            return edge.model_copy(update={"uncertainty_s": edge.uncertainty_s + late_s})

        contacts = {name: tuple(map(widened, edges)) for name, edges in record.contacts.items()}
        return record.model_copy(
            update={"edges": tuple(map(widened, record.edges)), "contacts": contacts}
        )

    def confirm_after_stream(self, end_s: float) -> None:
        """Wait for word of each contact from after a shot's end, and raise if any was missed."""
        for each in self._reported:
            each.catch_up(self._stream_s(end_s))
        if lapse := self.within(0.0, end_s):
            raise DropoutError(lapse)

    def _stream_s(self, time_s: float) -> float:
        timebase = self._log.playback.timebase
        return timebase.index(time_s) / timebase.sample_rate_hz if timebase else math.inf


def trips_more(shot: Shot, spoilt: ShotRecord, again: ShotRecord) -> bool:
    """Whether a shot that need not trip did so in a state in which its replay did not."""
    return shot.due is None and any(
        spoilt.on(state.contact).first("trip", k) and not again.on(state.contact).first("trip", k)
        for k, state in enumerate(shot.states)
    )


def _keeping(record: ShotRecord, is_sound: Callable[[float], bool]) -> ShotRecord:
    def kept(edges: tuple[Edge, ...]) -> tuple[Edge, ...]:
        return tuple(each for each in edges if is_sound(each.time_s))

    contacts = {name: kept(edges) for name, edges in record.contacts.items()}
    return record.model_copy(update={"edges": kept(record.edges), "contacts": contacts})
