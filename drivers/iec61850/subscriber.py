"""A member of a GOOSE data set as a contact."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from drivers.errors import BenchError, InputError, suggest
from drivers.iec61850 import goose
from drivers.iec61850.frames import FrameError, address_text
from drivers.iec61850.goose import Member, Message
from drivers.iec61850.port import Arrival, Port, wall_clock_offset_s
from drivers.interfaces import Block
from drivers.relay.sensors import Change, StreamStart
from drivers.unclocked import Paced

if TYPE_CHECKING:
    from drivers.relay.contacts import GooseContact

_STAMP_UNCERTAINTY_S = 1e-4  # from the wire to the kernel's stamp
_GRACE_S = 0.1  # on a time to live, which is only milliseconds just after a change
_LONGEST_RECOVERY_S = 10.0  # for data to become valid, once the relay has a sound stream
_NOTICE_S = 1.0  # within which a relay's complaint about lost frames is put down to them
_CLOCK_STEP_S = 2e-4
_CLOSED = {"true": True, "false": False, "on": True, "off": False}
_LAST_STATE = 2**32 - 1  # after which stNum is 1 again


class _Heard(NamedTuple):
    message: Message
    at_s: float  # by `time.monotonic`


class _Reading(NamedTuple):
    closed: bool | None  # None while a double point is on its way
    flaw: str  # why it cannot be believed, if it cannot
    is_test: bool


class Subscription:
    """One control block. It is heard, and its member is checked, before anything is played."""

    def __init__(self, port: Port, settings: "GooseContact") -> None:
        self.port, self.settings = port, settings
        self.name = f"GOOSE {settings.control_block} on {settings.interface}"
        self.damage = ""  # about the latest frame that could not be read
        self._others: set[str] = set()
        first = next(self.among(port.listen(settings.wait_s)), None)
        if first is None:
            hint = suggest(settings.control_block, sorted(self._others)) if self._others else ""
            raise BenchError(
                f"{self.name} was not heard in {settings.wait_s:g} s. {hint}{' ' * bool(hint)}"
                f"{self.damage}List what is there with `hil devices --interface "
                f"{settings.interface}`, or raise wait_s for a slow heartbeat."
            )
        self.first = self.latest = first
        self._value_at, self._quality_at = self._places(first.message.members)
        if settings.conf_rev not in (None, first.message.conf_rev):
            raise BenchError(
                f"{self.name} has confRev {first.message.conf_rev}, and the bench file says "
                f"{settings.conf_rev}. Check that 'member' is still right, and mend conf_rev."
            )
        self.read(first.message)

    def among(self, arrivals: Iterable[Arrival]) -> Iterator[_Heard]:
        for frame, at_s in arrivals:
            try:
                message = goose.decode(frame)
            except FrameError as error:
                self.damage = f"A frame from {address_text(frame[6:12])} was refused: {error}. "
                continue
            if message.control_block == self.settings.control_block:
                self.latest = _Heard(message, at_s)
                yield self.latest
            elif len(self._others) < 100:
                self._others.add(message.control_block)

    def _places(self, members: tuple[Member, ...]) -> tuple[int, int | None]:
        """Return where the value and its quality are, among all the leaves of the data set."""
        owners = [(k, leaf.kind) for k, each in enumerate(members, 1) for leaf in each.leaves]
        number, stated = self.settings.member, self.settings.quality_member
        listed = "; ".join(f"{k}: {each}" for k, each in enumerate(members, 1)) or "none"

        def place(key: str, wanted: int, *kinds: str) -> int:
            for at, (owner, kind) in enumerate(owners):
                if owner == wanted and kind in kinds:
                    return at
            raise InputError(
                f"{self.name} has no {' or '.join(kinds)} as member {wanted}. Mend '{key}' in the "
                f"bench file. Its members are {listed}."
            )

        value_at = place("member", number, "boolean", "double point")
        if stated is not None:
            return value_at, place("quality_member", stated, "quality") if stated else None
        # Its structure's own, or else the next one. One that is not its own only errs safely.
        later = (
            k for k, (owner, kind) in enumerate(owners) if owner >= number and kind == "quality"
        )
        earlier = (k for k in range(value_at)[::-1] if owners[k][1] == "quality")
        return value_at, next(later, next(earlier, None))

    def read(self, message: Message) -> _Reading:
        first = self.first.message
        if message.header.source != first.header.source:
            raise BenchError(
                f"{self.name} comes from both {address_text(first.header.source)} and "
                f"{address_text(message.header.source)}. Disconnect the one that is not under test."
            )
        if _configuration(message) != _configuration(first):
            raise BenchError(
                f"{self.name} changed its configuration during the test (confRev was "
                f"{first.conf_rev}, and is {message.conf_rev}). Check 'member', and run again."
            )
        if message.needs_commissioning:
            raise BenchError(f"{self.name} says that it needs commissioning. Configure the relay.")
        leaves = [leaf for each in message.members for leaf in each.leaves]
        value = leaves[self._value_at].value
        quality = (
            ["good"] if self._quality_at is None else leaves[self._quality_at].value.split(", ")
        )
        flaws = [word for word in (*quality, value) if word not in ("good", "test", *_CLOSED)]
        flaw = next((each for each in flaws if each != "intermediate"), "")
        return _Reading(_CLOSED.get(value), flaw, message.simulation or "test" in quality)


def _configuration(message: Message) -> object:
    kinds = [[leaf.kind for leaf in each.leaves] for each in message.members]
    return message.conf_rev, message.data_set, message.header.app_id, kinds


class GooseSensor:
    """It is `Reported`. Make it just before the stream starts."""

    def __init__(
        self, subscription: Subscription, sample_rate_hz: float, paced: Paced | None
    ) -> None:
        self._subscription, self._name = subscription, subscription.name
        self._rate_hz, self._start = sample_rate_hz, StreamStart(sample_rate_hz, paced)
        self._paced = paced
        deque(subscription.among(subscription.port.waiting()), maxlen=0)  # from between streams
        self._pending, self._offset_s = deque([subscription.latest]), wall_clock_offset_s()
        self._last: _Heard | None = None
        self._recent: deque[object] = deque(maxlen=64)
        self._lapses: deque[tuple[float, float, str]] = deque(maxlen=1000)
        self._closed: bool | None = None
        self._flaw, self._flawed_from_s = "", 0.0
        self._was_valid = False
        self.known_until_s = -math.inf
        self.warnings: tuple[str, ...] = ()

    def sense(self, first: int, block: Block) -> list[Change]:
        if not self._start.follow(first, block):
            return []
        # No further than the stream, so that any stall of the source is known by then.
        return self._advance((first + block.samples.shape[1]) / self._rate_hz)

    def catch_up(self, until_s: float) -> None:
        while self.known_until_s < until_s:
            self._subscription.port.wait(_GRACE_S)
            self._advance(self._start.span_s(time.monotonic())[0])

    def lapse(self, from_s: float, to_s: float) -> str | None:
        return next((why for a_s, b_s, why in self._lapses if a_s <= to_s and b_s >= from_s), None)

    def _advance(self, now_s: float) -> list[Change]:
        subscription, changes = self._subscription, []
        self._pending.extend(subscription.among(subscription.port.waiting()))
        if abs((offset_s := wall_clock_offset_s()) - self._offset_s) > _CLOCK_STEP_S:
            raise BenchError("This computer's clock was set, which spoils its stamps. Run again.")
        self._offset_s = offset_s
        while self._pending and self._start.span_s(self._pending[0].at_s)[0] <= now_s:
            changes += self._take(self._pending.popleft())
        self._check_alive(now_s)
        if self._flaw and now_s > self._flawed_from_s + _LONGEST_RECOVERY_S:
            raise self._flawed()
        return changes

    def _take(self, heard: _Heard) -> list[Change]:
        message, last = heard.message, self._last
        reading = self._subscription.read(message)
        if (identity := (message.state, message.repeat, message.changed_at)) in self._recent:
            return []  # a redundant network delivers each message twice
        self._recent.append(identity)
        earliest_s, latest_s = self._start.span_s(heard.at_s)
        self._check_alive(earliest_s)
        self._last, before_s = heard, self._start.span_s(last.at_s)[0] if last else -math.inf
        steps = _steps(last.message, message) if last else 0
        if steps < 0 or (last and not steps and reading[:2] != self._reading(last)[:2]):
            raise BenchError(
                f"{self._name} is out of sequence, as when a relay restarts. Check the relay."
            )
        if reading.is_test:
            self.warnings = (f"{self._name} was marked as a test, or as simulated.",)
        if reading.flaw or self._flaw:
            self._note_flaw(reading.flaw, before_s if self._flaw else earliest_s, latest_s)
        if reading.flaw:
            return []
        self.known_until_s, self._was_valid = earliest_s, earliest_s > 0
        has_changed = reading.closed not in (None, self._closed)
        if steps > 1 or (steps and message.repeat and has_changed):
            why = f"A message of {self._name} was lost. Check the cable, and any switch."
            self._lapses.append((before_s, latest_s, why))
            earliest_s = before_s
        if reading.closed is None or not has_changed:
            return []
        self._closed, middle_s = reading.closed, (earliest_s + latest_s) / 2
        return [Change(middle_s, reading.closed, latest_s - middle_s + _STAMP_UNCERTAINTY_S)]

    def _reading(self, heard: _Heard) -> _Reading:
        return self._subscription.read(heard.message)

    def _note_flaw(self, flaw: str, from_s: float, to_s: float) -> None:
        """A relay rightly distrusts its data before our stream is up, and after a stall of it."""
        is_new, was, self._flaw = not self._flaw, self._flaw, flaw
        if is_new:
            self._flawed_from_s = max(from_s, 0.0)
            if not (self._paced and (not self._was_valid or self._stalled(from_s))):
                raise self._flawed()
        self.known_until_s = -math.inf
        self._lapses.append((from_s, to_s, f"{self._name} marked its data {flaw or was}."))

    def _flawed(self) -> BenchError:
        hint = self._paced.why_ignored if self._paced and not self._was_valid else ""
        return BenchError(
            f"{self._name} marks member {self._subscription.settings.member} {self._flaw}, so the "
            f"contact's state is not known. {hint or 'Look at the alarms of the relay.'}"
        )

    def _stalled(self, at_s: float) -> bool:
        return bool(self._paced and self._paced.lapse(at_s - _NOTICE_S, at_s))

    def _check_alive(self, now_s: float) -> None:
        if self._last is None:
            return
        allowed_s = self._last.message.time_to_live_s
        due_s = self._start.span_s(self._last.at_s)[1] + allowed_s + _GRACE_S
        # A stall of the whole computer holds up what it hears, too.
        if now_s > due_s + _NOTICE_S or (now_s > due_s and not self._stalled(due_s)):
            raise BenchError(
                f"{self._name} went quiet for longer than its time to live of {allowed_s:g} s, so "
                f"the contact's state is not known. {self._subscription.damage}Check the relay "
                "and its cable."
            )


def _steps(before: Message, after: Message) -> int:
    """Return how many changes lie between two messages."""
    has_wrapped = before.state == _LAST_STATE and after.state in (0, 1)
    return 1 if has_wrapped else after.state - before.state
