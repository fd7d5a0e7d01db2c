"""A serial port that a thread keeps drained, and a check of its pace against the host's clock."""

import math
import threading
import time
from contextlib import suppress
from typing import Protocol

from drivers.errors import BenchError
from drivers.trace import Trace

_MOST_WAITING_BYTES = 8 << 20
_TRACED_BYTES = 16384  # after each command or fresh start: a whole stream would fill the disk
_SILENCE_S = 3.0
_PACE_WINDOW_S = 3.0
_PACE_SLACK_S = 0.5


class Port(Protocol):
    """The part of pyserial's `Serial` that is used here. `read` has a short timeout."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def close(self) -> None: ...


class Stream:
    """The system's own buffer is small, and drops bytes in silence while the caller is busy."""

    def __init__(self, port: Port, address: str, kind: str, trace: Trace | None) -> None:
        self.address = address
        self.kind = kind  # what error messages call the device
        self.arrived_at = time.monotonic()  # of the last bytes that `take` returned
        self._port = port
        self._trace = trace
        self._trace_bytes = _TRACED_BYTES
        self._waiting = bytearray()
        self._last_read_at = self.arrived_at
        self._overflowed = False
        self._lost: Exception | None = None
        self._closing = False
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._drain, name="serial-reader", daemon=True)
        self._reader.start()

    def fault(self, text: str, evidence: bytes = b"") -> BenchError:
        """Return an error that names the device, and put it in the trace."""
        message = f"The {self.kind} on {self.address} {text}"
        if self._trace:
            if evidence:
                self._trace.record(self.address, "note", evidence)
            self._trace.record(self.address, "note", message.encode())
        return BenchError(message)

    def send(self, data: bytes) -> None:
        if self._trace:
            self._trace_bytes = _TRACED_BYTES
            self._trace.record(self.address, "sent", data)
        try:
            self._port.write(data)
        except Exception as error:  # see `_drain`
            raise self._unplugged() from error

    def take(self, wait_s: float = 0.1) -> bytes:
        """Return what has arrived. Bytes from before a fault come before it is raised."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._lost, wait_s)
            data = bytes(self._waiting)
            self._waiting.clear()
            if data:
                self.arrived_at = self._last_read_at
            elif self._lost:
                raise self._unplugged() from self._lost
            elif self._overflowed:
                raise self.fault(
                    "overflowed the queue of samples, because this computer could not keep up. "
                    "Lower the sample rate, or run fewer estimators."
                )
        return data

    def discard(self) -> None:
        """Start afresh from the next byte to arrive."""
        with self._changed:
            self._waiting.clear()
            self._overflowed = False
            self._trace_bytes = _TRACED_BYTES
            self.arrived_at = time.monotonic()

    @property
    def silent(self) -> bool:
        return time.monotonic() - max(self.arrived_at, self._last_read_at) > _SILENCE_S

    def close(self) -> None:
        self._closing = True
        self._reader.join(timeout=2)
        with suppress(Exception):
            self._port.close()

    def _drain(self) -> None:
        try:
            while not self._closing:
                if data := self._port.read(max(self._port.in_waiting, 1)):
                    self._keep(data + self._port.read(self._port.in_waiting))
                    time.sleep(0.005)  # let a few packets gather: each pass costs the same
        # A port that vanishes raises SerialException, OSError or termios.error, by where it is hit.
        except Exception as error:
            with self._changed:
                self._lost = error
                self._changed.notify_all()

    def _keep(self, data: bytes) -> None:
        if self._trace and self._trace_bytes > 0:
            self._trace_bytes -= len(data)
            self._trace.record(self.address, "received", data)
        with self._changed:
            self._overflowed |= len(self._waiting) + len(data) > _MOST_WAITING_BYTES
            if not self._overflowed:
                self._waiting += data
                self._last_read_at = time.monotonic()
            self._changed.notify_all()

    def _unplugged(self) -> BenchError:
        return self.fault(
            "was unplugged, or another program has taken its port. Check the USB cable, plug it "
            "in again and repeat the run."
        )


class Pace:
    """Notices a device that does not run at the rate that its samples are labelled with.

    A busy host makes samples late for a moment, so each window is judged by its least late ones.
    """

    def __init__(self, stream: Stream, rate_hz: float, tolerance: float, fix: str) -> None:
        self._stream = stream
        self._rate_hz = rate_hz
        self._tolerance = tolerance  # the share by which the two clocks may differ
        self._fix = fix
        self._samples = 0
        self._window_ends_at = time.monotonic() + _PACE_WINDOW_S
        self._least = (math.inf, 0.0)  # lateness, and when
        self._first: tuple[float, float] | None = None
        self._least_by_span: dict[int, tuple[float, float]] = {}  # of the first and the latest two
        self._began_at = time.monotonic()

    @property
    def suspicion(self) -> str:
        """What the rate seems to be, if it is off. It is too rough to stop a run by itself."""
        if len(self._least_by_span) < 3:
            return ""
        first, *latest = self._least_by_span.values()
        behind_s, elapsed_s = (b - a for a, b in zip(first, latest[0], strict=True))
        if elapsed_s < 1 or abs(behind_s) < self._tolerance * elapsed_s:
            return ""
        return f"The {self._stream.kind} {self._off_pace(behind_s, elapsed_s)}"

    def _off_pace(self, behind_s: float, elapsed_s: float) -> str:
        return (
            f"delivers about {self._rate_hz * (1 - behind_s / elapsed_s):.4g} samples a "
            f"second, not {self._rate_hz:.6g}. {self._fix}"
        )

    def count(self, samples: int) -> None:
        """Count the samples in the bytes just taken."""
        self._samples += samples
        now = self._stream.arrived_at
        lateness = (now - self._samples / self._rate_hz, now)
        self._least = min(self._least, lateness)
        spans, span = self._least_by_span, int((now - self._began_at) / _PACE_SLACK_S)
        spans[span] = min(spans.get(span, lateness), lateness)
        if len(spans) > 3:
            del spans[list(spans)[1]]
        if now < self._window_ends_at:
            return
        self._first = self._first or self._least
        behind_s, elapsed_s = (b - a for a, b in zip(self._first, self._least, strict=True))
        if abs(behind_s) > _PACE_SLACK_S + self._tolerance * elapsed_s:
            raise self._stream.fault(self._off_pace(behind_s, elapsed_s))
        self._window_ends_at, self._least = now + _PACE_WINDOW_S, (math.inf, 0.0)
