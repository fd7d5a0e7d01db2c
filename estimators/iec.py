"""The reference filters of IEC/IEEE 60255-118-1 (Annex D), for P class and M class.

As in the standard, frequency and ROCOF come from the angles one sample either side. That is
meant for a balanced positive sequence: on one phase the image at twice the frequency leaks in.
"""

import math

import numpy as np

from estimators.fixed_filter import FixedFilter
from estimators.interface import Complexes, Floats, Setup
from estimators.windowing import FREQUENCY_RANGE

# Nominal frequency, then reporting rate: the reference frequency in Hz, and the filter's order
# at 16 samples a cycle.
_M_FILTERS = {
    50: {10: (1.779, 806), 25: (4.355, 338), 50: (7.75, 142), 100: (14.1, 66)},
    60: {
        10: (1.78, 968),
        12: (2.125, 816),
        15: (2.64, 662),
        20: (3.5, 502),
        30: (5.02, 306),
        60: (8.19, 164),
        120: (16.25, 70),
    },
}


class IecP(FixedFilter):
    """A triangle two cycles wide, with its droop off nominal divided out."""

    def __init__(self, setup: Setup) -> None:
        samples_a_cycle = setup.sample_rate_hz / setup.nominal_hz
        half = math.ceil(samples_a_cycle) - 1
        weights = 1 - np.abs(np.arange(-half, half + 1)) / samples_a_cycle
        super().__init__(setup, _demodulating(weights, setup), lag=1)

    def _gain(self, deviation_hz: Floats) -> Floats:
        # Out of range the formula passes through zero, and would make a signal out of noise.
        share = np.clip(deviation_hz / self._setup.nominal_hz, -FREQUENCY_RANGE, FREQUENCY_RANGE)
        return np.sin(np.pi / 2 * (1 + 1.625 * share))


class IecM(FixedFilter):
    """A Hamming-windowed sinc, whose length depends on the reporting rate.

    A rate that the standard does not tabulate gets the filter of the nearest one that it does.
    """

    def __init__(self, setup: Setup) -> None:
        filters = _M_FILTERS[min(_M_FILTERS, key=lambda hz: abs(hz - setup.nominal_hz))]
        rate_hz = setup.report_rate_hz or setup.nominal_hz
        reference_hz, order = filters[min(filters, key=lambda hz: abs(hz - rate_hz))]
        half = round(order / 2 * setup.sample_rate_hz / (16 * setup.nominal_hz))
        time_s = np.arange(-half, half + 1) / setup.sample_rate_hz
        weights = np.hamming(len(time_s)) * np.sinc(4 * reference_hz * time_s)
        super().__init__(setup, _demodulating(weights, setup), lag=1)


def _demodulating(weights: Floats, setup: Setup) -> Complexes:
    """Return the taps that shift the nominal frequency to zero and then apply a low-pass."""
    time_s = (np.arange(len(weights)) - len(weights) // 2) / setup.sample_rate_hz
    return np.sqrt(2) / weights.sum() * weights * np.exp(-2j * np.pi * setup.nominal_hz * time_s)
