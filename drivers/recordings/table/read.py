"""A table of text: CSV and its relatives."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.columns import (
    Columns,
    find_axes,
    find_time_base,
    is_time_name,
    runs_one_way,
)
from drivers.recordings.decoding import decode
from drivers.recordings.limits import read_bytes
from drivers.recordings.recording import Channel, Options, Recording, reader_of
from drivers.recordings.table.body import Body, read_body
from drivers.recordings.table.cells import kind_of
from drivers.recordings.table.heading import Heading, read_heading
from drivers.recordings.table.layout import Layout, find_layout
from drivers.recordings.table.plain import read_plain
from drivers.recordings.units import SECONDS


def read(path: Path, options: Options) -> Recording:
    notes: list[str] = []
    with suppress(InputError):  # the careful reader says what is wrong, and in which line
        if plain := read_plain(path, options.encoding, notes):
            return _recording(path, *plain, options, notes)
    notes = []
    return read_text(path, decode(read_bytes(path), options.encoding, notes), options, notes)


def read_text(path: Path, text: str, options: Options, notes: list[str]) -> Recording:
    layout = find_layout(text)
    return _recording(path, layout, read_body(text, layout, notes), options, notes)


def _recording(
    path: Path, layout: Layout, body: Body, options: Options, notes: list[str]
) -> Recording:
    if options.sample_rate_hz is None:
        body = _sorted_if_a_log(layout, body, notes)
    heading = _without_false_time_units(read_heading(layout), body)
    filled = {c: v for c, v in body.values.items() if not (np.isnan(v[0]) and np.isnan(v).all())}
    columns = Columns(
        values=filled,
        names=heading.names,
        units=heading.units,
        clocks=[column for column, kind in layout.columns.items() if kind == "clock"],
        time_unit=heading.time_unit,
        interval_s=heading.interval_s,
        lines=body.lines,
        restarts=body.restarts,
        beside=layout.beside,
    )
    axes = find_axes(columns)
    kept = [column for column in filled if column not in axes]
    notes += _left_out(layout, heading, list(filled))
    segments = find_time_base(columns, axes, options.sample_rate_hz, notes)
    values = [filled[column] for column in kept]
    names = _labels(heading.names, heading.listed_names, kept)
    units = _labels(heading.units, heading.listed_units, kept)
    if not axes and _are_counts(values, heading):
        units = ["counts"] * len(kept)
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
        read=reader_of(values),
        started=layout.started,
        notes=tuple(notes),
    )


def _sorted_if_a_log(layout: Layout, body: Body, notes: list[str]) -> Body:
    """A slow log's rows may arrive out of order. In a waveform that would be damage."""
    clock = next((body.values[c] for c, kind in layout.columns.items() if kind == "clock"), None)
    if clock is None or body.lines is None:
        return body
    steps_s = np.diff(clock)
    late = np.flatnonzero(steps_s < 0) + 1
    if (
        not 0 < len(late) < len(clock) / 20
        or steps_s.min() < -5 * np.median(steps_s)
        or np.median(steps_s) < 1
    ):
        return body
    notes.append(f"{len(late)} row(s) were put in order of time, from line {body.lines[late[0]]}.")
    order = np.argsort(clock, kind="stable")
    return Body({c: values[order] for c, values in body.values.items()}, body.lines[order], [])


def _without_false_time_units(heading: Heading, body: Body) -> Heading:
    """`v_s` and `I_sec` are a source and a secondary, if they go both up and down."""
    false = [
        column
        for column, name in heading.names.items()
        if heading.units[column].lower() in SECONDS
        and name.endswith(heading.units[column])
        and name != heading.units[column]
        and not is_time_name(name)
        and not runs_one_way(body.values[column])
    ]
    return replace(heading, units=heading.units | dict.fromkeys(false, ""))


def _labels(by_column: dict[int, str], listed: list[str], columns: list[int]) -> list[str]:
    """Take each channel's label from above its column, or else from a setting that lists all."""
    if len(listed) == len(by_column):  # it lists the time column too
        listed = [label for c, label in zip(by_column, listed, strict=True) if c in columns]
    if len(listed) != len(columns):
        listed = [""] * len(columns)
    return [by_column[column] or other for column, other in zip(columns, listed, strict=True)]


def _are_counts(values: list[Floats], heading: Heading) -> bool:
    """A scope's quick export has a unit and a scale in its settings, but leaves them unapplied."""
    stated = bool(heading.per_division) and not any(heading.units.values())
    return stated and all(np.array_equal(v, np.rint(v), equal_nan=True) for v in values)


def _left_out(layout: Layout, heading: Heading, filled: list[int]) -> list[str]:
    empty = [name for column, name in heading.names.items() if column not in filled]
    empty = [name for name in empty if name and not is_time_name(name)]
    notes = [f"Left out for holding no values: {', '.join(empty)}."] if empty else []
    if heading.ambiguous_row:
        notes.append(
            f"The row above the data, '{heading.ambiguous_row[:60]}', was taken for a setting."
        )
    last = layout.beside[len(layout.beside) // 2 :]
    if len(last) > 20 and any(kind_of(cell) != "blank" for cells in last for cell in cells):
        notes.append("Columns that hold text, or only an occasional number, were left out.")
    return notes
