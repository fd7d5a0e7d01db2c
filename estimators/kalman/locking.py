"""Resampling to a whole number of samples in each cycle of the measured frequency."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.interface import Floats, Setup

# A Kaiser-windowed sinc that reaches this many samples each way, at the lower of the two rates, is
# flat to 1e-4 up to 0.42 of that rate.
_REACH = 16
_KAISER_BETA = 8.0
_FRACTIONS = 256


def interpolation_kernel(setup: Setup, per_cycle: int, most_reach: float) -> Floats:
    """Return a row of taps for each fraction of a sample, from 0 to 1 inclusive.

    It is cut short at `most_reach` samples, to stay within those that have arrived.
    """
    cycle = setup.sample_rate_hz / setup.nominal_hz
    decimation = max(cycle / per_cycle, 1.0)
    reach = math.floor(min(_REACH * decimation, most_reach))
    offsets = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    taps = np.sinc(offsets / decimation) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / reach) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)


class LockedSampler:
    """Samples one stream whenever an oscillator at the given frequency passes a multiple of 1/N."""

    def __init__(self, setup: Setup, per_cycle: int, kernel: Floats, first_s: float) -> None:
        self._rate_hz = setup.sample_rate_hz
        self._per_cycle = per_cycle
        self._kernel = kernel
        self._time_s = first_s
        self._phase = 0.0  # in locked samples, since the last one
        self._start = math.floor(first_s * self._rate_hz) - kernel.shape[1]
        self._held = np.zeros((setup.phases, -self._start))

    def sample(self, block: Floats, time_s: Floats, frequency_hz: Floats) -> tuple[Floats, Floats]:
        """Run the oscillator on through `time_s`. Return the new instants and their samples."""
        held = np.concatenate([self._held, block], axis=-1)
        time_s = np.concatenate([[self._time_s], time_s])
        advance = self._per_cycle * frequency_hz * np.diff(time_s)
        phase = np.concatenate([[self._phase], advance]).cumsum()
        instants_s = np.interp(np.arange(1, math.floor(phase[-1]) + 1), phase, time_s)
        self._time_s, self._phase = time_s[-1], phase[-1] % 1

        width = self._kernel.shape[1]
        whole, fraction = np.divmod(instants_s * self._rate_hz - self._start, 1)
        row, blend = np.divmod(fraction * _FRACTIONS, 1)
        windows = sliding_window_view(held, width, axis=-1)[:, whole.astype(int) + 1 - width // 2]
        below = np.vecdot(windows, self._kernel[row.astype(int)])
        above = np.vecdot(windows, self._kernel[row.astype(int) + 1])

        spent = math.floor(self._time_s * self._rate_hz) - width - self._start
        self._held, self._start = held[:, spent:].copy(), self._start + spent
        return instants_s, below + blend * (above - below)
