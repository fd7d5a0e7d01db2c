"""The waveform between two gaps, evenly spaced and at a rate fit for analysis, read in blocks."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.interfaces import Floats
from drivers.recordings import Recording, Segment
from hil.loop.resample import HALF_WIDTH, decimate

_SLOWEST_HZ = 400.0  # the estimators' default tunings hold from here to 6 kHz
_FASTEST_HZ = 6000.0
_SPLINE_REACH = 12  # rows beyond which a quintic spline has forgotten a sample, to 1e-4
_PREDICTED = 6
_BLOCK_VALUES = 2**21
_BLOCK_S = 30.0


@dataclass(frozen=True)
class Selection:
    """Some channels of a recording over a span of time, each multiplied by a factor."""

    recording: Recording
    indices: Sequence[int]
    factors: Sequence[float]
    start_s: float
    end_s: float

    @property
    def skews_s(self) -> Floats:
        return np.array([self.recording.channels[index].skew_s for index in self.indices])

    @property
    def segments(self) -> list[Segment]:
        """Those that hold a waveform within the span."""
        return [
            each
            for each in self.recording.stretches
            if each.holds_waveform and each.start_s < self.end_s and each.end_s > self.start_s
        ]

    def only(self, rows: Sequence[int]) -> "Selection":
        indices = [self.indices[row] for row in rows]
        return replace(self, indices=indices, factors=[self.factors[row] for row in rows])

    def read(self, start: int, stop: int) -> Floats:
        rows = self.recording.read(start, stop)
        if list(self.indices) != list(range(len(rows))):
            rows = rows[list(self.indices)]
        if any(factor != 1 for factor in self.factors):
            rows = rows * np.array(self.factors)[:, None]
        return rows

    def waveforms(self, *, wide_band: bool = False, margin_s: float = 0.0) -> list["Waveform"]:
        """Return one for each segment in the span, widened by `margin_s`.

        Waveforms run at 400 Hz to 6 kHz. With `wide_band` they keep any rate up to 12 kHz.
        """
        start_s, end_s = self.start_s - margin_s, self.end_s + margin_s
        waveforms = (
            Waveform(self, each, start_s, end_s, wide_band=wide_band) for each in self.segments
        )
        return [waveform for waveform in waveforms if waveform.count > 1]


class Waveform:
    """`count` samples from `start_s` on, at `sample_rate_hz`."""

    def __init__(
        self,
        selection: Selection,
        segment: Segment,
        start_s: float,
        end_s: float,
        *,
        wide_band: bool,
    ) -> None:
        self._selection, self._segment = selection, segment
        # The grid is the record's own unless that is uneven or too slow; then it is interpolated.
        up = 1 if wide_band else math.ceil(_SLOWEST_HZ / segment.sample_rate_hz)
        self._grid_hz = up * segment.sample_rate_hz
        # A time typed to a few digits should still take in the sample that was meant.
        self._first = math.ceil(max(start_s - segment.start_s, 0) * self._grid_hz - 0.25)
        last = math.floor((min(end_s, segment.end_s) - segment.start_s) * self._grid_hz + 0.25)
        self._grid_count = last - self._first + 1
        self.start_s = segment.start_s + self._first / self._grid_hz
        self.duration_s = self._grid_count / self._grid_hz
        rounding = math.floor if wide_band else math.ceil
        self._keep_every(max(1, rounding(round(self._grid_hz / _FASTEST_HZ, 2))))

    def slowed(self, least_hz: float) -> "Waveform":
        """Return the same waveform at a rate just above `least_hz`, if it is well above that."""
        slower = copy.copy(self)
        slower._keep_every(max(self._down, math.floor(self._grid_hz / least_hz)))
        return slower

    def _keep_every(self, down: int) -> None:
        self._down = down
        self.sample_rate_hz = self._grid_hz / down
        self.bandwidth_hz = 0.4 * min(self.sample_rate_hz, self._segment.sample_rate_hz)
        self.count = -(-self._grid_count // down)
        values_a_sample = max(down * len(self._selection.recording.channels), 1)
        most = min(_BLOCK_VALUES // values_a_sample, round(_BLOCK_S * self.sample_rate_hz))
        self.block_size = max(256, most)

    @property
    def channel_count(self) -> int:
        return len(self._selection.indices)

    @property
    def skews_s(self) -> Floats:
        return self._selection.skews_s

    def blocks(self) -> Iterator[Floats]:
        for start in range(0, self.count, self.block_size):
            yield self.samples(start, min(start + self.block_size, self.count))

    def samples(self, start: int, stop: int) -> Floats:
        """Return `(channels, stop - start)`, with NaN at and around missing values."""
        if self._down == 1:
            return self._on_grid(start, stop)
        first, last = (start - HALF_WIDTH) * self._down, (stop + HALF_WIDTH) * self._down
        held = self._on_grid(max(first, 0), min(last, self._grid_count))
        # Beyond the ends, a point reflection keeps the value and the slope, so the filter does
        # not ring and a short capture keeps all its length.
        beyond = (max(-first, 0), max(last - self._grid_count, 0))
        if any(beyond):
            held = np.pad(held, ((0, 0), beyond), mode="reflect", reflect_type="odd")
        return decimate(held, self._down)

    def _on_grid(self, start: int, stop: int) -> Floats:
        segment = self._segment
        start, stop = self._first + start, self._first + stop
        if segment.uneven_times_s is None and self._grid_hz == segment.sample_rate_hz:
            return self._selection.read(segment.first + start, segment.first + stop)
        wanted_s = segment.start_s + np.arange(start, stop) / self._grid_hz
        first = max(segment.row_at(wanted_s[0]) - _SPLINE_REACH, 0)
        last = min(segment.row_at(wanted_s[-1]) + _SPLINE_REACH, segment.count)
        rows = self._selection.read(segment.first + first, segment.first + last)
        times_s = segment.times_of(np.arange(first, last))
        if segment.sample_rate_hz < _SLOWEST_HZ and len(times_s) > _PREDICTED:
            times_s, rows = _continued(times_s, rows)
            times_s, rows = (np.flip(a, -1) for a in _continued(times_s[::-1], rows[:, ::-1]))
        return _spline(times_s, rows, wanted_s)


def _continued(times_s: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Add rows that carry on the last oscillation.

    At four samples a cycle, as in many relays' reports, a spline's free end is out by 15 %.
    """
    steps = np.nan_to_num(np.diff(rows[:, -_PREDICTED - 1 :]))
    # Of a sine, each step's two neighbours add up to a fixed multiple of it.
    middle, around = steps[:, 1:-1], steps[:, :-2] + steps[:, 2:]
    factor = (np.sum(middle * around, axis=1) / (np.sum(middle**2, axis=1) + 1e-300)).clip(-2, 2)
    for _ in range(_PREDICTED):
        steps = np.c_[steps, factor * steps[:, -1] - steps[:, -2]]
    later_s = times_s[-1] + (times_s[-1] - times_s[-2]) * np.arange(1, _PREDICTED + 1)
    return np.r_[times_s, later_s], np.c_[rows, rows[:, -1:] + steps[:, _PREDICTED:].cumsum(axis=1)]


def _spline(times_s: Floats, rows: Floats, wanted_s: Floats) -> Floats:
    from scipy.interpolate import make_interp_spline
    from scipy.ndimage import maximum_filter1d

    degree = 5 if len(times_s) > 5 else 1
    values = make_interp_spline(times_s, np.nan_to_num(rows), k=degree, axis=1)(wanted_s)
    spoilt = maximum_filter1d(np.isnan(rows), _SPLINE_REACH + 1, axis=1)
    nearest = np.searchsorted(times_s, wanted_s).clip(max=len(times_s) - 1)
    return np.where(spoilt[:, nearest], np.nan, values)
