"""Frequency from interpolated zero crossings, as in simple frequency relays."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Estimates, Flags, Floats, Setup
from estimators.windowing import Windowed, Windows

# Room for two crossings either side at the lowest frequency in range, and for their hysteresis.
_HALF_WIDTH_CYCLES = 1.5

# A crossing counts once the signal is this far beyond zero, as a share of its peak.
_HYSTERESIS = 0.25

# Two periods that differ by more than this share are not those of one wave.
_PERIODS_AGREE = 0.2


class ZeroCrossing(Windowed):
    """Use the two crossings before each report and the two after it.

    They span two overlapping periods, one between rising and one between falling crossings, so
    an offset cancels. The angle comes from the inner two, and the magnitude is the RMS of a
    period, harmonics included.
    """

    def __init__(self, setup: Setup) -> None:
        samples_a_cycle = setup.sample_rate_hz / setup.nominal_hz
        super().__init__(setup, math.ceil(_HALF_WIDTH_CYCLES * samples_a_cycle))

    def _measure(self, windows: Windows) -> Estimates:
        x = windows.samples
        x = x - (x.max(axis=-1, keepdims=True) + x.min(axis=-1, keepdims=True)) / 2
        crossings, positive, found = _crossings_about_centre(x)
        first, second, third, fourth = np.moveaxis(crossings, -1, 0)
        early, late = third - first, fourth - second
        period = (early + late) / 2
        found &= np.abs(late - early) < _PERIODS_AGREE * period

        # The wave peaks, or dips, half way between the inner crossings.
        peak = (second + third) / 2
        rms = _rms(x, peak + self._half_width, period)
        phasors = np.where(positive, rms, -rms) * np.exp(-2j * np.pi * peak / period)

        # Each period gives the frequency at its middle crossing, and the report lies between.
        rate_hz, nominal_hz = self._setup.sample_rate_hz, self._setup.nominal_hz
        slopes = (1 / late - 1 / early) * rate_hz**2 / (period / 2)
        frequencies_hz = (rate_hz / early + rate_hz / late) / 2
        frequencies_hz += slopes * (windows.offset_s - peak / rate_hz)

        # A dead phase has no crossings, and leaves the frequency to the others.
        weights = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
        frequency_hz = nominal_hz + (weights * (frequencies_hz - nominal_hz)).sum(axis=1)
        rocof_hz_per_s = (weights * slopes).sum(axis=1)
        phasor, valid = self._synchrophasor(windows, phasors * found, frequency_hz)
        return Estimates(windows.time_s, frequency_hz, rocof_hz_per_s, phasor, valid)


def _crossings_about_centre(x: Floats) -> tuple[Floats, Flags, Flags]:
    """Return four crossings of each window, in samples from its centre, as `(..., 4)`.

    Also return whether the wave is positive between the inner two, and whether there were four.
    """
    rows = x.reshape(-1, x.shape[-1])
    row, position, rising = _crossings(rows)
    centre = rows.shape[1] // 2
    before = np.bincount(row[position <= centre], minlength=len(rows))
    count = np.bincount(row, minlength=len(rows))
    found = (before >= 2) & (count - before >= 2)
    chosen = (np.cumsum(count) - count + before)[found, None] + np.arange(-2, 2)

    # Rows with too few keep evenly spaced stand-ins, so that nothing divides by zero.
    crossings = np.tile(np.arange(-1.5, 2), (len(rows), 1))
    crossings[found] = position[chosen] - centre
    positive = np.zeros(len(rows), dtype=bool)
    positive[found] = rising[chosen[:, 1]]
    shape = x.shape[:-1]
    return crossings.reshape(*shape, 4), positive.reshape(shape), found.reshape(shape)


def _crossings(rows: Floats) -> tuple[NDArray[np.intp], Floats, Flags]:
    """Return the row, the position and the direction of every crossing, in order."""
    index = np.arange(rows.shape[1])
    beyond = np.abs(rows) > _HYSTERESIS * rows.max(axis=1, keepdims=True)
    last_beyond = np.maximum.accumulate(np.where(beyond, index, 0), axis=1)
    side = np.take_along_axis(np.sign(rows) * beyond, last_beyond, axis=1)
    row, confirmed = np.nonzero(side[:, :-1] * side[:, 1:] < 0)

    # Noise may cross zero several times on the way: the last time counts.
    changes = (rows[:, :-1] > 0) != (rows[:, 1:] > 0)
    left = np.maximum.accumulate(np.where(changes, index[:-1], 0), axis=1)[row, confirmed]
    before, after = rows[row, left], rows[row, left + 1]
    return row, left + before / (before - after), after > before


def _rms(x: Floats, middle: Floats, period: Floats) -> Floats:
    """Return the AC RMS over one period, with the samples at its ends counted in part."""
    distance = np.abs(np.arange(x.shape[-1]) - middle[..., None])
    weights = np.clip(period[..., None] / 2 + 0.5 - distance, 0, 1) / period[..., None]
    return np.sqrt(np.vecdot(weights, (x - np.vecdot(weights, x)[..., None]) ** 2))
