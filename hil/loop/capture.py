"""Playing a short stimulus, and getting all of it back at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from estimators.interface import Floats
from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.conditioning import AlignedStream
from hil.loop.guards import BiasGuard, SilenceGuard
from hil.loop.listen import Observer
from hil.loop.playback import Playback, play


@dataclass(frozen=True)
class Capture:
    channels: tuple[Channel, ...]  # those that were read back
    samples: Floats  # (channels, n), per unit, as estimators should get them
    time_s: Floats  # (n,): each sample's instant in the stimulus
    stream: AlignedStream  # its rate and uncertainty, and `refer` for estimates of the samples
    raw: Floats  # (inputs, n): the whole stream as it was acquired
    playback: Playback  # its timebase, warnings and what was not tested


def capture(
    rig: Rig,
    stimulus: Stimulus,
    *,
    timed: bool = True,
    progress: Callable[[float], None] | None = None,
    observe: Callable[[Playback], Observer] | None = None,
) -> Capture:
    """Play a stimulus and keep it in memory. `progress` gets the seconds acquired so far."""
    blocks = []
    with play(rig, stimulus, timed=timed) as playback:
        for first, block in playback.blocks(*[observe(playback)] if observe else []):
            blocks.append(block.samples)
            if progress:
                progress(first / rig.acquirer.sample_rate_hz)
    assert playback.timebase is not None
    stream = AlignedStream(
        playback.timebase,
        playback.readbacks,
        stimulus,
        sample_rate_hz=rig.sample_rate_hz,
        nominal_hz=rig.bench.nominal_hz,
        under_test=playback.under_test,
    )
    raw = np.hstack(blocks)
    samples = stream.process(0, raw)
    time_s = stream.time_s(np.arange(samples.shape[1]) / stream.sample_rate_hz)
    channels = tuple(playback.readbacks)
    rows = [stimulus.channels.index(name) for name in channels]
    guard = SilenceGuard(channels, stimulus.peaks_pu[rows], stream.sample_rate_hz)
    played = stimulus.render(time_s)[rows]
    guard.check(samples, played)
    BiasGuard(channels, stream.sample_rate_hz).check(samples, played)
    return Capture(channels, samples, time_s, stream, raw, playback)
