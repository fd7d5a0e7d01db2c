"""Something for the simulated bench's monitor to watch."""

import math

import numpy as np

from drivers.interfaces import Floats, Source, Waveform
from hil.bench.file import Bench
from hil.scenarios.model import PhaseModulation, Segment
from hil.scenarios.piece import first_piece

# Frequency wanders by 30 mHz every 20 s, and there is a little distortion.
MAINS = Segment(
    duration_s=1.0,
    pm=PhaseModulation(depth_rad=0.6, frequency_hz=0.05),
    harmonics={3: 0.01, 5: 0.02},
)


def play_simulated_mains(source: Source, bench: Bench) -> None:
    """Play mains at 1 V RMS on every wired channel, for ever."""
    mains = first_piece(MAINS, tuple(bench.outputs), bench.nominal_hz)
    rows = list(bench.outputs.values())
    wiring = np.eye(source.outputs, max(rows) + 1)[:, rows]

    def render(time_s: Floats) -> Floats:
        return wiring @ mains.render(time_s)

    peaks = tuple(wiring @ mains.peaks_pu)
    source.load(Waveform(render, math.inf, peaks, mains.bandwidth_hz, acquirer_rate_hz=math.inf))
    source.start()
