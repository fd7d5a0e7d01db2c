"""The cores of the filters whose state is a frequency and the last two samples of a sinusoid.

Such a state is a tuple: the frequency in the filter's own terms, the newest sample, the one before,
the innovation, and then whatever else the filter keeps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.interface import Floats
from estimators.kalman.core import Track
from estimators.kalman.stepping import Maths, Number, State, Step, Stepper
from estimators.kalman.streaming import History

# With this variance a missing sample moves nothing, and the filter coasts.
_MISSING_VARIANCE = 1e100

# The default tuning, as the rates at which the phasor and the frequency respond, in radians a
# cycle. The filter is then a second-order loop, whose frequency trails a ramp by a known time.
_PHASOR_RATE = 8.0
_FREQUENCY_RATE = 4.0
_LAG_CYCLES = math.sqrt(_PHASOR_RATE**2 + 2 * _FREQUENCY_RATE**2) / _FREQUENCY_RATE**2

# After this many cycles a default-tuned filter has forgotten its state, down to rounding error.
_MEMORY_CYCLES = 32
# The state follows a change of level up to this factor a step, beyond which it is out of lock.
_MOST_RESCALING = 2.0


@dataclass(frozen=True)
class Recursion:
    """A filter. Its step takes the measurement's variance, and then the measurement."""

    build: Callable[[Maths], Step]
    start: tuple[float, ...]
    R: float
    to_angle: Callable[[Floats], Floats] = np.asarray  # from the first state, to ωΔt


@dataclass(frozen=True)
class Noise:
    """Variances per step, in per unit² and rad²: of the measurement, the phasor and ωΔt."""

    R: float
    phasor: float = 0.0
    angle: float = 0.0


def tracking_noise(rate_hz: float, nominal_hz: float) -> Noise:
    """Return the default tuning, which gives the same response in cycles at any rate.

    Only the ratios set the response. The common size is small, so that the sigma points stay
    close and the unscented mean is not biased.
    """
    cycle = rate_hz / nominal_hz
    density = 1e-7
    return Noise(
        R=density * cycle / 2,
        phasor=density * _PHASOR_RATE**2 / cycle,
        angle=density * _FREQUENCY_RATE**4 / cycle**3,
    )


class PaperSinusoid:
    def __init__(self, recursion: Recursion, rate_hz: float) -> None:
        self._recursion = recursion
        self._rate_hz = rate_hz
        self._stepper = Stepper(recursion.build, recursion.start)

    def run(self, samples: Floats) -> Track:
        streams, phases, n = samples.shape
        inputs = np.empty((1 + phases, streams, n))
        inputs[0], inputs[1:] = self._recursion.R, samples.transpose(1, 0, 2)
        if (missing := np.isnan(samples)).any():
            missing = missing.any(axis=1)
            inputs[0, missing], inputs[1:, missing] = _MISSING_VARIANCE, 0.0
        return _read(self._stepper.run(inputs), self._recursion, self._rate_hz)


class TrackingSinusoid:
    """Keeps the filter in per unit of the signal's present level, so that no scale matters."""

    def __init__(self, recursion: Recursion, rate_hz: float, nominal_hz: float) -> None:
        self._recursion = recursion
        self._rate_hz = rate_hz
        self._cycles_per_step = nominal_hz / rate_hz
        memory = round(_MEMORY_CYCLES / self._cycles_per_step)
        self._stepper = Stepper(self._rescaling_step, recursion.start, memory)
        self._level = History(1)
        self._next_index = 0
        self.lag_s = _LAG_CYCLES / nominal_hz

    def run(self, wave: Floats, level: Floats) -> Track:
        index = np.arange(self._next_index, self._next_index + wave.shape[-1])
        self._next_index += len(index)
        before = self._level.delay(level)
        inputs = np.array([before / level, wave / level])
        if (absent := level == 0).any():
            # A nominal sinusoid stands in, so that the covariance stays bounded through any gap.
            stand_in = np.cos(2 * math.pi * (index * self._cycles_per_step % 1))
            inputs[1] = np.where(absent, stand_in, inputs[1])
        inputs[0, absent | (before == 0)] = 1.0
        inputs[0] = inputs[0].clip(1 / _MOST_RESCALING, _MOST_RESCALING)

        record = self._stepper.run(inputs)
        record[1:] *= level
        return _read(record, self._recursion, self._rate_hz)

    def _rescaling_step(self, maths: Maths) -> Step:
        step, R = self._recursion.build(maths), self._recursion.R

        def rescaling_step(state: State, sample: Sequence[Number]) -> State:
            scale, z = sample
            return step((state[0], scale * state[1], scale * state[2]) + state[3:], (R, z))  # noqa: RUF005

        return rescaling_step


def _read(record: Floats, recursion: Recursion, rate_hz: float) -> Track:
    first, newest, previous, innovation = record
    angle = recursion.to_angle(first)
    rotating = np.empty(angle.shape, complex)
    rotating.real = newest
    rotating.imag = (previous - newest * np.cos(angle)) / np.sin(angle)
    return Track(rotating, angle * (rate_hz / (2 * math.pi)), innovation)
