"""When a default-tuned filter's estimate can be trusted, judged by its innovations."""

import numpy as np

from estimators.interface import Flags, Floats
from estimators.kalman.streaming import Fir, History, Settling

# The frequency must be within this share of nominal: 42.5 to 57.5 Hz, or 51 to 69 Hz.
FREQUENCY_RANGE = 0.15

# The rest are RMS innovations over a cycle, as shares of the amplitude. Above the first, the input
# is no sinusoid. Above the second, a sudden rise over the cycles before it marks a step.
_MOST_INNOVATION = 0.012
_LEAST_STEP = 0.001
_STEP_OVER_BACKGROUND = 5
_BACKGROUND_CYCLES = 8

# The last sign of trouble must have left the smoothing window.
_SETTLING_CYCLES = 4


class Validity:
    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        self._nominal_hz = nominal_hz
        cycle = round(rate_hz / nominal_hz)
        self._over_a_cycle = Fir(np.full((1, cycle), 1 / cycle))
        self._cycle = cycle
        self._earlier = History((_BACKGROUND_CYCLES + 1) * cycle)
        self._settling = Settling(_SETTLING_CYCLES * cycle)

    def judge(self, innovation: Floats, level: Floats, frequency_hz: Floats) -> Flags:
        present = level > 0
        (power,) = self._over_a_cycle.apply(np.where(present, innovation / level, 0.0) ** 2)
        earlier, n = self._earlier.extend(power), power.shape[-1]
        starts = range(0, _BACKGROUND_CYCLES * self._cycle, self._cycle)
        background = sum(earlier[:, start : start + n] for start in starts) / _BACKGROUND_CYCLES

        sinusoidal = power < _MOST_INNOVATION**2
        unbroken = power < _LEAST_STEP**2 + _STEP_OVER_BACKGROUND**2 * background
        in_range = np.abs(frequency_hz / self._nominal_hz - 1) < FREQUENCY_RANGE
        return self._settling.settled(~(present & sinusoidal & unbroken & in_range))
