"""Tell the time base from the channels, in any format that holds plain columns of numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ
from drivers.recordings.recording import Segment
from drivers.recordings.timing import segments_from_rates, segments_from_times
from drivers.recordings.units import SECONDS

_TIME_WORD = re.compile(
    r"(?<![a-z])(?:(?:date)?time(?:stamp)?s?|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_TIME_LETTER = re.compile(r"(?:t|tout|x|x[-_ ]?(?:axis|value))(?:$|[ _/(\[])", re.IGNORECASE)
_PROBED_STEPS = 20_000


@dataclass(frozen=True)
class Columns:
    """Each mapping is by column. Columns that hold no value at all are left out."""

    values: dict[int, Floats]
    names: dict[int, str]  # empty where there is none
    units: dict[int, str]
    clocks: Collection[int] = ()  # those that were times of day, and are now seconds
    time_unit: str = ""  # as stated apart from the columns, as is the next
    interval_s: float | None = None
    lines: NDArray[np.int64] | None = None  # the line of the file that each row came from
    restarts: Sequence[int] = ()  # the rows at which data resumes after a repeated heading
    beside: Sequence[Sequence[str]] = ()  # what the first rows hold that is not a number

    def place_of(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def is_time_name(name: str) -> bool:
    return bool(_TIME_WORD.search(name) or _TIME_LETTER.match(name))


def runs_one_way(values: Floats) -> bool:
    steps = _some_steps(values)
    return not steps.size or bool(min(np.mean(steps > 0), np.mean(steps < 0)) < 0.05)


def find_axes(columns: Columns) -> list[int]:
    """Return the columns that hold times or row numbers, and not samples."""
    values, every = columns.values, list(columns.values)

    def is_unnamed_time(column: int) -> bool:
        steps = _some_steps(values[column])
        rising = steps.size > 1 and np.mean(steps >= 0) > 0.95 and np.sum(steps > 0) > 1
        return bool(rising and len(every) > 1 and columns.units[column].upper() not in ("V", "A"))

    def is_disordered_time(column: int) -> bool:
        name = columns.names[column]
        signs_differ = is_time_name(name) and runs_one_way(np.abs(values[column]))
        return len(every) > 1 and bool(signs_differ or _TIME_WORD.fullmatch(name))

    # T may be a phase and X an axis of a sensor, but no waveform keeps to one direction.
    named = [c for c in every if is_time_name(columns.names[c]) and runs_one_way(values[c])]
    times = [c for c in every if _has_time_unit(c, columns) or c in named]
    edges = dict.fromkeys(every[:1] + every[-1:])
    counters = [c for c in edges if len(every) > 1 and _counts_rows(values[c])]
    times = times or [c for c in every if is_disordered_time(c)][:1]
    times = times or [c for c in every if c not in counters and is_unnamed_time(c)][:1]
    copies = [c for c in every if times and c not in times and _same(values[c], values[times[0]])]
    return sorted({*times, *copies, *counters})


def find_time_base(
    columns: Columns, axes: list[int], sample_rate_hz: float | None, notes: list[str]
) -> tuple[Segment, ...]:
    if len(axes) == len(columns.values):
        raise InputError("it has a time column but no column of samples. Export it again.")
    stated = [c for c in axes if _has_time_unit(c, columns)]
    counters = [c for c in axes if c not in stated and _counts_rows(columns.values[c])]
    times = stated + [column for column in axes if column not in stated + counters]
    if times and sample_rate_hz is None:
        return _from_time_columns(times, columns, notes)
    if times:
        notes.append("--sample-rate was used in place of the time column.")
    if sample_rate_hz is None:
        sample_rate_hz = _stated_rate_hz(columns.interval_s, counted=bool(counters))
    count = len(next(iter(columns.values.values())))
    if not counters and not columns.restarts:
        return (Segment(0, count, 0.0, sample_rate_hz),)
    rows = columns.values[counters[0]] if counters else np.arange(float(count))
    skipped = np.nan_to_num(np.diff(rows) - 1)
    gaps = skipped != 0
    gaps[[row - 1 for row in columns.restarts if 0 < row < count]] = True
    times_s = np.r_[0.0, np.cumsum(1 + skipped.clip(0))] / sample_rate_hz
    return segments_from_rates(times_s, np.full(count, sample_rate_hz), gaps)


def _some_steps(values: Floats) -> Floats:
    """Return the steps from row to row: of a long column, runs of them from all along it."""
    if len(values) <= _PROBED_STEPS:
        return np.diff(values)
    firsts = np.linspace(0, len(values) - 1001, _PROBED_STEPS // 1000).astype(int)
    return np.diff(values[firsts[:, None] + np.arange(1001)]).ravel()


def _same(one: Floats, other: Floats) -> bool:
    return np.array_equal(one[:100], other[:100]) and np.array_equal(one, other)


def _has_time_unit(column: int, columns: Columns) -> bool:
    return column in columns.clocks or columns.units[column].lower() in SECONDS


def _counts_rows(values: Floats) -> bool:
    return len(values) > 1 and bool(np.mean(_some_steps(values) == 1) > 0.9)


def _stated_rate_hz(interval_s: float | None, *, counted: bool) -> float:
    if interval_s is None or not 1 / MAX_SAMPLE_RATE_HZ <= interval_s < 1e6:
        found = "one column counts up in ones, with no unit" if counted else "it has no time column"
        raise InputError(f"{found}, and it states no sample rate. Give --sample-rate.")
    return float(f"{1 / interval_s:.12g}")


def _from_time_columns(
    candidates: list[int], columns: Columns, notes: list[str]
) -> tuple[Segment, ...]:
    # Of a clock in whole seconds and an elapsed time beside it, take the finer.
    column = max(candidates, key=lambda c: np.count_nonzero(_some_steps(columns.values[c])))
    times, name = columns.values[column], columns.names[column]
    if not np.all(times[1:] >= times[:-1]):
        if (blank := np.flatnonzero(np.isnan(times))).size:
            raise InputError(f"{columns.place_of(blank[0])} has no time. Correct or remove it.")
        where = columns.place_of(int(np.argmax(times[1:] < times[:-1])) + 1)
        raise InputError(
            f"time runs backwards in {where}. Sort the rows or split the file there; or, "
            "if the samples are in order and evenly spaced, give --sample-rate."
        )
    twins = [c for c in candidates if c != column and columns.names[c] == name]
    if any(not np.allclose(columns.values[c], times, atol=0) for c in twins):
        raise InputError("its channels have different time columns. Export each on its own.")
    unit = "s" if column in columns.clocks else columns.units[column] or columns.time_unit
    _check_one_row_an_instant(times, columns)
    segments = segments_from_times(times, SECONDS.get(unit.lower(), 1.0), notes)
    if unit.lower() in SECONDS:
        return segments
    if not any(segment.holds_waveform for segment in segments):
        raise InputError(
            f"its time column names no unit, and in seconds it would give only "
            f"{segments[0].sample_rate_hz:.6g} samples a second. "
            "Head the column 'time (ms)' or 'time (us)', or give --sample-rate."
        )
    if name and (not is_time_name(name) or name.endswith((")", "]"))):
        notes.append(f"'{name}' was taken for time in seconds. If it is not, give --sample-rate.")
    return segments


def _check_one_row_an_instant(times: Floats, columns: Columns) -> None:
    """Rows may share a rounded time. But a column that cycles with them names their channels."""
    shared = int(np.argmax(times[:_PROBED_STEPS] != times[0]))
    if shared < 2 or np.ptp(times[shared : 2 * shared]) > 0:
        return
    count = (len(columns.beside) or min(len(times), 600)) // 2  # well short of any footer
    texts = zip_longest(*columns.beside[:count])
    for cells in (*texts, *(values[:count].tolist() for values in columns.values.values())):
        cycles = count > 2 * shared and cells[shared:] == cells[:-shared]
        labels = all(not isinstance(c, float) or (c >= 0 and c.is_integer()) for c in cells)
        if cycles and labels and len(set(cells)) == shared:
            raise InputError(
                f"each time has {shared} rows, which seem to be of different channels. "
                "Export it with one row a time, and one column a channel."
            )
