"""A shot laid out in time, as a stimulus whose states can be cut short while it plays."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from drivers.channels import CURRENTS, Channel
from drivers.interfaces import Floats
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import State, segment
from hil.scenarios.piece import TURN, Piece, first_piece
from hil.scenarios.truth import piecewise

_AHEAD_S = 0.002  # a change is made this far beyond what the source has already been given
_LONGEST_CYCLE_S = 0.1
_MEMORY_S = 10.0


class Timeline:
    """`duration_s` is the longest course. After the last state the system is healthy again."""

    def __init__(self, plan: Plan, states: Sequence[State], channels: tuple[Channel, ...]) -> None:
        self.channels = channels
        self.bases = tuple(plan.base(name) for name in channels)
        self._healthy = segment(plan, 1.0)
        self._pieces = [first_piece(self._healthy, channels, plan.nominal_hz)]
        self._lock = threading.Lock()  # a sound card renders in a thread of its own
        self._rendered_s = -math.inf
        self._states = list(states)
        self.bounds_s: list[float] = []  # where each state starts, and where the last one ends
        self._lay_out(0, 0.0)
        waits = sum(state.on_wave_deg is not None for state in states)
        self.duration_s = self.bounds_s[-1] + waits * _LONGEST_CYCLE_S
        self.bandwidth_hz = max(piece.bandwidth_hz for piece in self._pieces)
        self.peaks_pu = _peaks_pu(self._pieces)

    def render(self, time_s: Floats) -> Floats:
        with self._lock:
            if len(time_s):
                self._rendered_s = max(self._rendered_s, time_s[-1])
            pieces = self._pieces
        return piecewise(pieces, Piece.render, time_s)

    def rewind(self) -> None:
        """Forget what was rendered to check it, before it is played."""
        self._rendered_s = -math.inf

    @property
    def next_change_s(self) -> float:
        """The earliest instant at which it can still be changed."""
        return max(self._rendered_s, 0.0) + _AHEAD_S

    def leave(self, index: int) -> None:
        """Move on from a state as soon as can be, unless it is about to end anyway."""
        with self._lock:
            if self.next_change_s < self.bounds_s[index + 1]:
                self._lay_out(index + 1, self.next_change_s)

    def stop(self) -> float:
        """Be healthy again as soon as can be, and return from when."""
        with self._lock:
            at_s = self.next_change_s
            played = [piece for piece in self._pieces if piece.start_s < at_s]
            self._pieces = [*played, played[-1].followed_by(self._healthy, at_s)]
            return at_s

    def switch_to(self, state: State) -> float:
        """Replace all that is to come by one state, forget the past, and return its start."""
        with self._lock:
            at_s = self.next_change_s
            old = sum(piece.start_s < at_s - _MEMORY_S for piece in self._pieces[1:])
            self._pieces = self._pieces[old:]
            self._states = [state]
            self._lay_out(0, at_s)
            return self.bounds_s[0]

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


def _next_on_wave_s(piece: Piece, from_s: float, angle_deg: float) -> float:
    instant = np.array([from_s])
    phase_rad = TURN * piece.nominal_hz * from_s + piece.angle_rad(instant)[0]
    to_go_rad = (math.radians(angle_deg) - phase_rad) % TURN
    return from_s + float(to_go_rad / TURN / piece.frequency_hz(instant)[0])


def _peaks_pu(pieces: Sequence[Piece]) -> Floats:
    """A bound for any course: a decaying offset depends on the instant at which it starts."""
    is_current = np.array([name in CURRENTS for name in pieces[0].channels])
    bounds = [pieces[0].peaks_pu]
    for piece in pieces[1:]:
        steady = piece.peaks_pu - np.abs(piece.decaying_pu)
        has_offset = is_current & bool(piece.segment.dc_time_constant_s)
        bounds.append(steady + has_offset * (steady + bounds[-1]))
    return np.max(bounds, axis=0)
