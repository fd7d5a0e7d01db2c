"""A relay on a process bus: it subscribes to Sampled Values, and publishes its contacts as GOOSE.

As the makers' manuals describe, it takes a frame that is too late as lost, blocks its protection
after a loss, and marks its data invalid while frames are missing. It accepts simulated streams.
"""

import gc
import math
import struct
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from drivers.iec61850 import frames
from drivers.iec61850 import sampled_values as sv
from drivers.iec61850.frames import element
from drivers.iec61850.pacer import ask_for_real_time
from drivers.iec61850.port import Arrival, Port, wall_clock_offset_s
from drivers.interfaces import Floats
from drivers.relay.simulated import SAMPLE_RATE_HZ, SimRelay

CONTROL_BLOCK = "HILRELAYPROT/LLN0$GO$Trip"
SV_IDS = ("HILMU0101", "HILMU0201")

_DATA_SET = "HILRELAYPROT/LLN0$Trip"
_DESTINATION = bytes.fromhex("010CCD010001")
_WAITS_S = (0.002, 0.004, 0.008, 0.016, 0.064, 0.25)  # between repeats; the last is the heartbeat
_TIME_TO_LIVE_MS = 2000
_OUTPUT_DELAY_S = 0.004  # from a decision to its message, as for the model's own contact
_TOO_LATE_S = 0.0006  # after that, a change's first message would give a false time
_MARGIN_S = 0.00015  # on the lateness that it is set to put up with
_BLOCKED_S = 0.3  # until its filters hold no lost sample
_STREAM_LOST_S = 0.5
_TICK_S = 0.002
_PRIORITY = 30  # under the bench's pacers
_GOOD, _INVALID = b"\3\0\0", b"\3\x40\0"


class _Publisher:
    """Its data set is a Boolean and a quality for each contact."""

    def __init__(self, port: Port, contacts: int) -> None:
        self._port, self._count = port, contacts
        self._header = frames.Header(_DESTINATION, port.address, frames.GOOSE, 1, False, 4 << 13)
        self._changes: deque[tuple[float, tuple[bool, ...] | None]] = deque()
        self._state = self._repeat = 0
        self._repeat_at_s, self._data, self._changed_at = math.inf, b"", b""
        self._latest: tuple[bool, ...] | None = ()
        self.change(time.monotonic(), None)

    @property
    def due_s(self) -> float:
        return min(self._repeat_at_s, self._changes[0][0] if self._changes else math.inf)

    def change(self, at_s: float, closed: tuple[bool, ...] | None) -> None:
        """None marks every contact invalid."""
        if closed != self._latest:
            self._latest = closed
            self._changes.append((at_s, closed))

    def send_due(self) -> None:
        while self._changes and self._changes[0][0] <= time.monotonic():
            at_s, closed = self._changes.popleft()
            quality = element(0x84, _GOOD if closed else _INVALID)
            values = closed or (False,) * self._count
            self._data = b"".join(element(0x83, bytes([each])) + quality for each in values)
            seconds, fraction = divmod(at_s + wall_clock_offset_s(), 1)
            self._changed_at = struct.pack(">II", int(seconds), int(fraction * 2**24) << 8 | 0x2A)
            self._state, self._repeat = self._state + 1, 0
            self._send(at_s + _TOO_LATE_S)
        if self._repeat_at_s <= time.monotonic():
            self._send(math.inf)

    def _send(self, by_s: float) -> None:
        """A real relay is never held up by a busy computer. Where this one is, it leaves the
        message out, so that a subscriber knows that the next one does not time the change."""
        pdu = element(
            0x61,
            element(0x80, CONTROL_BLOCK.encode()),
            _integer(0x81, _TIME_TO_LIVE_MS),
            element(0x82, _DATA_SET.encode()),
            element(0x83, b"Trip"),
            element(0x84, self._changed_at),
            _integer(0x85, self._state),
            _integer(0x86, self._repeat),
            element(0x87, b"\0"),
            _integer(0x88, 1),
            element(0x89, b"\0"),
            _integer(0x8A, 2 * self._count),
            element(0xAB, self._data),
        )
        frame = frames.wrap(self._header, pdu)
        try:
            if time.monotonic() <= by_s:
                self._port.socket.send(frame)
        except OSError as error:
            raise self._port.failure(error) from error
        self._repeat_at_s = time.monotonic() + _WAITS_S[min(self._repeat, len(_WAITS_S) - 1)]
        self._repeat += 1


