"""The process that sends each frame at its time. It is run as a script, to start quickly.

Two of them share one ring of frames, each on a core of its own. A kernel often holds up one core
for some milliseconds, and seldom two, so the second sends whatever the first has left overdue.
"""

import errno
import mmap
import os
import socket
import sys
import time
from contextlib import suppress

# The ring's memory holds these counters, a lateness for each slot, and then the slots.
SENT, FILLED, READY, ERROR, START_NS = range(5)
COUNTER_BYTES = 64
SLOTS = 16384
NEVER_SENT = 1.0  # stands for the lateness of a frame that was dropped

_STALE_S = 0.1  # no relay waits this long, and an old count could pass for a new one
_IDLE_S = 0.001
_PRIORITY = 40  # under the kernel's interrupt threads


def ask_for_real_time(priority: int) -> bool:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        return False
    return True


def _pace(
    parent: int, ring: int, port: int, core: int, period_s: float, slack_s: float, sizes: list[int]
) -> None:
    """Each slot holds a frame of each of these sizes, and is due one period after the last."""
    import fcntl

    memory = memoryview(mmap.mmap(ring, 0))
    counters, slots_at = memory[:COUNTER_BYTES].cast("q"), COUNTER_BYTES + 8 * SLOTS
    lateness_s, slot_bytes = memory[COUNTER_BYTES:slots_at].cast("d"), sum(sizes)
    send, now_s = socket.socket(fileno=port).send, time.monotonic
    with suppress(OSError):
        os.sched_setaffinity(0, {core})
    ask_for_real_time(_PRIORITY)
    fcntl.lockf(ring, fcntl.LOCK_EX)
    counters[READY] += 1
    fcntl.lockf(ring, fcntl.LOCK_UN)

    def send_slot(slot: int, due_s: float) -> float:
        if now_s() - due_s > _STALE_S:
            return NEVER_SENT
        at = slots_at + slot * slot_bytes
        try:
            for size in sizes:
                send(memory[at : at + size], socket.MSG_DONTWAIT)
                at += size
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENOBUFS):
                counters[ERROR] = error.errno or errno.EIO
            return NEVER_SENT
        return now_s() - due_s

    while os.getppid() == parent:  # however the bench ends, the stream ends with it
        start_s, number = counters[START_NS] * 1e-9, counters[SENT]
        if not start_s or number >= counters[FILLED]:
            time.sleep(_IDLE_S)
        elif (wait_s := start_s + number * period_s + slack_s - now_s()) > 0:
            time.sleep(min(wait_s, _STALE_S))
        else:
            fcntl.lockf(ring, fcntl.LOCK_EX)
            number = counters[SENT]
            while number < counters[FILLED] and (due_s := start_s + number * period_s) <= now_s():
                lateness_s[number % SLOTS] = send_slot(number % SLOTS, due_s)
                counters[SENT] = number = number + 1
            fcntl.lockf(ring, fcntl.LOCK_UN)


if __name__ == "__main__":
    _parent, _ring, _port, _core, *_sizes = map(int, sys.argv[3:])
    _pace(_parent, _ring, _port, _core, float(sys.argv[1]), float(sys.argv[2]), _sizes)
