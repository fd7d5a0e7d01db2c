"""Least-squares fits of one or two tones to a Hann-weighted window of three cycles.

A window is first reduced to twelve numbers: its lowest eight DFT bins, made orthonormal, less DC
and the second harmonic. Higher harmonics fall on the Hann window's nulls. All fitting is done on
those twelve, `y`, of shape `(windows, phases, 12)`, so its cost does not depend on the sample rate.

Time `t` is in nominal cycles from the window's centre, and frequency in multiples of nominal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from estimators.interface import Complexes, Floats

WINDOW_CYCLES = 3
_BINS = 8

# The fundamental is fitted at whichever of these frequencies is nearest to a first guess.
_LOWEST, _HIGHEST, _STEP = 0.7, 1.3, 0.001
_FINE = np.linspace(_LOWEST, _HIGHEST, round((_HIGHEST - _LOWEST) / _STEP) + 1)
_FINE_DEVIATIONS = _FINE - 1

# A second tone is sought among these, if one tone leaves more than this share of the power.
_INTERFERERS = np.arange(0.025, 2.6, 0.05)
_WORTH_EXPLAINING = 1e-7
# It is kept if it leaves less than this share of what one tone left, which a step or
# noise seldom allows, and if it is this far from the fundamental: anything nearer is modulation.
_LEFT_BY_AN_INTERFERER = 0.1
_LEAST_SEPARATION = 0.2
# The one-tone fit also allows for a third harmonic, and the second tone must do better than that.
_LEFT_BEYOND_THE_THIRD = 0.3
_TWO_TONE_ITERATIONS = 3
# What two tones leave may be a third tone, most of which they have absorbed, so it counts for more.
_TWO_TONE_CAUTION = 6

_TINY = 1e-300  # keeps silence from dividing by zero


class Fit(NamedTuple):
    """The fundamental in each window."""

    phasors: Complexes  # (windows, phases), RMS
    power: Floats  # the sum of their squares
    deviation: Floats  # of the frequency from nominal
    noise: Floats  # the frequency's variance, judged from what the model leaves, times the power


class ToneModel:
    """The tables for one sample rate."""

    def __init__(self, samples_a_cycle: float) -> None:
        self.half_width = math.ceil(WINDOW_CYCLES / 2 * samples_a_cycle) - 1
        t = np.arange(-self.half_width, self.half_width + 1) / samples_a_cycle
        self.reduction = _reduction(t)
        self._responses = _tabulate(self.reduction, t, highest=3 * _HIGHEST + 3 * _STEP)

        # For each fine frequency, one matrix gives the phasor and its slope, then the residual.
        # The residual's first four terms are what a third harmonic and curvature would explain,
        # so that the others measure noise alone.
        tone, curvature = np.split(self._response(_FINE), [4], axis=1)
        third = self._tone(3 * _FINE + _STEP / 2)
        third /= np.linalg.norm(third, axis=-1, keepdims=True)
        third *= (samples_a_cycle / 2 > 3 * _FINE)[:, None, None]
        everything = np.concatenate([tone, third, curvature], axis=1)
        rest = np.linalg.qr(everything.mT, mode="complete").Q[..., 4:]
        self._one_tone = np.concatenate([np.linalg.pinv(everything[:, :6])[..., :4], rest], axis=-1)
        self._slope_variance = np.square(self._one_tone[..., 2:4]).sum(axis=(1, 2)) / 2

        # The fit at nominal frequency is the first guess. What it would read half way between
        # each two fine frequencies says where one takes over from the next.
        self._at_nominal = self._one_tone[len(_FINE) // 2, :, :4].copy()
        self._edges = _turning(self._tone(_FINE[1:] - _STEP / 2) @ self._at_nominal)[2]

        # Sums of the squares of a fit's terms: the noise, and how far the residual exceeds what is
        # worth explaining.
        size, tone_power = len(self._at_nominal), np.square(self._tone(np.ones(1))).sum() / 2
        self._sums = np.zeros((size, 2))
        self._sums[8:, 0] = 1 / max(size - 8, 1)
        self._sums[:2, 1], self._sums[4:, 1] = -_WORTH_EXPLAINING * tone_power, 1

        self._interferers = _INTERFERERS[samples_a_cycle / 2 > _INTERFERERS]
        self._candidates = _unit_columns(self._tone(self._interferers))
        # A candidate counts by the share of it that the one-tone fit leaves, if it is far enough.
        apart = np.abs(self._interferers.repeat(2) - _FINE[:, None]) > _LEAST_SEPARATION
        self._weights = apart / (np.square(rest.mT @ self._candidates).sum(axis=1) + 1e-12)

    def fit(self, y: Floats) -> Fit:
        """Fit one tone to each window, or two where the second explains what one leaves."""
        at_nominal = y.reshape(-1, y.shape[-1]).dot(self._at_nominal).reshape(len(y), -1, 4)
        node = self._edges.searchsorted(_turning(at_nominal)[2])
        z = y @ self._one_tone.take(node, axis=0)
        phasors, power, turning = _turning(z)
        sums = np.vecdot(z.mT, z.mT).dot(self._sums)
        noise = sums[:, 0] * self._slope_variance[node]
        if (phases := y.shape[1]) > 1:
            noise /= phases
        fit = Fit(phasors, power, _FINE_DEVIATIONS[node] + turning, noise)

        (poor_fits,) = (sums[:, 1] > 0).nonzero()
        if poor_fits.size:
            self._add_interferers(fit, poor_fits, y[poor_fits], z[poor_fits, :, 4:])
        return fit

    def _add_interferers(self, fit: Fit, rows: NDArray[np.intp], y: Floats, rest: Floats) -> None:
        """Replace those of the `rows` of a one-tone fit that two tones explain far better."""
        node = _nearest_node(1 + fit.deviation[rows])
        residual = rest @ self._one_tone[node, :, 4:].mT
        squares = np.square(residual.reshape(-1, y.shape[-1]) @ self._candidates)
        squares = squares.reshape(*y.shape[:2], -1).sum(axis=1) * self._weights[node]
        explained = squares[:, ::2] + squares[:, 1::2]  # A tone's cosine and sine are orthogonal.
        left = np.square(rest).sum(axis=(1, 2))
        likely = explained.max(axis=1) > 0.9 * left
        if not likely.any():
            return
        start = np.stack([_FINE[node], self._interferers[explained.argmax(axis=1)]], axis=1)
        two, left_by_two, other = self._two_tones(y[likely], start[likely])
        better = left_by_two < _LEFT_BY_AN_INTERFERER * left[likely]
        beyond_third = np.square(rest[likely, :, 2:]).sum(axis=(1, 2))
        better &= left_by_two < _LEFT_BEYOND_THE_THIRD * beyond_third
        better &= np.abs(other - 1 - two.deviation) > _LEAST_SEPARATION
        for field, replacement in zip(fit, two, strict=True):
            field[rows[likely][better]] = replacement[better]

    def _two_tones(self, y: Floats, frequencies: Floats) -> tuple[Fit, Floats, Floats]:
        """Refine `(windows, 2)` frequencies by Gauss-Newton, with the amplitudes projected out.

        Return the first tone, the sum of squares left, and the second tone's frequency.
        """
        m, phases, size = y.shape
        for _ in range(_TWO_TONE_ITERATIONS):
            frequencies = frequencies.clip(_STEP, _INTERFERERS[-1])
            response = self._response(frequencies)
            A = response[:, :, :2].reshape(m, 4, size)
            A_plus = _inverse(A @ A.mT) @ A
            amplitudes = (y @ A_plus.mT).reshape(m, phases, 2, 2)
            # A change of frequency turns a phasor p at the rate j·p.
            turning = (1j * amplitudes.view(np.complex128)).view(np.float64)
            J_all = (turning.swapaxes(1, 2) @ response[:, :, 2:4]).reshape(m, 2 * phases, size)
            J_amplitudes = J_all @ A_plus.mT
            J = (J_all - J_amplitudes @ A).reshape(m, 2, -1)
            residual = (y - amplitudes.reshape(m, phases, 4) @ A).reshape(m, 1, -1)
            covariance = _inverse(J @ J.mT)
            step = residual @ J.mT @ covariance
            frequencies = frequencies + step[:, 0].clip(-0.1, 0.1)

        correction = (step @ J_amplitudes.reshape(m, 2, -1)).reshape(amplitudes.shape)
        phasors = (amplitudes - correction).view(np.complex128)[:, :, 0, 0]
        left = np.square(residual - step @ J).sum(axis=(1, 2))
        noise = _TWO_TONE_CAUTION * left / max(phases * (size - 4) - 2, 1)
        power = np.vecdot(phasors, phasors).real + _TINY
        first = Fit(phasors, power, frequencies[:, 0] - 1, noise * covariance[:, 0, 0] * power)
        return first, left, frequencies[:, 1]

    def _response(self, frequency: Floats) -> Floats:
        """Return `(..., 6, 12)`: the `y` of a phasor of 1, j, 2πt, j2πt, (2πt)² and j(2πt)²."""
        node, share = np.divmod(frequency / _STEP, 1)
        below, above = self._responses[node.astype(int)], self._responses[node.astype(int) + 1]
        return below + share[..., None, None] * (above - below)

    def _tone(self, frequency: Floats) -> Floats:
        return self._response(frequency)[..., :2, :]


def _reduction(t: Floats) -> Floats:
    """Return the `(samples, 12)` matrix that takes a window to `y`."""
    root_hann = np.cos(np.pi * t / WINDOW_CYCLES)[:, None]
    angles = 2 * np.pi * np.outer(t, np.arange(_BINS)) / WINDOW_CYCLES
    bins = root_hann * np.hstack([np.cos(angles), np.sin(angles)])
    second = 2 * WINDOW_CYCLES
    unwanted = bins[:, [0, second, _BINS + second]]
    bins -= unwanted @ np.linalg.lstsq(unwanted, bins, rcond=1e-9)[0]
    basis, weights, _ = np.linalg.svd(bins, full_matrices=False)
    return root_hann * basis[:, weights > 1e-9 * weights[0]]


def _tabulate(reduction: Floats, t: Floats, highest: float) -> Floats:
    """Return the responses at every `_STEP` from zero to the highest frequency.

    They are smooth, so a Chebyshev series through a few of them gives the rest to rounding error,
    and a high sample rate costs little.
    """
    knots = chebyshev.chebpts1(48)
    tones = np.sqrt(2) * np.exp(1j * np.pi * np.outer(knots + 1, highest * t))
    shapes = [unit * (2 * np.pi * t) ** power for power in range(3) for unit in (1, 1j)]
    exact = np.hstack([(tones * shape).real @ reduction for shape in shapes])
    series = chebyshev.chebfit(knots, exact, len(knots) - 1)
    grid = 2 * np.arange(0, highest, _STEP) / highest - 1
    table = np.matmul(chebyshev.chebvander(grid, len(knots) - 1), series)
    return table.reshape(len(grid), len(shapes), -1)


def _turning(z: Floats) -> tuple[Complexes, Floats, Floats]:
    """Return the phasors of a one-tone fit, their power, and the rate at which they turn."""
    amplitudes = z[..., :4].view(np.complex128).mT
    products = np.vecdot(amplitudes[:, :1], amplitudes)
    power = products.real[:, 0] + _TINY
    return amplitudes[:, 0], power, products.imag[:, 1] / power


def _nearest_node(frequency: Floats) -> NDArray[np.intp]:
    position = (frequency - _LOWEST) / _STEP + 0.5
    return np.minimum(np.maximum(position, 0), len(_FINE) - 1).astype(np.intp)


def _unit_columns(tones: Floats) -> Floats:
    """Lay `(tones, 2, 12)` out as columns of unit length: each cosine, then its sine."""
    columns = tones.reshape(-1, tones.shape[-1]).T
    return columns / np.linalg.norm(columns, axis=0)


def _inverse(normal: Floats) -> Floats:
    """Invert normal matrices, which are singular where a tone meets DC or the second harmonic."""
    trace = np.trace(normal, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(normal + (1e-14 * trace + _TINY) * np.eye(normal.shape[-1]))
