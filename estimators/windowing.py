"""What the windowed methods share: cutting a stream into a window for each report."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Estimates, Flags, Floats, Setup, join
from estimators.sequences import POSITIVE_SEQUENCE

# A frequency further than this from nominal, as a share of it, is out of range.
FREQUENCY_RANGE = 0.25

# Windows overlap, so a long block is taken in pieces whose windows hold this many samples.
_PIECE_SAMPLES = 1 << 20

# A fundamental is there if it has more of the window's AC power than noise is likely to give it:
# a share of this many samples' worth, within these bounds.
_NOISE_SAMPLES, _LEAST_SHARE, _MOST_SHARE = 30, 0.2, 0.75
# It must also stand clear of the rounding error of a constant input,
_ROUNDING_SHARE = 1e-12
# and of three phases, some must be positive sequence.
_POSITIVE_SHARE = 1e-3


@dataclass(frozen=True)
class Windows:
    """The samples around m reports. A window is centred on the sample nearest to its report."""

    number: range  # k, for the reports at k / rate
    time_s: Floats  # (m,)
    offset_s: Floats  # (m,), from the centre sample to the report
    samples: Floats  # (streams, phases, m, width), with 0 for NaN
    complete: Flags  # (streams, m), false where there was a NaN


class Windowed(ABC):
    """A method that makes each report from the samples within `half_width` of its instant."""

    def __init__(self, setup: Setup, half_width: int, rate_hz: float | None = None) -> None:
        self._setup = setup
        self._half_width = half_width
        self._rate_hz = rate_hz or setup.report_rate_hz or setup.nominal_hz
        self._hop = setup.sample_rate_hz / self._rate_hz
        self._next_report = math.ceil(half_width / self._hop)
        self._kept: Floats | None = None
        self._kept_start = 0
        width = 2 * half_width + 1
        self._mean = np.full(width, 1 / width)
        self._share = min(max(_NOISE_SAMPLES / (setup.phases * width), _LEAST_SHARE), _MOST_SHARE)

    @abstractmethod
    def _measure(self, windows: Windows) -> Estimates:
        """Return the reports for some windows, which follow on from the last ones."""

    def process(self, block: Floats) -> Estimates:
        streams, phases, n = block.shape
        reports_a_piece = max(1, _PIECE_SAMPLES // (streams * phases * (2 * self._half_width + 1)))
        step = math.ceil(reports_a_piece * self._hop)
        pieces = (self._cut(block[..., start : start + step]) for start in range(0, n, step))
        parts = [self._measure(windows) for windows in pieces if windows is not None]
        if not parts:
            none = np.empty((streams, 0))
            return Estimates(np.empty(0), none, none, none.astype(complex), none.astype(bool))
        return parts[0] if len(parts) == 1 else join(parts)

    def _cut(self, block: Floats) -> Windows | None:
        """Return the windows that this block completes, and keep what later ones need."""
        kept = block[..., :0] if self._kept is None else self._kept
        held = np.ascontiguousarray(np.concatenate([kept, block], axis=-1))
        start, length = self._kept_start, held.shape[-1]
        half, width = self._half_width, 2 * self._half_width + 1

        # Positions come from the report's number, never from a running sum, so they cannot drift.
        candidates = np.arange(self._next_report, (start + length - half) / self._hop + 2)
        exact = candidates * self._hop
        centres = np.rint(exact)
        m = int(centres.searchsorted(start + length - half))
        number = range(self._next_report, self._next_report + m)
        self._next_report = number.stop
        spent = min(round(number.stop * self._hop) - half - start, length)
        self._kept, self._kept_start = held[..., spent:].copy(), start + spent
        if m == 0:
            return None

        shape = (*held.shape[:2], length - width + 1, width)
        every_window = np.ndarray(shape, float, held, strides=(*held.strides, held.itemsize))
        samples = every_window[:, :, centres[:m].astype(np.intp) - (half + start)]
        complete = np.ones((len(held), m), dtype=bool)
        if np.isnan(held).any():
            missing = np.isnan(samples)
            samples[missing] = 0.0
            complete &= ~missing.any(axis=(1, 3))
        offset_s = (exact[:m] - centres[:m]) / self._setup.sample_rate_hz
        return Windows(number, candidates[:m] / self._rate_hz, offset_s, samples, complete)

    def _synchrophasor(
        self, windows: Windows, phasors: Complexes, frequency_hz: Floats
    ) -> tuple[Complexes, Flags]:
        """Refer `(streams, phases, m)` phasors, with the angle at the centre sample, to the report.

        Also say which windows hold a fundamental in range, and not a gap, silence or noise.
        """
        nominal_hz = self._setup.nominal_hz
        x = windows.samples
        power = np.vecdot(x, x) * ((self._share + _ROUNDING_SHARE) / x.shape[-1])
        fundamental = np.square(np.abs(phasors))
        spare = fundamental - power + self._share * np.square(x @ self._mean)
        valid = windows.complete & (spare.sum(axis=1) > 0)
        valid &= np.abs(frequency_hz - nominal_hz) <= FREQUENCY_RANGE * nominal_hz
        phasor = positive_sequence(phasors)
        if self._setup.phases == 3:
            valid &= np.square(np.abs(phasor)) > _POSITIVE_SHARE * fundamental.mean(axis=1)
        cycles = frequency_hz * windows.offset_s - nominal_hz * windows.time_s % 1
        return phasor * np.exp(2j * np.pi * cycles), valid


def positive_sequence(phasors: Complexes) -> Complexes:
    """Reduce `(streams, phases, ...)` to `(streams, ...)`; one phase stands for itself."""
    if phasors.shape[1] == 1:
        return phasors[:, 0]
    return np.tensordot(POSITIVE_SEQUENCE, phasors, axes=(0, 1))
