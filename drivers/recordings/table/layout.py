"""Where the samples are in a text file: its separator, its columns and its first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from drivers.errors import InputError
from drivers.recordings.decoding import clean_name
from drivers.recordings.limits import MAX_ANALOG_CHANNELS, check_limit
from drivers.recordings.table.cells import Kind, decimal_mark, is_date, kind_of

Row = tuple[int, list[str]]  # its line number and its cells

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SNIFFED_ROWS = 600
SNIFFED_CHARACTERS = 2**20
_TAIL_ROWS = 200
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_NEARLY_A_NUMBER = re.compile(r"\(?[-+]?\d+[.,]?\d*(?:[eE][-+]?\d+)?(?:\)|-| ?[kmuµ]?[sVA])")


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    columns: dict[int, Kind]  # those that hold numbers or clock times
    width: int  # no row of data has anything beyond this many cells
    first_line: int
    started: str  # the first date and time, if there is a column of them
    above: list[list[str]]  # the rows before the data
    beside: list[list[str]]  # what the first rows of data hold in the other columns


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that hold anything."""
    lines: Iterable[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            # A name may hold a line break, but a quote left open would swallow whole rows.
            if reader.line_num > line + 1 and any(separator in c.partition("\n")[2] for c in cells):
                raise csv.Error
            line = reader.line_num
            if "".join(cells).strip().strip(",;"):
                yield line, cells
    except csv.Error:
        raise InputError(
            f"line {line + 1} has a quote that is not closed, or a field that is far too long. "
            "Correct it."
        ) from None


def cell_at(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def find_layout(text: str) -> Layout:
    head = text[:SNIFFED_CHARACTERS]
    if head.count("\0") > len(head) / 100:
        raise InputError(
            "it is not text, nor of a known format. Export it from the instrument as CSV."
        )
    separator, rows = _choose_separator(head)
    columns = _data_columns(_tail(rows))
    if not columns:
        raise InputError("no rows of numbers were found in it. Export the samples as CSV.")
    if len(columns) > 100 and len(rows) <= 16 and len(text) == len(head):
        raise InputError(
            f"it has {len(columns):,} columns and {len(rows)} row(s), so time seems to run along "
            "its rows. Transpose it, to one channel a column."
        )
    check_limit(len(columns) - 1, MAX_ANALOG_CHANNELS, "channels")
    first = _first_data_row(rows, columns)
    above, data = [cells for _, cells in rows[:first]], [cells for _, cells in rows[first:]]
    columns |= _sparse_columns(above, data, columns)
    widths = Counter(len(cells) for cells in data)
    numbers = (cell_at(cells, c) for cells in data for c in columns if columns[c] == "number")
    return Layout(
        separator=separator,
        decimal=decimal_mark(cell for cell in numbers if kind_of(cell) == "number"),
        columns=dict(sorted(columns.items())),
        width=max(widths.most_common(1)[0][0], max(columns) + 1, *map(len, above[-1:])),
        first_line=rows[first][0],
        started=next((cell_at(data[0], c) for c in columns if columns[c] == "clock"), ""),
        above=above,
        beside=[[cell for c, cell in enumerate(cells) if c not in columns] for cells in data],
    )


def _tail(rows: list[Row]) -> list[list[str]]:
    """Return the last rows sniffed that hold a number, which are past any heading."""
    numeric = (cells for _, cells in reversed(rows) if {"number", "clock"} & {*map(kind_of, cells)})
    tail = list(islice(numeric, _TAIL_ROWS))
    return tail[: max(3, len(tail) // 2)]


def _choose_separator(head: str) -> tuple[str, list[Row]]:
    """Take the separator that leaves the least text in the rows of data."""
    # Those that never occur all leave the rows whole, so the first can stand for them.
    absent = [each for each in _SEPARATORS if each not in head and each != " "]
    tried = [each for each in _SEPARATORS if each not in absent[1:]]
    candidates = {separator: _first_rows(head, separator) for separator in tried}

    def merit(separator: str) -> tuple[bool, bool, float]:
        tail = _tail(candidates[separator])
        kinds = [kind_of(cell) for cells in tail for cell in cells if not is_date(cell)]
        values = kinds.count("number") + kinds.count("clock")
        splits = sum(len(cells) > 1 for cells in tail) > len(tail) / 2
        # Rows that tabs or semicolons split are never split by commas or spaces as well.
        enough = len(tail) >= min(3, len(candidates[separator]) // 4)
        decisive = splits and enough and separator in "\t;"
        return decisive, splits and enough, values / max(values + kinds.count("text"), 1)

    separator = max(tried, key=merit)
    if separator == "," and _commas_are_decimal(candidates[","]):
        if len(_tail(candidates[","])[0]) > 2:
            raise InputError(
                "commas seem to be both its separator and its decimal mark. "
                "Export it with semicolons, tabs or decimal points."
            )
        return ";", _first_rows(head, ";")
    return separator, candidates[separator]


def _first_rows(head: str, separator: str) -> list[Row]:
    """Stop at a row that cannot be split. If the separator is right, the body reports it."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(split_rows(head, separator), _SNIFFED_ROWS))
    return rows


def _commas_are_decimal(rows: list[Row]) -> bool:
    """Tell `-0,052` from two whole numbers: those are not written as -0, or as 052."""
    data = [cells for _, cells in rows if kind_of(cells[0]) == "number"]
    if not all(re.fullmatch(r"[-+]?\d+(e[-+]?\d+)?", c, re.I) for cells in data for c in cells):
        return False
    if any(cell[0] in "+-" for cells in data for cell in cells[1::2]):
        return False
    wholes = [cell for cells in data for cell in cells[::2]]
    fractions = [cell for cells in data for cell in cells[1::2]]
    padded = [any(re.match(r"0\d", cell) for cell in part) for part in (wholes, fractions)]
    return "-0" in wholes or padded == [False, True]


def _data_columns(tail: list[list[str]]) -> dict[int, Kind]:
    columns: dict[int, Kind] = {}
    for column in range(max(map(len, tail), default=0)):
        kinds = Counter(kind_of(cells[column]) for cells in tail if column < len(cells))
        # Such as (1.5), 1.5- or 1.5 V: these are refused by line, not left out as text.
        nearly = sum(bool(_NEARLY_A_NUMBER.fullmatch(cell_at(cells, column))) for cells in tail)
        if kinds["clock"] > len(tail) / 2:
            columns[column] = "clock"
        elif kinds["number"] + nearly > len(tail) / 2:
            columns[column] = "number"
    return columns


def _sparse_columns(
    above: list[list[str]], data: list[list[str]], known: dict[int, Kind]
) -> dict[int, Kind]:
    """Find the channels that are mostly empty at first: they have a name, or hold a number."""
    sparse: dict[int, Kind] = {}
    names = above[-1] if above else []
    whole = data[:-1] or data  # the last row may have been cut short
    for column in set(range(min(map(len, whole[:5])))) - known.keys():
        kinds = {kind_of(cell_at(cells, column)) for cells in whole}
        name = cell_at(names, column)
        named = kind_of(name) == "text" and "=" not in name
        # A number with a label to its left is a setting, as scopes write beside each channel.
        unlabelled = any(
            kind_of(cell_at(cells, column)) == "number"
            and kind_of(cell_at(cells, column - 1)) != "text"
            for cells in data
        )
        if kinds <= {"blank", "number"} and (named or (unlabelled and column > min(known))):
            sparse[column] = "number"
    return sparse


def _first_data_row(rows: list[Row], columns: dict[int, Kind]) -> int:
    # Settings beside the data need two columns. Text in a single one labels a row of the heading.
    labelled = min(columns) == 1 and not any(cells[0].strip() for cells in _tail(rows))

    def is_data(cells: list[str]) -> bool:
        kinds = [kind_of(cell_at(cells, column)) for column in columns]
        whole = len(cells) > max(columns) and not (labelled and cells[0].strip())
        return whole and "text" not in kinds and set(kinds) != {"blank"}

    first = next((n for n, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise InputError(
            f"no row holds a plain number in every column, as in line {rows[-1][0]}: "
            f"'{clean_name(', '.join(rows[-1][1]))[:60]}'. Export the samples again."
        )
    # A damaged first row must give an error, and not pass for a part of the heading.
    while first and not labelled and _looks_like_damaged_data(rows[first - 1][1], columns):
        first -= 1
    return first


def _looks_like_damaged_data(cells: list[str], columns: dict[int, Kind]) -> bool:
    first, *rest = (cell_at(cells, column) for column in columns)
    if kind_of(first) in ("number", "clock"):
        return any(rest)
    if rest and all(kind_of(cell) == "number" for cell in rest):
        return bool(_SPREADSHEET_ERROR.fullmatch(first) or re.match(r"\W*\d|.* \d+[.,]\d+$", first))
    return not rest and bool(_NEARLY_A_NUMBER.fullmatch(first))
