"""From a column of times to segments: telling rounding from gaps and from uneven sampling."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ, MAX_SEGMENTS, check_limit
from drivers.recordings.recording import SLOWEST_WAVEFORM_HZ, Segment

Rounding = Callable[[slice], Floats]  # the worth of the last digit of some rows' times, in seconds

_CHUNK = 2**15
_GAP_STEPS = 1.5  # a step this much longer than its neighbours has lost a row
_GIVE_RATE = "If the samples are evenly spaced, give --sample-rate."


def segments_from_times(times: Floats, unit_s: float, notes: list[str]) -> tuple[Segment, ...]:
    """Find the sample rate and the gaps in `times`, as written, each `unit_s` seconds long."""
    if len(times) < 2 or times[-1] == times[0] or not -1e20 < times.min() <= times.max() < 1e20:
        raise InputError(f"its times do not advance, so they give no sample rate. {_GIVE_RATE}")
    rounding_of = _rounding(times, unit_s)
    times_s = times - times[0]
    times_s *= unit_s
    least_s, most_s = _step_range(times_s)
    if least_s < 0:
        backwards = np.flatnonzero(np.diff(times_s) < 0)
        raise InputError(
            f"time runs backwards at sample {backwards[0] + 2}. "
            f"Sort the rows, or split the file there. {_GIVE_RATE}"
        )
    segments = []
    pieces: Iterable[tuple[int, int]] = [(0, len(times_s))]
    if most_s >= 1.4 * least_s:  # otherwise no step is odd, and nothing more need be held
        pieces = _pieces(_breaks(times_s, rounding_of(slice(None))), len(times_s))
    for first, stop in pieces:
        piece_s = times_s[first:stop]
        step_s = _even_step(piece_s, partial(_shifted, rounding_of, first))
        if step_s is not None:
            segments.append(Segment(first, stop - first, float(piece_s[0]), 1 / step_s))
        elif np.all(np.diff(piece_s) > 1 / MAX_SAMPLE_RATE_HZ):
            segments.append(_uneven(first, piece_s))
        else:
            raise InputError(f"its times repeat, and fit no one sample rate. {_GIVE_RATE}")
    if any(segment.uneven_times_s is not None for segment in segments):
        notes.append(f"The times are unevenly spaced and were taken as they stand. {_GIVE_RATE}")
    return tuple(segments)


def segments_from_rates(
    times_s: Floats, rates_hz: Floats, gaps: NDArray[np.bool_]
) -> tuple[Segment, ...]:
    """Cut rows whose times and rates are known. `gaps[k]` lies between rows k and k + 1."""
    slow = rates_hz < SLOWEST_WAVEFORM_HZ
    return tuple(
        _uneven(first, times_s[first:stop])
        if np.ptp(rates_hz[first:stop]) > 0
        else Segment(first, stop - first, float(times_s[first]), float(rates_hz[first]))
        for first, stop in _pieces(gaps | (slow[1:] != slow[:-1]), len(times_s))
    )


def describe_segments(segments: Sequence[Segment]) -> Iterator[str]:
    """Yield a note on the breaks in a recording, and one on its slow parts."""
    breaks_s = [a.end_s for a, b in pairwise(segments) if a.holds_waveform == b.holds_waveform]
    if breaks_s:
        where = ", ".join(f"{time_s:.6g}" for time_s in breaks_s[:5]) + ", …" * (len(breaks_s) > 5)
        yield (
            f"Time jumps in {len(breaks_s)} place(s), after {where} s. "
            "Nothing is estimated across a gap."
        )
    if stored := [s for s in segments if s.holds_magnitudes]:
        yield (
            f"{sum(s.count for s in stored):,} slow rows, from {stored[0].start_s:.6g} s, do not "
            "alternate: they are magnitudes, and not a waveform. They are not analysed."
        )
    if slow := [s for s in segments if s.count > 1 and s.sample_rate_hz < SLOWEST_WAVEFORM_HZ]:
        yield (
            f"{sum(s.count for s in slow):,} samples, from {slow[0].start_s:.6g} s, are at "
            f"{slow[0].sample_rate_hz:.6g} Hz: too slow to hold a waveform. They are not analysed."
        )


def _pieces(breaks: NDArray[np.bool_], count: int) -> Iterator[tuple[int, int]]:
    check_limit(int(breaks.sum()), MAX_SEGMENTS, "gaps")
    return pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), count])


def _uneven(first: int, times_s: Floats) -> Segment:
    steps_s = np.diff(times_s)
    # The cap keeps a few very short steps from setting the rate of a long record.
    step_s = max(np.quantile(steps_s, 0.05), steps_s.mean() / 10)
    return Segment(first, len(times_s), float(times_s[0]), float(1 / step_s), times_s)


def _rounding(times: Floats, unit_s: float) -> Rounding:
    """Return the worth of each time's last digit, for fixed decimals or fixed significant ones."""
    probe = times[np.unique(np.r_[: min(len(times), 2000), : len(times) : len(times) // 1999 + 1])]

    def decade_of(values: Floats) -> Floats:
        return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)) + 1e-12)

    def last_digit(values: Floats) -> float:
        for digit in 10.0 ** np.arange(0, -13, -1):
            counts = values / digit
            if np.all(np.abs(counts - np.rint(counts)) <= 1e-15 * np.abs(counts) + 1e-9):
                return float(digit)
        return 0.0

    top = decade_of(times[[0, -1]]).max()
    fixed = last_digit(probe / top) * top
    significant = last_digit(probe / decade_of(probe))
    # Many scopes keep time in single precision, and then print more digits than that holds.
    single = np.allclose(probe.astype(np.float32), probe, rtol=2e-9, atol=fixed)

    def of_rows(rows: slice) -> Floats:
        own = times[rows]
        ends = decade_of(own[[0, -1]])
        decade = ends[0] if ends[0] == ends[1] and own[0] * own[-1] > 0 else decade_of(own)
        digit = np.maximum(significant * decade, fixed)
        return np.maximum(digit, np.abs(own) * (2.0**-23 if single else 2.0**-51)) * unit_s

    return of_rows


