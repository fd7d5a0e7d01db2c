"""What the terminal and the HTML report draw alike."""

import re

from hil.results.document import Table

_NUMBER = re.compile(
    r"([<>≤≥±+−-]? ?\d[\d.e+-]*( [–/] )?){1,2}( ?\S{1,5})?|(–|never|none|trip|seen)[*!]?|"
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def numeric_columns(table: Table) -> list[bool]:
    """Say which columns hold nothing but figures, with or without a unit."""
    return [
        index > 0 and all(_NUMBER.fullmatch(row[index]) for row in table.rows)
        for index in range(len(table.columns))
    ]


def printable(text: str) -> str:
    """Replace control characters, with which a name from a file could steer the terminal."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text)
