"""One steady tone, played as a generator's own sine where it has one.

That is free of a stored waveform's steps, and all that an unknown generator can play. It carries
no sync marker, so it gives no phase, and the clock ratio comes from its own frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from estimators.interface import Floats
from hil.bench.rig import Rig
from hil.jobs.calibrate.tones import Step, Tones, fit_tones
from hil.loop.capture import capture
from hil.loop.playback import Playback


@dataclass(frozen=True)
class SteadyTone:
    time_s: Floats  # by the source's clock, from an arbitrary start
    samples: Floats  # (channels, n), raw
    clock_ratio_ppm: float
    playback: Playback


def play_steady_tone(
    rig: Rig, channels: Sequence[Channel], frequency_hz: float, duration_s: float
) -> SteadyTone:
    tones = Tones(rig.bench, channels, [Step(duration_s, (frequency_hz,))])
    got = capture(rig, tones, timed=False)
    time_s, samples = tones.received(got, 0)
    halves = np.array_split(np.arange(len(time_s)), 2)
    rate_ratio = 1.0
    for _ in range(3):  # until the tone has the same phase in both halves
        early, late = (
            fit_tones(time_s[half] / rate_ratio, samples[:1, half], [frequency_hz]).phasors[0, 0]
            for half in halves
        )
        apart_s = time_s[halves[1]].mean() - time_s[halves[0]].mean()
        rate_ratio /= 1 + np.angle(late / early) / (2 * np.pi * frequency_hz * apart_s)
    assumed_ppm = np.nan_to_num(got.playback.clock_ratio_ppm)
    ratio_ppm = (rate_ratio * (1 + assumed_ppm * 1e-6) - 1) * 1e6
    return SteadyTone(time_s / rate_ratio, samples, float(ratio_ppm), got.playback)
