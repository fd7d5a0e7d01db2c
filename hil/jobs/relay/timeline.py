"""Shots laid out in time, as a stimulus whose states can be cut short while it plays."""

import bisect
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.channels import FACTS
from drivers.interfaces import Floats
from hil.bench.limits import Stimulus
from hil.jobs.relay.shot import Shot, State
from hil.jobs.relay.system import System
from hil.scenarios.piece import TURN, Piece, first_piece
from hil.scenarios.truth import piecewise

_AHEAD_S = 0.002  # a change is made this far beyond what the source has already been given
_LONGEST_CYCLE_S = 0.1
_MEMORY_S = 10.0


@dataclass(frozen=True)
class _Splice:
    """A recording, which takes the place of the channels that it has."""

    recording: Stimulus
    start_s: float


class Timeline:
    """The system is healthy, but for the states that are laid out. It starts with no end."""

    def __init__(self, system: System) -> None:
        self.channels = system.channels
        self.bases = tuple(system.base(name) / system.ratio(name) for name in self.channels)
        self.duration_s = math.inf
        self.bounds_s: list[float] = []  # where each state starts, and where the last one ends
        self._healthy = system.segment(1.0)
        self._pieces = [first_piece(self._healthy, self.channels, system.nominal_hz)]
        self.peaks_pu, self.bandwidth_hz = _peaks_pu(self._pieces), system.nominal_hz
        self._lock = threading.Lock()  # a sound card renders in a thread of its own
        self._rendered_s = -math.inf
        self._states: Sequence[State] = ()
        self._splice: _Splice | None = None

    @classmethod
    def of(cls, system: System, shot: Shot, prefault_s: float) -> "Timeline":
        """Return one shot by itself, at its longest."""
        timeline = cls(system)
        timeline.start(shot.states, prefault_s, shot.recording)
        waits = sum(state.on_wave_deg is not None for state in shot.states)
        timeline.duration_s = timeline.bounds_s[-1] + waits * _LONGEST_CYCLE_S
        timeline.peaks_pu = _peaks_pu(timeline._pieces)
        timeline.bandwidth_hz = max(piece.bandwidth_hz for piece in timeline._pieces)
        if recording := shot.recording:
            rows, factors = timeline._rows_of(recording)
            timeline.peaks_pu[rows] = np.maximum(
                timeline.peaks_pu[rows], factors * recording.peaks_pu
            )
            timeline.bandwidth_hz = max(timeline.bandwidth_hz, recording.bandwidth_hz)
        return timeline

    def render(self, time_s: Floats) -> Floats:
        with self._lock:
            if len(time_s):
                self._rendered_s = max(self._rendered_s, time_s[-1])
            pieces, splice = self._pieces, self._splice
        wave_pu = piecewise(_playing(pieces, time_s), Piece.render, time_s)
        if splice:
            recording, own_s = splice.recording, time_s - splice.start_s
            span = slice(*np.searchsorted(own_s, [0, recording.duration_s]))
            if span.stop > span.start:
                rows, factors = self._rows_of(recording)
                wave_pu[rows, span] = factors[:, None] * recording.render(own_s[span])
        return wave_pu

    def piece_at(self, time_s: float) -> Piece:
        return _playing(self._pieces, np.array([time_s]))[0]

    def rewind(self) -> None:
        """Forget what was rendered to check it, before it is played."""
        self._rendered_s = -math.inf

    @property
    def next_change_s(self) -> float:
        """The earliest instant at which it can still be changed."""
        return max(self._rendered_s, 0.0) + _AHEAD_S

    def start(
        self, states: Sequence[State], not_before_s: float = 0.0, recording: Stimulus | None = None
    ) -> None:
        """Replace all that is to come by these states, and forget the distant past."""
        with self._lock:
            at_s = max(self.next_change_s, not_before_s)
            old = sum(each.start_s < self.next_change_s - _MEMORY_S for each in self._pieces[1:])
            self._pieces, self._states, self._splice = self._pieces[old:], states, None
            if recording:
                # In phase, so that the relay sees no jump where the record's own pre-fault begins.
                at_s = _next_on_wave_s(
                    self._pieces[-1], at_s, _opening_deg(recording, self._pieces[-1])
                )
                self._splice = _Splice(recording, at_s)
                at_s += recording.duration_s - sum(state.duration_s for state in states)
            self._lay_out(0, at_s)

    def leave(self, index: int, not_before_s: float, *, for_good: bool) -> bool:
        """Move on from a state, or from all, unless that is about to happen anyway."""
        with self._lock:
            at_s = max(self.next_change_s, not_before_s)
            if at_s >= self.bounds_s[-1 if for_good else index + 1] or self._splice:
                return False
            if not for_good:
                self._lay_out(index + 1, at_s)
                return True
            played = [piece for piece in self._pieces if piece.start_s < at_s]
            self._pieces = [*played, played[-1].followed_by(self._healthy, at_s)]
            self.bounds_s = [min(each, at_s) for each in self.bounds_s]
            return True

    def _lay_out(self, index: int, at_s: float) -> None:
        pieces = [self._pieces[0], *(piece for piece in self._pieces[1:] if piece.start_s < at_s)]
        bounds_s = self.bounds_s[:index]
        for state in self._states[index:]:
            if state.on_wave_deg is not None:
                at_s = _next_on_wave_s(pieces[-1], at_s, state.on_wave_deg)
            bounds_s.append(at_s)
            for each in state.segments:
                pieces.append(pieces[-1].followed_by(each, at_s))
                at_s += each.duration_s
        self._pieces = [*pieces, pieces[-1].followed_by(self._healthy, at_s)]
        self.bounds_s = [*bounds_s, at_s]

    def _rows_of(self, recording: Stimulus) -> tuple[list[int], Floats]:
        """Return where a recording's channels go, and what turns its per unit into ours."""
        rows = [self.channels.index(name) for name in recording.channels]
        return rows, np.array(recording.bases) / np.array(self.bases)[rows]