def _shifted(rounding_of: Rounding, first: int, rows: slice) -> Floats:
    return rounding_of(slice(first + rows.start, first + rows.stop, rows.step))


def _chunks(count: int) -> list[slice]:
    """Long columns are taken a piece at a time, which spares memory and stays in the cache."""
    return [slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK)]


def _step_range(times_s: Floats) -> tuple[float, float]:
    steps = (times_s[1:][rows] - times_s[rows] for rows in _chunks(len(times_s) - 1))
    least_s, most_s = zip(*((each.min(), each.max()) for each in steps), strict=True)
    return min(least_s), max(most_s)


def _breaks(times_s: Floats, rounding_s: Floats) -> NDArray[np.bool_]:
    """Flag each step that is a gap, a repeated row or the edge of a slow part."""
    steps_s = np.diff(times_s)
    usual_s = np.median(steps_s)
    odd = np.abs(steps_s - usual_s) > 0.4 * usual_s
    # A lost row looks like rounding if the step is one digit, but rounding recurs evenly.
    if not odd.any() or (odd.sum() > 3 and _even_step(times_s, rounding_s.__getitem__)):
        return np.zeros(len(steps_s), dtype=bool)
    by_one_digit = odd & (np.abs(steps_s - usual_s) < 1.01 * rounding_s[1:])
    if by_one_digit.mean() > 0.03:
        return steps_s > _GAP_STEPS * usual_s + rounding_s[1:]
    padded_s = np.pad(steps_s, 5, constant_values=usual_s)
    local_s = np.median(sliding_window_view(padded_s, 5), axis=1)
    gaps = steps_s > _GAP_STEPS * np.maximum(local_s[:-6], local_s[6:])
    slow = steps_s > 1 / SLOWEST_WAVEFORM_HZ
    if gaps.sum() > 3 and gaps.mean() > 0.03:
        gaps &= slow  # a variable step, as circuit simulators write, rather than lost rows
    edges = slow & ~(np.r_[True, slow[:-1]] & np.r_[slow[1:], True])
    return gaps | edges | ((steps_s == 0) & (odd.mean() <= 0.03))


def _even_step(times_s: Floats, rounding_of: Rounding) -> float | None:
    """Return the step of an even grid that explains the times, if there is one."""
    count = len(times_s)
    if count == 1:
        return 1.0
    some = slice(0, count, count // _CHUNK + 1)

    def fits(step_s: float, slack_s: float) -> bool:
        highest_s, lowest_s = -np.inf, np.inf
        chunks = _chunks(count)
        for rows in chunks[-1:] + chunks[:-1]:  # a wrong step shows soonest between the ends
            error_s = times_s[rows] - step_s * np.arange(float(rows.start), rows.stop)
            room_s = 0.5001 * rounding_of(rows) + slack_s
            highest_s = max(highest_s, np.max(error_s - room_s))
            lowest_s = min(lowest_s, np.min(error_s + room_s))
            if highest_s > lowest_s:
                return False
        return True

    least_s, most_s = _step_range(times_s)
    fitted_s = _fitted_step_s(times_s, always_moves=least_s > 0)
    if fitted_s < 1 / MAX_SAMPLE_RATE_HZ:
        return None
    if most_s - least_s < 1e-9 * fitted_s:
        return float(f"{fitted_s:.12g}")
    # Instruments run at round rates or round steps, so prefer one that explains every digit.
    for digits in range(4):
        for step_s in (1 / float(f"{1 / fitted_s:.{digits}e}"), float(f"{fitted_s:.{digits}e}")):
            if fits(step_s, 0.0):
                return step_s
    slack_s = 0.01 * fitted_s + 0.1 * float(np.median(rounding_of(some)))
    return fitted_s if fits(fitted_s, slack_s) else None


def _fitted_step_s(times_s: Floats, *, always_moves: bool) -> float:
    """Where a rounded time changes, the true one is half-way: that holds however coarse it is."""
    count = len(times_s) - 1
    if always_moves and count > _CHUNK:  # the same fit, with no copy of the column
        moment_s = 0.0
        for rows in _chunks(count):
            offsets = np.arange(float(rows.start), rows.stop) - (count - 1) / 2
            moment_s += offsets @ (times_s[rows] + times_s[1:][rows] - 2 * times_s[count // 2])
        return float(6 * moment_s / (count**3 - count))
    changes = np.flatnonzero(np.diff(times_s))
    if len(changes) < 2:
        return float(times_s[-1] - times_s[0]) / count
    middles_s = (times_s[changes] + times_s[changes + 1]) / 2
    offsets = changes - changes.mean()
    return float(offsets @ (middles_s - middles_s.mean()) / (offsets @ offsets))
