"""What the emulated ADCs share: an analogue front end, and a pseudo-terminal to talk on."""

import os
import select
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.faults import Faults
from drivers.emulators.output import Now
from drivers.errors import InputError
from drivers.interfaces import Floats, Signal
from drivers.sim.digitiser import Digitiser
from drivers.sim.settings import PathEffects

DigitalInputs = Callable[[Floats], NDArray[np.uint8]]

_TICK_S = 0.01
_LAG_S = 0.01  # samples are worked out a little late, when the generator's past is settled
_LONGEST_STEP_S = 0.5
# A real unit's buffer lasts a twentieth of a second. Here the reader is given longer, because an
# emulator on a busy host sends in bursts that a real unit never would.
_PATIENCE_S = 2.0


@dataclass(frozen=True)
class FrontEnd:
    """What is wired to an ADC's inputs, and what the analogue path does to it."""

    now: Now
    signal: Signal
    effects: PathEffects
    digital: DigitalInputs | None = None  # the pins' levels; unwired ones are pulled up


class Sampler:
    """Hands out each scan once its time has come."""

    def __init__(self, front_end: FrontEnd, rate_hz: float, inputs: int) -> None:
        self._front_end, self._rate_hz = front_end, rate_hz
        self._digitiser = Digitiser(
            front_end.signal, front_end.effects, rate_hz, inputs=inputs, start_s=front_end.now()
        )
        self._started_s = front_end.effects.clock.reading_s(self._digitiser.true_s(np.zeros(1)))[0]

    def due(self) -> tuple[Floats, NDArray[np.uint8]]:
        """Return the volts `(inputs, n)` and the digital inputs `(n,)`."""
        front_end, first = self._front_end, self._digitiser.taken
        running_s = front_end.effects.clock.reading_s(front_end.now() - _LAG_S) - self._started_s
        most = round(_LONGEST_STEP_S * self._rate_hz) + 1
        count = min(max(int(running_s * self._rate_hz) - first, 0), most)
        volts = self._digitiser.take(count)
        if front_end.digital is None or count == 0:
            return volts, np.full(count, 0xFF, dtype=np.uint8)
        return volts, front_end.digital(self._digitiser.true_s(first + np.arange(float(count))))


def to_codes(volts: Floats, range_v: float | Floats, bits: int) -> NDArray[np.int64]:
    half = 2 ** (bits - 1)
    return np.clip(np.rint(volts / range_v * half), -half, half - 1).astype(np.int64)


class EmulatedAdc(ABC):
    noise_rms_v: float  # of the imperfect bench
    driver: str  # in a bench file

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end

    @abstractmethod
    def receive(self, data: bytes) -> bytes:
        """Act on bytes from the host, and return the reply."""

    @abstractmethod
    def stream(self) -> bytes:
        """Return the samples that have come due."""

    @abstractmethod
    def overflow(self) -> bytes:
        """Do as the device does when the host stops reading, and return its last words."""


class AdcServer:
    """Puts an emulated ADC on a pseudo-terminal, whose name is `port`."""

    def __init__(self, adc: EmulatedAdc, faults: Faults) -> None:
        if sys.platform == "win32":
            raise InputError("An emulated ADC needs a pseudo-terminal. On Windows, use WSL.")
        import tty

        self._adc, self._faults = adc, faults
        # The far end is held open too, so that the port outlives each program that uses it.
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self.port = os.ttyname(self._host)
        self.failure: Exception | None = None
        self._unsent = bytearray()
        self._flowed_at = time.monotonic()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="emulated-adc", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._thread.join()

    def _serve(self) -> None:
        try:
            while not self._stopping and not self._faults.strikes("unplug"):
                if select.select([self._device], [], [], _TICK_S)[0]:
                    with suppress(BlockingIOError):
                        self._unsent += self._adc.receive(os.read(self._device, 4096))
                self._queue_samples()
                self._send()
        except Exception as error:  # such as from a relay model; the main thread reports it
            self.failure = error
        finally:
            os.close(self._device)
            os.close(self._host)

    def _queue_samples(self) -> None:
        if not (samples := self._adc.stream()):
            return
        if time.monotonic() - self._flowed_at > _PATIENCE_S and self._unsent:
            self._unsent[:] = self._adc.overflow()
        elif self._faults.strikes("overflow"):
            self._unsent += self._adc.overflow()
        elif self._faults.strikes("lost-byte"):
            self._unsent += samples[:-6] + samples[-5:]  # in a line of text, a sample's last digit
        else:
            self._unsent += samples

    def _send(self) -> None:
        with suppress(BlockingIOError):
            if self._unsent:
                del self._unsent[: os.write(self._device, self._unsent)]
            self._flowed_at = time.monotonic()
