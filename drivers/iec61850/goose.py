"""GOOSE messages, as IEC 61850-8-1 lays them out."""

import struct
from dataclasses import dataclass
from typing import Literal

from drivers.iec61850 import frames
from drivers.iec61850.frames import FrameError, Header

Kind = Literal["boolean", "double point", "quality", "bits", "number", "time", "structure", "other"]

_REQUIRED = {
    0x80: "gocbRef",
    0x81: "timeAllowedToLive",
    0x82: "datSet",
    0x84: "t",
    0x85: "stNum",
    0x86: "sqNum",
    0x88: "confRev",
    0x8A: "numDatSetEntries",
    0xAB: "allData",
}
_DEEPEST = 16  # structures within structures
_VALIDITY = {"00": "good", "01": "invalid", "10": "invalid", "11": "questionable"}
_POSITIONS = {"00": "intermediate", "01": "off", "10": "on", "11": "bad"}
_QUALITY_BITS = (13, 14, 16)  # as defined, with "derived", and with its padding left undeclared
_TEST_BIT, _BLOCKED_BIT = 11, 12


@dataclass(frozen=True)
class Member:
    """An entry of a data set. On the wire it has no name."""

    kind: Kind
    value: str = ""  # in words
    parts: tuple["Member", ...] = ()  # of a structure or an array

    @property
    def leaves(self) -> tuple["Member", ...]:
        if self.kind != "structure":
            return (self,)
        return tuple(leaf for part in self.parts for leaf in part.leaves)

    def __str__(self) -> str:
        if self.kind == "structure":
            return f"structure ({'; '.join(map(str, self.parts))})"
        return f"{self.kind} {self.value}".strip()


@dataclass(frozen=True)
class Message:
    header: Header
    control_block: str
    data_set: str
    time_to_live_s: float  # within which the next message is due
    changed_at: bytes  # by the publisher's clock, which the bench does not rely on
    state: int  # stNum, which counts changes
    repeat: int  # sqNum, which is 0 in the first message of each state
    conf_rev: int
    simulation: bool
    needs_commissioning: bool
    members: tuple[Member, ...]


def decode(frame: bytes) -> Message:
    """Read a frame, or raise `FrameError`."""
    header, pdu = frames.unwrap(frame)
    if header.ether_type != frames.GOOSE:
        raise FrameError("it is not GOOSE")
    found = frames.fields(frames.fields(pdu, {0x61: "PDU"})[0x61], _REQUIRED)

    def number(tag: int) -> int:
        return frames.unsigned(found[tag], _REQUIRED[tag])

    members = _members(found[0xAB], _DEEPEST)
    if len(members) != number(0x8A):
        raise FrameError(f"it states {number(0x8A)} members, and holds {len(members)}")
    return Message(
        header=header,
        control_block=frames.text(found[0x80], "gocbRef"),
        data_set=frames.text(found[0x82], "datSet"),
        time_to_live_s=number(0x81) / 1000,
        changed_at=found[0x84],
        state=number(0x85),
        repeat=number(0x86),
        conf_rev=number(0x88),
        simulation=header.simulation or _boolean(found.get(0x87, b"\0")),
        needs_commissioning=_boolean(found.get(0x89, b"\0")),
        members=members,
    )


def _members(data: bytes, depth: int) -> tuple[Member, ...]:
    if not depth:
        raise FrameError(f"its structures are nested over {_DEEPEST} deep")
    return tuple(_member(tag, value, depth) for tag, value in frames.elements(data))


def _member(tag: int, value: bytes, depth: int) -> Member:
    match tag, len(value):
        case 0x83, _:
            return Member("boolean", str(_boolean(value)).lower())
        case 0x84, _:
            return _bit_string(value)
        case 0x85 | 0x86, size if 1 <= size <= 9:
            return Member("number", str(int.from_bytes(value, signed=tag == 0x85)))
        case 0x87, 5 | 9:  # after the width of its exponent
            (number,) = struct.unpack(">f" if len(value) == 5 else ">d", value[1:])
            return Member("number", f"{number:.7g}")
        case 0x91, 8:
            return Member("time")
        case 0xA1 | 0xA2, _:
            return Member("structure", parts=_members(value, depth - 1))
        case 0x85 | 0x86 | 0x87 | 0x91, size:
            raise FrameError(f"a member of type {tag:02X} has {size} bytes")
    return Member("other", f"of type {tag:02X}")


def _boolean(value: bytes) -> bool:
    if len(value) != 1:
        raise FrameError(f"a Boolean has {len(value)} bytes")
    return value != b"\0"


def _bit_string(value: bytes) -> Member:
    """Its first byte counts the bits of padding at its end."""
    if not value or value[0] > (7 if len(value) > 1 else 0):
        raise FrameError("a bit string's padding is longer than it can be")
    bits = "".join(f"{byte:08b}" for byte in value[1:])[: 8 * (len(value) - 1) - value[0]]
    if len(bits) == 2:
        return Member("double point", _POSITIONS[bits])
    if len(bits) not in _QUALITY_BITS:
        return Member("bits", bits)
    flags = [word for at, word in ((_TEST_BIT, "test"), (_BLOCKED_BIT, "blocked")) if int(bits[at])]
    return Member("quality", ", ".join([_VALIDITY[bits[:2]], *flags]))
