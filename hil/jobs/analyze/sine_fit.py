"""Least squares for a fundamental of unknown frequency, its harmonics and an offset.

Unlike the streaming estimators this needs no time to settle, so it serves for two cycles.
"""

from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Flags, Floats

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


def fit_sines(
    samples: Floats, sample_rate_hz: float, band_hz: tuple[float, float], highest_hz: float
) -> SineFit:
    """Fit each row of `(rows, n)`, seeking the fundamental in `band_hz`. NaN is left out."""
    duration_s = samples.shape[1] / sample_rate_hz
    low_hz = max(band_hz[0], _FEWEST_CYCLES / duration_s)
    high_hz = min(band_hz[1], 0.45 * sample_rate_hz)
    x, _, _ = _centred(samples)
    frequency_hz = _strongest_hz(x, sample_rate_hz, low_hz, high_hz)
    for most in (1, _STEERING_HARMONICS):
        harmonics = min(most, _harmonics_in(frequency_hz, highest_hz, duration_s))
        frequency_hz = _refined_hz(samples, sample_rate_hz, frequency_hz, harmonics)
        frequency_hz = frequency_hz.clip(low_hz, high_hz)
    fit = _fit_at(samples, sample_rate_hz, frequency_hz, highest_hz)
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
        samples, sample_rate_hz, np.where(apart, own.frequency_hz, system_hz), highest_hz
    )


def _fit_at(
    samples: Floats, sample_rate_hz: float, frequency_hz: Floats, highest_hz: float
) -> SineFit:
    """Fit each row at its own given frequency, with the harmonics up to `highest_hz`."""
    x, present, mean = _centred(samples)
    count = np.maximum(present.sum(axis=1), 1)
    harmonics = _harmonics_in(frequency_hz, highest_hz, x.shape[1] / sample_rate_hz)
    basis = _basis(_time_s(x, sample_rate_hz), frequency_hz, harmonics, present)
    # Rows differ in frequency, so a harmonic may be in band for one and aliased for another.
    in_band = np.arange(1, harmonics + 1) * frequency_hz[:, None] <= highest_hz
    in_band[:, 0] = True
    basis[:, 1:][~np.tile(in_band, 2)] = 0
    weights, residual = _least_squares(basis, x)
    phasors = (weights[:, 1 : harmonics + 1] - 1j * weights[:, harmonics + 1 :]) / np.sqrt(2)
    spare = np.maximum(count - 2 * in_band.sum(axis=1) - 2, 1)
    residual_rms = np.sqrt(np.sum(residual**2, axis=1) / spare)
    magnitude = np.abs(phasors[:, 0])
    found = (
        (count >= 0.75 * x.shape[1])
        & (magnitude > residual_rms * np.maximum(0.3, np.sqrt(50 / count)))
        & (magnitude > 0.05 * np.sqrt(np.sum(x**2, axis=1) / count) + 1e-9 * np.abs(mean))
    )
    return SineFit(frequency_hz, phasors, mean + weights[:, 0], residual_rms, found)


def _centred(samples: Floats) -> tuple[Floats, Flags, Floats]:
    present = ~np.isnan(samples)
    mean = np.nansum(samples, axis=1) / np.maximum(present.sum(axis=1), 1)
    return np.where(present, samples - mean[:, None], 0.0), present, mean


def _time_s(x: Floats, sample_rate_hz: float) -> Floats:
    return (np.arange(x.shape[1]) - (x.shape[1] - 1) / 2) / sample_rate_hz


def _harmonics_in(frequency_hz: Floats, highest_hz: float, duration_s: float) -> int:
    # Over little more than a cycle, harmonics could bend to fit any frequency.
    if frequency_hz.max() * duration_s < 1.4:
        return 1
    return int(np.clip(highest_hz / np.median(frequency_hz), 1, 50))


def _strongest_hz(x: Floats, sample_rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """Return the spectrum's peak, on a grid fine enough for Gauss-Newton to start from."""
    duration_s = x.shape[1] / sample_rate_hz
    grid_hz = np.linspace(low_hz, high_hz, 8 + int(4 * abs(high_hz - low_hz) * duration_s))
    angles = 2 * np.pi * np.outer(_time_s(x, sample_rate_hz), grid_hz)
    # Time counts from the middle, so cosines and sines are orthogonal however few the cycles.
    waves = (wave - wave.mean(axis=0) for wave in (np.cos(angles), np.sin(angles)))
    power = sum((x @ wave) ** 2 / np.sum(wave**2, axis=0) for wave in waves)
    return grid_hz[np.argmax(power, axis=1)]


def _refined_hz(samples: Floats, sample_rate_hz: float, start_hz: Floats, harmonics: int) -> Floats:
    """Gauss-Newton on the frequency alone, the rest being linear (IEEE 1057's fourth parameter)."""
    x, present, _ = _centred(samples)
    time_s = _time_s(x, sample_rate_hz)
    bin_hz = sample_rate_hz / x.shape[1]
    orders = np.arange(1, harmonics + 1)
    frequency_hz = start_hz.copy()
    rows = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        basis = _basis(time_s, frequency_hz[rows], harmonics, present[rows])
        weights, residual = _least_squares(basis, x[rows])
        cosines, sines = np.split(weights[:, 1:], 2, axis=1)
        turned = np.concatenate([orders * sines, -orders * cosines], axis=1)
        slope = 2 * np.pi * time_s * (turned[:, None] @ basis[:, 1:])[:, 0]
        _, slope = _least_squares(basis, slope)  # the part that the linear terms cannot mimic
        step_hz = np.sum(slope * residual, axis=1) / (np.sum(slope**2, axis=1) + 1e-300)
        frequency_hz[rows] += step_hz.clip(-bin_hz / 8, bin_hz / 8)
        # Convergence is quadratic, so after a step this small the next is negligible.
        rows = rows[np.abs(step_hz) > 1e-3 * bin_hz]
        if not rows.size:
            break
    return frequency_hz


def _basis(time_s: Floats, frequency_hz: Floats, harmonics: int, present: Flags) -> Floats:
    """Return `(rows, 1 + 2 harmonics, n)`: a constant, the cosines, then the sines."""
    basis = np.empty((len(frequency_hz), 1 + 2 * harmonics, len(time_s)))
    turn = np.exp(2j * np.pi * frequency_hz[:, None] * time_s)
    basis[:, 0] = power = present
    for order in range(1, harmonics + 1):
        power = power * turn
        basis[:, order], basis[:, harmonics + order] = power.real, power.imag
    return basis


def _least_squares(basis: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return each row's weights and residual. The small ridge makes an empty row solvable."""
    gram = basis @ basis.swapaxes(1, 2) + 1e-11 * basis.shape[2] * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, basis @ x[..., None])
    return weights[..., 0], x - (weights.swapaxes(1, 2) @ basis)[:, 0]
