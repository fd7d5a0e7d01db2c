"""An emulated generator on a loopback TCP port, for any number of connections at once."""

import socket
import socketserver
import threading
from contextlib import suppress
from io import BufferedReader

from drivers.emulators.faults import Faults
from drivers.emulators.generator import EmulatedGenerator
from drivers.emulators.scpi import BLOCK_START

_LATE_S = 5.0
_LONGEST_MESSAGE_BYTES = 40_000_000
# One for all generators, because a trigger from one acts on its followers.
_ONE_AT_A_TIME = threading.Lock()


class GeneratorServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, generator: EmulatedGenerator, faults: Faults) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.resource = f"TCPIP0::127.0.0.1::{self.server_address[1]}::SOCKET"
        self._generator, self._faults = generator, faults
        self._connections: set[socket.socket] = set()
        self._dead: set[socket.socket] = set()
        self._stopped = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def stop(self) -> None:
        if self._stopped.is_set():
            return
        self._stopped.set()
        self.shutdown()
        self.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        self._connections.add(request)
        try:
            with suppress(OSError), request.makefile("rb") as reader:
                self._converse(request, reader)
        finally:
            self._connections.discard(request)

    def _converse(self, connection: socket.socket, reader: BufferedReader) -> None:
        while (message := self._read_message(connection, reader)) is not None:
            if self._faults.strikes("dead-socket"):
                self._dead |= self._connections
            if connection in self._dead:  # as if a router had forgotten it: no reply, no reset
                self._stopped.wait()
                return
            with _ONE_AT_A_TIME:
                reply = self._generator.handle(message)
            if reply is not None:
                if self._faults.strikes("late-reply"):
                    self._stopped.wait(_LATE_S)
                connection.sendall(reply.encode("latin-1") + b"\n")

    def _read_message(self, connection: socket.socket, reader: BufferedReader) -> str | None:
        """Return a message without its line feed, or None if the connection ends first."""
        message = reader.readline(_LONGEST_MESSAGE_BYTES)
        block = BLOCK_START.search(message[:256].decode("latin-1"))
        if block and not self._generator.newline_ends_block:
            data_at = block.end() + int(block[1])
            length = message[block.end() : data_at]
            missing = data_at + int(length) - len(message) if length.isdigit() else -1
            if 0 <= missing < _LONGEST_MESSAGE_BYTES:  # that line feed was data
                message += reader.read(missing)
                end = reader.readline(256)
                message += end
                if not end:
                    return None
        if quick_ack := getattr(socket, "TCP_QUICKACK", None):
            # Or each command with no reply would hold up the client's next one for 40 ms.
            connection.setsockopt(socket.IPPROTO_TCP, quick_ack, 1)
        return message[:-1].decode("latin-1") if message.endswith(b"\n") else None