def _integer(tag: int, number: int) -> bytes:
    return element(tag, number.to_bytes(number.bit_length() // 8 + 1))


class _Subscriber:
    """Lines the streams up by smpCnt, and resamples them for the model."""

    def __init__(
        self, sv_ids: Sequence[str], rate_hz: int, first: int, at_s: float, waits_s: float
    ) -> None:
        self._waits_s = waits_s
        self._rate_hz, self.heard_s = rate_hz, at_s
        self.zero_s = at_s - first / rate_hz  # when a sample of index 0 would have been due
        self._data: dict[str, list[bytes]] = {name: [] for name in sv_ids}
        self._first, self._made = first + 1, math.ceil((first + 2) * SAMPLE_RATE_HZ / rate_hz)
        self.lost_s = at_s  # when the latest sample that it lost was due
        self.gap_s = -math.inf  # likewise for one that never came

    def take(self, samples: Sequence[sv.Sample], at_s: float) -> None:
        rate_hz, last = self._rate_hz, samples[-1].number
        index = last + rate_hz * round(at_s - self.zero_s - last / rate_hz)
        self.zero_s = min(self.zero_s, at_s - index / rate_hz)  # no frame comes early
        due_s, held = self.zero_s + index / rate_hz, self._data[samples[0].sv_id]
        missing = index - len(samples) + 1 - self._first - len(held)
        if missing < 0:
            return
        if missing or at_s - due_s > self._waits_s:
            self.lost_s = due_s
        if missing:
            self.gap_s = due_s
        held += [bytes(len(samples[0].data))] * missing + [each.data for each in samples]
        self.heard_s = at_s

    @property
    def complete_until_s(self) -> float:
        """When the last sample that all the streams have sent was due."""
        count = min(map(len, self._data.values()))
        return self.zero_s + (self._first + count) / self._rate_hz

    def resample(self) -> tuple[Floats, Floats]:
        """Return `(streams, members, n)` primary values, by a cubic, and when each was due."""
        count, step = min(map(len, self._data.values())), self._rate_hz / SAMPLE_RATE_HZ
        made = np.arange(self._made, math.ceil((self._first + count - 2) / step - 1e-6))
        words = np.frombuffer(b"".join(b"".join(v[:count]) for v in self._data.values()), ">i4")
        words = words.reshape(len(self._data), count, len(sv.MEMBERS), 2).transpose(3, 0, 2, 1)
        if (words[1] & 3).any():  # their validity
            self.lost_s = self.heard_s
        whole, x = np.divmod(made * step - self._first + 1e-9, 1)
        weights = [-x * (x - 1) * (x - 2), 3 * (x + 1) * (x - 1) * (x - 2)]
        weights += [-3 * (x + 1) * x * (x - 2), (x + 1) * x * (x - 1)]
        nearest = words[0][..., whole.astype(int) + np.arange(-1, 3)[:, None]]
        values = (nearest * weights).sum(axis=-2) * sv.PER_COUNT[:, None] / 6
        self._made += len(made)
        spent = max(0, math.floor(self._made * step) - 2 - self._first)
        self._first += spent
        for held in self._data.values():
            del held[:spent]
        return values, self.zero_s + made / SAMPLE_RATE_HZ


@dataclass(frozen=True)
class DigitalRelay:
    make_model: Callable[[], SimRelay]  # whose contacts have no delay or bounce of their own
    ratios: Mapping[str, float]  # primary over secondary, for each of the model's channels
    contacts: Sequence[str]
    nominal_hz: float
    max_lateness_s: float

    @property
    def sv_ids(self) -> tuple[str, ...]:
        """A channel such as IA2 is the IA of a second stream."""
        return SV_IDS[: 1 + any(name not in sv.MEMBERS for name in self.ratios)]

    def serve(self, interface: str, when_ready: Callable[[], None]) -> NoReturn:
        streams = [int(name not in sv.MEMBERS) for name in self.ratios]
        rows = [sv.MEMBERS.index(name[:2]) for name in self.ratios]
        ratios, model = np.array([*self.ratios.values()])[:, None], self.make_model()
        with closing(Port(interface, frames.SAMPLED_VALUES)) as port:
            publisher, subscriber = _Publisher(port, len(self.contacts)), None
            gc.freeze()  # a sweep of all that was imported would make it late
            when_ready()
            ask_for_real_time(_PRIORITY)
            while True:
                woke_s = time.monotonic()
                tick_s = woke_s + (_TICK_S if subscriber else 10 * _TICK_S)
                for arrival in port.waiting():
                    subscriber = self._hear(arrival, subscriber)
                if subscriber and woke_s - subscriber.complete_until_s > _STREAM_LOST_S:
                    subscriber, model = None, self.make_model()
                    publisher.change(time.monotonic(), None)
                if subscriber:
                    values, due_s = subscriber.resample()
                    if len(due_s):
                        blocked = due_s[0] < subscriber.lost_s + _BLOCKED_S
                        states = model.contacts(values[streams, rows] / ratios, blocked=blocked)
                        if due_s[0] < subscriber.gap_s + _BLOCKED_S:
                            publisher.change(due_s[0] + _OUTPUT_DELAY_S, None)
                        else:
                            self._publish(states, due_s, publisher)
                while (now_s := time.monotonic()) < tick_s:
                    time.sleep(max(0.0, min(tick_s, publisher.due_s) - now_s))
                    publisher.send_due()
                publisher.send_due()

    def _hear(self, arrival: Arrival, subscriber: _Subscriber | None) -> _Subscriber | None:
        with suppress(frames.FrameError):
            _, samples = sv.decode(arrival.frame)
            if any(s.sv_id not in self.sv_ids or len(s.data) != 64 for s in samples):
                return subscriber
            if subscriber:
                subscriber.take(samples, arrival.at_s)
                return subscriber
            for profile in sv.PROFILES.values():
                if profile.samples_per_frame == len(samples):
                    rate_hz = profile.sample_rate_hz(self.nominal_hz)
                    return _Subscriber(
                        self.sv_ids,
                        rate_hz,
                        samples[-1].number,
                        arrival.at_s,
                        self.max_lateness_s + _MARGIN_S,
                    )
        return subscriber

    def _publish(self, states: Mapping[str, np.ndarray], due_s: Floats, to: _Publisher) -> None:
        never = np.zeros(len(due_s), dtype=bool)
        closed = np.array([states.get(name, never) for name in self.contacts])
        for at in (0, *np.flatnonzero((closed[:, 1:] != closed[:, :-1]).any(axis=0)) + 1):
            to.change(due_s[at] + _OUTPUT_DELAY_S, tuple(closed[:, at].tolist()))
