"""Sampled Values frames, with the data set of 9-2LE: four currents, then four voltages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.iec61850 import frames
from drivers.iec61850.frames import FrameError, Header, element

MEMBERS = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
PER_COUNT = np.repeat([0.001, 0.01], 4)  # primary amperes or volts
LARGEST_COUNT = 2**31 - 1
SYNCS = ("none", "local", "global")  # smpSynch
VALIDITY = {"good": 0, "invalid": 1, "questionable": 3}
TEST, DERIVED = 0x800, 0x2000  # further bits of a quality

_MEMBER_BYTES = 8  # a value and its quality
_ASDU_FIELDS = {0x80: "svID", 0x82: "smpCnt", 0x83: "confRev", 0x85: "smpSynch", 0x87: "samples"}


class Profile(NamedTuple):
    samples_per_frame: int
    per_cycle: int = 0
    per_second: int = 0

    def sample_rate_hz(self, nominal_hz: float) -> int:
        return self.per_second or round(self.per_cycle * nominal_hz)


PROFILES = {
    "9-2LE": Profile(1, per_cycle=80),
    "9-2LE-256": Profile(8, per_cycle=256),
    "61869-9": Profile(2, per_second=4800),
    "61869-9-14400": Profile(6, per_second=14400),
}


class Sample(NamedTuple):
    """One application service data unit (ASDU)."""

    sv_id: str
    number: int  # smpCnt, from 0 on each second
    conf_rev: int
    sync: int
    data: bytes  # a 32-bit value and a quality for each member

    @property
    def members(self) -> int:
        return len(self.data) // _MEMBER_BYTES


class Encoder:
    """Fills the counts and values into copies of one frame, many frames at a time."""

    def __init__(
        self,
        header: Header,
        sv_id: str,
        *,
        conf_rev: int,
        sync: int,
        qualities: Sequence[int],
        samples_per_frame: int,
    ) -> None:
        def frame(filler: bytes) -> NDArray[np.uint8]:
            sample = element(
                0x30,
                element(0x80, sv_id.encode()),
                element(0x82, filler * 2),
                element(0x83, conf_rev.to_bytes(4)),
                element(0x85, sync.to_bytes()),
                element(0x87, *(filler * 4 + quality.to_bytes(4) for quality in qualities)),
            )
            count = element(0x80, samples_per_frame.to_bytes())
            pdu = element(0x60, count, element(0xA2, sample * samples_per_frame))
            return np.frombuffer(frames.wrap(header, pdu), dtype=np.uint8)

        self._blank = frame(b"\0")
        self._places = np.flatnonzero(frame(b"\xff") != self._blank)
        self.frame_bytes = len(self._blank)

    def encode(self, counts: NDArray[np.int64], values: NDArray[np.int64]) -> NDArray[np.uint8]:
        """Turn `(n,)` sample counts and `(members, n)` values into a row for each frame."""
        as_bytes = [
            counts.astype(">u2")[:, None].view(np.uint8),
            np.ascontiguousarray(values.T, dtype=">i4").view(np.uint8),
        ]
        filling = np.hstack(as_bytes).reshape(-1, len(self._places))
        encoded = np.tile(self._blank, (len(filling), 1))
        encoded[:, self._places] = filling
        return encoded


def decode(frame: bytes) -> tuple[Header, list[Sample]]:
    """Read a frame with any number of members, or raise `FrameError`."""
    header, pdu = frames.unwrap(frame)
    if header.ether_type != frames.SAMPLED_VALUES:
        raise FrameError("it is not Sampled Values")
    body = frames.fields(frames.fields(pdu, {0x60: "PDU"})[0x60], {0x80: "noASDU", 0xA2: "ASDUs"})
    samples = [_sample(value) for tag, value in frames.elements(body[0xA2]) if tag == 0x30]
    if not samples or len(samples) != frames.unsigned(body[0x80], "noASDU"):
        raise FrameError("its noASDU does not match its samples")
    return header, samples


def _sample(data: bytes) -> Sample:
    found = frames.fields(data, _ASDU_FIELDS)
    return Sample(
        frames.text(found[0x80], "svID"),
        frames.unsigned(found[0x82], "smpCnt"),
        frames.unsigned(found[0x83], "confRev"),
        frames.unsigned(found[0x85], "smpSynch"),
        found[0x87],
    )
