"""When the estimate of a filter tuned for real signals can be trusted.

A true phasor moves smoothly, even under ramps and modulation. Steps, interference, noise and a
filter out of lock all make it rough. Roughness is measured as the fourth difference of the
phasor's logarithm, which is blind to scale, frequency and ROCOF.
"""

import numpy as np

from estimators.interface import Complexes, Flags, Floats
from estimators.kalman.streaming import Fir, History, Settling

# The frequency must be within this share of nominal: 42.5 to 57.5 Hz, or 51 to 69 Hz.
_FREQUENCY_RANGE = 0.15
# ROCOF, as a share of nominal a second. Faster swings are a beat with a second tone nearby.
_ROCOF_RANGE = 0.5

# Limits on the RMS roughness over a cycle. The first is about 3 % TVE of interference or noise.
_MOST_ROUGHNESS = 0.06
# A sudden rise over the cycles before marks a step, unless it stays below a step of 0.5° or 1 %.
_LEAST_STEP = 0.005
_STEP_OVER_BACKGROUND = 6
_BACKGROUND_CYCLES = 8

# The protection tuning goes on reporting through the standard's steps, which move the phasor by
# less than this share.
_MOST_BEARABLE_STEP = 0.19

# The phasor alone is right this long after the roughness has gone.
_PHASOR_SETTLING_CYCLES = 1


class Roughness:
    """Differences span `span_cycles`, and so miss a ripple with that period."""

    def __init__(
        self, rate_hz: float, nominal_hz: float, span_cycles: float, order: int = 4
    ) -> None:
        cycle = round(rate_hz / nominal_hz)
        self._span, self._order = round(span_cycles * rate_hz / nominal_hz), order
        self._phasors = History(order * self._span)
        self._over_a_cycle = Fir(np.full((1, cycle), 1 / cycle))

    def squares(self, phasor: Complexes) -> Floats:
        """Return the square of each difference. The phasor may turn at any steady rate."""
        ratio = self._phasors.extend(phasor)
        for _ in range(self._order):
            ratio = ratio[:, self._span :] / ratio[:, : -self._span]
        return np.fmin(np.abs(ratio - 1), 1.0) ** 2

    def power(self, squares: Floats) -> Floats:
        """Return their mean over the last cycle."""
        return self._over_a_cycle.apply(squares)[0]


class Bearable:
    """Says where there has lately been nothing worse than one of the standard's steps."""

    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        # A second difference over whole cycles is as large as the step, and no larger.
        self._steps = Roughness(rate_hz, nominal_hz, span_cycles=1, order=2)
        self._settling = Settling(round(rate_hz / nominal_hz))

    def judge(self, phasor: Complexes) -> Flags:
        return self._settling.settled(self._steps.squares(phasor) > _MOST_BEARABLE_STEP**2)


class Validity:
    """An estimate is valid once there has been no sign of trouble for `settling_cycles`."""

    def __init__(
        self, rate_hz: float, nominal_hz: float, settling_cycles: float, *, prompt: bool
    ) -> None:
        """If `prompt`, a step is sought in each new value, and not in the mean of a cycle."""
        self._nominal_hz = nominal_hz
        self._cycle = round(rate_hz / nominal_hz)
        self._roughness = Roughness(rate_hz, nominal_hz, span_cycles=1 / 2)
        self._prompt = prompt
        self._powers = History((_BACKGROUND_CYCLES + 2) * self._cycle)
        self._settling = Settling(round(settling_cycles * self._cycle))
        self._phasor_settling = Settling(_PHASOR_SETTLING_CYCLES * self._cycle)
        # Frequency is judged after smoothing, so it needs less: enough to span a beat.
        self._staying_in_range = Settling(2 * self._cycle)

    def judge(
        self, rotating: Complexes, present: Flags, frequency_hz: Floats, rocof_hz_per_s: Floats
    ) -> tuple[Flags, Flags]:
        """Return where the whole estimate is valid, and where its phasor is."""
        squares = self._roughness.squares(rotating)
        power = self._roughness.power(squares)
        earlier, n = self._powers.extend(power), power.shape[-1]
        starts = range(0, _BACKGROUND_CYCLES * self._cycle, self._cycle)
        background = sum(earlier[:, start : start + n] for start in starts) / _BACKGROUND_CYCLES

        smooth = power < _MOST_ROUGHNESS**2
        step = _LEAST_STEP**2 + _STEP_OVER_BACKGROUND**2 * background
        unbroken = (squares if self._prompt else power) < step
        trouble = ~(present & smooth & unbroken)
        in_range = np.abs(frequency_hz / self._nominal_hz - 1) < _FREQUENCY_RANGE
        slow = np.abs(rocof_hz_per_s / self._nominal_hz) < _ROCOF_RANGE
        return (
            self._settling.settled(trouble) & self._staying_in_range.settled(~(in_range & slow)),
            self._phasor_settling.settled(trouble | ~in_range),
        )
