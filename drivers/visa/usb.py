"""Two ways in which pyvisa-py goes wrong on USB, and how they are got round."""

import re
import struct
from collections.abc import Iterable
from typing import Any

_LAST_VERSION_WITH_EMPTY_TRANSFERS = [0, 8, 1]
_MESSAGE_OUT = 1  # DEV_DEP_MSG_OUT, in the USBTMC specification
_SERIAL_FIELD = 3


def sends_empty_transfers(version: str) -> bool:
    """It then puts one after each full packet, on which some instruments give up."""
    return [
        int(part) for part in re.findall(r"\d+", version)[:3]
    ] <= _LAST_VERSION_WITH_EMPTY_TRANSFERS


def write_message(interface: Any, data: bytes) -> int:
    """Send a message through pyvisa-py's USBTMC object, marking its end on the last part alone."""
    endpoint = interface.usb_send_ep
    for start in range(0, len(data), size := endpoint.wMaxPacketSize):
        part, is_last = data[start : start + size], start + size >= len(data)
        interface._btag = tag = interface._btag % 255 + 1  # its reads count on from here
        header = struct.pack("<BBBxLBxxx", _MESSAGE_OUT, tag, ~tag & 0xFF, len(part), is_last)
        endpoint.write(header + part + bytes(-len(part) % 4))
    return len(data)


def without_padding(resource: str) -> str:
    """A Rigol pads its serial number with NULs, which nobody can see or type."""
    return resource.replace("\0", "")


def as_listed(resource: str, listed: Iterable[str]) -> str:
    """Put that padding back, since pyvisa-py matches the whole serial number."""
    fields = resource.split("::")
    for name in listed if len(fields) > _SERIAL_FIELD else ():
        serial_number = name.split("::")[_SERIAL_FIELD]
        if without_padding(serial_number).upper() == fields[_SERIAL_FIELD].upper():
            fields[_SERIAL_FIELD] = serial_number
    return "::".join(fields)
