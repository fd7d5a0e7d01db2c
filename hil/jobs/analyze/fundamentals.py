"""Each channel's fundamental and harmonics over a span, from sine fits to 0.2 s windows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.interface import Complexes, Flags, Floats
from hil.jobs.analyze.bursts import Bursts
from hil.jobs.analyze.sine_fit import SineFit, fit_sines
from hil.jobs.analyze.waveforms import Selection, Waveform

_WINDOW_S = 0.2  # ten or twelve cycles, as in IEC 61000-4-7
_BATCH_SAMPLES = 60_000  # keeps a batch in the processor's cache
_HARMONICS = 50
_STEADY_RESIDUAL = 0.01  # windows that fit better than this share of the fundamental count alike


@dataclass(frozen=True)
class Fundamentals:
    """Arrays have a row for each channel, and NaN where there is nothing to report."""

    frequency_hz: Floats
    harmonic_shares: Floats  # (channels, 49): from the second on, over the fundamental
    products: Complexes  # (channels, channels): the mean of one phasor times another's conjugate
    largest_rms: Floats  # the most that any window's fundamental reached; 0 if none had one
    burst_hz: Floats  # rough, of the loudest two cycles, if they stand out as a fault's do
    burst_rms: Floats  # of the same; 0 if they do not
    noise_rms: Floats  # the residual of the quietest window
    has_missing: Flags

    @property
    def magnitude_rms(self) -> Floats:
        return np.sqrt(np.diag(self.products).real)

    def rms_of(self, channels: list[int], weights: Complexes) -> float:
        """Return the RMS over the span of a weighted sum of phasors, such as a sequence."""
        square = weights @ self.products[np.ix_(channels, channels)] @ weights.conj()
        return math.sqrt(abs(square))


def search_band_hz(nominal_hz: float | None) -> tuple[float, float]:
    """Mains gets one band whatever a file declares, up to just short of a second harmonic."""
    if nominal_hz is None or 45 <= nominal_hz <= 65:
        return 30.0, 95.0
    return 0.6 * nominal_hz, 1.8 * nominal_hz


def measure_fundamentals(selection: Selection, nominal_hz: float | None) -> Fundamentals:
    band_hz = search_band_hz(nominal_hz)
    sums, bursts = _Sums(selection.skews_s), Bursts(len(selection.indices))
    for waveform in selection.waveforms(wide_band=True):
        in_reach = (
            band_hz[0] < waveform.bandwidth_hz and waveform.duration_s * (nominal_hz or 60) >= 1
        )
        if selection.indices and in_reach:
            for windows, share_s in _windows(waveform, max(_WINDOW_S, 6 / band_hz[0])):
                bursts.add(windows, waveform.sample_rate_hz)
                for channels in _batches(windows):
                    sums.add(channels, _fit(channels, waveform, band_hz), share_s)
    return sums.means([nominal_hz] if nominal_hz else [50.0, 60.0], *bursts.measure(band_hz))


def _windows(waveform: Waveform, window_s: float) -> Iterator[tuple[Floats, float]]:
    """Yield `(channels, windows, n)` and the time that each window stands for.

    The windows overlap just enough to cover the part exactly.
    """
    size = round(window_s * waveform.sample_rate_hz)
    size = waveform.count if waveform.count < 1.5 * size else size
    count = math.ceil(waveform.count / size)
    spacing = (waveform.count - size) / max(count - 1, 1)
    at_once = max(1, waveform.block_size // size)
    for first in range(0, count, at_once):
        starts = np.rint(np.arange(first, min(first + at_once, count)) * spacing).astype(int)
        block = waveform.samples(starts[0], starts[-1] + size)
        yield (
            sliding_window_view(block, size, axis=1)[:, starts - starts[0]],
            waveform.duration_s / count,
        )


def _batches(windows: Floats) -> list[Floats]:
    return np.array_split(
        windows, min(windows.shape[1], windows.size // _BATCH_SAMPLES + 1), axis=1
    )


def _fit(windows: Floats, waveform: Waveform, band_hz: tuple[float, float]) -> SineFit:
    rows = windows.reshape(-1, windows.shape[-1])
    return fit_sines(rows, waveform.sample_rate_hz, band_hz, waveform.bandwidth_hz)


class _Sums:
    """Running sums, so that memory does not grow with the span."""

    def __init__(self, skews_s: Floats) -> None:
        n = len(skews_s)
        self._skews_s = skews_s
        self._time_s, self._found_s, self._clear_s = np.zeros((3, n))
        self._weight, self._frequency, self._largest = np.zeros((3, n))
        self._has_missing = np.zeros(n, dtype=bool)
        self._quietest = np.full(n, np.inf)
        self._harmonics, self._harmonic_weight = np.zeros((2, n, _HARMONICS - 1))
        self._products = np.zeros((n, n), dtype=complex)

    def add(self, windows: Floats, fit: SineFit, share_s: float) -> None:
        shape = windows.shape[:2]
        missing = np.count_nonzero(np.isnan(windows), axis=2)
        whole = missing <= 0.25 * windows.shape[2]
        found, frequency_hz = fit.found.reshape(shape), fit.frequency_hz.reshape(shape)
        residual = fit.residual_rms.reshape(shape)
        phasors = fit.phasors.reshape(*shape, -1) * whole[..., None]
        magnitude = np.abs(phasors[..., 0])
        divisor = np.where(found, magnitude, 1.0)
        # A window that holds a fault's onset fits badly, and its frequency is not the system's.
        weight = found * share_s / (_STEADY_RESIDUAL**2 + (residual / divisor) ** 2)

        self._has_missing |= missing.any(axis=1)
        self._time_s += share_s * whole.sum(axis=1)
        self._found_s += share_s * found.sum(axis=1)
        clear = magnitude > residual * np.clip(math.sqrt(1000 / windows.shape[2]), 1, 3)
        self._clear_s += share_s * (found & clear).sum(axis=1)
        self._weight += weight.sum(axis=1)
        self._frequency += (weight * frequency_hz).sum(axis=1)
        self._largest = np.maximum(self._largest, (magnitude * found).max(axis=1))
        self._quietest = np.minimum(self._quietest, np.where(whole, residual, np.inf).min(axis=1))
        shares = np.abs(phasors[..., 1:]) / divisor[..., None]
        fitted = slice(shares.shape[-1])
        self._harmonics[:, fitted] += np.sum(weight[..., None] * shares**2, axis=1)
        self._harmonic_weight[:, fitted] += np.sum(weight[..., None] * (shares > 0), axis=1)
        aligned = phasors[..., 0] * np.exp(-2j * np.pi * frequency_hz * self._skews_s[:, None])
        self._products += share_s * aligned @ aligned.conj().T

    def means(self, usual_hz: list[float], burst_hz: Floats, burst_rms: Floats) -> Fundamentals:
        # One clear window is enough. Noise has peaks too, so a weak tone must be there half of
        # the time, and at the system's frequency.
        mean_hz = self._frequency / np.where(self._weight > 0, self._weight, np.nan)
        usual = np.any(np.abs(mean_hz[:, None] / usual_hz - 1) < 0.02, axis=1)
        has_tone = (self._clear_s > 0) | (usual & (self._found_s > self._time_s / 2))
        weight = np.where(has_tone, self._weight, np.nan)
        in_band = self._harmonic_weight > weight[:, None] / 4
        time_s = np.where(self._time_s > 0, self._time_s, np.nan)
        return Fundamentals(
            frequency_hz=self._frequency / weight,
            harmonic_shares=np.sqrt(
                self._harmonics / np.where(in_band, self._harmonic_weight, np.nan)
            ),
            products=self._products * np.outer(time_s, time_s) ** -0.5,
            largest_rms=self._largest,
            burst_hz=burst_hz,
            burst_rms=burst_rms,
            noise_rms=self._quietest,
            has_missing=self._has_missing,
        )
