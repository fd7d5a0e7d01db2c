"""Playing steps of tones, and cutting what comes back into the settled part of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drivers.channels import Channel
from drivers.errors import DropoutError
from drivers.interfaces import Purity, Sine
from estimators.interface import Floats
from hil.bench.file import Bench
from hil.bench.rig import Rig
from hil.jobs.calibrate.tones import reference_level
from hil.loop.guards import BiasGuard, SilenceGuard
from hil.loop.playback import Playback, play
from hil.loop.sync.chirp import fade
from hil.scenarios.piece import CREST

_FADE_S = 0.1  # slow, so that a tone's start does not set an AC coupling drifting
_SETTLING_S = 0.3
_GUARD_S = 0.02
_POINTS_A_CYCLE = 8  # at which the peak of a sum of tones is sought
_PASSED_HZ = (40.0, 100.0)  # no input may filter these out, so their absence is the bench's fault


@dataclass(frozen=True)
class Step:
    """Tones of equal size, which together peak at no more than `share` of the bench's level."""

    measured_s: float
    frequencies_hz: tuple[float, ...]
    share: float = 1.0
    only: Channel | None = None  # the one channel that plays it, if not all do

    @property
    def duration_s(self) -> float:
        return _SETTLING_S + self.measured_s + _GUARD_S + _FADE_S

    @cached_property
    def peak_pu(self) -> float:
        """Of each tone. Many tones never all peak at once, so each can be larger."""
        if len(self.frequencies_hz) < 2:
            return CREST * self.share
        step_s = 1 / (_POINTS_A_CYCLE * max(self.frequencies_hz))
        highest = np.abs(self.unit_tones(np.arange(0, self.duration_s, step_s))).max()
        return CREST * self.share * math.cos(math.pi / _POINTS_A_CYCLE) / float(highest)

    def unit_tones(self, time_s: Floats) -> Floats:
        tones = sum(np.sin(2 * np.pi * hz * time_s) for hz in self.frequencies_hz)
        return tones * fade(np.minimum(time_s, self.duration_s - time_s) / _FADE_S)


class Steps:
    """A stimulus. One tone alone may be played as a generator's `own_sine`, which is purer."""

    def __init__(
        self,
        bench: Bench,
        channels: Sequence[Channel],
        steps: Sequence[Step],
        *,
        own_sine: bool = False,
    ) -> None:
        self.channels, self.steps = tuple(channels), steps
        self.bases = tuple(reference_level(bench, name) for name in channels)
        self.starts_s = np.cumsum([0, *(step.duration_s for step in steps)])
        self.duration_s = float(self.starts_s[-1])
        self.peaks_pu = np.full(len(channels), CREST)
        self.bandwidth_hz = max(hz for step in steps for hz in step.frequencies_hz)
        self.sines = (Sine(self.bandwidth_hz, CREST, 0.0),) * len(channels) if own_sine else None

    def render(self, time_s: Floats) -> Floats:
        wave = np.zeros((len(self.channels), len(time_s)))
        for step, start_s in zip(self.steps, self.starts_s, strict=False):
            span = slice(*np.searchsorted(time_s, [start_s, start_s + step.duration_s]))
            playing = [step.only in (None, name) for name in self.channels]
            wave[playing, span] = step.peak_pu * step.unit_tones(time_s[span] - start_s)
        return wave


@dataclass(frozen=True)
class Heard:
    """The settled part of one step, in the acquirer's unit."""

    step: Step
    samples: dict[Channel, Floats]
    references: dict[Channel, Floats]
    sample_rate_hz: float
    true_hz: Floats  # each tone's frequency, by the source's clock
    due: dict[Channel, Floats]  # each tone's peak, as a perfect acquirer would read it
    played: dict[Channel, float]  # and in the source's unit
    purity: Purity
    turn: complex  # the first tone's phase at mid-record; NaN if it is not known
    warnings: tuple[str, ...]


