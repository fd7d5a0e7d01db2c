"""Drawing with Braille characters, each of which holds two by four dots."""

import itertools

import numpy as np
from rich.text import Text

from estimators.interface import Floats

_BLANK = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


class Canvas:
    """Places are shares of its width and height, from the lower left. Later strokes win a cell's
    colour."""

    def __init__(self, columns: int, rows: int) -> None:
        self.columns, self.rows = max(columns, 1), max(rows, 1)
        self._bits = np.zeros((self.rows, self.columns), dtype=int)
        self._styles = np.full((self.rows, self.columns), "", dtype=object)
        self._letters: dict[tuple[int, int], str] = {}

    def dots(self, x: Floats, y: Floats, style: str) -> None:
        inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
        across = np.round(x[inside] * (2 * self.columns - 1)).astype(int)
        down = np.round((1 - y[inside]) * (4 * self.rows - 1)).astype(int)
        np.bitwise_or.at(self._bits, (down // 4, across // 2), _DOT_BITS[down % 4, across % 2])
        self._styles[down // 4, across // 2] = style

    def line(self, x: Floats, y: Floats, style: str) -> None:
        """Join points up. A NaN breaks the line."""
        y = np.clip(y, -0.1, 1.1)
        lengths = np.hypot(np.diff(x) * 2 * self.columns, np.diff(y) * 4 * self.rows)
        along = np.concatenate([[0], np.cumsum(np.ceil(np.nan_to_num(lengths)) + 1)])
        steps = np.arange(along[-1] + 1)
        self.dots(np.interp(steps, along, x), np.interp(steps, along, y), style)

    def write(self, x: float, y: float, words: str, style: str) -> None:
        row = int(np.clip((1 - y) * self.rows, 0, self.rows - 1))
        first = int(np.clip(round(x * self.columns - len(words) / 2), 0, self.columns - len(words)))
        for column, letter in enumerate(words[: self.columns], max(first, 0)):
            self._letters[row, column] = letter
            self._styles[row, column] = style

    def lines(self) -> list[Text]:
        lines = []
        for row, (bits, styles) in enumerate(zip(self._bits.tolist(), self._styles, strict=True)):
            letters = [
                self._letters.get((row, column)) or (chr(_BLANK + cell) if cell else " ")
                for column, cell in enumerate(bits)
            ]
            line = Text(no_wrap=True)
            for style, run in itertools.groupby(zip(styles, letters, strict=True), lambda c: c[0]):
                line.append("".join(letter for _, letter in run), style)
            lines.append(line)
        return lines
