"""What the windowed methods share: cutting a stream into a window for each report."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Complexes, Estimates, Flags, Floats, Setup, join
from estimators.sequences import POSITIVE_SEQUENCE

# A frequency further than this from nominal, as a share of it, is out of range.
FREQUENCY_RANGE = 0.25

# Windows overlap, so a long block is taken in pieces whose windows hold this many samples.
_PIECE_SAMPLES = 1 << 20

# The instants of this many reports are worked out ahead, so that a short block only looks them up.
_SCHEDULED = 512

# A fundamental is there if it has more of the window's AC power than noise is likely to give it:
# a share of this many samples' worth, within these bounds.
_NOISE_SAMPLES, LEAST_SHARE, _MOST_SHARE = 30, 0.2, 0.75
# It must also stand clear of the rounding error of a constant input,
_ROUNDING_SHARE = 1e-12
_SILENCE = 1e-290
# and of three phases, some must be positive sequence.
_POSITIVE_SHARE = 1e-3


class Windows(NamedTuple):
    """The samples around m reports. A window is centred on the sample nearest to its report."""

    number: range  # k, for the reports at k / rate
    time_s: Floats  # (m,)
    offset_s: Floats  # (m,), from the centre sample to the report
    unwinding: Complexes  # (m,), which takes the nominal frequency's turn off a phasor
    samples: Floats  # (streams, phases, m, width), with 0 for NaN
    gaps: Flags | None  # (streams, m), true where there was a NaN; None if there was none


class _Schedule(NamedTuple):
    """Some consecutive reports, from number `first`."""

    first: int
    centres: NDArray[np.intp]  # the index of each window's centre sample
    time_s: Floats
    offset_s: Floats
    unwinding: Complexes


class Windowed(ABC):
    """A method that makes each report from the samples within `half_width` of its instant."""

    def __init__(self, setup: Setup, half_width: int, rate_hz: float | None = None) -> None:
        self._setup = setup
        self._half_width = half_width
        self._rate_hz = rate_hz or setup.report_rate_hz or setup.nominal_hz
        self._hop = setup.sample_rate_hz / self._rate_hz
        self._next_report = math.ceil(half_width / self._hop)
        self._schedule = self._schedule_until(0)
        self._kept: Floats | None = None
        self._kept_start = 0
        width = 2 * half_width + 1
        self._mean = np.full(width, 1 / width)
        self._share = min(max(_NOISE_SAMPLES / (setup.phases * width), LEAST_SHARE), _MOST_SHARE)

    @abstractmethod
    def _measure(self, windows: Windows) -> Estimates:
        """Return the reports for some windows, which follow on from the last ones."""

    def process(self, block: Floats) -> Estimates:
        streams, phases, n = block.shape
        reports_a_piece = max(1, _PIECE_SAMPLES // (streams * phases * (2 * self._half_width + 1)))
        step = math.ceil(reports_a_piece * self._hop)
        parts = [
            self._measure(windows)
            for start in range(0, n, step)
            if (windows := self._cut(block[..., start : start + step]))
        ]
        if not parts:
            none = np.empty((streams, 0))
            return Estimates(np.empty(0), none, none, none.astype(complex), none.astype(bool))
        return parts[0] if len(parts) == 1 else join(parts)

    def _schedule_until(self, index: int) -> _Schedule:
        """Place the reports from the next one until well beyond this sample."""
        # Positions come from the report's number, never from a running sum, so they cannot drift.
        first = self._next_report
        numbers = np.arange(first, max(index / self._hop, first) + _SCHEDULED)
        exact, time_s = numbers * self._hop, numbers / self._rate_hz
        centres = np.rint(exact)
        offset_s = (exact - centres) / self._setup.sample_rate_hz
        unwinding = np.exp(-2j * np.pi * (self._setup.nominal_hz * time_s % 1))
        return _Schedule(first, centres.astype(np.intp), time_s, offset_s, unwinding)

    def _cut(self, block: Floats) -> Windows | None:
        """Return the windows that this block completes, and keep what later ones need."""
        kept = block[..., :0] if self._kept is None else self._kept
        held = np.ascontiguousarray(np.concatenate([kept, block], axis=-1))
        start, (streams, phases, length) = self._kept_start, held.shape
        half, width = self._half_width, 2 * self._half_width + 1

        incomplete = start + length - half  # the first centre whose window is not yet whole
        if self._schedule.centres[-1] < incomplete:
            self._schedule = self._schedule_until(incomplete)
        first, centres, time_s, offset_s, unwinding = self._schedule
        due = slice(self._next_report - first, int(centres.searchsorted(incomplete)))
        number = range(self._next_report, first + due.stop)
        self._next_report = number.stop
        spent = min(int(centres[due.stop]) - half - start, length)
        self._kept, self._kept_start = held[..., spent:].copy(), start + spent
        if not number:
            return None

        if self._hop % 1:
            shape = (streams, phases, length - width + 1, width)
            every_window = np.ndarray(shape, float, held, strides=(*held.strides, held.itemsize))
            samples = every_window[:, :, centres[due] - (half + start)]
        else:  # Evenly spaced windows need no index, which is quicker.
            hop, size = int(self._hop), held.itemsize
            offset = (number.start * hop - half - start) * size
            shape, strides = (
                (streams, phases, len(number), width),
                (*held.strides[:2], hop * size, size),
            )
            samples = np.ndarray(shape, float, held, offset, strides).copy()
        gaps = None
        if math.isnan(np.vdot(held, held)):
            missing = np.isnan(samples)
            samples[missing] = 0.0
            gaps = missing.any(axis=(1, 3))
        return Windows(number, time_s[due], offset_s[due], unwinding[due], samples, gaps)

    def _synchrophasor(
        self, windows: Windows, phasors: Complexes, frequency_hz: Floats
    ) -> tuple[Complexes, Flags]:
        """Refer `(streams, phases, m)` phasors, with the angle at the centre sample, to the report.

        Also say which windows hold a fundamental in range, and not a gap, silence or noise.
        """
        power = np.vecdot(phasors.mT, phasors.mT).real
        deviation = frequency_hz / self._setup.nominal_hz - 1
        return self._refer(windows, positive_sequence(phasors), power, deviation)

    def _refer(
        self, windows: Windows, phasor: Complexes, power: Floats, deviation: Floats
    ) -> tuple[Complexes, Flags]:
        """As `_synchrophasor`, from the positive sequence and the phases' summed `power`."""
        x = windows.samples
        least = np.vecdot(x, x) * ((self._share + _ROUNDING_SHARE) / x.shape[-1]) + _SILENCE
        least -= self._share * np.square(x @ self._mean)
        if self._setup.phases == 3:
            valid = power > least.sum(axis=1)
            valid &= np.square(np.abs(phasor)) > _POSITIVE_SHARE / 3 * power
        else:
            valid = power > least[:, 0]
        valid &= np.abs(deviation) <= FREQUENCY_RANGE
        if windows.gaps is not None:
            valid &= ~windows.gaps
        phasor = phasor * windows.unwinding
        if self._hop % 1:
            offset_rad = 2 * np.pi * self._setup.nominal_hz * windows.offset_s
            phasor *= np.exp(1j * offset_rad * (1 + deviation))
        return phasor, valid


def positive_sequence(phasors: Complexes) -> Complexes:
    """Reduce `(streams, phases, ...)` to `(streams, ...)`; one phase stands for itself."""
    if phasors.shape[1] == 1:
        return phasors[:, 0]
    return np.tensordot(POSITIVE_SEQUENCE, phasors, axes=(0, 1))
