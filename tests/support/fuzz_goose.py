"""`python -m tests.support.fuzz_goose SECONDS`: spoilt frames must be read, or clearly refused."""

import collections
import itertools
import random
import re
import sys
import time

from open61850 import data, sv

from drivers.iec61850 import goose, sampled_values
from drivers.iec61850.frames import FrameError, element, elements
from tests.support.process_bus import GOOD, message

_NESTED = data.StructureData([data.BoolData(True), data.StructureData([data.IntData(-5), GOOD])])
_MIXED = [data.FloatData(1.5), data.BitStringData(b"\x80", 6), data.UIntData(9), _NESTED]
_SAMPLES = sv.SvPDU([sv.SvAsdu("MU01", count, 1, 2, bytes(64)) for count in (1, 2)])
_ADDRESSES = {"dst_mac": "01:0c:cd:04:00:00", "src_mac": "02:00:00:00:00:01"}
_SOUND = (
    message(),
    message(2**32 - 1, 300, _MIXED),
    message(data=[data.VisibleStringData("x" * 200), *_MIXED * 4]),
    sv.encode_sv_frame(_SAMPLES, app_id=0x4000, **_ADDRESSES),
)
_EDGES = (b"", b"\0", b"\xff", b"\x80", b"\x81", b"\x84\xff\xff\xff\xff", b"\x1f", b"\xa2\x02")
_TAGS = (*range(0x80, 0x92), 0xA1, 0xA2, 0xAB, 0x30)


def _spoil_bytes(whole, draw):
    spoilt = bytearray(whole)
    for _ in range(draw.choice([1, 1, 2, 8])):
        at, new = draw.randrange(len(spoilt) + 1), draw.choice([*_EDGES, draw.randbytes(2)])
        spoilt[at : at + draw.choice([len(new), len(new), 0, draw.randrange(40)])] = new
    return bytes(spoilt)


def _spoil_tree(row, draw):
    """Keep every length right, so that the damage gets as far as the members."""
    parts = elements(row)
    tag, value = parts[at := draw.randrange(len(parts))]
    if tag & 0x20 and value and draw.random() < 0.9:
        new = [(tag, _spoil_tree(value, draw))]
    else:
        deep = value
        for _ in range(draw.choice([1, 15, 40])):
            deep = element(0xA2, deep)
        others = (_spoil_bytes(value, draw), draw.randbytes(draw.randrange(12)), deep)
        changed = (draw.choice([tag, draw.choice(_TAGS)]), draw.choice(others))
        new = draw.choice([[], [(tag, value)] * 2, [changed], [changed], [changed]])
    parts[at : at + 1] = new
    return b"".join(element(*each) for each in parts)


def fuzz_once(seed):
    """Return "read", or the reason for the refusal. Anything else that is raised is a bug."""
    draw = random.Random(seed)
    sound = draw.choice(_SOUND)
    is_goose, at = sound is not _SOUND[-1], 26 if sound[12:14] == b"\x81\0" else 22
    if draw.random() < 0.4:
        frame = _spoil_bytes(sound, draw)
    else:
        pdu = _spoil_tree(sound[at:], draw)
        frame = sound[: at - 6] + (len(pdu) + 8).to_bytes(2) + bytes(4) + pdu
    try:
        words = str(*goose.decode(frame).members[:1]) if is_goose else sampled_values.decode(frame)
    except FrameError as error:
        assert len(str(error).split()) >= 3, seed  # noqa: PT017
        return re.sub(r"\b([0-9A-F]{2}|\d+)\b", "N", str(error))
    assert not is_goose or words.isprintable(), seed
    return "read"


if __name__ == "__main__":
    until_s = time.process_time() + float(sys.argv[1])
    seeds = itertools.takewhile(lambda _: time.process_time() < until_s, itertools.count())
    outcomes = collections.Counter(map(fuzz_once, seeds))
    for outcome, count in [("in all", outcomes.total()), *outcomes.most_common()]:
        print(f"{count:9}  {outcome}")
