"""The fast way to read a table whose rows of data hold nothing but plain numbers.

It gives just what the careful reader would. Where it cannot be sure of that, it gives nothing.
"""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.decoding import choose_encoding, decode
from drivers.recordings.limits import MAX_FILE_BYTES, check_limit
from drivers.recordings.recording import mark_missing
from drivers.recordings.table.body import Body, is_cut_short
from drivers.recordings.table.layout import SNIFFED_CHARACTERS, Layout, find_layout, split_rows

_TAIL_BYTES = 2**20


def read_plain(path: Path, encoding: str | None, notes: list[str]) -> tuple[Layout, Body] | None:
    size = path.stat().st_size
    check_limit(size, MAX_FILE_BYTES, f"bytes in {path.name}")
    with path.open("rb") as file:
        head = file.read(SNIFFED_CHARACTERS + 2**17) + file.readline(2**16)
        file.seek(max(size - _TAIL_BYTES, 0))
        tail = file.read()
    if b"\0" in head[:64]:  # two bytes or more to a character
        return None
    layout = find_layout(decode(head, encoding, notes))
    if "clock" in layout.columns.values():
        return None
    if not tail.endswith((b"\n", b"\r")):
        last_lines = b"\n".join(tail.splitlines()[-200:]).decode("latin-1")
        rows = list(split_rows(last_lines, layout.separator))[-50:]
        if len(rows) < 50 or is_cut_short(rows, layout):
            return None
    try:
        table = _load(path, layout, choose_encoding(head, encoding))
    except (ValueError, Warning):
        return None
    for name in table.dtype.names or ():
        column = table[name]
        if int(name) in layout.columns:
            mark_missing(column)
        elif np.any((column == b"  ") | (np.strings.find(column, b'"') >= 0)):
            return None  # a quote may hide separators, or whole lines
    return layout, Body({column: table[str(column)] for column in layout.columns}, None, [])


def _load(path: Path, layout: Layout, encoding: str) -> NDArray[Any]:
    width = len(layout.beside[0]) + len(layout.columns)
    if width > layout.width:
        raise ValueError("the first row has more cells than the rest")
    kinds = [(str(column), "f8" if column in layout.columns else "S2") for column in range(width)]
    encoding = "utf-8-sig" if encoding == "utf-8" else encoding
    with warnings.catch_warnings(action="error"), path.open(encoding=encoding) as file:
        for _ in range(layout.first_line - 1):
            file.readline()
        # numpy is a fifth quicker with a file that it opens itself.
        points = layout.decimal == "."
        return np.loadtxt(
            path.resolve() if points else _with_points(file),
            dtype=kinds,
            delimiter=None if layout.separator == " " else layout.separator,
            skiprows=layout.first_line - 1 if points else 0,
            comments=None,
            encoding=encoding,
            ndmin=1,
        )


def _with_points(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        if "." in line:
            raise ValueError("points among decimal commas need a closer look")
        yield line.replace(",", ".")
