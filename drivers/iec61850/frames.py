"""What Sampled Values and GOOSE share: the Ethernet header, and the encoding rules (BER)."""

import struct
from typing import NamedTuple

SAMPLED_VALUES, GOOSE, VLAN = 0x88BA, 0x88B8, 0x8100  # EtherTypes

_SIMULATION = 0x8000  # in the first reserved word
_WORDS = struct.Struct(">5H")  # EtherType, APPID, length, and the two reserved words
_COUNTED = 8  # the bytes of those that the length includes
_SHORTEST_FRAME = 60


class FrameError(ValueError):
    """A frame that breaks the format. The message says how."""


class Header(NamedTuple):
    destination: bytes
    source: bytes
    ether_type: int
    app_id: int
    simulation: bool = False
    vlan_tag: int | None = None  # the priority in the top three bits, and the ID in the low twelve


def address_text(address: bytes) -> str:
    return address.hex("-").upper()


def wrap(header: Header, pdu: bytes) -> bytes:
    tag = b"" if header.vlan_tag is None else struct.pack(">HH", VLAN, header.vlan_tag)
    words = _WORDS.pack(
        header.ether_type, header.app_id, _COUNTED + len(pdu), _SIMULATION * header.simulation, 0
    )
    return (header.destination + header.source + tag + words + pdu).ljust(_SHORTEST_FRAME, b"\0")


def unwrap(frame: bytes) -> tuple[Header, bytes]:
    """Return the header, and the protocol data unit (PDU) without any padding or trailer."""
    is_tagged = int.from_bytes(frame[12:14]) == VLAN
    at = 16 if is_tagged else 12
    if len(frame) < at + _WORDS.size:
        raise FrameError("it ends inside its header")
    ether_type, app_id, length, reserved, _ = _WORDS.unpack_from(frame, at)
    if not _COUNTED <= length <= len(frame) - at - 2:
        raise FrameError(f"it states a length of {length}, and holds {len(frame) - at - 2}")
    tag = int.from_bytes(frame[14:16]) if is_tagged else None
    header = Header(frame[:6], frame[6:12], ether_type, app_id, bool(reserved & _SIMULATION), tag)
    return header, frame[at + _WORDS.size : at + 2 + length]


def element(tag: int, *contents: bytes) -> bytes:
    value = b"".join(contents)
    if len(value) < 0x80:
        return bytes([tag, len(value)]) + value
    size = (len(value).bit_length() + 7) // 8
    return bytes([tag, 0x80 + size]) + len(value).to_bytes(size) + value


def elements(data: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and the value of each element in a row of them."""
    found, at, end = [], 0, len(data)
    while at < end:
        if at + 2 > end:
            raise FrameError("it ends inside an element's header")
        tag, length, at = data[at], data[at + 1], at + 2
        if tag & 0x1F == 0x1F:
            raise FrameError("it has a tag of several bytes")
        if length & 0x80:
            if not 1 <= (size := length & 0x7F) <= 4:
                raise FrameError(f"element {tag:02X} has no definite length")
            length, at = int.from_bytes(data[at : at + size]), at + size
        if at + length > end:
            raise FrameError(f"element {tag:02X} runs past its end")
        found.append((tag, data[at : at + length]))
        at += length
    return found


def fields(data: bytes, required: dict[int, str]) -> dict[int, bytes]:
    """Return a row of elements by tag. `required` names those that must be among them."""
    listed = elements(data)
    found = dict(listed)
    if len(found) < len(listed):
        raise FrameError("it holds a field twice")
    for tag, name in required.items():
        if tag not in found:
            raise FrameError(f"it has no {name}")
    return found


def unsigned(value: bytes, name: str) -> int:
    """Read a 32-bit count. Some devices leave out the zero byte that keeps it positive."""
    if not value or (number := int.from_bytes(value)) >> 32:
        raise FrameError(f"its {name} is no 32-bit number")
    return number


def text(value: bytes, name: str) -> str:
    if not (value.isascii() and (decoded := value.decode()).isprintable()):
        raise FrameError(f"its {name} is not printable text")
    return decoded
