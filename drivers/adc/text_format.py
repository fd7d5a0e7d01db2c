"""The lines that a home-made ADC sends: `counter,value,value*checksum`, and `# key=value`."""

import math
import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_ANNOUNCED = re.compile(r"(\w+)=(\S+)")
_COUNTER_ENDS = {2**bits - 1 for bits in (8, 15, 16, 24, 31, 32)}


@dataclass(frozen=True)
class Line:
    counter: int
    values: tuple[float, ...]
    checked: bool  # whether it carried a checksum

    def follows(self, previous: "Line") -> bool:
        """A counter may wrap where an integer type does, signed or not."""
        wraps = previous.counter in _COUNTER_ENDS and self.counter in (0, -previous.counter - 1)
        return wraps or self.counter == previous.counter + 1

    def is_shaped_like(self, other: "Line") -> bool:
        return (len(self.values), self.checked) == (len(other.values), other.checked)


def parse_line(text: bytes) -> Line | None:
    """Return a line of samples, or None if it is garbled."""
    body, star, checksum = text.strip().partition(b"*")
    try:
        if star and int(checksum, 16) != reduce(xor, body, 0):
            return None
        counter, *fields = _SEPARATOR.split(body.rstrip(b",; \t"))
        line = Line(int(counter), tuple(map(float, fields)), checked=bool(star))
    except ValueError:
        return None
    return line if line.values and all(map(math.isfinite, line.values)) else None


def is_comment(text: bytes) -> bool:
    return text.startswith(b"#") or not text.strip()


def parse_announcement(text: bytes) -> dict[str, str]:
    return dict(_ANNOUNCED.findall(text.decode("latin-1")))
