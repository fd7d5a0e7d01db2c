"""Binary frames of a fixed length, described in words such as `AA 55 counter8 u16 xor`."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import xor
from typing import Literal

import numpy as np

from drivers.adc.text_format import Line
from drivers.errors import suggest

_VALUES = {f"{sign}{bits}": bits // 8 for bits in (8, 16, 24, 32) for sign in "ui"} | {"f32": 4}
_SIZES = _VALUES | {"counter8": 1, "counter16": 2, "counter32": 4, "xor": 1, "sum": 1, "skip": 1}
_LONGEST_BYTES = 64
_IN_STEP = 4  # frames in a row that start with the sync bytes
_FRAMES_TO_TELL = 300


@dataclass(frozen=True)
class Frame:
    sync: bytes
    fields: tuple[str, ...]
    order: Literal["little", "big"]

    @classmethod
    def parse(cls, text: str) -> "Frame":
        """Raise `ValueError` with the fix."""
        words = text.lower().replace(",", " ").split()
        order: Literal["little", "big"] = "big" if "big-endian" in words else "little"
        words = [word for word in words if word not in ("big-endian", "little-endian")]
        sync = b""
        while words and re.fullmatch(r"(0x)?[0-9a-f]{2}", words[0]):
            sync += bytes([int(words.pop(0), 16)])
        if unknown := [word for word in words if word not in _SIZES]:
            raise ValueError(f"a frame has no field '{unknown[0]}'. {suggest(unknown[0], _SIZES)}")
        if not sync or not _VALUES.keys() & words:
            raise ValueError(
                'give the sync bytes and a value at least, as in "AA 55 counter8 u16".'
            )
        return cls(sync, tuple(words), order)

    def __str__(self) -> str:
        words = [self.sync.hex(" ").upper(), *self.fields]
        return " ".join(words + ["big-endian"] * (self.order == "big"))

    @property
    def size(self) -> int:
        return len(self.sync) + sum(_SIZES[field] for field in self.fields)

    @property
    def numbered(self) -> bool:
        return any(field.startswith("counter") for field in self.fields)

    @property
    def signed(self) -> bool:
        return any(field.startswith("i") for field in self.fields)

    def decode(self, data: bytes) -> Line | None:
        """A checksum covers the bytes before it, with the sync bytes or without."""
        if not data.startswith(self.sync):
            return None
        at, counter, values, checked = len(self.sync), 0, [], False
        for field in self.fields:
            part = data[at : at + _SIZES[field]]
            if field == "f32":
                values.append(struct.unpack("<f" if self.order == "little" else ">f", part)[0])
            elif field in _VALUES:
                values.append(int.from_bytes(part, self.order, signed=field.startswith("i")))
            elif field.startswith("counter"):
                counter = int.from_bytes(part, self.order)
            elif field != "skip":
                spans, checked = (data[:at], data[len(self.sync) : at]), True
                if part[0] not in (
                    reduce(xor, s, 0) if field == "xor" else sum(s) % 256 for s in spans
                ):
                    return None
            at += len(part)
        return Line(counter, tuple(values), checked) if all(map(math.isfinite, values)) else None


class FrameSplitter:
    """Joins a stream anywhere. From then on it takes whole frames, so a lost byte shows."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._rest, self._in_step = frame, b"", False

    def split(self, data: bytes) -> list[bytes]:
        data, size = self._rest + data, self._frame.size
        while not self._in_step and len(data) >= _IN_STEP * size:
            lines = [self._frame.decode(data[k * size : (k + 1) * size]) for k in range(_IN_STEP)]
            sound = [line for line in lines if line]
            self._in_step = len(sound) == _IN_STEP and (
                not self._frame.numbered or sound[1].follows(sound[0])
            )
            data = data if self._in_step else data[1:]
        whole = len(data) // size * size * self._in_step
        self._rest = data[whole:]
        return [data[at : at + size] for at in range(0, whole, size)]


def guess_frame(data: bytes, bits: int, *, signed: bool) -> Frame | None:
    """Recognise sync bytes, a counter, counts and perhaps a checksum, in that order."""
    middle, best = 0 if signed else 2 ** (bits - 1), None
    for frame in _candidates(data, math.ceil(bits / 8), signed):
        parts = FrameSplitter(frame).split(data[-_FRAMES_TO_TELL * frame.size :])
        lines = [line for line in map(frame.decode, parts) if line]
        if len(lines) > 1 and len(lines) == len(parts) and all(map(Line.follows, lines[1:], lines)):
            values = np.array([line.values for line in lines])
            # Read in the wrong order, counts are far from the middle, or jump about.
            misfit = np.abs(values - middle).mean() + np.abs(np.diff(values, axis=0)).mean()
            if best is None or misfit < 0.5 * best[0]:
                best = misfit, frame
    return best[1] if best else None


def _candidates(data: bytes, width: int, signed: bool) -> Iterator[Frame]:
    """The likeliest come first."""
    value = f"{'i' if signed else 'u'}{8 * width}"
    for size in range(3, min(_LONGEST_BYTES, len(data) // _FRAMES_TO_TELL) + 1):
        table = np.frombuffer(data[-_FRAMES_TO_TELL * size :], np.uint8).reshape(-1, size)
        steps = np.diff(table, axis=0)
        for column in np.flatnonzero((steps == 1).all(axis=0)).tolist():
            for order, counter, sync in _HEADS:
                start = column - sync - (counter - 1) * (order == "big")
                head = np.arange(start, start + sync) % size
                for tail in ((), ("xor",), ("sum",)):
                    count, spare = divmod(size - sync - counter - len(tail), width)
                    if count > 0 and not spare and not steps[:, head].any():
                        fields = (f"counter{8 * counter}", *[value] * count, *tail)
                        yield Frame(table[0, head].tobytes(), fields, order)


_ORDERS: tuple[Literal["little", "big"], ...] = ("little", "big")
# The byte order, and the bytes of the counter and of the sync.
_HEADS = [(order, counter, sync) for order in _ORDERS for counter in (2, 1) for sync in (2, 1)]
