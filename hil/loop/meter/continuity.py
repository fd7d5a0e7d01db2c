"""Counting the readings that are missing, late or repeated, in bounded memory."""

import statistics
from collections import deque
from typing import Literal

Order = Literal["in order", "repeated", "late", "out of order"]

_REMEMBERED = 256
_LEAST_STALL_S = 0.25
_STALL_INTERVALS = 7  # the longest latency that the standard allows, in reporting intervals
_LEAST_SILENCE_S = 0.6
_SAME_S = 1e-6


class Continuity:
    """Follows one station. Without a stated interval, it goes by the usual one so far."""

    def __init__(self, interval_s: float | None) -> None:
        self._stated_s = interval_s
        self.latest_s: float | None = None
        self._stamps_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._gaps_s: deque[float] = deque(maxlen=32)
        self._latencies_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._usual_latency_s: float | None = None
        self._count = 0

    @property
    def interval_s(self) -> float | None:
        if self._stated_s or not self._gaps_s:
            return self._stated_s
        return statistics.median_low(self._gaps_s)

    def stamped(self, stamp_s: float, arrived_s: float) -> tuple[Order, int]:
        """Take a reading, and return its place and how many are missing just before it."""
        latest_s, interval_s = self.latest_s, self.interval_s
        if latest_s is not None and stamp_s < latest_s + _SAME_S:
            if any(abs(stamp_s - each) < _SAME_S for each in reversed(self._stamps_s)):
                return "repeated", 0
            if stamp_s < self._stamps_s[0]:  # its clock was set back, so follow it from here
                self.latest_s = stamp_s
                self._stamps_s.clear()
            self._stamps_s.append(stamp_s)
            return "out of order", 0
        self._stamps_s.append(stamp_s)
        missing = self.missing_before(stamp_s, is_stamped=True)
        self._advance(stamp_s)
        return "late" if self._has_stalled(arrived_s - stamp_s, interval_s) else "in order", missing

    def unstamped(self, earliest_s: float, arrived_s: float) -> int:
        """Take a reading that arrived between two instants, and return how many are missing."""
        missing = self.missing_before(earliest_s, is_stamped=False)
        if self.latest_s is None or arrived_s > self.latest_s:
            self._advance(arrived_s)
        return missing

    def missing_before(self, time_s: float, *, is_stamped: bool) -> int:
        interval_s = self.interval_s
        if self.latest_s is None or not interval_s or not (self._stated_s or len(self._gaps_s) > 1):
            return 0
        gap_s = time_s - self.latest_s
        # Arrivals jitter, so without stamps only a clear silence shows a loss.
        if not is_stamped and gap_s < max(2.5 * interval_s, interval_s + _LEAST_SILENCE_S):
            return 0
        return max(round(gap_s / interval_s) - 1, 0)

    def _advance(self, time_s: float) -> None:
        if self.latest_s is not None:
            self._gaps_s.append(time_s - self.latest_s)
        self.latest_s = time_s

    def _has_stalled(self, latency_s: float, interval_s: float | None) -> bool:
        """Say whether a reading took far longer to come than nine in ten of those before it."""
        usual_s = self._usual_latency_s
        self._latencies_s.append(latency_s)
        self._count += 1
        if self._count % 32 == 0:
            self._usual_latency_s = sorted(self._latencies_s)[len(self._latencies_s) * 9 // 10]
        allowed_s = max(_LEAST_STALL_S, _STALL_INTERVALS * (interval_s or 0))
        return usual_s is not None and latency_s > usual_s + allowed_s
