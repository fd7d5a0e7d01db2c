"""Excel workbooks. A sheet is read as the table of text that it would be saved as."""

import csv
import io
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from drivers.errors import InputError
from drivers.recordings.datasets import (
    check_unpacked_size,
    choose_datasets,
    library_errors,
    listed,
)
from drivers.recordings.limits import MAX_CELLS, check_limit
from drivers.recordings.recording import Options, Recording
from drivers.recordings.table.read import read_text

_SNIFFED_ROWS = 1000


def read(path: Path, options: Options) -> Recording:
    with library_errors("an Excel workbook"), path.open("rb") as file:
        check_unpacked_size(path)
        # A formula gives the value that was saved with it. Macros and links are never followed.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            names = choose_datasets([sheet.title for sheet in book.worksheets], options.dataset)
            numeric_rows = {name: _numeric_rows(book[name]) for name in names}
            if not (filled := [name for name in names if numeric_rows[name] > 1]):
                raise InputError(
                    "no sheet holds rows of numbers. If they are formulas, open the workbook in "
                    "Excel and save it again."
                )
            # A sheet of settings, or a summary, often comes before the samples.
            most = max(numeric_rows.values())
            name = next(each for each in filled if numeric_rows[each] > most / 4)
            text = _as_text(book[name])
    others = [each for each in filled if each != name]
    choice = f"To read another sheet, give --dataset: {listed(others)}."
    notes = [f"Sheet '{listed([name])}' was read. {choice}"] if others else []
    try:
        return replace(read_text(path, text, options, notes), format="Excel")
    except InputError as error:
        raise InputError(
            f"sheet '{listed([name])}': {error} {choice * bool(others)}".strip()
        ) from None


def _numeric_rows(sheet: Any) -> int:
    sheet.reset_dimensions()  # which writers often get wrong
    rows = islice(sheet.iter_rows(values_only=True), _SNIFFED_ROWS)
    return sum(any(_is_number(cell) for cell in row) for row in rows)


def _is_number(cell: object) -> bool:
    if isinstance(cell, str):  # a number that was pasted as text
        return cell.strip().lstrip("+-").replace(",", "").replace(".", "")[:3].isdecimal()
    return isinstance(cell, int | float)


def _as_text(sheet: Any) -> str:
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        check_limit(cells, MAX_CELLS, "cells")
        rows.append([_cell_text(cell) for cell in row])
    width = max(map(len, rows))
    check_limit(width * len(rows), MAX_CELLS, "cells")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = datetime.min + abs(cell)
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds").replace("T", " ")
    if isinstance(cell, bool):
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).split())
