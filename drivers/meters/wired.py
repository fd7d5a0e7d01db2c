"""A meter outside this process, which a thread keeps drained and whose readings it times."""

import threading
import time
from abc import ABC, abstractmethod
from dataclasses import replace

from drivers.errors import BenchError, InputError
from drivers.meters.interface import MeterDevice, Reading

_MOST_WAITING_VALUES = 500_000


class WiredMeter(ABC):
    """A subclass connects, sets `device`, and then calls `_begin`. Faults raise `BenchError`."""

    device: MeterDevice

    def __init__(self, timeout_s: float) -> None:
        self.damaged = 0  # frames or lines that were left out
        self.reconfigured = 0
        self._timeout_s = timeout_s
        self._waiting: list[Reading] = []
        self._waiting_values = 0
        self._due_at = time.monotonic()
        self._failure: Exception | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._drain, name="meter-reader", daemon=True)

    def read(self) -> list[Reading]:
        """Return at once what has arrived. Readings from before a fault come before it."""
        with self._lock:
            readings, overflowed = self._waiting, self._waiting_values > _MOST_WAITING_VALUES
            self._waiting, self._waiting_values = [], 0
            failure, due_at = self._failure, self._due_at
        if overflowed:
            raise BenchError(
                f"{self.device.name} sends readings faster than this computer can take them. "
                "Lower its reporting rate, or give it fewer channels."
            )
        if not readings and failure:
            raise failure
        if not readings and time.monotonic() > due_at:
            raise BenchError(
                f"{self.device.name} has sent no reading for {self._patience_s:g} s. "
                f"{self._explain_silence()}"
            )
        return readings

    def discard(self, start_up_s: float) -> None:
        """Start afresh from the next reading, which may take this much longer than usual."""
        with self._lock:
            self._waiting, self._waiting_values = [], 0
            self._due_at = time.monotonic() + self._patience_s + start_up_s

    def close(self) -> None:
        self._closing.set()
        if self._reader.is_alive():
            self._reader.join(self._timeout_s + 1)
        self._disconnect()

    @abstractmethod
    def _receive(self) -> list[Reading]:
        """Wait briefly, and return the readings that came, each with its time of arrival."""

    @abstractmethod
    def _explain_silence(self) -> str:
        """Return the likely cause of a silence, and its fix."""

    @abstractmethod
    def _disconnect(self) -> None: ...

    @property
    def _patience_s(self) -> float:
        rate_hz = self.device.report_rate_hz
        return max(self._timeout_s, 3 / rate_hz if rate_hz else 0)

    def _begin(self) -> None:
        self.discard(0.0)
        self._reader.start()

    def _drain(self) -> None:
        try:
            while not self._closing.is_set():
                if readings := self._receive():
                    self._keep(readings)
        except (BenchError, InputError) as error:
            self._failure = error
        except Exception as error:  # a port that vanishes raises one of many kinds
            self._failure = BenchError(
                f"The link to {self.device.name} was lost ({error}). Check its cable and its "
                "power, and run again."
            )

    def _keep(self, readings: list[Reading]) -> None:
        with self._lock:
            self._due_at = max(self._due_at, time.monotonic() + self._patience_s)
            self._waiting_values += sum(1 + len(each.phasors) for each in readings)
            if self._waiting_values <= _MOST_WAITING_VALUES:
                self._waiting += readings


def arrived(readings: list[Reading], after_s: float, by_s: float) -> list[Reading]:
    """Note that some readings arrived between two instants."""
    return [replace(each, arrived_s=by_s, unseen_s=by_s - after_s) for each in readings]
