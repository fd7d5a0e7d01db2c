"""Test tones: how they are played, and how they are measured."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.channels import FACTS, Channel
from drivers.interfaces import Sine
from estimators.interface import Complexes, Floats
from hil.bench.file import Bench
from hil.loop.capture import Capture
from hil.loop.sync import chirp
from hil.scenarios.model import Scenario
from hil.scenarios.piece import CREST

SETTLING_S = 0.2  # at the start of each step, which is not measured
_EDGE_S = 0.02


@dataclass(frozen=True)
class Step:
    """Tones of equal size that together peak at no more than a 1 pu sine does."""

    duration_s: float
    frequencies_hz: tuple[float, ...]
    only: Channel | None = None  # the one channel that plays it, if not all do

    @property
    def phasors_pu(self) -> Complexes:
        """Each tone's peak and phase at time 0. The phases are spread, so peaks do not pile up."""
        count = len(self.frequencies_hz)
        return np.array([cmath.rect(CREST / count, np.pi * k**2 / count) for k in range(count)])


class Tones:
    """A stimulus of steps. 1 pu is the usual secondary level, or less if a limit demands it."""

    def __init__(self, bench: Bench, channels: Sequence[Channel], steps: Sequence[Step]) -> None:
        self.channels, self.steps = tuple(channels), steps
        self.bases = tuple(reference_level(bench, name) for name in channels)
        self.starts_s = np.cumsum([0, *(step.duration_s for step in steps)])
        self.duration_s = float(self.starts_s[-1])
        self.peaks_pu = np.full(len(channels), CREST)
        self.bandwidth_hz = max(hz for step in steps for hz in step.frequencies_hz)

    @property
    def sines(self) -> tuple[Sine, ...] | None:
        """Each channel's tone, if it is one tone throughout, which a generator can make itself."""
        step, *others = self.steps
        if others or step.only or len(step.frequencies_hz) != 1:
            return None
        return (Sine(step.frequencies_hz[0], CREST, 0.0),) * len(self.channels)

    def render(self, time_s: Floats) -> Floats:
        wave = np.zeros((len(self.channels), len(time_s)))
        for step, start_s in zip(self.steps, self.starts_s, strict=False):
            span = slice(*np.searchsorted(time_s, [start_s, start_s + step.duration_s]))
            t = time_s[span]
            tones = (step.phasors_pu @ np.exp(2j * np.pi * np.outer(step.frequencies_hz, t))).real
            from_edge_s = np.minimum(t - start_s, start_s + step.duration_s - t)
            playing = [step.only in (None, name) for name in self.channels]
            wave[playing, span] = tones * chirp.fade(from_edge_s / (_EDGE_S / 2))
        return wave

    def received(self, got: Capture, number: int) -> tuple[Floats, Floats]:
        """Return the settled part of a step: its instants, and the channels' raw samples."""
        timebase = got.stream.timebase
        span_s = np.array([self.starts_s[number] + SETTLING_S, self.starts_s[number + 1] - _EDGE_S])
        index = np.arange(*np.round(timebase.index(span_s)).astype(int))
        rows = np.array([readback.input for readback in got.playback.readbacks.values()])
        return timebase.time_s(index.astype(float)), got.raw[np.ix_(rows, index)]


def reference_level(bench: Bench, channel: Channel) -> float:
    """Return the secondary RMS that calibration plays: nominal, or what the limits allow."""
    wiring = bench.wiring[channel]
    nominal = "nominal_voltage_v" if FACTS[channel].is_voltage else "nominal_current_a"
    allowed = [Scenario.model_fields[nominal].default]
    allowed += [wiring.continuous_rms] if wiring.continuous_rms else []
    allowed += [wiring.peak_limit / CREST] if wiring.peak_limit else []
    allowed += [bench.level * wiring.scale / CREST] if bench.level and wiring.scale else []
    return min(allowed)


@dataclass(frozen=True)
class ToneFit:
    phasors: Complexes  # (channels, tones): peak, and phase at time 0
    sigma: Floats  # (channels, tones): of the real and of the imaginary part
    offset: Floats  # (channels,)
    residual_rms: Floats  # (channels,)


def fit_tones(time_s: Floats, samples: Floats, frequencies_hz: Sequence[float]) -> ToneFit:
    """Fit known tones, over a slow baseline that takes up an AC coupling's settling."""
    phase_rad = 2 * np.pi * np.outer(time_s, frequencies_hz)
    baseline = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(time_s)), 3)
    design = np.hstack([np.cos(phase_rad), -np.sin(phase_rad), baseline])
    inverse = np.linalg.pinv(design.T @ design)
    solution = samples @ design @ inverse
    residual = samples - solution @ design.T
    residual_rms = np.sqrt((residual**2).sum(axis=1) / (len(time_s) - design.shape[1]))
    count = len(frequencies_hz)
    return ToneFit(
        phasors=solution[:, :count] + 1j * solution[:, count : 2 * count],
        sigma=np.outer(residual_rms, np.sqrt(np.diag(inverse)[:count])),
        offset=solution[:, 2 * count],
        residual_rms=residual_rms,
    )
