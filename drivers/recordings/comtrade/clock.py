"""When each row of a COMTRADE record was sampled.

The declared rates rule, as the standard says. Timestamps are often wrong, but they are all that
shows a gap, so they are believed where they agree with the rates on either side of a jump.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.comtrade.config import Config
from drivers.recordings.comtrade.data import Rows
from drivers.recordings.limits import MAX_SEGMENTS
from drivers.recordings.recording import Segment
from drivers.recordings.timing import segments_from_rates, segments_from_times

_COUNTER_SIZES = (2**32, 2**31, 2**24, 2**16, 10**10, 10**9, 10**6)


def find_segments(rows: Rows, config: Config, notes: list[str]) -> tuple[Segment, ...]:
    if not config.rates:
        return _from_timestamps(rows.timestamps, config.timestamp_unit_s, notes)
    rates_hz, last_rows = np.array(config.rates).T
    segments = np.searchsorted(last_rows[:-1], np.arange(len(rows.numbers)), side="right")
    rates_hz = rates_hz[segments]
    steps_s = 1 / rates_hz[1:]
    excess_s = _timestamp_excess(rows.timestamps, config.timestamp_unit_s, steps_s, notes)
    if excess_s is None:
        excess_s = _lost_rows(rows.numbers) * steps_s
    back = np.flatnonzero(excess_s < 0)[:MAX_SEGMENTS]
    wraps = [n for n in back if segments[n] == segments[n + 1] and _carries_on(rows, n)]
    if wraps:
        excess_s[wraps] = 0
        notes.append(
            f"The timestamps wrap round {len(wraps)} time(s), first after sample {wraps[0] + 1}. "
            "The waveform carries on there, so the declared rates were used."
        )
    # Devices differ on whether the step into a new rate is at that rate or at the old one.
    old_steps_s = 1 / rates_hz[:-1]
    at_old_rate = np.abs(steps_s + excess_s - old_steps_s) < 0.1 * old_steps_s
    gaps = (excess_s != 0) & ~at_old_rate
    # Where the clock was set back, the true gap is unknown: the next burst follows on directly.
    steps_s = np.where(at_old_rate & (excess_s != 0), old_steps_s, steps_s + excess_s.clip(0))
    return segments_from_rates(np.r_[0.0, np.cumsum(steps_s)], rates_hz, gaps)


def _carries_on(rows: Rows, step: int) -> bool:
    """Whether the samples run on smoothly over a step, as they do not from burst to burst."""
    first = max(step - 40, 0)
    around = np.nan_to_num(rows.counts[:, first : step + 42])
    bends, at = np.abs(np.diff(around, 2)), step - first
    if rows.numbers[step + 1] < rows.numbers[step] or not 3 < at < bends.shape[1] - 3:
        return False
    elsewhere = np.delete(bends, [at - 1, at], axis=1).max(axis=1)
    smooth = np.median(bends, axis=1) < 0.25 * np.ptp(around, axis=1)  # noise shows nothing
    return bool(smooth.any() and np.all(bends[:, at - 1 : at + 1].max(axis=1) <= 2 * elsewhere + 2))


def _from_timestamps(timestamps: Floats, unit_s: float, notes: list[str]) -> tuple[Segment, ...]:
    if not np.isfinite(timestamps).all():
        raise InputError(
            "it declares no sample rate, and its timestamps are missing. Give --sample-rate."
        )
    steps = np.diff(timestamps)
    if steps.size:
        steps = _unwrapped(steps, np.full_like(steps, np.median(steps)))
    return segments_from_times(np.r_[0.0, np.cumsum(steps)], unit_s, notes)


def _unwrapped(steps: Floats, expected: Floats) -> Floats:
    """Mend each step back that is a counter running over."""
    for size in _COUNTER_SIZES if steps.min() < 0 else ():
        wraps = (steps < 0) & (np.abs(steps + size - expected) <= expected / 2)
        steps = np.where(wraps, steps + size, steps)
    return steps


def _timestamp_excess(
    timestamps: Floats, unit_s: float, steps_s: Floats, notes: list[str]
) -> Floats | None:
    """Return how much longer than its rate's each step is: 0 mostly. None if there's no telling."""
    # A timestamp that stands still says no more than an empty one.
    moved = np.r_[True, timestamps[1:] != timestamps[:-1]]
    known = np.flatnonzero((np.abs(timestamps) < 2.0**53) & moved)
    if len(known) < 2:
        notes.append("The timestamps are empty or stand still, so time comes from the rates alone.")
        return None
    expected_s = np.diff(np.r_[0.0, np.cumsum(steps_s)][known])
    ticks = np.diff(timestamps[known])
    # Some devices count in milli- or nanoseconds without saying so.
    unit_s *= 1000.0 ** np.round(np.log10(np.median(expected_s / np.abs(ticks)) / unit_s) / 3)
    back = ticks < 0
    ticks = _unwrapped(ticks, expected_s / unit_s)
    if wraps := np.count_nonzero(ticks[back] > 0):
        notes.append(f"The timestamps wrap round {wraps} time(s), which makes no gap.")
    excess_s = ticks * unit_s - expected_s
    tolerance_s = _tolerance_s(ticks, unit_s, steps_s[known[1:] - 1])
    jumps = np.abs(excess_s) > tolerance_s
    if jumps.mean() > 0.2:
        notes.append("The timestamps disagree with the declared rates, which were used.")
        return None
    drift_s, span_s = excess_s[~jumps].sum(), expected_s[~jumps].sum()
    # Many devices add up a step that they have cut to whole ticks.
    if abs(drift_s) > 2 * tolerance_s.max() + min(unit_s * len(ticks), 0.02 * span_s):
        notes.append(
            f"The timestamps disagree with the declared rates by {100 * drift_s / span_s:+.2g} %. "
            "The rates were used; if they are wrong, so is the frequency: give --sample-rate."
        )
    excess = np.zeros_like(steps_s)
    jumps &= ~_glitches(jumps, excess_s, expected_s)
    excess[known[1:][jumps] - 1] = excess_s[jumps]
    return excess


def _tolerance_s(ticks: Floats, unit_s: float, steps_s: Floats) -> Floats:
    """Half a step, or the clock's own grain where that does not divide the step."""
    grain_s = max(int(np.gcd.reduce(np.rint(ticks).astype(np.int64))), 1) * unit_s
    grains = steps_s / grain_s
    exact = np.abs(grains - np.rint(grains)) < 1e-3
    return np.where(exact, steps_s / 2, np.maximum(steps_s / 2, grain_s))


def _glitches(jumps: NDArray[np.bool_], excess_s: Floats, steps_s: Floats) -> NDArray[np.bool_]:
    """Flag the two steps around one wrong timestamp, which cancel."""
    pairs = jumps[1:] & jumps[:-1] & (np.abs(excess_s[1:] + excess_s[:-1]) < steps_s[1:] / 2)
    return np.r_[pairs, False] | np.r_[False, pairs]


def _lost_rows(numbers: Floats) -> Floats:
    """Return how many sample numbers each step skips, if the numbers count up at all."""
    skipped = np.diff(numbers) - 1
    if np.count_nonzero(skipped) > 0.2 * len(skipped):
        return np.zeros_like(skipped)
    return np.where((skipped > 0) & (skipped < 2**32), skipped, 0.0)
