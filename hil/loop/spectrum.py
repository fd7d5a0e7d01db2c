"""An amplitude spectrum that is small enough to store and to draw."""

import numpy as np

from estimators.interface import Floats

_MOST_POINTS = 1000
_FLOOR = 1e-10
_KAISER_BETA = 14.0  # its side lobes are over 100 dB down
_PADDING = 4  # which keeps a peak between two bins within 0.05 dB


def spectrum_db(samples: Floats, sample_rate_hz: float) -> tuple[Floats, Floats]:
    """Return frequencies, and the peak level there of `(..., n)` samples, in dB of one unit.

    The points lie on a logarithmic scale. Each is the highest of its span, so no spur is lost.
    """
    count = samples.shape[-1]
    window = np.kaiser(count, _KAISER_BETA)
    centred = samples - np.average(samples, axis=-1, weights=window, keepdims=True)
    peaks = np.abs(np.fft.rfft(centred * window, _PADDING * count)) * 2 / window.sum()
    starts = np.unique(np.geomspace(2 * _PADDING, peaks.shape[-1] - 1, _MOST_POINTS).astype(int))
    highest = np.maximum.reduceat(peaks, starts, axis=-1)
    return starts * sample_rate_hz / (_PADDING * count), 20 * np.log10(np.maximum(highest, _FLOOR))
