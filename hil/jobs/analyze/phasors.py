"""Kalman phasors through faults and sags, from a waveform's very first sample to its last."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Complexes, Flags, Floats
from hil.jobs.analyze.sine_fit import SineFit, fit_steady_state
from hil.jobs.analyze.tracking import Tuning
from hil.jobs.analyze.waveforms import Waveform

CYCLE = 8  # reports a cycle
MARGIN = 5 * CYCLE  # how far a detector may look back and ahead
FEWEST_CYCLES = 3.0
FITTED_CYCLES = 2.0  # at each end of a waveform, taken for its steady state

_SAMPLES_A_CYCLE = 32  # the filter itself takes 16, so more would only cost time
_LOOPED_CYCLES = 16  # enough for the filter to settle, and then for the margin and its lag

_SPOILT_CYCLES = 2.0  # on each side of a missing sample


@dataclass(frozen=True)
class Phasors:
    """Reports `new` have not been seen before. A `MARGIN` of others lies on each side of them."""

    time_s: Floats  # (m,)
    values: Complexes  # (channels, m); NaN near missing samples
    new: range


def kalman_phasors(waveform: Waveform, tuning: Tuning) -> Iterator[Phasors]:
    waveform = waveform.slowed(_SAMPLES_A_CYCLE * tuning.centre_hz)
    feed = _Feed(waveform, tuning.centre_hz)
    time_s, values = np.zeros(0), np.zeros((waveform.channel_count, 0), dtype=complex)
    for out in tuning.run(
        "phasor-kf",
        feed.blocks(),
        start_s=feed.start_s,
        sample_rate_hz=waveform.sample_rate_hz,
        report_rate_hz=CYCLE * tuning.centre_hz,
        skews_s=waveform.skews_s,
    ):
        # The filter's own `valid` is false through every step, which is just what is sought here.
        fresh = np.where(feed.spoilt(out.time_s), np.nan, out.phasor)
        time_s, values = np.r_[time_s, out.time_s], np.hstack([values, fresh])
        first, stop = np.searchsorted(
            time_s, [waveform.start_s, waveform.start_s + waveform.duration_s]
        )
        new = range(max(first, MARGIN), min(stop, len(time_s) - MARGIN))
        if new:
            yield Phasors(time_s, values, new)
            time_s, values = time_s[new.stop - MARGIN :], values[:, new.stop - MARGIN :]


def fit_cycles(waveform: Waveform, first: int, cycles: float, near_hz: float) -> SineFit:
    """Fit a steady state to some cycles of every channel, from sample `first` on."""
    samples = waveform.samples(first, first + _count(waveform, cycles, near_hz))
    return fit_steady_state(samples, waveform.sample_rate_hz, near_hz, waveform.bandwidth_hz)


def looped(waveform: Waveform, indices: NDArray[np.intp], cycles: float, near_hz: float) -> Floats:
    """Continue a waveform's first `cycles` to negative indices, or its last beyond its end."""
    count = _count(waveform, cycles, near_hz)
    first = 0 if indices[0] < 0 else waveform.count - count
    from_middle_s = (indices - first - (count - 1) / 2) / waveform.sample_rate_hz
    return fit_cycles(waveform, first, cycles, near_hz).render(from_middle_s)


def _count(waveform: Waveform, cycles: float, near_hz: float) -> int:
    return min(round(cycles * waveform.sample_rate_hz / near_hz), waveform.count)


class _Feed:
    """A waveform with its first and last cycles looped, so that neither end looks like a step."""

    def __init__(self, waveform: Waveform, centre_hz: float) -> None:
        self._waveform, self._centre_hz = waveform, centre_hz
        self._looped = round(_LOOPED_CYCLES * waveform.sample_rate_hz / centre_hz)

        self._missing_s: dict[int, Floats] = {}
        self.start_s = waveform.start_s - self._looped / waveform.sample_rate_hz

    def blocks(self) -> Iterator[Floats]:
        waveform = self._waveform
        yield looped(waveform, np.arange(-self._looped, 0), FITTED_CYCLES, self._centre_hz)
        first = 0
        for block in waveform.blocks():
            self._note_missing(block, waveform.start_s + first / waveform.sample_rate_hz)
            first += block.shape[1]
            yield block
        yield looped(
            waveform, waveform.count + np.arange(self._looped), FITTED_CYCLES, self._centre_hz
        )

    def spoilt(self, time_s: Floats) -> Flags:
        reach_s = _SPOILT_CYCLES / self._centre_hz
        flags = np.zeros((self._waveform.channel_count, len(time_s)), dtype=bool)
        for row, missing_s in self._missing_s.items():
            before, after = np.searchsorted(missing_s, [time_s - reach_s, time_s + reach_s])
            flags[row] = after > before
        return flags

    def _note_missing(self, block: Floats, start_s: float) -> None:
        for row in np.flatnonzero(np.isnan(block).any(axis=1)).tolist():
            earlier_s = self._missing_s.get(row, np.zeros(0))
            now_s = start_s + np.flatnonzero(np.isnan(block[row])) / self._waveform.sample_rate_hz
            self._missing_s[row] = np.r_[earlier_s[earlier_s > start_s - 1], now_s]
