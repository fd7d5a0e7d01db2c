"""All that touches pyvisa, which is imported on first use."""

import logging
import warnings
from functools import partial
from importlib.metadata import version
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, Any, cast

from drivers.errors import BenchError, InputError
from drivers.visa import usb
from drivers.visa.link import Connection

if TYPE_CHECKING:
    from pyvisa import ResourceManager
    from pyvisa.resources import MessageBasedResource

_USB_FIX = (
    "To reach generators over USB, run `pip install pyusb libusb-package` (on Windows, also bind "
    "WinUSB with Zadig), or install your maker's VISA library."
)
_USB_PERMISSION_FIX = (
    "An instrument on USB may not be opened by this user. On Linux, put the line "
    'SUBSYSTEM=="usb", ENV{ID_USB_INTERFACES}=="*:fe03*", TAG+="uaccess" in '
    "/etc/udev/rules.d/70-usbtmc.rules; on Windows, bind WinUSB with Zadig. Then plug it in again."
)


def connect(resource: str, timeout_s: float) -> Connection:
    """Open a resource, with nothing left in it from an earlier dialogue."""
    manager = _manager()
    _check_name(manager, resource)
    on_usb = resource.upper().startswith("USB")
    if through_pyusb := on_usb and _is_pyvisa_py(manager):
        if "usb" not in (sessions := _instrument_sessions()):
            raise BenchError(f"Cannot open the generator at {resource}. {_USB_FIX}")
        resource = usb.as_listed(resource, sessions["usb"].list_resources())
    # Without `open_timeout`, pyvisa-py gives a VXI-11 instrument only 100 ms.
    opened = manager.open_resource(resource, open_timeout=round(1000 * timeout_s))
    connection = cast("MessageBasedResource", opened)
    try:
        if through_pyusb and usb.sends_empty_transfers(version("pyvisa-py")):
            interface = cast(Any, manager.visalib).sessions[opened.session].interface
            interface.write = partial(usb.write_message, interface)
        connection.timeout = 1000 * timeout_s
        connection.read_termination = "\n"  # a socket has no other end of message
        if not resource.upper().endswith("::SOCKET"):  # a new socket is empty as it is
            _clear(connection)
    except BaseException:
        connection.close()
        raise
    return cast(Connection, connection)


def list_resources(*, network: bool) -> tuple[list[str], list[str]]:
    """Return the instruments on USB and GPIB, and the fix for whatever hid any.

    Only with `network` is anything broadcast, to find those on the local network too.
    """
    manager = _manager()
    buses = ("usb", "gpib", "tcpip") if network else ("usb", "gpib")
    if not _is_pyvisa_py(manager):
        return [name for bus in buses for name in manager.list_resources(f"{bus}?*INSTR")], []
    # pyvisa-py's `list_resources` broadcasts whatever the query, and filters afterwards. So each
    # bus is asked on its own.
    sessions = _instrument_sessions()
    complaints = BufferingHandler(capacity=1000)
    logging.getLogger("pyvisa").addHandler(complaints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about optional ways of searching
            names = [n for bus in buses if bus in sessions for n in sessions[bus].list_resources()]
    finally:
        logging.getLogger("pyvisa").removeHandler(complaints)
    names = [usb.without_padding(name) for name in names]
    if "usb" not in sessions:
        return names, [_USB_FIX]
    barred = any("cannot be read" in str(record.msg) for record in complaints.buffer)
    return names, [_USB_PERMISSION_FIX] if barred else []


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


def _instrument_sessions() -> dict[str, Any]:
    """Return pyvisa-py's class for each bus on which it has all that it needs."""
    from pyvisa_py.sessions import Session  # type: ignore[import-untyped]

    classes = Session.iter_valid_session_classes()
    return {bus.name: session for (bus, kind), session in classes if kind == "INSTR"}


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
