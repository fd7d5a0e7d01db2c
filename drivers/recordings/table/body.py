"""The rows of data. Each is read, or is named in a note or an error."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, islice

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.decoding import clean_name
from drivers.recordings.table.cells import BadCell, ClockColumn, kind_of, parse_numbers
from drivers.recordings.table.layout import Layout, Row, cell_at, split_rows

_CHUNK_CELLS = 100_000
_NUMBER_START = frozenset("0123456789+-.")


@dataclass(frozen=True)
class Body:
    values: dict[int, Floats]  # by column
    lines: NDArray[np.int64] | None  # the line of the file that each row came from
    restarts: list[int]  # the rows at which data resumes after a repeated heading


@dataclass
class _Skipped:
    lines: list[int] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)


def read_body(text: str, layout: Layout, notes: list[str]) -> Body:
    skipped = _Skipped()
    rows = _without_cut_end(_data_rows(text, layout, skipped), text, layout, notes)
    clocks = {column: ClockColumn() for column, kind in layout.columns.items() if kind == "clock"}
    parts: dict[int, list[Floats]] = {column: [] for column in layout.columns}
    lines = []
    while chunk := list(islice(rows, _CHUNK_CELLS // layout.width + 1)):
        _check_widths(chunk, layout)
        lines.append(np.array([line for line, _ in chunk]))
        for column, part in parts.items():
            part.append(_parse_column(chunk, column, layout.decimal, clocks.get(column)))
    if not lines:
        raise InputError("it has no whole row of samples. Export it again.")
    if skipped.lines:
        notes.append(
            f"{len(skipped.lines)} line(s) of text among or after the data were skipped, "
            f"from line {skipped.lines[0]}."
        )
    values = {column: np.concatenate(part) for column, part in parts.items()}
    numbers = np.concatenate(lines)
    return Body(values, numbers, np.searchsorted(numbers, skipped.restarts).tolist())


def _data_rows(text: str, layout: Layout, skipped: _Skipped) -> Iterator[Row]:
    """Yield the rows of data, passing over comments, repeated headings and a footer."""
    heading_labels = {cells[0].strip() for cells in layout.above} - {""}
    lead = 0 if layout.above and min(layout.columns) == 1 else min(layout.columns)
    footer: list[Row] = []
    in_heading = False
    rows = dropwhile(lambda row: row[0] < layout.first_line, split_rows(text, layout.separator))
    for line, cells in rows:
        label = cell_at(cells, lead)
        if label[:1] not in _NUMBER_START and (kind_of(label) == "text" or len(cells) <= lead):
            repeated = cells[0].strip() in heading_labels and lead == 0
            comment = label.startswith(("#", "%")) and not label.endswith(("!", "?"))  # not #REF!
            if repeated or comment:
                in_heading |= repeated
                skipped.lines.append(line)
                continue
            if not any(kind_of(cell_at(cells, c)) == "number" for c in layout.columns):
                footer.append((line, cells))
                continue
        yield from footer  # more data follows, so these were no footer and will be refused
        footer.clear()
        if in_heading:
            skipped.restarts.append(line)
            in_heading = False
        yield line, cells
    skipped.lines += [line for line, _ in footer]


def _without_cut_end(
    rows: Iterator[Row], text: str, layout: Layout, notes: list[str]
) -> Iterator[Row]:
    """Leave out a last row that was cut short, since `1.5e-03` cut to `1.5` is still a number."""
    if text.endswith("\n"):
        yield from rows
        return
    recent = deque(islice(rows, 50))
    for row in rows:
        recent.append(row)
        yield recent.popleft()
    if recent and is_cut_short(recent, layout):
        notes.append(f"The file stops within line {recent.pop()[0]}, which was left out.")
    yield from recent


def is_cut_short(last_rows: Iterable[Row], layout: Layout) -> bool:
    *before, last = (cell_at(cells, max(layout.columns)) for _, cells in last_rows)
    shapes = set(map(_length_after_mark, before))
    return not last or (len(shapes) == 1 and _length_after_mark(last) < min(shapes))


def _length_after_mark(cell: str) -> int:
    return len(re.sub(r"^[^.,]*", "", cell))


def _check_widths(chunk: list[Row], layout: Layout) -> None:
    least = max(layout.columns) + 1
    for line, cells in chunk:
        if len(cells) < least or (len(cells) > layout.width and any(cells[layout.width :])):
            raise InputError(
                f"line {line} has {len(cells)} field(s) where the other rows have {least}: "
                f"'{clean_name(layout.separator.join(cells))[:60]}'. Correct or remove it."
            )


def _parse_column(chunk: list[Row], column: int, decimal: str, clock: ClockColumn | None) -> Floats:
    cells = [row[column] for _, row in chunk]
    try:
        return clock.parse(cells) if clock else parse_numbers(cells, decimal)
    except BadCell as bad:
        raise InputError(
            f"'{clean_name(cells[bad.index])[:40]}' in line {chunk[bad.index][0]}, "
            f"column {column + 1} {bad}. Correct it, or split the file there."
        ) from None
