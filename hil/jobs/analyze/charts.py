"""Curves for the report, of a size that does not depend on the recording's length."""

from collections.abc import Sequence

import numpy as np

from estimators.interface import Floats
from hil.jobs.analyze.findings import Curve
from hil.jobs.analyze.waveforms import Selection

_BINS = 500
_MOST_POINTS = 1500


class Envelope:
    """The least and the most of each row in each slice of a span, so that no spike is lost."""

    def __init__(self, rows: int, start_s: float, end_s: float, report_rate_hz: float) -> None:
        self._start_s = start_s
        # A slice with no report in it breaks the line, so each must be wide enough to get one.
        self._width_s = max((end_s - start_s) / _BINS, 1.01 / report_rate_hz)
        self._least, self._most = np.full((2, rows, _BINS + 1), np.nan)

    def add(self, time_s: Floats, values: Floats) -> None:
        slices = ((time_s - self._start_s) / self._width_s).astype(int).clip(0, _BINS)
        np.fmin.at(self._least.T, slices, values.T)
        np.fmax.at(self._most.T, slices, values.T)

    def curves(self, labels: Sequence[str], rows: Sequence[int]) -> tuple[Curve, ...]:
        time_s = self._start_s + (np.arange(2 * _BINS + 2) + 0.5) * self._width_s / 2
        curves = []
        for label, row in zip(labels, rows, strict=True):
            least, most = self._least[row], self._most[row]
            falling = np.gradient(least + most) < 0
            values = np.where(falling, [most, least], [least, most]).T.ravel()
            if (known := np.flatnonzero(~np.isnan(values))).size:
                kept = slice(known[0], known[-1] + 1)
                curves.append(curve(label, time_s[kept], values[kept]))
        return tuple(curves)


def curve(label: str, x: Floats, y: Floats) -> Curve:
    return Curve(label=label, x=tuple(x.tolist()), y=tuple(y.tolist()))


def waveform_curves(
    selection: Selection, rows: Sequence[int], start_s: float, length_s: float
) -> tuple[Curve, ...]:
    """Return the stored samples from `start_s` on, up to the next gap."""
    recording = selection.recording
    segment = next(s for s in recording.stretches if s.end_s >= start_s)
    first = segment.row_at(start_s)
    stop = min(segment.row_at(min(start_s + length_s, selection.end_s)) + 1, segment.count)
    every = (stop - first) // _MOST_POINTS + 1
    samples = selection.read(segment.first + first, segment.first + stop)[:, ::every]
    time_s = segment.times_of(np.arange(first, stop, every))
    names = [recording.channels[index].name for index in selection.indices]
    return tuple(curve(names[row], time_s, samples[row]) for row in rows)
