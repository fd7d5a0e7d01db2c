"""Least squares for a fundamental of unknown frequency, its harmonics and an offset.

Unlike the streaming estimators this needs no time to settle, so it serves for two cycles.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimators.interface import Complexes, Flags, Floats
from hil.jobs.analyze.harmonic_sums import against_basis, gram, harmonic_sums, presence_sums, solve

_STEERING_HARMONICS = 7  # higher ones barely pull the frequency, and cost more
_MOST_STEPS = 8
_FEWEST_CYCLES = 0.95


@dataclass(frozen=True)
class SineFit:
    """One fit for each row of samples. Phasors are RMS, as at the middle of the row."""

    frequency_hz: Floats  # (rows,)
    phasors: Complexes  # (rows, harmonics), the fundamental first
    offset: Floats
    residual_rms: Floats
    found: Flags  # whether the fundamental stands out, rather than being a chance peak in noise

    def render(self, from_middle_s: Floats) -> Floats:
        """Return the fitted waveforms, `(rows, n)`, which go on for ever either way."""
        turns = np.exp(2j * np.pi * self.frequency_hz[:, None] * from_middle_s)
        wave = np.zeros_like(turns)
        for phasor in self.phasors.T[::-1]:
            wave = (wave + phasor[:, None]) * turns
        return self.offset[:, None] + np.sqrt(2) * wave.real


class _Centred(NamedTuple):
    x: Floats  # less each row's mean, and 0 where a sample is missing
    present: Flags
    mean: Floats


def fit_sines(
    samples: Floats, sample_rate_hz: float, band_hz: tuple[float, float], highest_hz: float
) -> SineFit:
    """Fit each row of `(rows, n)`, seeking the fundamental in `band_hz`. NaN is left out."""
    duration_s = samples.shape[1] / sample_rate_hz
    low_hz = max(band_hz[0], _FEWEST_CYCLES / duration_s)
    high_hz = min(band_hz[1], 0.45 * sample_rate_hz)
    centred = _centred(samples)
    frequency_hz = _strongest_hz(centred.x, sample_rate_hz, low_hz, high_hz)
    for most in (1, _STEERING_HARMONICS):
        harmonics = min(most, _harmonics_in(frequency_hz, highest_hz, duration_s))
        frequency_hz = _refined_hz(centred, sample_rate_hz, frequency_hz, harmonics)
        frequency_hz = frequency_hz.clip(low_hz, high_hz)
    fit = _fit_at(centred, sample_rate_hz, frequency_hz, highest_hz)
    fit.found[(frequency_hz <= low_hz) | (frequency_hz >= high_hz)] = False
    return fit


def fit_steady_state(
    samples: Floats, sample_rate_hz: float, near_hz: float, highest_hz: float
) -> SineFit:
    """Fit all the channels of one system at one frequency: that of the cleanest among them.

    A clean channel that is far from it is of another system, as on a scope, and keeps its own.
    """
    own = fit_sines(samples, sample_rate_hz, (0.75 * near_hz, 1.3 * near_hz), highest_hz)
    clarity = own.found * np.abs(own.phasors[:, 0]) / (own.residual_rms + 1e-300)
    system_hz = own.frequency_hz[np.argmax(clarity)] if clarity.max() > 5 else near_hz
    apart = (clarity > 5) & (np.abs(own.frequency_hz / system_hz - 1) > 0.08)
    return _fit_at(
        _centred(samples), sample_rate_hz, np.where(apart, own.frequency_hz, system_hz), highest_hz
    )


def _fit_at(
    centred: _Centred, sample_rate_hz: float, frequency_hz: Floats, highest_hz: float
) -> SineFit:
    """Fit each row at its own given frequency, with the harmonics up to `highest_hz`."""
    x, present, mean = centred
    count = np.maximum(np.count_nonzero(present, axis=1), 1)
    harmonics = _harmonics_in(frequency_hz, highest_hz, x.shape[1] / sample_rate_hz)
    cycles = frequency_hz / sample_rate_hz
    right = against_basis(harmonic_sums(x[:, None], cycles, harmonics)[:, 0], harmonics)
    matrix = gram(presence_sums(present, cycles, 2 * harmonics)[:, 0], harmonics)
    # Rows differ in frequency, so a harmonic may be in band for one and aliased for another.
    in_band = np.arange(1, harmonics + 1) * frequency_hz[:, None] <= highest_hz
    in_band[:, 0] = True
    rows, aliased = np.nonzero(~np.tile(in_band, 2))
    matrix[rows, 1 + aliased] = matrix[rows, :, 1 + aliased] = right[rows, 1 + aliased] = 0
    weights = solve(matrix, right[..., None])[..., 0]
    energy = np.einsum("rn,rn->r", x, x)
    explained = np.sum(weights * (2 * right - (matrix @ weights[..., None])[..., 0]), axis=1)
    phasors = (weights[:, 1 : harmonics + 1] - 1j * weights[:, harmonics + 1 :]) / np.sqrt(2)
    spare = np.maximum(count - 2 * in_band.sum(axis=1) - 2, 1)
    residual_rms = np.sqrt(np.maximum(energy - explained, 1e-14 * energy) / spare)
    magnitude = np.abs(phasors[:, 0])
    found = (
        (count >= 0.75 * x.shape[1])
        & (magnitude > residual_rms * np.maximum(0.3, np.sqrt(50 / count)))
        & (magnitude > 0.05 * np.sqrt(energy / count) + 1e-9 * np.abs(mean))
    )
    return SineFit(frequency_hz, phasors, mean + weights[:, 0], residual_rms, found)


def _centred(samples: Floats) -> _Centred:
    present = ~np.isnan(samples)
    if present.all():
        mean = samples.mean(axis=1)
        return _Centred(samples - mean[:, None], present, mean)
    mean = np.nansum(samples, axis=1) / np.maximum(present.sum(axis=1), 1)
    return _Centred(np.where(present, samples - mean[:, None], 0.0), present, mean)


def _time_s(count: int, sample_rate_hz: float) -> Floats:
    return (np.arange(count) - (count - 1) / 2) / sample_rate_hz


def _harmonics_in(frequency_hz: Floats, highest_hz: float, duration_s: float) -> int:
    # Over little more than a cycle, harmonics could bend to fit any frequency.
    if frequency_hz.max() * duration_s < 1.4:
        return 1
    return int(np.clip(highest_hz / np.median(frequency_hz), 1, 50))


def _strongest_hz(x: Floats, sample_rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """Return the spectrum's peak, on a grid fine enough for Gauss-Newton to start from."""
    grid_hz, waves = _grid(x.shape[1], sample_rate_hz, low_hz, high_hz)
    power = ((x @ waves) ** 2).reshape(len(x), 2, -1).sum(axis=1)
    return grid_hz[np.argmax(power, axis=1)]


