"""The default estimator: a three-cycle tone fit, then a line through the recent frequencies.

Time is in nominal cycles, and frequency in multiples of nominal, until the reports are made.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Complexes, Estimates, Flags, Floats, Setup
from estimators.ride_through import RideThrough
from estimators.tone_model import ToneModel
from estimators.trend import LONGEST_SPAN, Trend
from estimators.windowing import LEAST_SHARE, Windowed, Windows, positive_sequence

# The usual noise is the median over this many windows, of which a step disturbs three. Before the
# start they are taken as lowest and highest by turns, which leaves the median to the rest.
_NOISE_WINDOWS = 31
# What has lasted for more windows than two steps could disturb is the new usual.
_LASTING_WINDOWS = 7

# A window holds a step if its fit leaves this many times the usual variance.
_DISTURBED = 22
# Noise alone often leaves this many times.
_BY_CHANCE = 6

# Standard deviations of frequency. Below the first, rounding would choose the line's span.
_LEAST_SIGMA = 2e-6
# A step that leaves less than this in a window's own frequency is too faint to matter.
_LEAST_STEP_SIGMA = 5e-5
# A report whose frequency is less certain than this is withheld,
_MOST_SIGMA = 4e-4
# and so is the phasor of a window that is less certain than this, which is worth 1 % TVE.
_MOST_PHASOR_SIGMA = 3e-3

# Across a step the phasor is neither the old one nor the new. The standard's steps must be reported
# all the same, and leave less than this. Through a larger one, reports are withheld
_MOST_STEP_SIGMA = 6e-3
# from when the phasor has moved by this share.
_MOST_MOVEMENT = 0.05

# Stands for the frequency across a gap or a step: no line that reaches it agrees with any other.
_UNKNOWN = 1e3

# The tables take some milliseconds to build and never change, so estimators share them.
_tone_model = lru_cache(maxsize=8)(ToneModel)
_trend = lru_cache(maxsize=8)(Trend)


class ToneFit(Windowed):
    def __init__(self, setup: Setup) -> None:
        self._model = _tone_model(setup.sample_rate_hz / setup.nominal_hz)
        # The trend needs windows between half a cycle and one cycle apart. For slower reports
        # there are windows in between; for faster ones it looks back several at a time.
        report_rate_hz = setup.report_rate_hz or setup.nominal_hz
        self._windows_a_report = math.ceil(setup.nominal_hz / report_rate_hz)
        rate_hz = report_rate_hz * self._windows_a_report
        super().__init__(setup, self._model.half_width, rate_hz)
        # The fit's own residual tells noise from a signal, so harmonics may have most of the power.
        self._share = LEAST_SHARE
        stride = max(math.floor(rate_hz / setup.nominal_hz), 1)
        self._spacing = stride * setup.nominal_hz / rate_hz
        self._trend = _trend(self._spacing)
        self._ride_through = RideThrough(setup.nominal_hz / rate_hz, stride)
        self._report_rate_hz = report_rate_hz
        self._phasors = _History([1], stride, [np.nan])
        self._frequencies = _History([0, *range(LONGEST_SPAN - 1)], stride, [_UNKNOWN])
        self._noises = _History(range(_NOISE_WINDOWS), stride, [0.0, np.inf])

    def _measure(self, windows: Windows) -> Estimates:
        y = (windows.samples @ self._model.reduction).swapaxes(1, 2)
        streams, m, phases, size = y.shape
        fit = self._model.fit(y.reshape(-1, phases, size))
        power, own = fit.power.reshape(streams, m), fit.deviation.reshape(streams, m)
        positive = positive_sequence(fit.phasors).reshape(streams, m)
        phasor, is_signal = self._refer(windows, positive, power, own)
        variance, usual, steady = self._judge(fit.noise.reshape(streams, m), power, is_signal)

        # The mean frequency between two windows is known if neither holds a step.
        steady_phasor = np.where(steady, phasor, np.nan)
        before = self._phasors.add(steady_phasor)[..., 0]
        turn = steady_phasor * before.conj()
        between = np.arctan2(turn.imag, turn.real) / (2 * np.pi * self._spacing)
        measured = self._frequencies.add(np.fmin(between, _UNKNOWN))
        measured[..., 0] = own
        line, gain = self._trend.fit(measured, np.sqrt(np.maximum(usual, variance / _BY_CHANCE)))
        variance = np.maximum(usual, variance)
        if phases > 1:
            variance *= phases  # Three phases average noise away, but not a step or a tone.
        valid = np.isfinite(between) & (gain * variance < _MOST_SIGMA**2)
        if self._ride_through.idle and np.count_nonzero(valid) == valid.size:
            self._ride_through.note(line)
            return self._reports(windows, line, phasor, valid, valid)

        sigma = np.sqrt(variance)
        line, known = self._ride_through.bridge(line, valid, steady, own, sigma)
        line[~known] = 0.0
        line[..., 0] += own * (is_signal & ~known)
        expected = before * np.exp(2j * np.pi * self._spacing * line[..., 0])
        unmoved = np.abs(phasor - expected) < _MOST_MOVEMENT * np.abs(phasor)
        valid = known & is_signal & (steady | unmoved | (sigma < _MOST_STEP_SIGMA))
        phasor_valid = valid | (is_signal & (sigma < _MOST_PHASOR_SIGMA))
        return self._reports(windows, line, phasor, valid, phasor_valid)

    def _judge(
        self, noise: Floats, power: Floats, is_signal: Flags
    ) -> tuple[Floats, Floats, Flags]:
        """Return each window's variance, what that usually is, and whether it holds no step.

        Noise keeps its size when the signal's level changes, and distortion keeps its share. So
        both the size and the share are remembered, and the larger variance counts.
        """

        def larger(of: Floats) -> Floats:
            return np.maximum(of[0], np.minimum(of[1], power) / power) + _LEAST_SIGMA**2

        variance = noise / power
        recent = self._noises.add(np.array([variance, noise]) * is_signal)
        latest = recent[..., :_LASTING_WINDOWS].copy()
        recent.sort()
        usual = larger(recent[..., _NOISE_WINDOWS // 2])
        disturbed = variance > _DISTURBED * usual + _LEAST_STEP_SIGMA**2
        if np.count_nonzero(disturbed):
            usual = np.maximum(usual, disturbed * larger(latest.min(axis=-1)))
            disturbed &= variance > _DISTURBED * usual
        return variance, usual, is_signal & ~disturbed

    def _reports(
        self, windows: Windows, line: Floats, phasor: Complexes, valid: Flags, phasor_valid: Flags
    ) -> Estimates:
        time_s, nominal_hz = windows.time_s, self._setup.nominal_hz
        if (every := self._windows_a_report) > 1:
            due = slice(-windows.number.start % every, None, every)
            numbers = np.arange(windows.number.start, windows.number.stop)[due] // every
            time_s, line, phasor = numbers / self._report_rate_hz, line[:, due], phasor[:, due]
            valid, phasor_valid = valid[:, due], phasor_valid[:, due]
        frequency_hz, rocof = nominal_hz * (1 + line[..., 0]), nominal_hz**2 * line[..., 1]
        return Estimates(time_s, frequency_hz, rocof, phasor, valid, phasor_valid=phasor_valid)


class _History:
    """For each new value of `(..., m)`, gives those that are `lags` times `stride` before it."""

    def __init__(self, lags: Sequence[int], stride: int, before_start: list[float]) -> None:
        self._depth = max(lags) * stride
        self._back = self._depth - stride * np.array(lags)
        self._index = np.empty((0, len(lags)), np.intp)
        self._past = np.resize(np.repeat(before_start, stride), self._depth)

    def add(self, values: NDArray[Any]) -> NDArray[Any]:
        if self._past.ndim == 1:
            self._past = np.tile(self._past, (*values.shape[:-1], 1))
        if len(self._index) != values.shape[-1]:
            self._index = np.arange(values.shape[-1])[:, None] + self._back
        series = np.concatenate([self._past, values], axis=-1)
        self._past = series[..., -self._depth :]
        return series.take(self._index, axis=-1)
