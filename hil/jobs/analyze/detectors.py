"""Follow the Kalman phasors from block to block, and note where each episode starts and ends."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.interface import Complexes, Floats
from estimators.sequences import POSITIVE_SEQUENCE
from hil.jobs.analyze.faults.causes import RISE, SURE_RISE, Ending
from hil.jobs.analyze.findings import Kind
from hil.jobs.analyze.phasors import CYCLE, Phasors

Measure = Literal["phases", "zero", "negative"]

MOST_EPISODES = 1000  # for each detector

# IEC 61000-4-30's usual thresholds and hysteresis, as shares of the voltage at the start.
_SAG, _SWELL, _INTERRUPTION, _HYSTERESIS = 0.9, 1.1, 0.1, 0.02

_BEFORE = 5 * CYCLE // 2  # the filter shows a step from a cycle before it to 1.5 cycles after
_CLEARED = 0.2  # of the rise
_STRIDE = 100 * CYCLE  # an episode is followed in steps, so that time stays linear


@dataclass
class Episode:
    kind: Kind
    rows: list[int]
    onset_s: float
    extremes: Floats  # each phase's lowest RMS in a sag, and otherwise its highest
    before: float  # RMS that it is judged against
    end_s: float | None = None  # None while it lasts
    stepped: bool = False  # whether it began at once, and not as a swing
    measure: Measure = "phases"  # what it was that rose
    ending: Ending = "lasting"
    eased_s: float | None = None  # when half of a rise had gone
    fault_type: str | None = None
    reason: str = ""

    @property
    def is_drop(self) -> bool:
        return self.kind in ("sag", "interruption")


class VoltageDetector:
    """One kind of event: any phase sags or swells, or all of them are interrupted."""

    def __init__(self, kind: Kind, rows: list[int], normal: Floats) -> None:
        self.episodes: list[Episode] = []
        self._kind, self.rows, self._normal = kind, rows, normal[:, None]
        self._open: Episode | None = None

    def feed(self, phasors: Phasors) -> None:
        levels = np.abs(phasors.values[self.rows])
        severity = self._severity(levels / self._normal)
        starts = phasors.new.start + np.flatnonzero(severity[phasors.new] > 0)
        at = phasors.new.start
        while at < phasors.new.stop and len(self.episodes) <= MOST_EPISODES:
            if episode := self._open:
                stop = min(at + _STRIDE, phasors.new.stop)
                over = severity[at:stop] < -_HYSTERESIS
                stop = at + int(np.argmax(over)) if over.any() else stop
                further = np.fmin if episode.is_drop else np.fmax
                episode.extremes = further.reduce(np.c_[episode.extremes, levels[:, at:stop]], 1)
                if over.any():
                    episode.end_s, self._open = _end_s(phasors, severity, stop), None
                at = stop + bool(over.any())
            elif (following := np.searchsorted(starts, at)) < len(starts):
                at = int(starts[following])
                self._open = self._begin(phasors, severity, at)
            else:
                return

    def _severity(self, shares: Floats) -> Floats:
        """Return how far past its threshold the voltage is."""
        if self._kind == "swell":
            return shares.max(axis=0) - _SWELL
        if self._kind == "sag":
            return _SAG - shares.min(axis=0)
        return _INTERRUPTION - shares.max(axis=0)

    def _begin(self, phasors: Phasors, severity: Floats, at: int) -> Episode:
        values, onset_s = phasors.values[self.rows], _onset_s(phasors, severity, at)
        # Two crossings of the threshold may belong to one step, and so to one event.
        if self.episodes and onset_s <= (self.episodes[-1].end_s or 0):
            self.episodes[-1].end_s = None
            return self.episodes[-1]
        normal = float(self._normal.mean())
        episode = Episode(self._kind, self.rows, onset_s, np.abs(values[:, at]), normal)
        episode.stepped = _step_index(values, at) is not None
        self.episodes.append(episode)
        return episode


class RiseDetector:
    """Each step up in the largest of some channels, or in one of their sequences.

    A rise may begin while another lasts, as a fault does on a heavy load. Under `floor` is noise.
    """

    def __init__(self, rows: list[int], floor: float, measure: Measure = "phases") -> None:
        self.episodes: list[Episode] = []
        self.rows, self._floor, self._measure = rows, floor, measure
        self._open: list[Episode] = []
        self._armed_s = -np.inf

    def feed(self, phasors: Phasors) -> None:
        values = phasors.values[self.rows]
        floor: float | Floats = self._floor
        if self._measure != "phases":
            load = np.roll(np.abs(values).max(axis=0), _BEFORE)
            floor = np.maximum(floor, (0.02 if self._measure == "zero" else 0.08) * load)
            values = _sequence(values, self._measure)[None]
        levels = np.abs(values)
        highest = levels.max(axis=0)
        factor = RISE if len(self.rows) == 3 else (RISE + SURE_RISE) / 2
        risen = highest > np.maximum(factor * np.roll(highest, _BEFORE), floor)
        following = [(episode, phasors.new.start) for episode in self._open]
        for at in (phasors.new.start + np.flatnonzero(risen[phasors.new])).tolist():
            if phasors.time_s[at] < self._armed_s or len(self.episodes) > MOST_EPISODES:
                continue
            index = _step_index(values, at)
            self._armed_s = _time_at(phasors, at + (CYCLE if index is None else _BEFORE + CYCLE))
            if index is not None:
                before, onset_s = float(highest[at - _BEFORE]), _time_at(phasors, index)
                episode = Episode("overcurrent", self.rows, onset_s, levels[:, at], before)
                episode.stepped, episode.measure = True, self._measure
                self.episodes.append(episode)
                following.append((episode, at))
        self._open = [each for each, at in following if self._lasts(each, phasors, levels, at)]

    def _lasts(self, episode: Episode, phasors: Phasors, levels: Floats, at: int) -> bool:
        """Follow an episode from report `at` to its end, or to the end of the block."""
        for first in range(at, phasors.new.stop, _STRIDE):
            seen = levels[:, first : min(first + _STRIDE, phasors.new.stop)]
            rise = seen.max(axis=0) - episode.before
            peak = np.fmax(np.fmax.accumulate(rise), episode.extremes.max() - episode.before)
            over = rise < _CLEARED * peak
            count = int(np.argmax(over)) if over.any() else len(rise)
            episode.extremes = np.fmax.reduce(np.c_[episode.extremes, seen[:, :count]], axis=1)
            if episode.eased_s is None and (eased := rise < peak / 2).any():
                episode.eased_s = float(phasors.time_s[first + np.argmax(eased)])
                episode.ending = "eased"
            if over.any():
                stop, highest = first + count, levels.max(axis=0)
                episode.end_s = _end_s(phasors, highest, stop)
                lately = np.nanmax(highest[stop - 2 * CYCLE : stop + 1]) - episode.before
                if lately > 0.6 * peak[count]:
                    episode.ending = "cleared"
                return False
        return True


def _sequence(abc: Complexes, measure: Measure) -> Complexes:
    if measure == "zero":
        return abc.mean(axis=0)
    one, other = POSITIVE_SEQUENCE @ abc, POSITIVE_SEQUENCE.conj() @ abc
    return np.where(np.abs(one) < np.abs(other), one, other)  # for either phase order


def _step_index(values: Complexes, at: int) -> float | None:
    """Return where the step that was noticed at report `at` lies. None if it is a slow swing."""
    start = at - _BEFORE
    seen = values[:, start - CYCLE : at + 3 * CYCLE]
    if np.isnan(seen).any():
        return None
    earlier, later = seen[:, : CYCLE + 1], seen[:, CYCLE:]
    turn_rad = np.angle(np.vdot(earlier[:, 0], earlier[:, -1])) / CYCLE  # off-nominal rotation
    added = later - later[:, :1] * np.exp(1j * turn_rad * np.arange(later.shape[1]))
    size = np.linalg.norm(added, axis=0)
    if np.max(size[CYCLE:] - size[:-CYCLE]) <= 0.55 * size.max():
        return None
    return start + _half_way(size[: _BEFORE + 3 * CYCLE // 2])


def _onset_s(phasors: Phasors, severity: Floats, at: int) -> float:
    first = at - 2 * CYCLE
    rising = severity[first : at + 3 * CYCLE // 2]
    calmest = int(np.nanargmin(rising[: 2 * CYCLE + 1]))
    return _time_at(phasors, first + calmest + _half_way(rising[calmest:] - rising[calmest]))


def _end_s(phasors: Phasors, severity: Floats, at: int) -> float:
    """The threshold lies far down the filter's tail, so go back to the middle of the step."""
    return _onset_s(phasors, -severity, at)


def _half_way(rise: Floats) -> float:
    """Return the fractional index at which `rise` first passes half of its height.

    The filter's tags are corrected for its lag, so that is the instant of a step.
    """
    half = np.nanmax(rise) / 2
    index = int(np.argmax(rise >= half))
    if index == 0 or not rise[index] > rise[index - 1]:
        return float(index)
    return index - float((rise[index] - half) / (rise[index] - rise[index - 1]))


def _time_at(phasors: Phasors, index: float) -> float:
    return float(phasors.time_s[0] + index * (phasors.time_s[1] - phasors.time_s[0]))