def play_steps(rig: Rig, stimulus: Steps) -> list[Heard]:
    """Play again after one dropout, which should not cost what has been measured."""
    try:
        return _play(rig, stimulus)
    except DropoutError as dropout:
        repeated = f"One play was thrown away and repeated. {dropout}"
        return [replace(h, warnings=(*h.warnings, repeated)) for h in _play(rig, stimulus)]


def _play(rig: Rig, stimulus: Steps) -> list[Heard]:
    with play(rig, stimulus, timed=stimulus.sines is None) as playback:
        raw = np.hstack([block.samples for _, block in playback.blocks()])
    return [_cut(playback, stimulus, number, raw) for number in range(len(stimulus.steps))]


def _cut(playback: Playback, stimulus: Steps, number: int, raw: Floats) -> Heard:
    timebase, under_test, rig = playback.timebase, playback.under_test, playback.rig
    assert timebase is not None
    assert under_test is not None
    step, start_s = stimulus.steps[number], stimulus.starts_s[number]
    first = math.ceil(timebase.index(start_s + _SETTLING_S))
    index = np.arange(first, math.floor(timebase.index(start_s + _SETTLING_S + step.measured_s)))
    time_s, tones_hz = timebase.time_s(index.astype(float)), np.array(step.frequencies_hz)
    readbacks = playback.readbacks
    samples = {name: raw[each.input, index] for name, each in readbacks.items()}
    if len(tones_hz) == 1 and _PASSED_HZ[0] < tones_hz[0] < _PASSED_HZ[1] and step.share == 1:
        heard = np.array([samples[name] / each.per_unit for name, each in readbacks.items()])
        played, rate_hz = stimulus.render(time_s), timebase.sample_rate_hz
        SilenceGuard(stimulus.channels, stimulus.peaks_pu, rate_hz, 0.1).check(heard, played)
        BiasGuard(stimulus.channels, rate_hz).check(heard, played)
        if not timebase.phase_known:
            _check_no_slip(playback, heard[0], tones_hz[0])

    peaks_pu = step.peak_pu * np.sinc(playback.accepted.hold_s * tones_hz)
    turn = complex(math.nan)
    if len(tones_hz) and timebase.phase_known:
        turn = -1j * np.exp(2j * np.pi * tones_hz[0] * (time_s.mean() - start_s))
    levels = dict(zip(stimulus.channels, playback.playout.levels, strict=True))
    return Heard(
        step=step,
        samples=samples,
        references={name: raw[row, index] for name, row in rig.bench.references.items()},
        sample_rate_hz=timebase.sample_rate_hz,
        true_hz=tones_hz * under_test.speed,
        due={name: each.per_unit * peaks_pu for name, each in readbacks.items()},
        played={n: step.peak_pu * levels[n] / rig.level_correction(n) for n in readbacks},
        purity=playback.accepted.purity,
        turn=turn,
        warnings=playback.warnings,
    )


def _check_no_slip(playback: Playback, samples: Floats, frequency_hz: float) -> None:
    """A generator's own sine has no markers. A lost sample shows as one jump in its phase."""
    acquirer = playback.rig.acquirer
    rate_hz, size = acquirer.sample_rate_hz, round(0.1 * acquirer.sample_rate_hz)
    turned = (samples - samples.mean()) * np.exp(
        -2j * np.pi * frequency_hz * np.arange(len(samples)) / rate_hz
    )
    phasors = turned[: len(turned) // size * size].reshape(-1, size) @ np.hanning(size)
    jumps_rad = np.angle(phasors[2:] / phasors[:-2])
    jumps_rad = np.abs(jumps_rad - np.median(jumps_rad))
    if jumps_rad.max() > max(np.pi * frequency_hz / rate_hz, 12 * np.median(jumps_rad)):
        raise DropoutError(
            f"Dropout: the tone's phase jumps, so {acquirer.device.name} lost samples. Close "
            "other programs, and run again."
        )
