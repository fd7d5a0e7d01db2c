"""One stream on the wire: a thread renders it a little ahead, and notes what really went out."""

import gc
import math
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.iec61850.pacer import ask_for_real_time
from drivers.iec61850.port import Port, wall_clock_offset_s
from drivers.iec61850.ring import Ring
from drivers.interfaces import Block, Floats

Render = Callable[[NDArray[np.int64], NDArray[np.int64]], tuple[NDArray[np.uint8], Floats]]
"""Sample indices and their smpCnt, to the slots that carry them and the values that those hold."""

_TICK_S = 0.02
_PRIORITY = 10  # under the pacers
_FIRST_FRAME_S = 0.05  # from when all is ready
_BIN_S, _MEMORY_S = 0.02, 7200.0  # of the record of lateness; a shot lasts an hour at most
_LONGEST_UNREAD_S = 60.0


class Stream:
    """It sends from construction until `close`. Times count from its first sample."""

    def __init__(
        self,
        port: Port,
        render: Render,
        sizes: Sequence[int],
        *,
        sample_rate_hz: int,
        samples_per_frame: int,
        buffer_s: float,
    ) -> None:
        self._render, self._rate_hz, self._per_slot = render, sample_rate_hz, samples_per_frame
        self._period_s, self._buffer_s = samples_per_frame / sample_rate_hz, buffer_s
        self._worst_s = np.zeros(round(_MEMORY_S / _BIN_S), dtype=np.float32)
        self._last_bin, self._sent, self._dropouts = -1, 0, 0
        self._unread: list[Floats] = []
        self._failure: Exception | None = None
        self._news, self._closing = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._feed, name="sampled-values", daemon=True)
        self.ring = Ring(port, self._period_s, sizes)
        try:
            # The first rendering is slow, so it comes before the clock starts.
            self._queued = render(np.arange(samples_per_frame), np.arange(samples_per_frame))[1]
            self._queued = self._queued[:, :0]
            # smpCnt is 0 on each second of the wall clock.
            offset_s = wall_clock_offset_s()
            slot = math.ceil((time.time() + _FIRST_FRAME_S) / self._period_s)
            seconds, self._first_count = divmod(slot * samples_per_frame, sample_rate_hz)
            self.start_s = seconds - offset_s + self._first_count / sample_rate_hz
            self._fill()
            self.ring.start(self.start_s + (samples_per_frame - 1) / sample_rate_hz)
            self._thread.start()
        except BaseException:
            self.ring.close()
            raise
        # A sweep of all that was imported stops every thread, for longer than the buffer lasts.
        self._thaws = not gc.get_freeze_count()
        gc.freeze()

    def read(self, wait_s: float) -> Block:
        """Return the samples sent since the last call. Only their lateness shows a dropped one."""
        with self._news:
            self._news.wait_for(lambda: self._unread, wait_s)
            parts, dropouts, self._unread, self._dropouts = self._unread, self._dropouts, [], 0
        return Block(np.hstack([self._queued[:, :0], *parts]), dropouts=dropouts)

    def lateness_s(self, from_s: float, to_s: float) -> float:
        with self._news:
            oldest = max(0, self._last_bin + 1 - len(self._worst_s))
            first, last = max(from_s / _BIN_S, oldest), min(to_s / _BIN_S, self._last_bin)
            bins = np.arange(math.floor(first), math.floor(last) + 1)
            return float(self._worst_s.take(bins, mode="wrap").max(initial=0.0))

    def check(self) -> None:
        if self._failure:
            raise self._failure
        self.ring.check()

    def close(self) -> None:
        self.ring.close()
        self._closing.set()
        self._thread.join()
        if self._thaws:
            gc.unfreeze()

    def _feed(self) -> None:
        ask_for_real_time(_PRIORITY)
        try:
            while not self._closing.wait(_TICK_S):
                self._collect()
                self._fill()
        except Exception as error:  # for `check` to raise, in the bench's own thread
            self._failure = error

    def _fill(self) -> None:
        ring, until_s = self.ring, time.monotonic() - self.start_s + self._buffer_s
        count = min(math.ceil(until_s / self._period_s) - ring.filled, ring.room)
        if count > 0:
            index = ring.filled * self._per_slot + np.arange(count * self._per_slot)
            slots, values = self._render(index, (self._first_count + index) % self._rate_hz)
            ring.put(slots)
            self._queued = np.hstack([self._queued, values])

    def _collect(self) -> None:
        if not len(lateness_s := self.ring.collect()):
            return
        sent, self._queued = np.hsplit(self._queued, [len(lateness_s) * self._per_slot])
        bins = ((self._sent + np.arange(len(lateness_s))) * self._period_s / _BIN_S).astype(int)
        self._sent += len(lateness_s)
        with self._news:
            self._worst_s.put(np.arange(self._last_bin, bins[-1]) + 1, 0.0, mode="wrap")
            np.maximum.at(self._worst_s, bins % len(self._worst_s), lateness_s)
            self._last_bin = int(bins[-1])
            if len(self._unread) > _LONGEST_UNREAD_S / _TICK_S:
                self._unread, self._dropouts = [], self._dropouts + 1
            self._unread.append(sent)
            self._news.notify_all()
