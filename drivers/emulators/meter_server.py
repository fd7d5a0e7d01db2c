"""An emulated meter on a loopback port or a pseudo-terminal."""

import os
import select
import socket
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from drivers.emulators.measuring import Measurer
from drivers.meters.interface import Reading

Link = Literal["tcp", "udp", "serial"]

_TICK_S = 0.002


@dataclass
class Client:
    send: Callable[[bytes], object]
    unread: bytearray = field(default_factory=bytearray)
    is_streaming: bool = False


class HangUpError(Exception):
    """The device drops this client."""


class EmulatedMeter(ABC):
    def __init__(self, measurer: Measurer, link: Link) -> None:
        self.measurer, self.link = measurer, link

    @abstractmethod
    def answer(self, client: Client) -> None:
        """Act on the whole requests that a client has sent, and take them off its `unread`."""

    @abstractmethod
    def publish(self, reading: Reading, clients: list[Client]) -> None: ...

    @abstractmethod
    def table(self, port: int | str) -> str:
        """Return the keys of a bench file's `[meter]` table that reach it."""


class MeterServer:
    """Serves from construction until `stop`. `port` is a number, or a pseudo-terminal's name."""

    def __init__(self, meter: EmulatedMeter) -> None:
        self.meter = meter
        self.failure: Exception | None = None
        self._clients: dict[object, Client] = {}
        self._readers: dict[socket.socket | int, Callable[[], None]] = {}
        self.port: int | str = self._open_terminal() if meter.link == "serial" else self._bind()
        self._stopping = False
        # Or the other emulators' threads would hold up each of its frames by many times 5 ms.
        self._switch_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(0.0005)
        self._thread = threading.Thread(target=self._serve, name="emulated-meter", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._thread.join()
        sys.setswitchinterval(self._switch_interval_s)

    def _open_terminal(self) -> str:
        import tty

        device, self._host = os.openpty()  # held open, so that the port outlives each program
        tty.setraw(self._host)
        os.set_blocking(device, False)
        self._clients[device] = Client(lambda data: os.write(device, data))
        self._readers[device] = lambda: self._hear(device, os.read(device, 4096))
        return os.ttyname(self._host)

    def _bind(self) -> int:
        if self.meter.link == "tcp":
            link = socket.create_server(("127.0.0.1", 0))
            self._readers[link] = lambda: self._accept(link)
        else:
            link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            link.bind(("127.0.0.1", 0))
            self._readers[link] = lambda: self._take_datagram(link)
        return link.getsockname()[1]

    def _accept(self, listener: socket.socket) -> None:
        link, _ = listener.accept()
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setblocking(False)  # a client that does not read loses data, and holds up nobody
        self._clients[link] = Client(link.sendall)
        self._readers[link] = lambda: self._take_bytes(link)

    def _take_bytes(self, link: socket.socket) -> None:
        with suppress(OSError, HangUpError):
            if data := link.recv(4096):
                self._hear(link, data)
                return
        del self._clients[link], self._readers[link]
        link.close()

    def _take_datagram(self, link: socket.socket) -> None:
        data, sender = link.recvfrom(4096)
        self._clients.setdefault(sender, Client(lambda reply: link.sendto(reply, sender)))
        with suppress(HangUpError):
            self._hear(sender, data)
        self._clients[sender].unread.clear()
        if not self._clients[sender].is_streaming:
            del self._clients[sender]

    def _hear(self, key: object, data: bytes) -> None:
        self._clients[key].unread += data
        self.meter.answer(self._clients[key])

    def _serve(self) -> None:
        try:
            while not self._stopping:
                for ready in select.select(list(self._readers), [], [], _TICK_S)[0]:
                    with suppress(OSError):
                        self._readers[ready]()
                for reading in self.meter.measurer.due():
                    self.meter.publish(reading, list(self._clients.values()))
        except Exception as error:  # the main thread reports it
            self.failure = error
        finally:
            for link in self._readers:
                if isinstance(link, int):
                    os.close(link)
                    os.close(self._host)
                else:
                    link.close()
