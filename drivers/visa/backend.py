"""All that touches pyvisa, which is imported on first use."""

import re
import warnings
from importlib.metadata import version
from typing import TYPE_CHECKING, cast

from drivers.errors import BenchError, InputError
from drivers.visa.link import Connection

if TYPE_CHECKING:
    from pyvisa import ResourceManager
    from pyvisa.resources import MessageBasedResource

_USB_CURE = (
    "To reach generators over USB, run `pip install pyusb` and install libusb "
    "(Debian: libusb-1.0-0; Windows: bind WinUSB with Zadig), or install your maker's VISA library."
)


def connect(resource: str, timeout_s: float) -> Connection:
    """Open a resource, with nothing left in it from an earlier dialogue."""
    manager = _manager()
    _check_name(manager, resource)
    if resource.upper().startswith("USB") and usb_problem():
        raise BenchError(f"Cannot open the generator at {resource}. {_USB_CURE}")
    # Without `open_timeout`, pyvisa-py gives a VXI-11 instrument only 100 ms.
    opened = manager.open_resource(resource, open_timeout=round(1000 * timeout_s))
    connection = cast("MessageBasedResource", opened)
    try:
        connection.timeout = 1000 * timeout_s
        connection.read_termination = "\n"  # a socket has no other end of message
        if not resource.upper().endswith("::SOCKET"):  # a new socket is empty as it is
            _clear(connection)
    except BaseException:
        connection.close()
        raise
    return cast(Connection, connection)


def list_resources(*, network: bool) -> list[str]:
    """Return the instruments on USB and GPIB, and only if asked those on the local network."""
    manager = _manager()
    buses = ("usb", "gpib", "tcpip") if network else ("usb", "gpib")
    if not _is_pyvisa_py(manager):
        return [name for bus in buses for name in manager.list_resources(f"{bus.upper()}?*INSTR")]
    # pyvisa-py's `list_resources` broadcasts whatever the query, and filters afterwards. So each
    # bus is asked on its own.
    from pyvisa_py.sessions import Session  # type: ignore[import-untyped]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about optional ways of searching
        return [
            name
            for (bus, kind), session in Session.iter_valid_session_classes()
            if bus.name in buses and kind == "INSTR"
            for name in session.list_resources()
        ]


def usb_problem() -> str | None:
    """Return the cure, if instruments on USB cannot be reached."""
    if not _is_pyvisa_py(_manager()):
        return None
    from pyvisa_py.sessions import Session

    buses = {bus.name for (bus, _), _ in Session.iter_valid_session_classes()}
    return None if "usb" in buses else _USB_CURE


def known_defects(resource: str) -> tuple[str, ...]:
    """Return warnings about the VISA library on this kind of resource."""
    if not resource.upper().startswith("USB") or not _is_pyvisa_py(_manager()):
        return ()
    installed = version("pyvisa-py")
    if [int(part) for part in re.findall(r"\d+", installed)[:3]] > [0, 8, 1]:
        return ()
    return (
        f"pyvisa-py {installed} can break long uploads over USB. If one fails, connect the "
        "generator by LAN or install your maker's VISA library.",
    )


def _manager() -> "ResourceManager":
    """Return the process's one manager. It is never closed: that would close every session."""
    try:
        import pyvisa

        return pyvisa.ResourceManager()
    except (ImportError, OSError, ValueError) as error:
        raise BenchError(
            f"No VISA library could be loaded ({error}). Run `pip install pyvisa pyvisa-py`, and "
            "check PYVISA_LIBRARY if you have set it."
        ) from error


def _is_pyvisa_py(manager: "ResourceManager") -> bool:
    return type(manager.visalib).__module__.startswith("pyvisa_py")


def _check_name(manager: "ResourceManager", resource: str) -> None:
    from pyvisa import rname

    if not _is_pyvisa_py(manager):
        return  # a maker's library also takes aliases
    try:
        port = str(getattr(rname.parse_resource_name(resource), "port", 1))
    except rname.InvalidResourceName:
        port = ""
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(
            f"'{resource}' is not a VISA resource. Write it like TCPIP0::HOST::inst0::INSTR or "
            "TCPIP0::HOST::5025::SOCKET; `hil devices` lists those on USB."
        )


def _clear(connection: "MessageBasedResource") -> None:
    from pyvisa import VisaIOError, constants

    try:
        connection.clear()
    except VisaIOError as error:  # pyvisa-py has no device clear on USB
        if error.error_code != constants.StatusCode.error_nonsupported_operation:
            raise
