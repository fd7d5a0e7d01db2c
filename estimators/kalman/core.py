"""What a Kalman filter proper takes and gives, whichever tuning is around it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from estimators.interface import Complexes, Floats
from estimators.kalman.small_angles import tan

_SLAB = 1 << 13  # values worked on at a time, to stay in the cache


@dataclass(frozen=True)
class Track:
    """A filter's state after each sample. Each array is `(streams, n)`.

    A rotating phasor is a peak value, whose real part is that component of the sample. The
    innovation is NaN where a sample was missing. The arrays are the reader's to overwrite.
    """

    rotating: Complexes
    frequency_hz: Floats
    innovation: Floats
    rocof_hz_per_s: Floats | None = None
    harmonics: Mapping[int, Complexes] = field(default_factory=dict)
    dc: Floats | None = None
    previous: Floats | None = None  # the sample before, if the imaginary part is made from that


def through_two_samples(newest: Floats, previous: Floats, angle_rad: Floats) -> Complexes:
    """Return the rotating phasor of the sinusoid that turns by this angle between them."""
    rotating = np.empty_like(angle_rad, complex)
    step = max(_SLAB // len(rotating), 1)
    for start in range(0, rotating.shape[1], step):
        slab = np.s_[:, start : start + step]
        a, b, part = newest[slab], previous[slab], rotating[slab]
        # (b - a cos t) / sin t, by way of tan(t/2), which takes one function in place of two.
        tangent = tan(0.5 * angle_rad[slab])
        part.real, part.imag = a, 0.5 * ((b - a) / tangent + (b + a) * tangent)
    return rotating


class PaperCore(Protocol):
    def run(self, samples: Floats) -> Track:
        """Take `(streams, phases, n)` per-unit samples, with NaN for those that are missing."""


class TrackingCore(Protocol):
    @property
    def lag_s(self) -> float:
        """How far its frequency trails a ramp."""

    def run(self, wave: Floats, level: Floats) -> Track:
        """Take a band-passed wave and its rough amplitude, which are 0 where there is no signal."""
