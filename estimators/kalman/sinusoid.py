"""The cores of the filters whose state is a frequency and the last two samples of a sinusoid.

Their kernels record the frequency in their own terms, the newest sample, the one before it, and the
innovation. With the paper tuning they take a sample as (R, z, ...), with a z for each phase. With
the default tuning they take (scale, z), and first multiply the two samples in the state by `scale`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.interface import Floats, Tuning
from estimators.kalman.core import Track, through_two_samples
from estimators.kalman.stepping import Kernel, Maths, Stepper
from estimators.kalman.streaming import History

# With this variance a missing sample moves nothing, and the filter coasts.
_MISSING_VARIANCE = 1e100

# After this many cycles a default-tuned filter has forgotten its state well enough for a seam.
_MEMORY_CYCLES = 15
# The state follows a change of level up to this factor a step, beyond which it is out of lock.
_MOST_RESCALING = 2.0


@dataclass(frozen=True)
class Loop:
    """The rates at which the phasor and the frequency respond, in radians a cycle.

    The filter is then a second-order loop, whose frequency trails a ramp by a known time.
    """

    phasor_rate: float
    frequency_rate: float

    @property
    def lag_cycles(self) -> float:
        return math.sqrt(self.phasor_rate**2 + 2 * self.frequency_rate**2) / self.frequency_rate**2


LOOPS: dict[Tuning, Loop] = {"default": Loop(8.0, 4.0), "protection": Loop(16.0, 6.0)}


@dataclass(frozen=True)
class Recursion:
    build: Callable[[Maths], Kernel]
    start: tuple[float, ...]
    R: float
    to_angle: Callable[[Floats], Floats] = np.asarray  # from the first state, to ωΔt


@dataclass(frozen=True)
class Noise:
    """Variances per step, in per unit² and rad²: of the measurement, the phasor and ωΔt."""

    R: float
    phasor: float = 0.0
    angle: float = 0.0

    @property
    def tracking(self) -> bool:
        """The paper tuning has no process noise."""
        return self.phasor > 0


def tracking_noise(loop: Loop, rate_hz: float, nominal_hz: float) -> Noise:
    """Return the variances that give a loop the same response in cycles at any rate.

    Only the ratios set the response. The common size is small, so that the sigma points stay
    close and the unscented mean is not biased.
    """
    cycle = rate_hz / nominal_hz
    density = 1e-7
    return Noise(
        R=density * cycle / 2,
        phasor=density * loop.phasor_rate**2 / cycle,
        angle=density * loop.frequency_rate**4 / cycle**3,
    )


class PaperSinusoid:
    def __init__(self, recursion: Recursion, rate_hz: float) -> None:
        self._recursion = recursion
        self._rate_hz = rate_hz
        self._stepper = Stepper(recursion.build, recursion.start)

    def run(self, samples: Floats) -> Track:
        streams, phases, n = samples.shape
        inputs = np.empty((1 + phases, n, streams)).transpose(0, 2, 1)  # as the stepper reads it
        inputs[0], inputs[1:] = self._recursion.R, samples.transpose(1, 0, 2)
        missing = np.isnan(samples).any(axis=1)
        if some_missing := missing.any():
            inputs[0, missing], inputs[1:, missing] = _MISSING_VARIANCE, 0.0
        track = _read(self._stepper.run(inputs), self._recursion, self._rate_hz)
        if some_missing:
            track.innovation[missing] = np.nan
        return track


class TrackingSinusoid:
    """Keeps the filter in per unit of the signal's present level, so that no scale matters."""

    def __init__(self, recursion: Recursion, loop: Loop, rate_hz: float, nominal_hz: float) -> None:
        self._recursion = recursion
        self._rate_hz = rate_hz
        self._cycles_per_step = nominal_hz / rate_hz
        memory = round(_MEMORY_CYCLES / self._cycles_per_step)
        self._stepper = Stepper(recursion.build, recursion.start, memory)
        self._level = History(1)
        self._next_index = 0
        self.lag_s = loop.lag_cycles / nominal_hz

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


def _read(record: Floats, recursion: Recursion, rate_hz: float) -> Track:
    first, newest, previous, innovation = record
    angle = recursion.to_angle(first)
    rotating = through_two_samples(newest, previous, angle)
    return Track(rotating, angle * (rate_hz / (2 * math.pi)), innovation, previous=previous)
