"""A line to one instrument, on which an answer always belongs to the question just asked."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from drivers.errors import BenchError, InputError
from drivers.trace import Trace

_PIECE_BYTES = 32768  # NI-VISA fails on a socket write of more than about 46 kB
_SLOWEST_BYTES_PER_S = 200_000
_MOST_STALE_REPLIES = 4
_NOT_A_MAKER = re.compile(r"[-+\d]|[^,]*:|ROSC ")


class Connection(Protocol):
    """The part of a pyvisa resource that is used here."""

    timeout: float  # in milliseconds

    def write_raw(self, message: bytes) -> int: ...
    def read_raw(self) -> bytes: ...
    def close(self) -> None: ...


class Link:
    """Any exchange that does not finish, be it by a timeout or by Ctrl-C, spoils the connection.

    Half a command may be waiting in the instrument, or a reply may still be on its way. So the
    next exchange opens a new connection, and no reply is believed until `*IDN?` has been answered.
    """

    def __init__(
        self,
        resource: str,
        connect: Callable[[], Connection],
        timeout_s: float,
        trace: Trace | None,
    ) -> None:
        self.resource = resource
        self.raw_socket = resource.upper().endswith("::SOCKET")
        self._connect = connect
        self._timeout_s = timeout_s
        self._trace = trace
        self._connection: Connection | None = None
        self._spoilt = False
        self._in_step = False
        self._busy_s = 0.0
        self._identity = ""

    @property
    def name(self) -> str:
        """The instrument, as error messages call it."""
        model = self._identity.split(",")[1].strip() if self._identity else "generator"
        return f"The {model} at {self.resource}"

    def identify(self) -> str:
        """Return the answer to `*IDN?`, skipping replies that were meant for someone else."""
        with self._exchange("*IDN?") as connection:
            self._send(connection, b"*IDN?\n")
            reply = self._receive(connection)
            with suppress(Exception):  # if no better reply follows, the last one is the news
                for _ in range(_MOST_STALE_REPLIES):
                    if not self._is_identity(reply):
                        reply = self._receive(connection)
            if not self._is_identity(reply):
                raise BenchError(
                    f"{self.name} answered '*IDN?' with {reply[:60]!r}, not with its maker and "
                    "model. Check the `resource` in [source], and restart the instrument."
                )
        self._identity, self._in_step = reply, True
        return reply

    def write(self, command: str) -> None:
        with self._exchange(command) as connection:
            self._send(connection, command.encode() + b"\n")

    def query(self, command: str) -> str:
        if self._spoilt or not self._in_step:
            self.identify()
        with self._exchange(command) as connection:
            self._send(connection, command.encode() + b"\n")
            return self._receive(connection)

    def upload(self, header: str, payload: bytes) -> None:
        """Send a command that ends in binary data."""
        message = header.encode() + payload + b"\n"
        self.allow(len(message) / _SLOWEST_BYTES_PER_S)
        with self._exchange(header) as connection:
            if not self.raw_socket:  # here each write is a message, so it cannot be split
                self._send(connection, message)
                return
            self._record_sent(message)
            for start in range(0, len(message), _PIECE_BYTES):
                _write_in_time(connection, message[start : start + _PIECE_BYTES], self._timeout_s)

    def allow(self, busy_s: float) -> None:
        """Give the instrument this much longer for everything up to its next reply."""
        self._busy_s += busy_s

    def close(self) -> None:
        connection, self._connection = self._connection, None
        self._in_step = False
        if connection is not None:
            with suppress(Exception):  # a dead connection may fail to close, in any way
                connection.close()

    @contextmanager
    def _exchange(self, command: str) -> Iterator[Connection]:
        if self._spoilt:
            self.close()
            self._busy_s = 0.0
        self._spoilt = True
        timeout_s = self._timeout_s + self._busy_s
        try:
            if self._connection is None:
                self._connection = self._connect()
            self._connection.timeout = 1000 * timeout_s
            yield self._connection
        except (BenchError, InputError):
            raise
        except Exception as error:  # pyvisa-py raises anything, down to a bare Exception
            message = self._explain(error, command, timeout_s)
            if self._trace:
                self._trace.record(self.resource, "note", message.encode())
            raise BenchError(message) from error
        self._spoilt = False

    def _is_identity(self, reply: str) -> bool:
        """Tell maker, model, serial number and firmware from a stale list of settings."""
        if self._identity:
            return reply == self._identity
        return 2 <= reply.count(",") <= 5 and not _NOT_A_MAKER.match(reply)

    def _send(self, connection: Connection, message: bytes) -> None:
        self._record_sent(message)
        connection.write_raw(message)

    def _record_sent(self, message: bytes) -> None:
        if self._trace:
            self._trace.record(self.resource, "sent", message)

    def _receive(self, connection: Connection) -> str:
        reply = connection.read_raw()
        self._busy_s = 0.0
        if self._trace:
            self._trace.record(self.resource, "received", reply)
        return reply.decode("latin-1").strip()  # not ASCII: some firmware sends an ohm sign

    def _explain(self, error: Exception, command: str, timeout_s: float) -> str:
        if isinstance(error, TimeoutError) or "VI_ERROR_TMO" in str(error):
            return (
                f"{self.name} did not answer '{command}' within {timeout_s:.3g} s. Check its "
                "power and cable, and that no other program is using it; if it is merely slow, "
                "raise `timeout_s` in [source]."
            )
        reason = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
        if self.resource.upper().startswith("USB"):
            return (
                f"{self.name} cannot be reached ('{command}': {reason}). Plug its USB cable in "
                "again, or connect it by LAN; `hil devices` lists what is connected."
            )
        return (
            f"{self.name} cannot be reached ('{command}': {reason}). Check its power and cable, "
            "and the `resource` in [source]; `hil devices` lists what is connected."
        )


def _write_in_time(connection: Connection, data: bytes, timeout_s: float) -> None:
    """Write from another thread: on a socket whose peer has died, pyvisa-py waits for ever."""
    errors: list[Exception] = []

    def write() -> None:
        try:
            connection.write_raw(data)
        except Exception as error:
            errors.append(error)

    writer = threading.Thread(target=write, name="visa-write", daemon=True)
    writer.start()
    writer.join(timeout_s)
    if writer.is_alive():
        raise TimeoutError
    if errors:
        raise errors[0]
