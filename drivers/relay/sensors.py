"""From the acquirer's stream to the instants at which a contact changed.

Times here are the acquirer's, counted from its first sample.
"""

import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from drivers.errors import BenchError
from drivers.interfaces import Block, Floats
from drivers.relay.logic import Latch
from drivers.relay.measuring import Flags
from drivers.relay.modem_line import ModemLine
from drivers.unclocked import Paced

if TYPE_CHECKING:
    from drivers.relay.contacts import ContactSettings

_HYSTERESIS = 0.1  # of the threshold, on each side
_HIGHEST_PILOT_HZ = 12_000
_DRIFT = 200e-6  # the most by which a converter's clock and the host's are expected to differ


@dataclass(frozen=True)
class Change:
    time_s: float
    closed: bool
    uncertainty_s: float


class Sensor(Protocol):
    """Takes one stream. The first change that it reports is the contact's first state."""

    def sense(self, first: int, block: Block) -> list[Change]: ...


def pilot_period(sample_rate_hz: float) -> int:
    """Return the pilot's period in samples: a short one, since it blurs the edge."""
    return max(4, math.ceil(sample_rate_hz / _HIGHEST_PILOT_HZ))


class _SampledSensor:
    """A contact that arrives beside the stimulus, and so on the same clock."""

    def __init__(self, sample_rate_hz: float, window: int = 1) -> None:
        self._sample_rate_hz, self._window = sample_rate_hz, window
        self._closed: bool | None = None

    def sense(self, first: int, block: Block) -> list[Change]:
        if not block.samples.shape[1]:
            return []
        closed = self._states(block)
        before = not closed[0] if self._closed is None else self._closed
        self._closed = bool(closed[-1])
        # The edge lies somewhere in the window that ends at the sample that shows it.
        half_s = self._window / 2 / self._sample_rate_hz
        return [
            Change((first + index) / self._sample_rate_hz - half_s, bool(closed[index]), half_s)
            for index in np.flatnonzero(np.diff(closed, prepend=before)).tolist()
        ]

    def _states(self, block: Block) -> Flags:
        raise NotImplementedError


class DigitalSensor(_SampledSensor):
    def __init__(self, sample_rate_hz: float, bit: int) -> None:
        super().__init__(sample_rate_hz)
        self._bit = bit

    def _states(self, block: Block) -> Flags:
        if block.digital is None:
            raise BenchError(
                "The acquirer sends no digital inputs. Sense the contact in another way."
            )
        return (block.digital >> self._bit) & 1 == 1


class LevelSensor(_SampledSensor):
    def __init__(self, sample_rate_hz: float, row: int, threshold: float, window: int = 1) -> None:
        super().__init__(sample_rate_hz, window)
        self._row, self._threshold, self._comparator = row, threshold, Latch()

    def _states(self, block: Block) -> Flags:
        share = self._envelope(block.samples[self._row]) / self._threshold
        return self._comparator(share > 1 + _HYSTERESIS, share < 1 - _HYSTERESIS)

    def _envelope(self, samples: Floats) -> Floats:
        return np.abs(samples)


class PilotSensor(LevelSensor):
    def __init__(self, sample_rate_hz: float, row: int, threshold: float) -> None:
        super().__init__(sample_rate_hz, row, threshold, pilot_period(sample_rate_hz))
        self._held: Floats | None = None

    def _envelope(self, samples: Floats) -> Floats:
        """The pilot's peak over its last period, in which any offset or hum cancels."""
        before = np.full(self._window - 1, samples[0]) if self._held is None else self._held
        held = np.concatenate([before, samples])
        self._held = held[len(samples) :]
        turn = np.exp(2j * np.pi * np.arange(self._window) / self._window)
        return np.abs(np.convolve(held, turn, mode="valid")) * 2 / self._window


class StreamStart:
    """When a stream began, by the host's clock. Make it just before the stream starts.

    The first sample was taken after that, and no later than the promptest block implies. That
    span holds the acquirer's latency, and moves as the two clocks drift apart. A source that the
    host paces knows the instant exactly.
    """

    def __init__(self, sample_rate_hz: float, paced: Paced | None = None) -> None:
        self._sample_rate_hz, self._paced = sample_rate_hz, paced
        self._made_s = self._followed_s = time.perf_counter()
        self._latest_s = self._width_s = math.inf

    def follow(self, first: int, block: Block) -> bool:
        """Take a block as it arrives, and say whether the start is known yet."""
        if self._paced:
            self._latest_s, self._width_s = self._paced.start_s(), 0.0
        elif count := block.samples.shape[1]:
            now_s = time.perf_counter()
            implied_s = now_s - (first + count - 1) / self._sample_rate_hz
            self._latest_s = min(self._latest_s + _DRIFT * (now_s - self._followed_s), implied_s)
            earliest_s, self._followed_s = self._made_s - _DRIFT * (now_s - self._made_s), now_s
            self._width_s = min(self._width_s, max(0.0, self._latest_s - earliest_s))
        return math.isfinite(self._latest_s)

    def span_s(self, host_s: float) -> tuple[float, float]:
        """Return the earliest and the latest that an instant of the host's can be in the stream."""
        return host_s - self._latest_s, host_s - self._latest_s + self._width_s


class ModemSensor:
    """A contact on the host's clock. Make it just before the stream starts."""

    def __init__(self, line: ModemLine, sample_rate_hz: float, paced: Paced | None = None) -> None:
        line.restart()
        self._line, self._start = line, StreamStart(sample_rate_hz, paced)

    def sense(self, first: int, block: Block) -> list[Change]:
        if not self._start.follow(first, block):
            return []
        changes = []
        for change in self._line.changes():
            earliest_s = self._start.span_s(change.earliest_s)[0]
            latest_s = self._start.span_s(change.latest_s)[1]
            middle_s = (earliest_s + latest_s) / 2
            changes.append(Change(middle_s, change.closed, latest_s - middle_s))
        return changes


class ContactFilter:
    """Deglitches, then debounces. A change that is kept keeps the time of its first edge."""

    def __init__(self, settings: "ContactSettings") -> None:
        self.changes: list[Change] = []
        self._settings = settings
        self._raw: Change | None = None  # the latest change, which may yet prove a glitch
        self._steady: Change | None = None  # the latest that did not
        self._closed = settings.normally_closed
        self._deaf_until_s = -math.inf

    def feed(self, changes: list[Change], now_s: float) -> None:
        for change in changes:
            self._advance(change.time_s)
            self._raw = change
        self._advance(now_s)

    def _advance(self, now_s: float) -> None:
        if self._raw and now_s - self._raw.time_s >= self._settings.deglitch_s:
            self._debounce(self._raw.time_s)
            if not self._steady or self._raw.closed != self._steady.closed:
                self._steady = self._raw
            self._raw = None
        self._debounce(self._raw.time_s if self._raw else now_s)

    def _debounce(self, now_s: float) -> None:
        steady = self._steady
        if steady and steady.closed != self._closed and now_s >= self._deaf_until_s:
            self.changes.append(steady)
            self._closed = steady.closed
            self._deaf_until_s = steady.time_s + self._settings.debounce_s
