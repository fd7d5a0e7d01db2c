"""The default estimator: a three-cycle tone fit, then a line through the recent frequencies."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Complexes, Estimates, Flags, Floats, Setup
from estimators.tone_model import ToneModel
from estimators.trend import LONGEST_SPAN, Trend
from estimators.windowing import Windowed, Windows

# The noise is the median over this many windows, of which a step disturbs three or four. Before
# the start they are taken as lowest and highest by turns, which leaves the median to the rest.
_NOISE_WINDOWS = 31

# Bounds on the standard deviation of one window's frequency, in multiples of nominal. Below the
# first, rounding would choose the span. Above the second, it is distortion and not noise.
_LEAST_DEVIATION = 2e-6
_MOST_DEVIATION = 2e-3

# A window holds a step if its fit leaves this many times the usual variance.
_DISTURBED = 150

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
        self._stride = max(math.floor(rate_hz / setup.nominal_hz), 1)
        self._spacing = self._stride * setup.nominal_hz / rate_hz
        self._trend = _trend(self._spacing)
        self._report_rate_hz = report_rate_hz
        self._phasors = _History(2, self._stride, [0.0])
        self._frequencies = _History(LONGEST_SPAN - 1, self._stride, [_UNKNOWN])
        self._variances = _History(_NOISE_WINDOWS, self._stride, [0.0, np.inf])

    def _measure(self, windows: Windows) -> Estimates:
        nominal_hz = self._setup.nominal_hz
        y = (windows.samples @ self._model.reduction).swapaxes(1, 2)
        streams, m, phases, size = y.shape
        fit = self._model.fit(y.reshape(-1, phases, size))
        frequency = fit.frequency.reshape(streams, m)
        phasors = fit.phasors.reshape(streams, m, phases).swapaxes(1, 2)
        phasor, is_signal = self._synchrophasor(windows, phasors, nominal_hz * frequency)

        variance = fit.variance.reshape(streams, m)
        noise = self._usual(variance)
        between, valid = self._mean_deviation(phasor * is_signal)
        trusted = np.where(variance > _DISTURBED * noise, _UNKNOWN, between)
        earlier = self._frequencies.add(trusted)[..., 1:]
        measured = np.concatenate([frequency[..., None] - 1, between[..., None], earlier], axis=-1)
        deviation, slope = self._trend.fit(measured, np.sqrt(noise))

        every = self._windows_a_report
        due = slice(-windows.number.start % every, None, every)
        numbers = np.arange(windows.number.start, windows.number.stop)[due] // every
        return Estimates(
            numbers / self._report_rate_hz,
            nominal_hz * (1 + deviation * is_signal)[:, due],
            nominal_hz**2 * (slope * valid)[:, due],
            phasor[:, due],
            valid[:, due],
        )

    def _mean_deviation(self, phasor: Complexes) -> tuple[Floats, Flags]:
        """Return the frequency's mean deviation since the window before, and where it is known."""
        recent = self._phasors.add(phasor)
        turn = recent[..., 0] * recent[..., 1].conj()
        known = turn != 0
        return np.where(known, np.angle(turn) / (2 * np.pi * self._spacing), _UNKNOWN), known

    def _usual(self, variance: Floats) -> Floats:
        recent = self._variances.add(variance)
        recent.sort(axis=-1)
        median = recent[..., _NOISE_WINDOWS // 2]
        return np.minimum(np.maximum(median, _LEAST_DEVIATION**2), _MOST_DEVIATION**2)


class _History:
    """Gives each new value of `(streams, m)` with the ones before it, newest first."""

    def __init__(self, length: int, stride: int, before_start: list[float]) -> None:
        self._depth = (length - 1) * stride
        self._back = self._depth - stride * np.arange(length)
        self._past = np.resize(np.repeat(before_start, stride), (1, self._depth))

    def add(self, values: NDArray[Any]) -> NDArray[Any]:
        if len(self._past) != len(values):
            self._past = self._past.repeat(len(values), axis=0)
        series = np.concatenate([self._past, values], axis=1)
        self._past = series[:, -self._depth :].copy()
        return series.take(np.arange(values.shape[1])[:, None] + self._back, axis=1)
