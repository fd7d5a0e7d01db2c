"""A raw socket on one network interface, with the kernel's stamp on each frame that arrives."""

import ctypes
import select
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drivers.errors import BenchError, InputError, suggest
from drivers.iec61850.frames import VLAN

PERMISSION_FIX = (
    "Raw Ethernet frames need the capability CAP_NET_RAW. Run this as root, or in a shell that has "
    "it: sudo setpriv --reuid=$(id -u) --regid=$(id -g) --init-groups "
    "--inh-caps=+net_raw,+sys_nice --ambient-caps=+net_raw,+sys_nice env HOME=$HOME PATH=$PATH bash"
)

# From Linux's headers. Python's socket module does not name them.
_ALL_PROTOCOLS, _SOL_PACKET, _ADD_MEMBERSHIP, _PROMISCUOUS, _AUXDATA = 3, 263, 1, 1, 8
_ATTACH_FILTER, _RCVBUFFORCE, _TIMESTAMPNS = 26, 33, 35
_GET_FLAGS, _RUNNING, _VLAN_VALID = 0x8913, 0x40, 0x10
_LOAD_HALF_WORD, _JUMP_IF_EQUAL, _RETURN = 0x28, 0x15, 0x06

_LONGEST_FRAME = 2048
_AUXILIARY = struct.Struct("I12xHH")  # status, VLAN tag, and the tag's own EtherType
_STAMP = struct.Struct("ll")


class Arrival(NamedTuple):
    frame: bytes
    at_s: float  # by `time.monotonic`


def wall_clock_offset_s() -> float:
    """Return the wall clock less the monotonic one. It moves only when the time is set."""
    while True:
        before_s, wall_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < 50e-6:  # or else we were interrupted in between
            return wall_s - (before_s + after_s) / 2


class Port:
    """It hears one EtherType, from the wire and from other programs on this computer."""

    def __init__(self, interface: str, ether_type: int, *, queue_bytes: int = 1 << 22) -> None:
        if sys.platform != "linux":
            raise InputError("Sampled Values and GOOSE need Linux. Run this on a Linux computer.")
        self.interface, names = interface, [name for _, name in socket.if_nameindex()]
        if interface not in names:
            raise InputError(
                f"There is no network interface '{interface}'. {suggest(interface, names)}"
            )
        try:
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        except PermissionError:
            raise BenchError(f"{interface} may not be opened. {PERMISSION_FIX}") from None
        except OSError as error:
            raise self.failure(error) from error
        try:
            self._set_up(ether_type, queue_bytes)
            self.check_link()
        except BaseException:
            self.close()
            raise

    def _set_up(self, ether_type: int, queue_bytes: int) -> None:
        program = [
            (_LOAD_HALF_WORD, 0, 0, 12),
            (_JUMP_IF_EQUAL, 0, 1, VLAN),
            (_LOAD_HALF_WORD, 0, 0, 16),
            (_JUMP_IF_EQUAL, 0, 1, ether_type),
            (_RETURN, 0, 0, _LONGEST_FRAME),
            (_RETURN, 0, 0, 0),
        ]
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *op) for op in program))
        option = self.socket.setsockopt
        try:
            pointer = struct.pack("HP", len(program), ctypes.addressof(code))
            option(socket.SOL_SOCKET, _ATTACH_FILTER, pointer)
            option(socket.SOL_SOCKET, socket.SO_RCVBUF, queue_bytes)
            with suppress(PermissionError):  # past the system's limit, for those who may
                option(socket.SOL_SOCKET, _RCVBUFFORCE, queue_bytes)
            option(socket.SOL_SOCKET, _TIMESTAMPNS, 1)
            option(_SOL_PACKET, _AUXDATA, 1)
            # A card otherwise drops the multicast addresses and VLANs that nobody has joined.
            index = socket.if_nametoindex(self.interface)
            option(_SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iH10x", index, _PROMISCUOUS))
            self.socket.bind((self.interface, _ALL_PROTOCOLS))
        except OSError as error:
            raise self.failure(error) from error

    @property
    def address(self) -> bytes:
        return self.socket.getsockname()[4].ljust(6, b"\0")[:6]

    @property
    def has_default_route(self) -> bool:
        with suppress(OSError):
            routes = Path("/proc/thread-self/net/route").read_text().splitlines()
            return any(route.split()[:2] == [self.interface, "00000000"] for route in routes)
        return False

    def check_link(self) -> None:
        """With no carrier, frames are dropped without a word."""
        import fcntl

        try:
            answer = fcntl.ioctl(self.socket, _GET_FLAGS, self.interface.encode().ljust(40, b"\0"))
        except OSError as error:
            raise self.failure(error) from error
        if not struct.unpack_from("16xH", answer)[0] & _RUNNING:
            raise BenchError(
                f"{self.interface} has no link. Check its cable and the relay, and bring it up "
                f"with: sudo ip link set {self.interface} up"
            )

    def waiting(self) -> Iterator[Arrival]:
        """Yield the frames that arrived before this call, and perhaps one more."""
        offset_s, until_s, at_s = wall_clock_offset_s(), time.monotonic(), 0.0
        while at_s <= until_s:
            try:
                frame, extras, _, _ = self.socket.recvmsg(_LONGEST_FRAME, 128, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            except OSError as error:
                raise self.failure(error) from error
            for level, _, data in extras:
                if level == socket.SOL_SOCKET:
                    seconds, nanoseconds = _STAMP.unpack(data)
                    at_s = seconds - offset_s + nanoseconds * 1e-9
                else:
                    status, tag, _ = _AUXILIARY.unpack(data)
                    if status & _VLAN_VALID:  # the kernel took the tag off
                        frame = frame[:12] + struct.pack(">HH", VLAN, tag) + frame[12:]
            yield Arrival(frame, at_s)

    def wait(self, timeout_s: float) -> None:
        """Return once a frame is waiting, or the time is up."""
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        poller.poll(1000 * max(timeout_s, 0.0))

    def listen(self, duration_s: float) -> Iterator[Arrival]:
        until_s = time.monotonic() + duration_s
        while (left_s := until_s - time.monotonic()) > 0:
            self.wait(left_s)
            yield from self.waiting()

    def failure(self, error: OSError) -> BenchError:
        return BenchError(
            f"{self.interface} cannot be used: {error.strerror}. Check its cable, and bring it up "
            f"with: sudo ip link set {self.interface} up"
        )

    def close(self) -> None:
        self.socket.close()
