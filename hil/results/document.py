"""A result's tables and plots as plain data. All text is shown as it is, never as markup."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from hil.checks.check import Check, troubled


@dataclass(frozen=True)
class Table:
    """Cells that are an `Outcome` are coloured, and columns of numbers are set to the right."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    html_only: bool = False  # for detail that would flood a terminal
    terminal_only: bool = False  # for a short form of a table that the report has in full
    detail: bool = False  # a report has it only when it is asked for everything


@dataclass(frozen=True)
class Facts:
    title: str
    items: Mapping[str, str]


@dataclass(frozen=True)
class Series:
    """A NaN breaks the line. A `limit` is dashed red; `truth` is broad and grey."""

    label: str  # empty to stay out of the legend
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "points", "line+points", "steps", "truth", "limit", "crosses"] = "line"


@dataclass(frozen=True)
class Plot:
    """Drawn in HTML only. Plots that follow each other stand side by side."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    limits: Sequence[float] = ()  # horizontal limit lines
    shaded: Sequence[tuple[float, float]] = ()  # spans of x, such as exclusions or events
    log_x: bool = False
    log_y: bool = False
    equal_axes: bool = False
    y_range: tuple[float, float] | None = None
    note: str = ""
    strip: tuple[float, float] | None = None  # its range of x. Strips stand under each other
    lanes: Sequence[str] = ()  # names for y = 0, 1, 2, …, as in a plot of status channels
    detail: bool = False  # as for a table


@dataclass(frozen=True)
class Heading:
    """It starts a new page of the report, if anything follows it."""

    title: str


Section = Table | Facts | Plot | Heading


@dataclass(frozen=True)
class Document:
    title: str
    summary: str  # one sentence that explains the verdict
    sections: Sequence[Section]
    # For a report that is handed over: its first page, where an empty item is a line to write on.
    cover: Sequence[Facts] = ()
    signers: Sequence[str] = ()


def duration(time_s: float) -> str:
    if time_s < 90:
        return f"{time_s:.0f} s"
    hours, minutes = divmod(round(time_s / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def number(value: float | None, digits: int = 3) -> str:
    """Write a figure to a few significant digits, or a dash where there is none."""
    if value is None or math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def not_passed(checks: Sequence[Check]) -> Table:
    rows = [(c.subject, c.quantity, c.statement, c.outcome) for c in troubled(checks)]
    return Table("Checks that did not pass", ("Subject", "Quantity", "Measured", "Outcome"), rows)
