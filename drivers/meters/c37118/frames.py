"""What every frame has in common, and cutting a stream of bytes into frames."""

import binascii
import heapq
import re
import struct
from dataclasses import dataclass
from enum import IntEnum

_HEAD = struct.Struct(">BBHHII")
_SMALLEST, _LARGEST = _HEAD.size + 2, 0xFFFF
# The sync byte, then a known type in a version from 1 to 3, then the size.
_KINDS = bytes(kind << 4 | version for kind in range(6) for version in (1, 2, 3))
_START = re.compile(b"\xaa(?=[%s](..))" % re.escape(_KINDS), re.DOTALL)
_MOST_CANDIDATES = 500  # real data looks like a frame's start once in a few thousand bytes


class FrameError(ValueError):
    """A frame whose CRC holds, but whose content cannot be right."""


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_CFG2 = 5
    SEND_CFG3 = 6


@dataclass(frozen=True)
class Frame:
    kind: Kind
    idcode: int
    second: int  # Unix
    fraction: int  # of a second, in counts of the configuration's time base
    time_flags: int
    body: bytes


def command_frame(idcode: int, command: Command, second: int) -> bytes:
    version = 2 if command is Command.SEND_CFG3 else 1  # a device of 2005 knows only 1
    head = _HEAD.pack(0xAA, Kind.COMMAND << 4 | version, _SMALLEST + 2, idcode, second, 0)
    return (data := head + command.to_bytes(2)) + binascii.crc_hqx(data, 0xFFFF).to_bytes(2)


class Framer:
    """Finds the same frames however the bytes are split, and holds at most one frame's worth.

    Every place that looks like a start is tried once, when its last byte has come. A false length
    therefore never holds up the frames behind it.
    """

    def __init__(self) -> None:
        self.damaged = 0
        self._held = bytearray()
        self._first = 0  # where the held bytes are in the stream
        self._scanned = 0
        self._candidates: list[tuple[int, int]] = []  # a heap of their ends and starts

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        for at in range(0, len(data), 1024):
            frames += self._feed(data[at : at + 1024])
        return frames

    def finish(self) -> None:
        """Give up on what is held, at the end of a datagram or of the stream."""
        self._skip(len(self._held))
        self._candidates.clear()

    def _feed(self, data: bytes) -> list[Frame]:
        self._held += data
        for found in _START.finditer(self._held, max(self._scanned - self._first, 0)):
            if (size := int.from_bytes(found[1])) >= _SMALLEST:
                start = self._first + found.start()
                heapq.heappush(self._candidates, (start + size, start))
        known = self._first + len(self._held)
        self._scanned = max(self._scanned, known - 3)
        frames = []
        while self._candidates and self._candidates[0][0] <= known:
            end, start = (each - self._first for each in heapq.heappop(self._candidates))
            if start >= 0 and binascii.crc_hqx(whole := self._held[start:end], 0xFFFF) == 0:
                self._skip(start)
                self._drop(end - start)
                frames.append(_frame(bytes(whole)))
        if frames:
            self._candidates = sorted(c for c in self._candidates if c[1] >= self._first)
        if len(self._candidates) > _MOST_CANDIDATES:
            self.finish()
        elif len(self._held) > 2 * _LARGEST:
            self._skip(len(self._held) - _LARGEST)
        return frames

    def _skip(self, count: int) -> None:
        """Drop bytes that make no frame, and count the frames that they seem to have been."""
        at = 0
        while at < count:
            self.damaged += 1
            found = _START.match(self._held, at)
            size = int.from_bytes(found[1]) if found else 0
            at = at + size if size >= _SMALLEST and _START.match(self._held, at + size) else count
        self._drop(count)

    def _drop(self, count: int) -> None:
        del self._held[:count]
        self._first += count


def _frame(whole: bytes) -> Frame:
    _, kind, _, idcode, second, stamp = _HEAD.unpack_from(whole)
    body = whole[_HEAD.size : -2]
    return Frame(Kind(kind >> 4), idcode, second, stamp & 0xFFFFFF, stamp >> 24, body)