def _playing(pieces: Sequence[Piece], time_s: Floats) -> Sequence[Piece]:
    if not len(time_s):
        return pieces[:1]
    first, last = (
        bisect.bisect(pieces, t, lo=1, key=lambda each: each.start_s) for t in time_s[[0, -1]]
    )
    return pieces[first - 1 : last]


def _next_on_wave_s(piece: Piece, from_s: float, angle_deg: float) -> float:
    instant = np.array([from_s])
    phase_rad = TURN * piece.nominal_hz * from_s + piece.angle_rad(instant)[0]
    to_go_rad = (math.radians(angle_deg) - phase_rad) % TURN
    return from_s + float(to_go_rad / TURN / piece.frequency_hz(instant)[0])


def _opening_deg(recording: Stimulus, healthy: Piece) -> float:
    """Return where on the wave a healthy system must be, to match a recording as it begins."""
    turns = np.arange(64) / 64
    opening = recording.render(turns / healthy.nominal_hz)[0] @ np.exp(-1j * TURN * turns)
    ours = healthy.phasors[healthy.channels.index(recording.channels[0])]
    return float(np.angle(opening * np.conj(ours), deg=True))


def _peaks_pu(pieces: Sequence[Piece]) -> Floats:
    """A bound for any course: a decaying offset depends on the instant at which it starts."""
    is_current = np.array([not FACTS[name].is_voltage for name in pieces[0].channels])
    bounds = [pieces[0].peaks_pu]
    for piece in pieces[1:]:
        steady = piece.peaks_pu - np.abs(piece.decaying_pu)
        has_offset = is_current & bool(piece.segment.dc_time_constant_s)
        bounds.append(steady + has_offset * (steady + bounds[-1]))
    return np.max(bounds, axis=0)
