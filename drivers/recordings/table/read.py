"""Tell a table's time base from its channels."""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.decoding import decode
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ, read_bytes
from drivers.recordings.recording import Channel, Recording, Segment
from drivers.recordings.table.body import Body, read_body
from drivers.recordings.table.cells import kind_of
from drivers.recordings.table.heading import SECONDS, Heading, read_heading
from drivers.recordings.table.layout import Layout, find_layout
from drivers.recordings.timing import segments_from_rates, segments_from_times

_TIME_NAME = re.compile(
    r"(?<![a-z])(?:(?:date)?time(?:stamp)?|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間)"
    r"(?![a-z])|^(?:t|x|x[-_ ]?(?:axis|value))(?:$|[ _/(\[])",
    re.IGNORECASE,
)


def read_table(path: Path, *, encoding: str | None, sample_rate_hz: float | None) -> Recording:
    notes: list[str] = []
    text = decode(read_bytes(path), encoding, notes)
    layout = find_layout(text)
    body = read_body(text, layout, notes)
    heading = _without_false_time_units(read_heading(layout), body)
    filled = [column for column, values in body.values.items() if not np.isnan(values).all()]
    axes = _axes(filled, layout, heading, body)
    columns = [column for column in filled if column not in axes]
    if not columns:
        raise InputError("it has a time column but no column of samples. Export it again.")
    notes += _left_out(layout, heading, filled)
    segments = _time_base(axes, layout, heading, body, sample_rate_hz, notes)
    values = np.array([body.values[column] for column in columns])
    names = _labels(heading.names, heading.listed_names, columns)
    units = _labels(heading.units, heading.listed_units, columns)
    if not axes and _are_counts(values, heading):
        units = ["counts"] * len(columns)
        notes.append("The samples are the scope's raw counts. For volts, export them with times.")
    channels = (
        Channel(name or f"channel {number}", unit)
        for number, (name, unit) in enumerate(zip(names, units, strict=True), start=1)
    )
    return Recording(
        path=path,
        format="text table",
        channels=tuple(channels),
        stretches=segments,
        read=lambda start, stop: values[:, start:stop],
        notes=tuple(notes),
    )


def _without_false_time_units(heading: Heading, body: Body) -> Heading:
    """`v_s` and `I_sec` are a source and a secondary, if they go both up and down."""
    false = [
        column
        for column, name in heading.names.items()
        if heading.units[column].lower() in SECONDS
        and name.endswith(heading.units[column])
        and name != heading.units[column]
        and not _TIME_NAME.search(name)
        and not _runs_one_way(body.values[column])
    ]
    return replace(heading, units=heading.units | dict.fromkeys(false, ""))


def _runs_one_way(values: Floats) -> bool:
    steps = np.diff(values)
    return not steps.size or bool(min(np.mean(steps > 0), np.mean(steps < 0)) < 0.05)


def _labels(by_column: dict[int, str], listed: list[str], columns: list[int]) -> list[str]:
    """Take each channel's label from above its column, or else from a setting that lists all."""
    if len(listed) == len(by_column):  # it lists the time column too
        listed = [label for c, label in zip(by_column, listed, strict=True) if c in columns]
    if len(listed) != len(columns):
        listed = [""] * len(columns)
    return [by_column[column] or other for column, other in zip(columns, listed, strict=True)]


def _are_counts(values: Floats, heading: Heading) -> bool:
    """A scope's quick export has a unit and a scale in its settings, but leaves them unapplied."""
    stated = bool(heading.per_division) and not any(heading.units.values())
    return stated and np.array_equal(values, np.rint(values), equal_nan=True)


def _axes(filled: list[int], layout: Layout, heading: Heading, body: Body) -> list[int]:
    """Return the columns that hold times or row numbers, and not samples."""

    def is_called_time(column: int) -> bool:
        # T may be a phase and X an axis of a sensor, but no waveform keeps to one direction.
        return bool(_TIME_NAME.search(heading.names[column])) and _runs_one_way(body.values[column])

    def is_unnamed_time(column: int) -> bool:
        steps = np.diff(body.values[column])
        rising = steps.size > 1 and np.mean(steps >= 0) > 0.95 and np.sum(steps > 0) > 1
        return bool(rising and len(filled) > 1 and heading.units[column] not in ("V", "A"))

    times = [c for c in filled if _has_time_unit(c, layout, heading) or is_called_time(c)]
    edges = dict.fromkeys(filled[:1] + filled[-1:])
    counters = [c for c in edges if len(filled) > 1 and _counts_rows(body.values[c])]
    if not times:
        times = [c for c in filled if c not in counters and is_unnamed_time(c)][:1]
    copies = [c for c in filled if times and np.array_equal(body.values[c], body.values[times[0]])]
    return sorted({*times, *copies, *counters})


def _has_time_unit(column: int, layout: Layout, heading: Heading) -> bool:
    return layout.columns[column] == "clock" or heading.units[column].lower() in SECONDS


