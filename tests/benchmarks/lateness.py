"""`python -m tests.benchmarks.lateness [SECONDS]`: how late Sampled Values frames arrive.

Lateness is the receiving kernel's stamp, at the far end of a virtual cable, less the frame's due
time. The peer is one sender on one core, which is what the second pacer is there to improve on.
It needs root.
"""

import os
import sys
import time
from contextlib import ExitStack, closing
from unittest.mock import patch

import numpy as np

from drivers.iec61850 import frames, ring
from drivers.iec61850.port import Port
from drivers.interfaces import Waveform
from hil.bench.rig import open_rig
from tests.support.process_bus import RELAY, SOURCE, cable, running
from tests.support.relay_bench import bench_of

RATE_HZ, ALLOWED_S = 4000, 0.003
LINE = "{:12} {:11} {:>9} {:>9} {:>9} {:>12} {:>7} {:>5} {:>5}"


def measure(duration_s):
    """Return each frame's lateness, the worst that the source reported, and the frames lost."""
    sine = Waveform(lambda time_s: np.cos(100 * np.pi * time_s)[None], np.inf, (1.0,), 50, RATE_HZ)
    with (
        closing(Port(RELAY, frames.SAMPLED_VALUES, queue_bytes=1 << 25)) as port,
        open_rig(bench_of(f"nominal_hz = 50\n{SOURCE}"), arm=True) as rig,
    ):
        rig.source.load(sine)
        rig.source.start()
        start_s, heard = rig.acquirer.start_s(), []
        while time.monotonic() < start_s + duration_s:
            rig.acquirer.read()
            heard += [(int.from_bytes(f[44:46]), at_s) for f, at_s in port.waiting()]
        time.sleep(0.1)
        reported_s = rig.acquirer.lateness_s(0, duration_s + 1)
    counts, stamps_s = np.transpose(heard)
    index = np.cumsum(np.diff(counts, prepend=counts[0]) % RATE_HZ)
    return stamps_s - start_s - index / RATE_HZ, reported_s, int(index[-1]) + 1 - len(index)


def main(duration_s=60.0):
    print(
        LINE.format(
            "Machine",
            "Senders",
            "Median",
            "99.9 %",
            "Worst",
            "As reported",
            "Stalls",
            "Lost",
            "Load",
        )
    )
    is_honest = True
    for busy, senders in ((False, 2), (True, 2), (True, 1)):
        with cable(), ExitStack() as stack:
            stack.enter_context(patch.object(ring, "_SLACKS_S", ring._SLACKS_S[:senders]))
            if busy:
                stack.enter_context(running("-c", "while True: pass"))
            late_s, reported_s, lost = measure(float(duration_s))
        stalls = np.count_nonzero(np.diff((late_s > ALLOWED_S).astype(int)) > 0)
        figures_s = (*np.percentile(late_s, [50, 99.9, 100]), reported_s)
        names = ("a core busy" if busy else "idle", "ours" if senders > 1 else "one core")
        in_ms = (f"{each * 1e3:.3f} ms" for each in figures_s)
        print(LINE.format(*names, *in_ms, stalls, lost, f"{os.getloadavg()[0]:.1f}"), flush=True)
        is_honest &= reported_s > late_s.max() - 1e-4
    return 0 if is_honest else "The source reported less lateness than there was."


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
