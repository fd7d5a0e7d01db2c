"""Least-squares sine fits, of three parameters and of four.

They are weighted by a Hann window, so that mains hum beside a tone does not leak into it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Floats

_SEARCH = 0.05  # the share by which a tone may be from where it was played
_PADDING = 8


@dataclass(frozen=True)
class SineFit:
    phasors: Complexes  # (..., tones): peak, and phase at mid-record
    sigma: Floats  # (..., tones): of the real part, and of the imaginary
    offset: Floats  # (...)
    residual: Floats  # (..., n)


def times_s(count: int, sample_rate_hz: float) -> Floats:
    return (np.arange(count) - (count - 1) / 2) / sample_rate_hz


def fit_sines(samples: Floats, sample_rate_hz: float, frequencies_hz: Sequence[float]) -> SineFit:
    """Fit tones of known frequency to `(..., n)` samples. One above half the rate is folded."""
    count, tones = samples.shape[-1], len(frequencies_hz)
    phase_rad = 2 * np.pi * np.outer(frequencies_hz, times_s(count, sample_rate_hz))
    terms, sigma, residual = _solve(
        np.vstack([np.cos(phase_rad), -np.sin(phase_rad), np.ones(count)]), samples
    )
    phasors = terms[..., :tones] + 1j * terms[..., tones:-1]
    return SineFit(phasors, sigma[..., :tones], terms[..., -1], residual)


def fit_frequency(samples: Floats, sample_rate_hz: float, near_hz: float) -> tuple[float, float]:
    """Return the frequency of a tone in `(n,)` samples, and its standard deviation."""
    count, time_s = len(samples), times_s(len(samples), sample_rate_hz)
    peaks = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(count), _PADDING * count))
    bins_hz = np.fft.rfftfreq(_PADDING * count, 1 / sample_rate_hz)
    frequency_hz = float(bins_hz[np.argmax(peaks * (np.abs(bins_hz / near_hz - 1) < _SEARCH))])
    phasor = fit_sines(samples, sample_rate_hz, [frequency_hz]).phasors[0]
    for _ in range(4):
        turn = np.exp(2j * np.pi * frequency_hz * time_s)
        slope = (2j * np.pi * time_s * phasor * turn).real
        terms, sigma, _ = _solve(np.array([turn.real, -turn.imag, np.ones(count), slope]), samples)
        phasor, frequency_hz = complex(*terms[:2]), frequency_hz + float(terms[3])
    return frequency_hz, float(sigma[3])


def _solve(design: Floats, samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the terms, their standard deviations, and the residual."""
    weighted = design * np.hanning(design.shape[1])
    solver = np.linalg.pinv(weighted @ design.T) @ weighted
    terms = samples @ solver.T
    residual = samples - terms @ design
    rms = np.sqrt(np.mean(residual**2, axis=-1, keepdims=True))
    return terms, rms * np.linalg.norm(solver, axis=1), residual


def folded_hz(frequency_hz: Floats, sample_rate_hz: float) -> Floats:
    return np.abs((frequency_hz + sample_rate_hz / 2) % sample_rate_hz - sample_rate_hz / 2)


def largest_spur(residual: Floats, sample_rate_hz: float) -> tuple[float, float, float]:
    """Return the highest peak of a spectrum, its frequency, and the noise's deviation there."""
    window = np.hanning(len(residual))
    peaks = np.abs(np.fft.rfft(residual * window, _PADDING * len(residual))) * 2 / window.sum()
    peaks[: 2 * _PADDING] = 0  # the offset's own skirt
    at = int(peaks.argmax())
    # The median of a Rayleigh distribution, which the spurs among the bins do not move.
    nearby = peaks[max(0, at - 200 * _PADDING) : at + 200 * _PADDING]
    sigma = float(np.median(nearby)) / np.sqrt(2 * np.log(2))
    return float(peaks[at]), at * sample_rate_hz / (_PADDING * len(residual)), sigma
