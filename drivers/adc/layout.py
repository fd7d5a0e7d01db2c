"""How a board lays its samples out, as its first lines or frames show."""

import collections
import statistics
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from drivers.adc.frame_format import Frame, FrameSplitter, guess_frame
from drivers.adc.settings import SerialTextSettings
from drivers.adc.text_format import Line, LineSplitter, is_comment, parse_announcement, parse_line

FirstColumn = Literal["counter", "micros", "value", "ignored"]

_LINES = 300  # a board that announces itself does so every 256 lines or sooner
_KEPT_BYTES = 20_000
_LEAST_STAMP_STEP_US = 10


@dataclass(frozen=True)
class Layout:
    sample: Line
    first_column: FirstColumn
    frame: Frame | None = None
    stamp_step_us: float = 0.0

    @property
    def shows_losses(self) -> bool:
        return self.first_column in ("counter", "micros")

    def splitter(self) -> LineSplitter | FrameSplitter:
        return FrameSplitter(self.frame) if self.frame else LineSplitter()

    def decode(self, data: bytes) -> Line | None:
        line = self.frame.decode(data) if self.frame else _parse(data, self.first_column)
        return line if line and line.is_shaped_like(self.sample) else None


def _parse(text: bytes, first_column: FirstColumn) -> Line | None:
    line = parse_line(text, numbered=first_column in ("counter", "micros"))
    if line and first_column == "ignored":
        return Line(0, line.values[1:], line.checked, line.labels)
    return line


@dataclass
class Greeting:
    """Waits out a reboot, stale bytes and a partial line, until the samples are sound."""

    settings: SerialTextSettings
    announced: dict[str, str] = field(default_factory=dict)
    latest: bytes = b""
    _splitter: LineSplitter = field(default_factory=LineSplitter)
    _lines: collections.deque[tuple[bytes, Line]] = field(
        default_factory=lambda: collections.deque(maxlen=2 * _LINES)
    )

    def hear(self, data: bytes) -> Layout | None:
        self.latest = (self.latest + data)[-_KEPT_BYTES:]
        if self.settings.frame:
            return self._framed(Frame.parse(self.settings.frame))
        for text in self._splitter.split(data):
            if is_comment(text):
                self.announced |= parse_announcement(text)
            elif line := parse_line(text, numbered=False):
                self._lines.append((text, line))
        if self.is_binary and self.settings.bits:
            frame = guess_frame(self.latest, self.settings.bits, signed=bool(self.settings.signed))
            return self._framed(frame) if frame else None
        return self._in_lines()

    @property
    def is_binary(self) -> bool:
        tail = self.latest[-1000:]
        return len(tail.translate(None, bytes(range(32, 127)) + b"\t\r\n")) > len(tail) / 10

    def _framed(self, frame: Frame) -> Layout | None:
        parts = FrameSplitter(frame).split(self.latest[-100 * frame.size :])
        lines = [line for line in map(frame.decode, parts) if line]
        if len(lines) < max(len(parts), 90):
            return None
        return Layout(lines[-1], "counter" if frame.numbered else "value", frame)

    def _in_lines(self) -> Layout | None:
        shapes = collections.Counter(line.shape for _, line in self._lines).most_common(1)
        if not shapes or shapes[0][1] < _LINES:
            return None
        texts, lines = zip(
            *[each for each in self._lines if each[1].shape == shapes[0][0]][-_LINES:], strict=True
        )
        steps = [after.values[0] - before.values[0] for before, after in pairwise(lines)]
        first_column = self.settings.first_column or _guess(steps, len(lines[-1].values))
        parsed = [line for text in texts if (line := _parse(text, first_column))]
        if len(parsed) < _LINES:
            return None
        if first_column == "counter" and not all(map(Line.follows, parsed[1:], parsed)):
            return None
        step_us = (lines[-1].values[0] - lines[0].values[0]) % 2**32 / len(steps)
        if not 0.5 < step_us / max(statistics.median(steps), 1) < 1.5:  # it restarted meanwhile
            step_us = statistics.median(steps)
        return Layout(parsed[-1], first_column, stamp_step_us=step_us)


def _guess(steps: list[float], columns: int) -> FirstColumn:
    """A column that keeps on rising holds no signal."""
    if columns == 1 or sum(step > 0 for step in steps) < 0.9 * len(steps):
        # Milliseconds rise too, but at a high rate in fewer of the lines.
        never_falls = columns > 1 and min(steps) == 0 and sum(map(bool, steps)) > 0.05 * len(steps)
        return "ignored" if never_falls else "value"
    if any(step % 1 for step in steps):
        return "ignored"
    return "micros" if statistics.median(steps) >= _LEAST_STAMP_STEP_US else "counter"
