"""DATAQ's WinDaq files, in the format that it calls CODAS."""

import struct
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.decoding import clean_name, decode
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ, read_bytes
from drivers.recordings.recording import Channel, Options, Recording, Segment, mark_missing

_SHORT_HEADER = 1156  # has room for 29 channels, and keeps flags above their count
_HIGH_RESOLUTION, _PACKED = 1 << 1, 1 << 14
_ENTRY = struct.Struct("<8xdd6s")  # slope, intercept, unit
_DAMAGED = "it is damaged, or is not a WinDaq file: {}. Copy it again, or export it as CSV."


def read(path: Path, options: Options) -> Recording:
    data, notes = read_bytes(path), list[str]()
    if len(data) < _SHORT_HEADER:
        raise InputError(_DAMAGED.format("it ends within its header"))
    count, first, spacing, start, length, markers, labels = struct.unpack_from("<B3xBBHIIH", data)
    (interval_s,), (flags,) = (
        struct.unpack_from("<d", data, 28),
        struct.unpack_from("<H", data, 100),
    )
    count &= 0x1F if start == _SHORT_HEADER else 0xFF
    fits = count and first >= 102 and spacing >= _ENTRY.size and first + count * spacing <= start
    if not fits or data[start - 2 : start] != b"\x01\x80":
        raise InputError(_DAMAGED.format("its header does not hold together"))
    if flags & _PACKED:
        raise InputError(
            "its channels are packed at different rates. Export it from WinDaq as CSV."
        )
    if not options.sample_rate_hz and not 1 / MAX_SAMPLE_RATE_HZ <= interval_s < 1e6:
        raise InputError("its header gives no sample rate. Give --sample-rate.")
    names = data[start + length + markers :][:labels].split(b"\0") if length else []
    if length == 0:
        length = len(data) - start
        notes.append("The header was never completed, so the samples were read to the end.")
    elif start + length > len(data):
        length = len(data) - start
        notes.append("The file is shorter than its header says: its end is lost.")
    if (rows := length // (2 * count)) == 0:
        raise InputError(_DAMAGED.format("it holds no samples"))
    words = np.frombuffer(data, "<i2", rows * count, start).reshape(rows, count)
    entries = [_ENTRY.unpack_from(data, first + n * spacing) for n in range(count)]
    slopes, intercepts = np.array([entry[:2] for entry in entries]).T[..., None]
    if not np.all(np.abs([slopes, intercepts]) < 1e30):
        raise InputError(_DAMAGED.format("a channel's scale is not a number"))

    def text(stored: bytes) -> str:
        return clean_name(decode(stored.partition(b"\0")[0], options.encoding, []))

    def samples(first_row: int, stop: int) -> Floats:
        own = words[first_row:stop].T
        # Unless all sixteen bits are data, the lowest two mark events.
        counts = own / 4 if flags & _HIGH_RESOLUTION else own >> 2
        return mark_missing(slopes * counts + intercepts)

    names += [b""] * count
    return Recording(
        path=path,
        format="WinDaq",
        channels=tuple(
            Channel(text(names[n]) or f"channel {n + 1}", text(entry[2]))
            for n, entry in enumerate(entries)
        ),
        stretches=(
            Segment(0, rows, 0.0, options.sample_rate_hz or float(f"{1 / interval_s:.12g}")),
        ),
        read=samples,
        notes=tuple(notes),
    )
