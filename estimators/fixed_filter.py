"""A phasor from one fixed filter, with frequency and ROCOF from the turning of its angle."""

import numpy as np

from estimators.interface import Complexes, Estimates, Floats, Setup
from estimators.windowing import Windowed, Windows, positive_sequence


class FixedFilter(Windowed):
    """Apply `taps` at each report, and `lag` samples before and after it.

    The taps are an odd number, and give the RMS phasor with the angle at their centre.
    """

    def __init__(self, setup: Setup, taps: Complexes, lag: int) -> None:
        super().__init__(setup, half_width=len(taps) // 2 + lag)
        self._lag_s = lag / setup.sample_rate_hz
        # Each column takes out the nominal frequency's own turn over its shift.
        turn = np.exp(-2j * np.pi * setup.nominal_hz * self._lag_s)
        columns = [np.pad(taps, (lag + i * lag, lag - i * lag)) * turn**i for i in (-1, 0, 1)]
        # Real and imaginary parts side by side, so that the samples need not be made complex.
        self._filters = np.stack(columns, axis=1).view(np.float64)

    def _gain(self, deviation_hz: Floats) -> Floats | float:
        """Return the gain to divide out of the magnitude at this distance from nominal."""
        return 1.0

    def _measure(self, windows: Windows) -> Estimates:
        phasors = (windows.samples @ self._filters).view(np.complex128)
        positive = positive_sequence(phasors)
        turns = np.angle(positive[..., 1:] * positive[..., :-1].conj()) / (2 * np.pi)
        deviation_hz = (turns[..., 1] + turns[..., 0]) / (2 * self._lag_s)
        rocof_hz_per_s = (turns[..., 1] - turns[..., 0]) / self._lag_s**2
        frequency_hz = self._setup.nominal_hz + deviation_hz
        centre = phasors[..., 1] / self._gain(deviation_hz[:, None])
        phasor, valid = self._synchrophasor(windows, centre, frequency_hz)
        return Estimates(windows.time_s, frequency_hz, rocof_hz_per_s, phasor, valid)
