"""What is plugged in, and what stands in the way of using it. No device is opened."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from drivers.adc import ports
from drivers.adc.dataq import CDC_FIX, USB_MAKER
from drivers.audio import devices as audio
from drivers.errors import BenchError, InputError
from drivers.iec61850.survey import Publisher, survey
from drivers.registry import AnyAcquirer, AnySource, by_name
from drivers.settings import DriverSettings
from drivers.visa import backend

Role = Literal["source", "acquirer"]
Table = dict[str, str | list[str]]
DRIVERS: dict[Role, dict[str, type[DriverSettings]]] = {
    "source": by_name(AnySource),
    "acquirer": by_name(AnyAcquirer),
}

_BOARD_MAKERS = {"2341": "Arduino", "2E8A": "Pico", "16C0": "Teensy", "1A86": "CH340 board"}
_GENERATOR_MAKERS = {
    0x0957: "Keysight",
    0x2A8D: "Keysight",
    0x1AB1: "Rigol",
    0xF4EC: "Siglent",
    0xF4ED: "Siglent",
    0x0699: "Tektronix",
}
_CLAIMED_BY_BRLTTY = {"1A86:7523": "CH340", "10C4:EA60": "CP210x"}
_LONGEST_LISTEN_S = 600
_USB_DEVICES = Path("/sys/bus/usb/devices")


@dataclass(frozen=True)
class Found:
    kind: Literal["sound", "visa", "serial"]
    name: str  # as `hil init` takes it
    detail: str
    roles: tuple[Role, ...]
    table: Table  # the keys that select it in a bench file


@dataclass(frozen=True)
class Inventory:
    devices: tuple[Found, ...]
    problems: tuple[str, ...]  # each with its fix


def list_devices(*, network: bool = False) -> Inventory:
    """List sound, VISA and serial devices. Only with `network` is the local network searched."""
    searches: dict[str, Callable[[], Inventory]] = {
        "sound devices": _sound_devices,
        "VISA instruments": lambda: _generators(network),
        "serial ports": _serial_ports,
    }
    devices: list[Found] = []
    problems: list[str] = []
    for what, search in searches.items():
        try:
            found = search()
        except BenchError as error:
            found = Inventory((), (str(error),))
        except Exception as error:  # one broken library must not hide the other devices
            found = Inventory((), (f"The {what} could not be listed: {error}",))
        devices += found.devices
        problems += found.problems
    return Inventory(tuple(devices), tuple(problems))


@dataclass(frozen=True)
class Traffic:
    """What was heard on a network interface."""

    streams: tuple[Publisher, ...]  # of Sampled Values
    control_blocks: tuple[Publisher, ...]  # of GOOSE
    problems: tuple[str, ...]


def list_traffic(interface: str, duration_s: float) -> Traffic:
    """Listen for IEC 61850 publishers. Nothing is sent."""
    if not 0 < duration_s <= _LONGEST_LISTEN_S:
        raise InputError(f"Listen for up to {_LONGEST_LISTEN_S} s, not {duration_s:g}.")
    heard = survey(interface, duration_s)
    return Traffic(tuple(heard.streams), tuple(heard.control_blocks), tuple(heard.problems))


def _sound_devices() -> Inventory:
    listed = audio.list_devices()
    problems = [
        f"Sound device {card.index} is left out: its name is not UTF-8. Rename it to use it."
        for card in listed
        if not card.name
    ]
    cards = [card for card in listed if card.name]
    names = [card.name for card in cards]
    devices = (_sound_device(each, names.count(each.name) > 1) for each in cards)
    return Inventory(tuple(devices), tuple(problems))


def _sound_device(card: audio.SoundDevice, listed_twice: bool) -> Found:
    sockets: dict[Role, int] = {"source": card.outputs, "acquirer": card.inputs}
    mixer = ", shared with other programs" if card.shares_a_mixer else ""
    table: Table = {"driver": "audio", "device": card.name}
    return Found(
        kind="sound",
        name=f"{card.name} ({card.host_api})" if listed_twice else card.name,
        detail=f"{card.outputs} out, {card.inputs} in, {card.sample_rate_hz:g} Hz, "
        f"{card.host_api}{mixer}",
        roles=tuple(role for role, count in sockets.items() if count),
        table=table | {"host_api": card.host_api} if listed_twice else table,
    )


def _generators(network: bool) -> Inventory:
    resources, problems = backend.list_resources(network=network)
    devices = (
        Found("visa", name, _maker(name), ("source",), {"driver": "visa", "resource": name})
        for name in resources
    )
    return Inventory(tuple(devices), tuple(problems))


def _maker(resource: str) -> str:
    if resource.startswith("USB"):
        with suppress(ValueError, IndexError):
            return _GENERATOR_MAKERS.get(int(resource.split("::")[1], 0), "")
    return ""


def _serial_ports() -> Inventory:
    found = ports.list_ports()
    problems = [
        f"{each.port} may not be opened by this user. {ports.PERMISSION_FIX}"
        for each in found
        if each.usb_id and sys.platform != "win32" and not os.access(each.port, os.R_OK | os.W_OK)
    ]
    with_a_port = sum((each.usb_id or "").startswith(USB_MAKER) for each in found)
    if _count_on_usb(USB_MAKER) > with_a_port:
        problems.append(f"A DATAQ unit is plugged in, but has no serial port. {CDC_FIX}")
    for usb_id, bridge in _CLAIMED_BY_BRLTTY.items():
        if _count_on_usb(usb_id) > sum(each.usb_id == usb_id for each in found):
            problems.append(
                f"A {bridge} serial bridge is plugged in, but has no port. brltty, which drives "
                "braille displays, may have claimed it. Upgrade brltty to 6.5 or later, or take "
                f"the rule for {usb_id} out of its udev rules, and plug the board in again."
            )
    numbers = [each.serial_number for each in found]
    devices = (_serial_port(each, numbers.count(each.serial_number) == 1) for each in found)
    return Inventory(tuple(devices), tuple(problems))


def _serial_port(port: ports.PortInfo, number_is_its_own: bool) -> Found:
    maker = (port.usb_id or "")[:4]
    table: Table = {"driver": "dataq" if maker == USB_MAKER else "serial-text"}
    if port.serial_number and number_is_its_own:  # clones may share one, or have none
        table["serial_number"] = port.serial_number
    else:
        table["port"] = port.port
    details = (
        port.description or _BOARD_MAKERS.get(maker),
        port.usb_id and f"USB {port.usb_id}",
        port.serial_number and f"serial number {port.serial_number}",
    )
    roles: tuple[Role, ...] = ("acquirer",) if port.usb_id else ()
    return Found("serial", port.port, ", ".join(filter(None, details)), roles, table)


def _count_on_usb(usb_id: str) -> int:
    """`usb_id` may be only the maker's half. Only Linux tells this without a library."""
    count, wanted = 0, usb_id.split(":")
    for file in _USB_DEVICES.glob("*/idVendor"):
        with suppress(OSError):
            files = (file, file.with_name("idProduct"))[: len(wanted)]
            count += [each.read_text(encoding="ascii").strip().upper() for each in files] == wanted
    return count
