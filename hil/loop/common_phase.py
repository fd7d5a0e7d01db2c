"""The phase that all inputs of an acquirer under test share, and that is not held against it."""

import collections
import math
from collections.abc import Callable

import numpy as np

from estimators.interface import Floats
from hil.loop.listen import Windows

WINDOW_S = 0.1
_BAND_HZ = (20.0, 100.0)
_LEAST_PLAYED_PU = 0.02
_REMEMBERED = 1200  # windows


class CommonPhase:
    """Follows the phase of one input's samples against what was played. No estimate enters it.

    It keeps within `bounds_rad`, a lag and a lead: anything beyond them is the acquirer's own.
    """

    def __init__(
        self,
        played: Callable[[Floats], Floats],
        sample_rate_hz: float,
        bounds_rad: tuple[float, float],
    ) -> None:
        self._played, self._bounds_rad = played, bounds_rad
        self._windows = Windows(round(WINDOW_S * sample_rate_hz))
        self._taper = np.hanning(self._windows.size)
        frequency_hz = np.fft.rfftfreq(self._windows.size, 1 / sample_rate_hz)
        self._band = (frequency_hz >= _BAND_HZ[0]) & (frequency_hz <= _BAND_HZ[1])
        self._found = collections.deque([(-math.inf, 0.0)], _REMEMBERED)  # from when, and how much

    def add(self, time_s: Floats, heard: Floats) -> None:
        if not len(time_s):
            return
        times_s, *both = self._windows.cut(np.array([time_s, heard, self._played(time_s)]))
        if not len(times_s):
            return
        centred = np.array(both) - np.mean(both, axis=-1, keepdims=True)
        got, sent = np.fft.rfft(centred * self._taper)[..., self._band]
        phase_rad = np.angle((got * sent.conj()).sum(axis=-1)).clip(*self._bounds_rad)
        is_live = np.linalg.norm(sent, axis=-1) > _LEAST_PLAYED_PU * self._taper.sum()
        self._found.extend(zip(times_s[is_live, -1], phase_rad[is_live], strict=True))

    def at(self, time_s: Floats) -> Floats:
        """Return the phase in the last window before each instant, which is always complete."""
        from_s, phase_rad = np.array(self._found).T
        return phase_rad[np.maximum(np.searchsorted(from_s, time_s) - 1, 0)]
