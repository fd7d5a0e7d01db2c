"""The `c37118` driver: a PMU or a concentrator, over TCP or UDP."""

import ipaddress
import math
import select
import socket
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from drivers.emulators import EMULATED
from drivers.errors import BenchError
from drivers.meters.c37118.configuration import Configuration
from drivers.meters.c37118.frames import Command, Framer, command_frame
from drivers.meters.c37118.session import Session
from drivers.meters.interface import MeterDevice, Reading
from drivers.meters.wired import WiredMeter
from drivers.trace import Trace

if TYPE_CHECKING:
    from drivers.meters.settings import C37118Settings

_LOOK_S = 0.002  # the sockets are seen to be empty this often, which is what times an arrival
_ASK_AGAIN_S = 1.5
_UNASKED_CONFIGURATION_S = 65.0  # a device that takes no commands sends one a minute
_TRACED_BYTES = 65536


class Pmu(WiredMeter):
    def __init__(self, settings: "C37118Settings", trace: Trace | None) -> None:
        super().__init__(settings.timeout_s)
        self._settings, self._trace, self._trace_bytes = settings, trace, _TRACED_BYTES
        self._address = f"{settings.host}:{settings.listen_port or settings.command_port}"
        self._commands: socket.socket | None = None
        self._framers: dict[socket.socket, Framer] = {}
        self._peer = ""
        self._empty_at = time.time()
        self._heard_bytes = 0
        self._early: list[Reading] = []  # that came with the configuration
        self._ended: BenchError | None = None
        self._session = Session(settings.idcode, self._requests[0], self._send)
        try:
            self._connect()
            self._describe(self._await_configuration())
            self._send(Command.START)
        except BaseException:
            self._disconnect()
            raise
        self._begin()

    @property
    def _requests(self) -> list[Command]:
        both = [Command.SEND_CFG2, Command.SEND_CFG3]
        return both[::-1] if self._settings.configuration_frame == 3 else both

    def _connect(self) -> None:
        settings = self._settings
        try:
            if settings.transport == "tcp":
                address = (settings.host, settings.command_port)
                self._commands = socket.create_connection(address, settings.timeout_s)
                self._commands.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            elif settings.transport == "udp":
                self._commands = _aimed_at(settings.host, settings.command_port)
            if self._commands:
                self._framers[self._commands] = Framer()
            if settings.listen_port:
                self._listen(settings.listen_port)
        except (OSError, UnicodeError) as error:
            raise BenchError(
                f"Cannot reach the PMU at {self._address}: "
                f"{getattr(error, 'strerror', None) or error}. Check host, port and transport in "
                "[meter], and that no other client holds its connection."
            ) from None

    def _listen(self, port: int) -> None:
        with _aimed_at(self._settings.host, port) as route:  # which sends nothing
            own, self._peer = route.getsockname()[0], route.getpeername()[0]
            listener = socket.socket(route.family, socket.SOCK_DGRAM)
        self._framers[listener] = Framer()
        address = self._settings.listen_address or own
        if self._settings.listen_address and ipaddress.ip_address(address).is_multicast:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            group = socket.inet_aton(address) + socket.inet_aton(own)
            listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        listener.bind((address, port))

    def _await_configuration(self) -> Configuration:
        patience_s = self._settings.timeout_s
        if not self._commands and "timeout_s" not in self._settings.model_fields_set:
            patience_s = _UNASKED_CONFIGURATION_S
        began, asked = time.monotonic(), 0
        while self._session.configuration is None:
            waited_s = time.monotonic() - began
            if waited_s > patience_s:
                raise BenchError(
                    f"The PMU at {self._address} sent no configuration within {patience_s:g} s. "
                    f"{self._explain_silence()}"
                )
            if waited_s >= asked * _ASK_AGAIN_S:  # a device of 2005 ignores a request for frame 3
                self._send(self._requests[asked % 2])
                asked += 1
            self._early = self._receive()
        return self._session.configuration

    def _describe(self, configuration: Configuration) -> None:
        stations = configuration.stations
        names = ", ".join(each.name for each in stations[:3]) + ", …" * (len(stations) > 3)
        chosen = next((s for s in stations if s.name == self._settings.station), stations[0])
        self.device = MeterDevice(
            name=f"{self._settings.name or names} at {self._address}",
            simulated=self._settings.simulated or EMULATED in chosen.name,
            nominal_hz=chosen.nominal_hz,
            report_rate_hz=configuration.report_rate_hz,
            stamp_step_s=1 / configuration.time_base,
            frequency_step_hz=0.0 if chosen.float_frequency else 0.001,
            stations={s.name: {p.name: p.unit for p in s.phasors} for s in stations},
        )

    def _send(self, command: Command) -> None:
        if self._commands is None:
            return
        frame = command_frame(self._settings.idcode, command, int(time.time()))
        if self._trace:
            self._trace.record(self._address, "sent", frame)
        with suppress(OSError):  # a dead link shows at the next read, after what it still holds
            self._commands.sendall(frame)

    def _receive(self) -> list[Reading]:
        if self._early:
            readings, self._early = self._early, []
            return readings
        if self._ended:
            raise self._ended
        session, readings = self._session, []
        reconfigured = session.reconfigured
        for link in select.select(list(self._framers), [], [], _LOOK_S)[0]:
            data, now_s = self._read(link), time.time()
            framer = self._framers[link]
            for frame in framer.feed(data):
                readings += session.take(frame, self._empty_at, now_s)
            if self._ended or link.type == socket.SOCK_DGRAM:
                framer.finish()
        looked_at = time.time()
        if not select.select(list(self._framers), [], [], 0)[0]:
            self._empty_at = looked_at
        readings += session.release(math.inf if self._ended else time.time())
        if session.configuration and session.reconfigured != reconfigured:
            self._describe(session.configuration)
        self.damaged = session.damaged + sum(each.damaged for each in self._framers.values())
        self.reconfigured = session.reconfigured
        return readings

    def _read(self, link: socket.socket) -> bytes:
        try:
            data, sender = link.recvfrom(65536)
        except OSError as error:
            self._end(f"cannot be reached ({error.strerror or error})")
            return b""
        if not data and link.type == socket.SOCK_STREAM:
            self._end("closed the connection")
        if link is not self._commands and sender[0] != self._peer:
            self._session.complaint = f"Datagrams come from {sender[0]}. Set host to that."
            return b""
        self._heard_bytes += len(data)
        if self._trace and self._trace_bytes > 0:
            self._trace_bytes -= len(data)
            self._trace.record(self._address, "received", data)
        return data

    def _end(self, how: str) -> None:
        hint = "Check its cable and its power, and whether another client has taken its place."
        if self._session.configuration is None:
            hint = self._explain_silence()
        self._ended = BenchError(f"The PMU at {self._address} {how}. {hint}")

    def _explain_silence(self) -> str:
        if self._session.complaint:
            return self._session.complaint
        if self._session.configuration:
            damaged = f"{self.damaged} frames were damaged. " * bool(self.damaged)
            return f"{damaged}Check its cable, that its stream is on, and any firewall."
        if self._heard_bytes:
            return (
                f"It sent {self._heard_bytes} bytes with no sound C37.118 configuration in them. "
                "Check port in [meter]."
            )
        return (
            f"A PMU answers only to its own ID code: check idcode ({self._settings.idcode}), "
            "port and transport in [meter]."
        )

    def _disconnect(self) -> None:
        # A stream that goes to a port set in the PMU may be feeding other clients too.
        if self._session.configuration and not self._settings.listen_port:
            self._send(Command.STOP)
        for link in self._framers:
            link.close()


def _aimed_at(host: str, port: int) -> socket.socket:
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    link = socket.socket(family, kind)
    try:
        link.connect(address)
    except OSError:
        link.close()
        raise
    return link
