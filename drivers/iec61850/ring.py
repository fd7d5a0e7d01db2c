"""The bench's side of the pacers: it starts them, hands them frames, and learns how they went."""

import mmap
import os
import subprocess
import sys
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.errors import BenchError
from drivers.iec61850 import pacer
from drivers.iec61850.pacer import COUNTER_BYTES, ERROR, FILLED, READY, SENT, SLOTS, START_NS
from drivers.iec61850.port import Port
from drivers.interfaces import Floats

_SLACKS_S = (0.0, 0.0005)  # how overdue a frame must be for each pacer to send it
_START_TIMEOUT_S = 20.0


class Ring:
    """Slots are numbered from the stream's start. Each holds one frame of each of `sizes`."""

    def __init__(self, port: Port, period_s: float, sizes: Sequence[int]) -> None:
        self._port, self._collected = port, 0
        self._pacers: list[subprocess.Popen[bytes]] = []
        slots_at = COUNTER_BYTES + 8 * SLOTS
        file = os.memfd_create("hil-sampled-values")
        try:
            os.ftruncate(file, slots_at + SLOTS * sum(sizes))
            memory = np.frombuffer(mmap.mmap(file, 0), dtype=np.uint8)
            self._counters = memory[:COUNTER_BYTES].view(np.int64)
            self._lateness_s = memory[COUNTER_BYTES:slots_at].view(np.float64)
            self._slots = memory[slots_at:].reshape(SLOTS, -1)
            shared, cores = (file, port.socket.fileno()), sorted(os.sched_getaffinity(0))[::-1]
            for core, slack_s in zip(cores, _SLACKS_S, strict=False):
                numbers = (period_s, slack_s, os.getpid(), *shared, core, *sizes)
                command = [sys.executable, "-I", "-S", pacer.__file__, *map(str, numbers)]
                # In a session of its own, so that Ctrl-C reaches only the bench, which stops it.
                self._pacers.append(
                    subprocess.Popen(
                        command, stdin=subprocess.DEVNULL, pass_fds=shared, start_new_session=True
                    )
                )
            self._wait_until_ready()
        except BaseException:
            self.close()
            raise
        finally:
            os.close(file)

    def _wait_until_ready(self) -> None:
        until_s = time.monotonic() + _START_TIMEOUT_S
        while self._counters[READY] < len(self._pacers):
            self.check()
            if time.monotonic() > until_s:
                raise BenchError("The Sampled Values sender did not start. Close other programs.")
            time.sleep(0.005)

    @property
    def is_real_time(self) -> bool:
        return all(os.sched_getscheduler(each.pid) == os.SCHED_FIFO for each in self._pacers)

    @property
    def filled(self) -> int:
        return int(self._counters[FILLED])

    @property
    def room(self) -> int:
        return self._collected + SLOTS - self.filled

    def put(self, slots: NDArray[np.uint8]) -> None:
        self._slots[(self.filled + np.arange(len(slots))) % SLOTS] = slots
        self._counters[FILLED] += len(slots)

    def start(self, first_due_s: float) -> None:
        self._counters[START_NS] = round(first_due_s * 1e9)

    def collect(self) -> Floats:
        """Return how late each slot went out, of those that have gone since the last call."""
        first, self._collected = self._collected, int(self._counters[SENT])
        return self._lateness_s[np.arange(first, self._collected) % SLOTS]

    def check(self) -> None:
        if number := int(self._counters[ERROR]):
            raise self._port.failure(OSError(number, os.strerror(number)))
        for each in self._pacers:
            if each.poll() is not None:
                raise BenchError(
                    f"The Sampled Values sender ended, with status {each.returncode}. Run again."
                )

    def close(self) -> None:
        for each in self._pacers:
            each.kill()
        for each in self._pacers:
            each.wait()
