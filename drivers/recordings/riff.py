"""WAV files whose header gives the wrong length, as a recorder leaves them when it is cut off."""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

_PLACEHOLDERS = 0x7FFF0000  # streaming writers put about the largest size there is
_TAIL_BYTES = 2**20
_MOST_CHUNKS = 1000
_TRAILERS = re.compile(rb"(?=LIST|[iI][dD]3 |cue |smpl|inst|bext|iXML|axml|_PMX|JUNK|PEAK|cart)")


@dataclass(frozen=True)
class Repair:
    patches: dict[int, bytes]  # by their place in the file
    note: str


class Repaired(io.FileIO):
    """A file that reads as if its header were right."""

    def __init__(self, path: Path, repair: Repair) -> None:
        super().__init__(path)
        self._patches = repair.patches

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        first, count = self.tell(), super().readinto(buffer) or 0
        for place, patch in self._patches.items():
            for at, byte in enumerate(patch, place - first):
                if 0 <= at < count:
                    memoryview(buffer)[at] = byte
        return count


def find_repair(path: Path) -> Repair | None:
    """Return None if the header needs no repair, or if the file is of another kind."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64") or head[8:] != b"WAVE":
            return None
        order = ">" if head[:4] == b"RIFX" else "<"
        chunks = _chunks(file, 12, size, order)
        start, declared = next(((at, n) for name, at, n in chunks if name == b"data"), (0, 0))
        places, code = (4, start - 4), f"{order}I"
        if head[:4] == b"RF64":  # which keeps its sizes in a chunk of their own
            if not chunks or chunks[0][0] != b"ds64" or size < 36:
                return None
            file.seek(28)
            places, code, declared = (20, 28), "<Q", int.from_bytes(file.read(8), "little")
        if not start:
            return None
        unfinished = declared == 0 or (declared >= _PLACEHOLDERS and start + declared > size)
        if not unfinished and _only_trailers(file, start + declared, size, order):
            return None
        length = _samples_end(file, start, size, order) - start
    if length == declared or (length < declared and not unfinished):
        return None
    most = 2 ** (8 * struct.calcsize(code)) - 2
    sizes = (struct.pack(code, min(each, most)) for each in (start + length - 8, length))
    note = (
        "The header was never completed, so the samples were read to the end of the file."
        if unfinished
        else "The header gives too short a length, so the samples that follow it were read too."
    )
    if length > most:
        note += " Only the first 4 GiB can be read: convert the file to RF64 for the rest."
    return Repair(dict(zip(places, sizes, strict=True)), note)


def _chunks(file: BinaryIO, at: int, size: int, order: str) -> list[tuple[bytes, int, int]]:
    """Return the name, start and length of each chunk, as far as they follow each other."""
    chunks: list[tuple[bytes, int, int]] = []
    while at + 8 <= size and len(chunks) < _MOST_CHUNKS:
        file.seek(at)
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        if not re.fullmatch(rb"[\w ]{4}", name):
            break
        chunks.append((name, at + 8, length))
        at += 8 + length + length % 2
    return chunks


def _only_trailers(file: BinaryIO, at: int, size: int, order: str) -> bool:
    """Whether all from `at` on is chunks, tags or padding."""
    for first in (at, at + 1):  # an odd length should be padded, and often is not
        whole = [(s, n) for _, s, n in _chunks(file, first, size, order) if s + n <= size]
        end = sum(whole[-1]) if whole else first
        file.seek(min(end, size))
        rest = file.read(4097)
        padding = len(rest) < 8 or (len(rest) <= 4096 and not rest.strip(b"\0"))
        if padding or re.match(rb"\0?(?:ID3|TAG|APETAGEX)", rest) or _TRAILERS.match(rest):
            return True
    return False


def _samples_end(file: BinaryIO, start: int, size: int, order: str) -> int:
    first = max(start, size - _TAIL_BYTES)
    file.seek(first)
    tail = file.read()
    if tail[-128:-125] == b"TAG":
        size -= 128
    for match in _TRAILERS.finditer(tail):
        chunks = _chunks(file, first + match.start(), size, order)
        if chunks and size - sum(chunks[-1][1:]) in (0, 1):
            return first + match.start()
    return size