def _left_out(layout: Layout, heading: Heading, filled: list[int]) -> list[str]:
    empty = [name for column, name in heading.names.items() if column not in filled]
    empty = [name for name in empty if name and not _TIME_NAME.search(name)]
    notes = [f"Left out for holding no values: {', '.join(empty)}."] if empty else []
    if heading.ambiguous_row:
        notes.append(
            f"The row above the data, '{heading.ambiguous_row[:60]}', was taken for a setting."
        )
    last = layout.beside[len(layout.beside) // 2 :]
    if len(last) > 20 and any(kind_of(cell) != "blank" for cells in last for cell in cells):
        notes.append("Columns that hold text, or only an occasional number, were left out.")
    return notes


def _time_base(
    axes: list[int],
    layout: Layout,
    heading: Heading,
    body: Body,
    sample_rate_hz: float | None,
    notes: list[str],
) -> tuple[Segment, ...]:
    stated = [c for c in axes if _has_time_unit(c, layout, heading)]
    counters = [c for c in axes if c not in stated and _counts_rows(body.values[c])]
    times = stated + [column for column in axes if column not in stated + counters]
    if times and sample_rate_hz is None:
        return _from_time_columns(times, layout, heading, body, notes)
    if times:
        notes.append("--sample-rate was used in place of the time column.")
    if sample_rate_hz is None:
        sample_rate_hz = _stated_rate_hz(heading, counted=bool(counters))
    rows = body.values[counters[0]] if counters else np.arange(float(len(body.lines)))
    skipped = np.nan_to_num(np.diff(rows) - 1)
    gaps = (skipped != 0) | np.isin(body.lines[1:], body.restarts)
    times_s = np.r_[0.0, np.cumsum(1 + skipped.clip(0))] / sample_rate_hz
    return segments_from_rates(times_s, np.full(len(rows), sample_rate_hz), gaps)


def _counts_rows(values: Floats) -> bool:
    return len(values) > 1 and bool(np.mean(np.diff(values) == 1) > 0.9)


def _stated_rate_hz(heading: Heading, *, counted: bool) -> float:
    if heading.interval_s is None or not 1 / MAX_SAMPLE_RATE_HZ <= heading.interval_s < 1e6:
        found = "one column counts up in ones, with no unit" if counted else "it has no time column"
        raise InputError(f"{found}, and it states no sample rate. Give --sample-rate.")
    return float(f"{1 / heading.interval_s:.12g}")


def _from_time_columns(
    columns: list[int], layout: Layout, heading: Heading, body: Body, notes: list[str]
) -> tuple[Segment, ...]:
    # Of a clock in whole seconds and an elapsed time beside it, take the finer.
    column = max(columns, key=lambda c: np.count_nonzero(np.diff(body.values[c])))
    times, name = body.values[column], heading.names[column]
    if (blank := np.flatnonzero(np.isnan(times))).size:
        raise InputError(f"line {body.lines[blank[0]]} has no time. Correct or remove it.")
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(
            f"time runs backwards in line {body.lines[backwards[0] + 1]}. Sort the rows or split "
            "the file there; or, if the samples are in order and evenly spaced, give --sample-rate."
        )
    twins = [c for c in columns if heading.names[c] == name]
    if any(not np.allclose(body.values[c], times, atol=0) for c in twins):
        raise InputError("its channels have different time columns. Export each on its own.")
    unit = "s" if layout.columns[column] == "clock" else heading.units[column] or heading.time_unit
    _check_one_row_an_instant(times, layout, body)
    segments = segments_from_times(times, SECONDS.get(unit.lower(), 1.0), notes)
    if unit.lower() in SECONDS:
        return segments
    if not any(segment.holds_waveform for segment in segments):
        raise InputError(
            f"its time column names no unit, and in seconds it would give only "
            f"{segments[0].sample_rate_hz:.6g} samples a second. "
            "Head the column 'time (ms)' or 'time (us)', or give --sample-rate."
        )
    if name and (not _TIME_NAME.search(name) or name.endswith((")", "]"))):
        notes.append(f"'{name}' was taken for time in seconds. If it is not, give --sample-rate.")
    return segments


def _check_one_row_an_instant(times: Floats, layout: Layout, body: Body) -> None:
    """Rows may share a rounded time. But a column that cycles with them names their channels."""
    shared = int(np.argmax(times != times[0]))
    if shared < 2 or np.ptp(times[shared : 2 * shared]) > 0:
        return
    count = len(layout.beside) // 2  # well short of any footer
    texts = zip_longest(*layout.beside[:count])
    for cells in (*texts, *(values[:count].tolist() for values in body.values.values())):
        cycles = count > 2 * shared and cells[shared:] == cells[:-shared]
        labels = all(not isinstance(c, float) or (c >= 0 and c.is_integer()) for c in cells)
        if cycles and labels and len(set(cells)) == shared:
            raise InputError(
                f"each time has {shared} rows, which seem to be of different channels. "
                "Export it with one row a time, and one column a channel."
            )
