"""The front end for real signals: a two-cycle linear-phase band-pass, which also decimates."""

import numpy as np

from estimators.interface import Floats, Setup
from estimators.kalman.streaming import Fir, hann
from estimators.sequences import POSITIVE_SEQUENCE

# Whatever the input rate, the filter behind sees fewer than twice this many samples a cycle. That
# bounds its cost, and lets one tuning serve every rate.
_SAMPLES_PER_CYCLE = 12

# A fundamental below this share of the input is only the leakage of DC or of another tone.
_LEAST_SHARE = 1e-3
# Likewise a positive sequence below this share of the largest phase, as when two are swapped.
_LEAST_POSITIVE_SEQUENCE = 0.2


class BandPass:
    """Turns one or three phases into one wave: the fundamental, or its positive sequence."""

    def __init__(self, setup: Setup) -> None:
        cycle = setup.sample_rate_hz / setup.nominal_hz
        self.stride = max(int(cycle / _SAMPLES_PER_CYCLE), 1)
        self.rate_hz = setup.sample_rate_hz / self.stride
        offsets, window = hann(cycle)
        self.delay = len(offsets) // 2

        carrier = np.exp(-2j * np.pi * offsets / cycle)
        taps = (
            2 * window * (carrier - window @ carrier)
        )  # The mean is taken off to null DC exactly.
        # BLAS takes a long dot product 16 terms at a time, and any others slowly.
        padding = -len(taps) % 16 if self.stride > 1 else 0
        bank = np.pad([taps.real, taps.imag], ((0, 0), (padding, 0)))
        self._fir = Fir(bank, self.stride, fill=np.nan)
        self._taken = 0

        self._gain_at_hz = setup.nominal_hz * np.linspace(0.7, 1.3, 301)
        angles = np.outer(self._gain_at_hz, offsets) * (2 * np.pi / setup.sample_rate_hz)
        self._gain = np.cos(angles) @ taps.real
        if setup.phases == 3:
            # A positive sequence has no image, and passes through both sets of taps.
            self._gain = (self._gain - np.sin(angles) @ taps.imag) / 2

    def apply(self, block: Floats) -> tuple[Floats, Floats]:
        """Return the wave and its rough amplitude, `(streams, m)`; both are 0 with no signal."""
        in_phase, quadrature = self._fir.apply(block)
        unfiltered = block[..., -self._taken % self.stride :: self.stride]
        self._taken += block.shape[-1]
        analytic = in_phase + 1j * quadrature
        least = _LEAST_SHARE * np.abs(unfiltered).max(axis=1)
        if block.shape[1] == 3:
            least = np.maximum(least, _LEAST_POSITIVE_SEQUENCE * np.abs(analytic).max(axis=1))
            analytic = (POSITIVE_SEQUENCE[:, None] * analytic).sum(axis=1, keepdims=True)
        level = np.abs(analytic[:, 0])
        present = np.isfinite(level) & (level > least)
        return np.where(present, analytic[:, 0].real, 0.0), np.where(present, level, 0.0)

    def gain(self, frequency_hz: Floats) -> Floats:
        return np.interp(frequency_hz, self._gain_at_hz, self._gain)
