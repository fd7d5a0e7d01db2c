"""Timers and latches for the simulated relay. Each takes a block, and keeps its state."""

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.measuring import Flags

_CLOSE_PULSE_S = 0.15


class Age:
    """For how long a flag has been true, and 0 while it is false."""

    def __init__(self, tick_s: float, start: float = 0.0) -> None:
        self._tick_s, self._ticks = tick_s, start

    def __call__(self, flag: Flags) -> Floats:
        index = np.arange(len(flag))
        ticks = index - np.maximum.accumulate(np.where(flag, -1.0 - self._ticks, index))
        self._ticks = ticks[-1]
        return np.multiply(ticks, self._tick_s)


class Latch:
    def __init__(self, state: bool = False) -> None:
        self._state = state

    def __call__(self, on: Flags, off: Flags) -> Flags:
        """`on` wins."""
        states, decided = np.append(self._state, on), np.append(True, on | off)
        states = states[np.maximum.accumulate(np.where(decided, np.arange(len(states)), 0))]
        self._state = bool(states[-1])
        return states[1:]


class Recloser:
    """One shot. It closes a dead time after a trip has ended, unless that trip followed another."""

    def __init__(self, tick_s: float, dead_time_s: float, reclaim_s: float) -> None:
        self._dead_time_s, self._reclaim_s = dead_time_s, reclaim_s
        self._quiet, self._quiet_before_s = Age(tick_s, np.inf), np.inf
        self._armed = Latch()

    def __call__(self, trip: Flags) -> Flags:
        quiet_s = self._quiet(~trip)
        before_s = np.append(self._quiet_before_s, quiet_s[:-1])
        self._quiet_before_s = quiet_s[-1]
        is_first = before_s > self._dead_time_s + self._reclaim_s
        armed = self._armed(trip & is_first, trip & (before_s > 0))
        return armed & (
            np.abs(quiet_s - self._dead_time_s - _CLOSE_PULSE_S / 2) < _CLOSE_PULSE_S / 2
        )
