"""Spoilt C37.118 streams, many with good CRCs, so that they reach every part of the decoder."""

import binascii
import random
import struct

from tests.support.synchrophasors import configuration, data, decode, frame, station

THIRD = (
    struct.pack(">IHB", 1_000_000, 1, 5)
    + b"North"
    + struct.pack(">H16x4HB", 7, 1, 1, 0, 0, 2)
    + b"VA"
    + struct.pack(">2xBxff", 4, 0.25, 0.1)
    + struct.pack(">fffciiHHh", 0, 0, 0, b"P", 0, 0, 1, 1, 50)
)
_SOUND = (
    [configuration(), data(0), data(1, status=0x400), data(2)],
    [frame(0xAA52, bytes(2) + THIRD), frame(0xAA01, struct.pack(">HHhhh", 0, 40000, 5000, 1, 2))],
    [frame(0xAA52, b"\0\1" + THIRD[:20]), frame(0xAA52, b"\xff\xff" + THIRD[20:]), data(0)],
    [configuration(station("A", 0, others=1), station("B", 2)), frame(0xAA01, bytes(28))],
)
_EDGES = (b"\0", b"\xff", b"\xaa", b"\x80\0", b"\x7f\x80\0\0", b"\x7f\xc0\0\0", b"\x7f\x7f\xff\xff")


def _spoil(whole, draw):
    spoilt = bytearray(whole)
    for _ in range(draw.choice([0, 1, 1, 2, 8])):
        at, new = draw.randrange(len(spoilt) + 1), draw.choice([*_EDGES, draw.randbytes(3)])
        spoilt[at : at + draw.choice([len(new), len(new), 0, draw.randrange(40)])] = new
    if len(spoilt) >= 16 and draw.random() < 0.8:
        spoilt[2:4] = len(spoilt).to_bytes(2)
        spoilt[-2:] = binascii.crc_hqx(spoilt[:-2], 0xFFFF).to_bytes(2)
    return bytes(spoilt)


def fuzz_once(seed):
    """Nothing may be raised, and the split must not matter. Return the readings and refusals."""
    draw = random.Random(seed)
    stream = b"".join(_spoil(each, draw) for _ in range(2) for each in draw.choice(_SOUND))
    size = draw.randint(1, 50)
    readings, damaged = decode([stream])
    split, _ = decode(stream[at : at + size] for at in range(0, len(stream), size))
    assert repr(split) == repr(readings), seed
    return len(readings), damaged
