"""The analogue side of an emulated generator: volts at its terminals, at any true time."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.interfaces import Floats
from drivers.interpolation import interpolate
from drivers.sim.clock import Clock

Now = Callable[[], float]
"""The true time in seconds, which all the emulators of one bench share."""

_REMEMBERED_S = 30.0


@dataclass(frozen=True, eq=False)
class Table:
    """An arbitrary waveform, from -1 to 1. Compared by identity, because it may be long."""

    levels: Floats


@dataclass(frozen=True)
class Playing:
    """What a live output does. Before and after its cycles it rests at their first level."""

    clock: Clock
    starts_s: float  # by that clock; infinite while it waits for a trigger
    cycles: float
    frequency_hz: float
    peak_v: float  # into a high impedance, as is the offset
    offset_v: float
    phase_deg: float
    table: Table | None  # or else a sine
    smooth: bool

    def volts(self, true_s: Floats) -> Floats:
        turns = (self.clock.reading_s(true_s) - self.starts_s) * self.frequency_hz
        turns = np.where((turns >= 0) & (turns < self.cycles), turns, 0)
        turns = (turns + self.phase_deg / 360) % 1
        if self.table is None:
            return self.offset_v + self.peak_v * np.sin(math.tau * turns)
        levels = self.table.levels
        positions = turns * len(levels)
        held = levels[positions.astype(int) % len(levels)]
        if self.smooth and (moving := positions > 0).any():
            # About the first level, because `interpolate` takes 0 for what lies beyond the ends.
            first = max(int(positions[moving].min()) - 32, 0)
            near = levels[first : int(positions.max()) + 32] - levels[0]
            held[moving] = levels[0] + interpolate(near, positions[moving] - first)
        return self.offset_v + self.peak_v * held


class Output:
    """Remembers its recent past, because an ADC emulator reads it a little late."""

    def __init__(self, now: Now) -> None:
        self._now = now
        self._history: list[tuple[float, Playing | None]] = [(-math.inf, None)]
        self._lock = threading.Lock()

    @property
    def playing(self) -> Playing | None:
        return self._history[-1][1]

    def play(self, playing: Playing | None) -> None:
        """Do this from now on. None is off."""
        with self._lock:
            if playing != self.playing:
                now_s = self._now()
                while len(self._history) > 1 and self._history[1][0] < now_s - _REMEMBERED_S:
                    del self._history[0]
                self._history.append((now_s, playing))

    def volts(self, true_s: Floats) -> Floats:
        with self._lock:
            history = list(self._history)
        volts = np.zeros(len(true_s))
        edges = np.searchsorted(true_s, [since_s for since_s, _ in history] + [math.inf])
        for (_, playing), first, stop in zip(history, edges, edges[1:], strict=False):
            if playing and stop > first:
                volts[first:stop] = playing.volts(true_s[first:stop])
        return volts
