"""What every estimator is told, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Tuning = Literal["default", "protection", "paper"]


@dataclass(frozen=True)
class Estimates:
    """The reports that one block of samples completed.

    `time_s` is `(m,)`: the instant each report describes, with the first sample at 0. The rest
    are `(..., m)`. Phasors are RMS and cosine-referenced at nominal frequency.

    A method that models them also gives `harmonics`, phasors by order, each referenced to that
    multiple of nominal frequency, and `dc`, the offset at that instant.

    `valid` vouches for frequency and ROCOF as well as the phasor. `phasor_valid` vouches for the
    phasor alone, and so is true wherever `valid` is. Left out, it is the same as `valid`.
    """

    time_s: Floats
    frequency_hz: Floats
    rocof_hz_per_s: Floats
    phasor: Complexes
    valid: Flags
    harmonics: Mapping[int, Complexes] = field(default_factory=dict)
    dc: Floats | None = None
    phasor_valid: Flags = cast(Flags, None)  # noqa: RUF009

    def __post_init__(self) -> None:
        # A shape of its own is left over from before `dataclasses.replace` cut the other fields.
        if getattr(self.phasor_valid, "shape", ()) != getattr(self.valid, "shape", None):
            object.__setattr__(self, "phasor_valid", self.valid)


def combine(time_s: Floats, operation: Callable[..., NDArray[Any]], *parts: Estimates) -> Estimates:
    """Return the estimates at `time_s` that `operation` makes of each quantity of the parts."""
    valid = phasor_valid = operation(*[part.valid for part in parts])
    if any(part.phasor_valid is not part.valid for part in parts):
        phasor_valid = operation(*[part.phasor_valid for part in parts])
    return Estimates(
        time_s,
        operation(*[part.frequency_hz for part in parts]),
        operation(*[part.rocof_hz_per_s for part in parts]),
        operation(*[part.phasor for part in parts]),
        valid,
        {h: operation(*[part.harmonics[h] for part in parts]) for h in parts[0].harmonics},
        None if parts[0].dc is None else operation(*[part.dc for part in parts]),
        phasor_valid,
    )


def join(blocks: Iterable[Estimates]) -> Estimates:
    """Return the reports of one estimator's successive blocks as one."""
    parts = list(blocks)
    if not parts:
        raise ValueError("There is nothing to join: give the estimates of at least one block.")
    time_s = np.concatenate([part.time_s for part in parts])
    return combine(time_s, lambda *arrays: np.concatenate(arrays, axis=-1), *parts)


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
    tuning: Tuning = "default"


class Method(Protocol):
    """One method, built as `Method(setup, *, its_own_settings)`, behind the checks of `create`."""

    def process(self, block: Floats) -> Estimates:
        """Take `(streams, phases, n)` floats, where n may be 0, and return `(streams, m)`.

        The number of streams is at least one and never changes. A missing sample is NaN, never
        infinite. The block may be the caller's array: do not write to it, and copy what is kept.
        """
