"""Seeded white noise as a function of time, so that every source plays the same."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from drivers.interpolation import HALF_WIDTH, interpolate
from estimators.interface import Floats

_CHUNK = 4096
PEAK_PER_RMS = 6.5  # exceeded about once in 10¹⁰ samples, and cut off there


@dataclass(frozen=True)
class Noise:
    """Gaussian noise on each channel, flat up to half of `sample_rate_hz`."""

    rms: float
    channels: int
    sample_rate_hz: float
    seed: int

    def render(self, time_s: Floats) -> Floats:
        if not len(time_s):
            return np.zeros((self.channels, 0))
        positions = time_s * self.sample_rate_hz
        first = math.floor((positions[0] - HALF_WIDTH) / _CHUNK)
        last = math.floor((positions[-1] + HALF_WIDTH) / _CHUNK)
        samples = np.hstack([_chunk(self.seed, self.channels, k) for k in range(first, last + 1)])
        noise = interpolate(samples, positions - first * _CHUNK)
        return self.rms * np.clip(noise, -PEAK_PER_RMS, PEAK_PER_RMS)


@functools.lru_cache(maxsize=8)
def _chunk(seed: int, channels: int, index: int) -> Floats:
    random = np.random.default_rng([seed, abs(index), int(index < 0)])
    return random.standard_normal((channels, _CHUNK))
