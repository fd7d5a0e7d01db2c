"""A whole scenario's waveform and truth at any instant."""

import itertools
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from drivers.channels import FACTS
from drivers.interfaces import Sine
from estimators.interface import Complexes, Flags, Floats
from hil.scenarios.model import Scenario, Segment
from hil.scenarios.noise import PEAK_PER_RMS, Noise
from hil.scenarios.piece import CREST, Piece, first_piece


@dataclass(frozen=True)
class TrueValues:
    frequency_hz: Floats  # (m,)
    rocof_hz_per_s: Floats  # (m,)
    phasor: Complexes  # (channels, m), per unit


class Truth:
    """Times must rise. Before 0 and after the end, the first and last segments run on.

    `sample_rate_hz` and `seed` matter only to the noise, whose SNR is taken over that band.
    """

    def __init__(self, scenario: Scenario, *, sample_rate_hz: float = 6000, seed: int = 0) -> None:
        self.scenario = scenario
        self.channels = scenario.channels
        self.duration_s = scenario.duration_s
        self.bases = tuple(
            scenario.nominal_voltage_v if FACTS[name].is_voltage else scenario.nominal_current_a
            for name in self.channels
        )
        self.pieces = [first_piece(scenario.segment[0], self.channels, scenario.nominal_hz)]
        for segment in scenario.segment[1:]:
            last = self.pieces[-1]
            self.pieces.append(last.followed_by(segment, last.start_s + last.segment.duration_s))
        self.peaks_pu: Floats = np.max([piece.peaks_pu for piece in self.pieces], axis=0)
        self.bandwidth_hz = max(piece.bandwidth_hz for piece in self.pieces)
        self._noise = None
        if scenario.snr_db is not None:
            rms_pu = 10 ** (-scenario.snr_db / 20)
            self._noise = Noise(rms_pu, len(self.channels), sample_rate_hz, seed)
            self.peaks_pu += PEAK_PER_RMS * rms_pu
            self.bandwidth_hz = max(self.bandwidth_hz, sample_rate_hz / 2)

    def render(self, time_s: Floats) -> Floats:
        """Return the waveforms, `(channels, n)`, where 1 pu has a peak of √2."""
        wave = piecewise(self.pieces, Piece.render, time_s)
        return wave + self._noise.render(time_s) if self._noise else wave

    def at(self, time_s: Floats) -> TrueValues:
        return TrueValues(
            piecewise(self.pieces, Piece.frequency_hz, time_s),
            piecewise(self.pieces, Piece.rocof_hz_per_s, time_s),
            piecewise(self.pieces, Piece.phasor, time_s),
        )

    @cached_property
    def steps_s(self) -> tuple[float, ...]:
        pairs = itertools.pairwise(self.pieces)
        return tuple(after.start_s for before, after in pairs if _is_step(before, after))

    @property
    def exclusions_s(self) -> list[tuple[float, float]]:
        """The spans that are not scored: the lock-on, and a window around each step."""
        before_s, after_s = self.scenario.before_step_s, self.scenario.after_step_s
        around_steps = [(step_s - before_s, step_s + after_s) for step_s in self.steps_s]
        return [(0.0, self.scenario.lock_on_s), *around_steps]

    def is_scored(self, time_s: Floats) -> Flags:
        scored = (time_s >= 0) & (time_s <= self.duration_s)
        # The windows around steps are of one length, so the last one begun is the last to end.
        starts_s, stops_s = self._around_steps_s
        stop_s = stops_s[np.searchsorted(starts_s, time_s, side="right") - 1]
        return scored & (time_s >= np.maximum(stop_s, self.scenario.lock_on_s))

    @cached_property
    def _around_steps_s(self) -> Floats:
        return np.array([(-np.inf, -np.inf), *self.exclusions_s[1:]]).T.copy()

    @cached_property
    def highest_hz(self) -> float:
        """The highest frequency of the fundamental, apart from any modulation."""
        return max(
            each.start_frequency_hz
            + max(0.0, each.segment.rocof_hz_per_s * each.segment.duration_s)
            for each in self.pieces
        )

    def is_tested(self, piece: Piece) -> bool:
        """Say whether any of a piece lies outside the exclusions."""
        inside_s = np.linspace(0, piece.segment.duration_s, 200)[1:-1]
        return bool(self.is_scored(piece.start_s + inside_s).any())

    @property
    def sines(self) -> tuple[Sine, ...] | None:
        """Each channel as one sine in per unit, if the scenario is nothing more."""
        first = self.pieces[0]
        if self.steps_s or self._noise or _extras(first.segment) or first.segment.rocof_hz_per_s:
            return None
        return tuple(
            Sine(first.start_frequency_hz, CREST * abs(phasor), float(np.angle(phasor)))
            for phasor in first.phasor(np.zeros(1))[:, 0]
        )


def piecewise(
    pieces: Sequence[Piece], formula: Callable[[Piece, Floats], np.ndarray], time_s: Floats
) -> np.ndarray:
    """Evaluate each instant with the piece in which it falls."""
    if len(time_s):
        first, last = (bisect_right(pieces, t, key=attrgetter("start_s")) for t in time_s[[0, -1]])
        pieces = pieces[max(first - 1, 0) : max(last, 1)]
    edges = [0, *np.searchsorted(time_s, [piece.start_s for piece in pieces[1:]]), len(time_s)]
    parts = [
        formula(piece, time_s[first:stop])
        for piece, (first, stop) in zip(pieces, itertools.pairwise(edges), strict=True)
        if stop > first
    ]
    return np.concatenate(parts, axis=-1) if parts else formula(pieces[0], time_s)


def _is_step(before: Piece, after: Piece) -> bool:
    """Say whether anything changes where two pieces meet."""
    if (extras := _extras(before.segment)) != _extras(after.segment):
        return True
    instant = np.array([after.start_s])
    formulas = [Piece.phasor, Piece.frequency_hz, Piece.rocof_hz_per_s]
    formulas += [Piece.render] * bool(extras)  # a plain sine is no more than its phasor
    return any(
        np.abs(formula(before, instant) - formula(after, instant)).max() > 1e-9
        for formula in formulas
    )


def _extras(segment: Segment) -> dict[str, object]:
    """What a segment adds to a plain sine."""
    names = {"am", "pm", "harmonics", "interharmonics", "offset_pu", "fault", "dc_time_constant_s"}
    return segment.model_dump(include=names, exclude_defaults=True)
