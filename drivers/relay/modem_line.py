"""A contact on a serial port's modem line, timed by the host's clock."""

import threading
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from drivers.errors import BenchError

if TYPE_CHECKING:
    from drivers.relay.contacts import ModemContact

_POLL_S = 0.001


class Port(Protocol):
    """What is needed of a pyserial port, beside the attribute of the line that is read."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class LineChange:
    """The line changed between two instants of `time.perf_counter`."""

    earliest_s: float
    latest_s: float
    closed: bool


def open_port(settings: "ModemContact") -> Port:
    """Open the port with DTR raised, since that feeds the contact."""
    import serial

    try:
        port = serial.serial_for_url(settings.port)
        port.dtr = True
    except (OSError, ValueError) as error:
        raise BenchError(
            f"The contact's serial port {settings.port} cannot be used: {error}. "
            "Check 'relay.contact.port' against `hil devices`."
        ) from None
    return port


class ModemLine:
    """Polls the line in a thread. The first change that it reports is the line's first state."""

    def __init__(self, port: Port, settings: "ModemContact") -> None:
        self._port, self._settings = port, settings
        self._changes: list[LineChange] = []
        self._reported = 0
        self._lock = threading.Lock()
        self._failure: OSError | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._poll, name="modem line", daemon=True)
        self._thread.start()

    def changes(self) -> list[LineChange]:
        """Return what has happened since the last call."""
        if self._failure:
            raise BenchError(
                f"The contact's serial port {self._settings.port} was lost: {self._failure}. "
                "Plug it in again."
            )
        with self._lock:
            fresh = self._changes[self._reported :]
            del self._changes[:-1]
            self._reported = len(self._changes)
        return fresh

    def restart(self) -> None:
        """Forget all but the present state, which the next `changes` reports first."""
        with self._lock:
            del self._changes[:-1]
            self._reported = 0

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _poll(self) -> None:
        state, last_asked_s = None, time.perf_counter()
        while not self._closing.wait(_POLL_S):
            asked_s = time.perf_counter()
            try:
                closed = bool(getattr(self._port, self._settings.line))
            except OSError as error:
                self._failure = error
                return
            if closed != state:
                earliest_s = last_asked_s - self._settings.latency_s
                with self._lock:
                    self._changes.append(LineChange(earliest_s, time.perf_counter(), closed))
            state, last_asked_s = closed, asked_s
