"""The lines that a home-made ADC sends: `counter,value,value*checksum`, and `# key=value`."""

import math
import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_LABEL = re.compile(rb">?([A-Za-z_][\w()\[\]]*(?: [\w()\[\]]+)?) *[:=]\s*")
_ANNOUNCED = re.compile(r"(\w+)=(\S+)")
_COUNTER_ENDS = {2**bits - 1 for bits in (8, 15, 16, 24, 31, 32)}
_LONGEST_LINE_BYTES = 1024


@dataclass(frozen=True)
class Line:
    """One sample of every input."""

    counter: int  # or time stamp; 0 if the board sends neither
    values: tuple[float, ...]
    checked: bool  # whether it carried a checksum
    labels: tuple[bytes, ...] = ()

    def follows(self, previous: "Line") -> bool:
        """A counter may wrap where an integer type does, signed or not."""
        wraps = previous.counter in _COUNTER_ENDS and self.counter in (0, -previous.counter - 1)
        return wraps or self.counter == previous.counter + 1

    def microseconds_since(self, previous: "Line") -> int:
        return (self.counter - previous.counter) % 2**32

    @property
    def shape(self) -> tuple[object, ...]:
        return len(self.values), self.checked, self.labels

    def is_shaped_like(self, other: "Line") -> bool:
        return self.shape == other.shape


def parse_line(text: bytes, *, numbered: bool = True) -> Line | None:
    """Return a line of samples, or None if it is anything else."""
    body, star, checksum = text.strip().partition(b"*")
    try:
        if star and int(checksum, 16) != reduce(xor, body, 0):
            return None
        labels = tuple(_LABEL.findall(body)) if b":" in body or b"=" in body else ()
        fields = _SEPARATOR.split((_LABEL.sub(b"", body) if labels else body).rstrip(b",; \t"))
        counter = int(fields.pop(0)) if numbered else 0
        line = Line(counter, tuple(map(float, fields)), bool(star), labels)
    except ValueError:
        return None
    return line if line.values and all(map(math.isfinite, line.values)) else None


def is_comment(text: bytes) -> bool:
    return text.startswith(b"#") or not text.strip()


def is_message(text: bytes, sample: Line) -> bool:
    """Tell a line in words from a sample that has lost some bytes."""
    own = b"".join(sample.labels) + b"ABCDEFabcdef" * sample.checked
    return text.isascii() and bool(set(re.sub(rb"[^A-Za-z]", b"", text)) - set(own))


def parse_announcement(text: bytes) -> dict[str, str]:
    return dict(_ANNOUNCED.findall(text.decode("latin-1")))


class LineSplitter:
    """Lines are split here because pyserial's `readline` is too slow for a stream."""

    def __init__(self) -> None:
        self._rest: bytes | None = None  # None until the first line ends, which may be partial

    def split(self, data: bytes) -> list[bytes]:
        *texts, rest = ((self._rest or b"") + data).split(b"\n")
        if self._rest is None and not texts:
            return []
        texts = texts if self._rest is not None else texts[1:]
        self._rest = rest[-_LONGEST_LINE_BYTES:]
        return texts