@lru_cache(maxsize=2)
def _grid(count: int, rate_hz: float, low_hz: float, high_hz: float) -> tuple[Floats, Floats]:
    grid_hz = np.linspace(low_hz, high_hz, 8 + int(4 * abs(high_hz - low_hz) * count / rate_hz))
    angles = 2 * np.pi * np.outer(_time_s(count, rate_hz), grid_hz)
    # Time counts from the middle, so cosines and sines are orthogonal however few the cycles.
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    waves -= waves.mean(axis=0)
    return grid_hz, waves / np.linalg.norm(waves, axis=0)


def _refined_hz(
    centred: _Centred, sample_rate_hz: float, start_hz: Floats, harmonics: int
) -> Floats:
    """Gauss-Newton on the frequency alone, the rest being linear (IEEE 1057's fourth parameter)."""
    count = centred.x.shape[1]
    signals = centred.x[:, None] * _time_s(count, 1) ** np.arange(2)[:, None]  # x, and t·x
    bin_hz = sample_rate_hz / count
    orders = np.arange(1, harmonics + 1)[:, None]
    frequency_hz = start_hz.copy()
    rows = np.arange(len(signals))
    for _ in range(_MOST_STEPS):
        cycles = frequency_hz[rows] / sample_rate_hz
        sums = harmonic_sums(signals, cycles, harmonics)
        x, timed_x = (against_basis(sums[:, k], harmonics)[..., None] for k in range(2))
        sums = presence_sums(centred.present[rows], cycles, 2 * harmonics)
        plain, timed, twice_timed = (gram(sums[:, k], harmonics) for k in range(3))
        weights = solve(plain, x)
        offset, cosines, sines = np.split(weights, [1, harmonics + 1], axis=1)
        # The fit's slope against frequency is t times the basis, with these weights.
        slope = 2 * np.pi * np.hstack([0 * offset, orders * sines, -orders * cosines])
        along = timed @ slope
        with_residual = np.sum(slope * timed_x - along * weights, axis=(1, 2))
        # Only the part of it counts that the linear terms cannot mimic.
        square = np.sum(slope * (twice_timed @ slope) - along * solve(plain, along), axis=(1, 2))
        step_hz = sample_rate_hz * with_residual / (np.abs(square) + 1e-300)
        frequency_hz[rows] += step_hz.clip(-bin_hz / 8, bin_hz / 8)
        # Convergence is quadratic, so after a step this small the next is negligible.
        moving = np.abs(step_hz) > 1e-3 * bin_hz
        if not moving.any():
            break
        rows, signals = rows[moving], signals if moving.all() else signals[moving]
    return frequency_hz
