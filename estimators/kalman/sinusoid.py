"""The cores of the filters whose state is a frequency and the last two samples of a sinusoid.

Their kernels record the frequency in their own terms, the newest sample, the one before it, and the
innovation. With the paper tuning they take a sample as (R, z, ...), with a z for each phase. With
the default tuning they take (scale, z), and first multiply the two samples in the state by `scale`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.interface import Floats
from estimators.kalman.core import Track
from estimators.kalman.stepping import Kernel, Maths, Stepper
from estimators.kalman.streaming import History

# With this variance a missing sample moves nothing, and the filter coasts.
_MISSING_VARIANCE = 1e100

# The default tuning, as the rates at which the phasor and the frequency respond, in radians a
# cycle. The filter is then a second-order loop, whose frequency trails a ramp by a known time.
_PHASOR_RATE = 8.0
_FREQUENCY_RATE = 4.0
_LAG_CYCLES = math.sqrt(_PHASOR_RATE**2 + 2 * _FREQUENCY_RATE**2) / _FREQUENCY_RATE**2

# After this many cycles a default-tuned filter has forgotten its state well enough for a seam.
_MEMORY_CYCLES = 15
# The state follows a change of level up to this factor a step, beyond which it is out of lock.
_MOST_RESCALING = 2.0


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
        """Only the default tuning has process noise."""
        return self.phasor > 0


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

    def __init__(self, recursion: Recursion, rate_hz: float, nominal_hz: float) -> None:
        self._recursion = recursion
        self._rate_hz = rate_hz
        self._cycles_per_step = nominal_hz / rate_hz
        memory = round(_MEMORY_CYCLES / self._cycles_per_step)
        self._stepper = Stepper(recursion.build, recursion.start, memory)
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


def _read(record: Floats, recursion: Recursion, rate_hz: float) -> Track:
    first, newest, previous, innovation = record
    angle = recursion.to_angle(first)
    rotating = np.empty_like(angle, complex)
    rotating.real = newest
    # (previous - newest cos t) / sin t, by way of tan(t/2), which numpy computes much faster.
    tangent = np.tan(0.5 * angle)
    rotating.imag = 0.5 * ((previous - newest) / tangent + (previous + newest) * tangent)
    return Track(rotating, angle * (rate_hz / (2 * math.pi)), innovation)
