"""The full-cycle DFT at nominal frequency, as in most digital relays."""

import math

import numpy as np

from estimators.fixed_filter import FixedFilter
from estimators.interface import Complexes, Setup

_HIGHEST_HARMONIC = 50


class Dft(FixedFilter):
    """Frequency comes from windows half a cycle apart, where the image's ripple cancels."""

    def __init__(self, setup: Setup) -> None:
        samples_a_cycle = setup.sample_rate_hz / setup.nominal_hz
        super().__init__(setup, _full_cycle_taps(samples_a_cycle), lag=round(samples_a_cycle / 2))


def _full_cycle_taps(samples_a_cycle: float) -> Complexes:
    """Return the fundamental's row of a least-squares fit of DC and harmonics to one cycle.

    With a whole number of samples a cycle this is the DFT. With any other it keeps what the DFT
    is used for: no error at nominal frequency, and none from DC or harmonics.
    """
    half = math.ceil((samples_a_cycle - 1) / 2)
    k = np.arange(-half, half + 1)
    share_inside_cycle = np.minimum(samples_a_cycle / 2 + 0.5 - np.abs(k), 1)
    highest = min(math.floor((samples_a_cycle - 1) / 2), _HIGHEST_HARMONIC)
    orders = np.arange(-highest, highest + 1)
    model = np.exp(2j * np.pi * np.outer(k, orders) / samples_a_cycle)
    weighted = model.conj().T * share_inside_cycle
    return np.sqrt(2) * np.linalg.solve(weighted @ model, weighted)[highest + 1]
