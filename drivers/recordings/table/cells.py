"""What one cell of a table holds: a number, a time of day, nothing, or text."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.recording import mark_missing

Kind = Literal["number", "clock", "blank", "text"]

# What programs write for no value, and scopes for a value beyond the screen.
_MISSING = {"", "-", "--", "---", "na", "n/a", "#n/a", "#nv", "null", "none", "nan", "-nan"} | {
    sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,'’\u00a0\u202f]\d+)*\.?|[.,]\d+)(?:[eE][-+−]?\d+)?")
_DATE = re.compile(r"\d+[./-]\d\d?[./-]\d+")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d+")
_MARK = re.compile("[.,]")
_CLOCK = re.compile(
    r"(?P<date>.{0,30}?)(?<![\d:])(?:(?P<h>\d\d?):)?(?P<m>\d\d):(?P<s>\d\d(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)?(?P<zone> ?(?:Z|UTC|[-+]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+"
_DAY_S = 86400


class BadCell(ValueError):
    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


@lru_cache(maxsize=2**14)  # the first rows are looked at many times over
def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return "blank"
    if _NUMBER.fullmatch(cell) and not _DOTTED_DATE.fullmatch(cell):
        return "number"
    return "clock" if ":" in cell and _CLOCK.fullmatch(cell) else "text"


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip()))


def decimal_mark(numbers: Iterable[str]) -> str:
    """Return "." or ",", from the numbers in which the mark cannot be grouping thousands."""
    grouped = re.compile(_GROUPED.format(marks=".,"))
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    for cell in numbers:
        if marks := _MARK.findall(cell):
            could_group = len(set(marks)) == 1 and grouped.fullmatch(cell.strip())
            (unsure if could_group else sure).setdefault(marks[-1], cell.strip())
    if len(sure) == 2:
        raise InputError(
            f"it mixes decimal points ('{sure['.']}') and decimal commas ('{sure[',']}'). "
            "Export it with one of them."
        )
    if not sure and "," in unsure:
        raise InputError(
            f"the comma in '{unsure[',']}' may be a decimal mark or may group thousands. "
            "Export it with decimal points and no grouping."
        )
    return next(iter(sure), ".")


def parse_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """Return a column's values, with NaN where one is missing."""
    try:
        if decimal == "," and any("." in cell for cell in cells):
            raise ValueError("points among decimal commas need a closer look")
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        values = np.array(plain, dtype=float)
    except ValueError:
        values = np.array([_parse_number(n, cell, decimal) for n, cell in enumerate(cells)])
    return mark_missing(values)


def _parse_number(index: int, cell: str, decimal: str) -> float:
    text = cell.strip().replace("−", "-")
    if text.lower() in _MISSING:
        return np.nan
    marks = ".,'’\u00a0\u202f".replace(decimal, "")
    whole, point, fraction = text.partition(decimal)
    if re.fullmatch(_GROUPED.format(marks=marks), whole):
        whole = re.sub(f"[{marks}]", "", whole)
    try:
        if "." in whole:
            raise ValueError(whole)
        return float(whole + "." * len(point) + fraction)
    except ValueError:
        raise BadCell(index, "is not a number") from None


class ClockColumn:
    """Turns dates and times into seconds from the first.

    The date is never read, so 01/02/2024 needs no guess. It may change only at midnight.
    """

    def __init__(self) -> None:
        self._date: str | None = None
        self._origin_s = 0
        self._previous_s = 0

    def parse(self, cells: Sequence[str]) -> Floats:
        return np.array([self._seconds(index, cell) for index, cell in enumerate(cells)])

    def _seconds(self, index: int, cell: str) -> float:
        if not (clock := _CLOCK.fullmatch(cell.strip())):
            raise BadCell(index, "is not a time")
        hours = int(clock["h"] or 0)
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
        whole_s = hours * 3600 + int(clock["m"]) * 60 + int(clock["s"][:2])
        date = clock["date"] + (clock["zone"] or "")
        if self._date is None:
            self._origin_s = whole_s
        elif whole_s < self._previous_s - _DAY_S / 2:
            self._origin_s -= _DAY_S
        elif date != self._date:
            raise BadCell(index, "has another date or time zone than the line before")
        self._date, self._previous_s = date, whole_s
        return whole_s - self._origin_s + float(f"0.{clock['s'][3:]}0")
