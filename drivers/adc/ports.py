"""Finding and opening serial ports. pyserial is imported on first use."""

import errno
from dataclasses import dataclass
from typing import TYPE_CHECKING

from drivers.errors import BenchError, InputError

if TYPE_CHECKING:
    from serial import Serial

PERMISSION_FIX = (
    "On Linux, join the port's group (`sudo usermod -aG dialout $USER`) and log in again."
)
_POLL_S = 0.05
_WINDOWS_BUFFER_BYTES = 1 << 20  # the usual 4096 lasts a tenth of a second


@dataclass(frozen=True)
class PortInfo:
    port: str
    description: str
    usb_id: str | None  # "0683:2107"
    serial_number: str | None


def list_ports() -> list[PortInfo]:
    """List the serial ports without opening any, which would reset an Arduino."""
    from serial.tools.list_ports import comports

    return [
        PortInfo(
            port=found.device,
            description="" if found.description == "n/a" else found.description,
            usb_id=None if found.vid is None else f"{found.vid:04X}:{found.pid:04X}",
            serial_number=found.serial_number,
        )
        for found in sorted(comports())
    ]


def find_port(usb_id: str | None, serial_number: str | None, fix: str) -> str:
    """Return the one port that matches. `usb_id` may be only the maker's half."""
    ports = list_ports()
    matches = [
        each.port
        for each in ports
        if (each.usb_id or "").startswith((usb_id or "").upper())
        and (serial_number is None or (each.serial_number or "").upper() == serial_number.upper())
    ]
    keys = (("USB id", usb_id), ("serial number", serial_number))
    wanted = " and ".join(f"{name} {value}" for name, value in keys if value)
    if not matches:
        raise BenchError(f"No serial port has {wanted}; `hil devices` lists those there are. {fix}")
    if len(matches) > 1:
        raise InputError(
            f"{' and '.join(matches)} all have {wanted}. Give `serial_number` or `port` in "
            "[acquirer]; `hil devices` lists them."
        )
    return matches[0]


def open_port(port: str, baud_rate: int, *, dtr: bool = True, rts: bool = True) -> "Serial":
    """Open a port for this process alone. A Pico sends nothing without DTR."""
    from serial import Serial

    try:
        opened = Serial(None, baud_rate, timeout=_POLL_S, write_timeout=2, exclusive=True)
        opened.port, opened.dtr, opened.rts = port, dtr, rts  # before it opens, or they would pulse
        opened.open()
    except (OSError, ValueError) as error:
        raise BenchError(f"Cannot open the serial port {port}: {_cause(error)}") from error
    if set_buffer_size := getattr(opened, "set_buffer_size", None):
        set_buffer_size(rx_size=_WINDOWS_BUFFER_BYTES)
    return opened


def _cause(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EACCES:
        return f"permission denied. {PERMISSION_FIX}"
    # Windows says "access is denied", with no number, of a port that is in use.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return "another program is using it. Close that one, or any serial monitor."
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return "there is no such port. Plug the device in; `hil devices` lists the ports."
    return f"{error}. Check `port` in [acquirer]; `hil devices` lists the ports."
