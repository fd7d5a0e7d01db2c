"""A fault's few cycles, in a channel that is too quiet otherwise to have a steady fundamental."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.interface import Floats
from hil.jobs.analyze.sine_fit import fit_sines

_EXCERPT_S = 0.035  # lies within a fault that is cleared in two cycles
_LAG_S = 0.004  # a difference over this long keeps the fundamental, and drops a decaying offset
_RISE = 2.0  # over the channel's first excerpt


class Bursts:
    """Keeps the loudest excerpt of each channel."""

    def __init__(self, channel_count: int) -> None:
        self._opening_rms = np.full(channel_count, np.nan)
        self._loudest_rms = np.zeros(channel_count)
        self._loudest: dict[int, tuple[Floats, float]] = {}

    def add(self, windows: Floats, sample_rate_hz: float) -> None:
        """Take `(channels, windows, n)`."""
        size = min(math.ceil(_EXCERPT_S * sample_rate_hz), windows.shape[2])
        for row, own in enumerate(windows):
            excerpts = sliding_window_view(own, size, axis=1)[:, :: size // 4 + 1]
            centred = own - own[:, :1]  # or an offset would swamp the difference of squares
            views = sliding_window_view(centred, size, axis=1)[:, :: size // 4 + 1]
            sums, squares = np.einsum("wen->we", views), np.einsum("wen,wen->we", views, views)
            rms = np.nan_to_num(np.sqrt(np.abs(squares / size - (sums / size) ** 2)))
            if np.isnan(self._opening_rms[row]):
                self._opening_rms[row] = rms[0, 0]
            if rms.max() > self._loudest_rms[row]:
                self._loudest_rms[row] = rms.max()
                at = np.unravel_index(rms.argmax(), rms.shape)
                self._loudest[row] = excerpts[at].copy(), sample_rate_hz

    def measure(self, band_hz: tuple[float, float]) -> tuple[Floats, Floats]:
        """Return each channel's rough frequency and RMS in its burst: NaN and 0 if it has none."""
        frequency_hz = np.full(len(self._loudest_rms), np.nan)
        for row, (excerpt, rate_hz) in self._loudest.items():
            if self._loudest_rms[row] < _RISE * self._opening_rms[row]:
                continue
            lag = math.ceil(_LAG_S * rate_hz)
            fit = fit_sines((excerpt[lag:] - excerpt[:-lag])[None], rate_hz, band_hz, band_hz[0])
            if fit.found[0] and abs(fit.phasors[0, 0]) > 2 * fit.residual_rms[0]:
                frequency_hz[row] = fit.frequency_hz[0]
        return frequency_hz, np.where(np.isnan(frequency_hz), 0.0, self._loudest_rms)
