"""What every estimator is told, and what it gives back."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Estimates:
    """The reports that one block of samples completed.

    `time_s` is `(m,)`: the instant each report describes, with the first sample at 0. The rest
    are `(..., m)`. Phasors are RMS and cosine-referenced at nominal frequency.
    """

    time_s: Floats
    frequency_hz: Floats
    rocof_hz_per_s: Floats
    phasor: Complexes
    valid: Flags


class Estimator(Protocol):
    def process(self, samples: ArrayLike) -> Estimates:
        """Take the next block, `(..., n)` or `(..., 3, n)`, and return the reports now due."""


@dataclass(frozen=True)
class Setup:
    """The settings that all methods share."""

    sample_rate_hz: float
    nominal_hz: float
    phases: int = 1
    report_rate_hz: float | None = None
    tuning: Literal["default", "paper"] = "default"


class Method(Protocol):
    """One method, built as `Method(setup, **its_own_settings)`, behind the checks of `create`."""

    def process(self, block: Floats) -> Estimates:
        """Take `(streams, phases, n)` floats, where n may be 0, and return `(streams, m)`."""
