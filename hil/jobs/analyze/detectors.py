"""State machines that follow one set of phasors, and note where each event starts and ends."""

from dataclasses import dataclass

import numpy as np

from estimators.interface import Flags, Floats
from hil.jobs.analyze.fault_type import BEFORE, half_way, measure_change
from hil.jobs.analyze.findings import Kind
from hil.jobs.analyze.phasors import CYCLE, Phasors

# IEC 61000-4-30's usual thresholds and hysteresis, as shares of the voltage at the start.
_SAG, _SWELL, _INTERRUPTION, _HYSTERESIS = 0.9, 1.1, 0.1, 0.02

_RISE = 1.5  # of the largest phase current, within 2.5 cycles
_SURE_RISE = 3.0  # this much is an event even if the voltage holds
_DIP = 0.97
_CLEARED = 0.2  # of the rise


@dataclass
class Episode:
    kind: Kind
    rows: list[int]
    onset_s: float
    extremes: Floats  # each phase's lowest RMS in a sag, and otherwise its highest
    before: float  # RMS that it is judged against
    fault_type: str | None = None
    strength: float = 0.0  # ranks the sets that saw one fault
    end_s: float | None = None  # None while it lasts

    @property
    def is_drop(self) -> bool:
        return self.kind in ("sag", "interruption")


class _Detector:
    """Looks for a start, then follows the episode to its end, over as many blocks as it takes."""

    def __init__(self, rows: list[int]) -> None:
        self.rows = rows
        self.episodes: list[Episode] = []
        self._open: Episode | None = None

    def feed(self, phasors: Phasors) -> None:
        levels = np.abs(phasors.values[self.rows])
        starts = phasors.new.start + np.flatnonzero(self._starts(levels)[phasors.new])
        at, stop = phasors.new.start, phasors.new.stop
        while at < stop:
            if self._open:
                at = self._follow(self._open, phasors, levels, at)
                continue
            if (following := np.searchsorted(starts, at)) == len(starts):
                return
            at = int(starts[following])
            if episode := self._begin(phasors, levels, at):
                self._open = episode
                self.episodes.append(episode)
            else:
                at += CYCLE

    def _follow(self, episode: Episode, phasors: Phasors, levels: Floats, at: int) -> int:
        stop = min(at + 100 * CYCLE, phasors.new.stop)  # in steps, so that time stays linear
        over = self._over(episode, levels[:, at:stop])
        stop = at + int(np.argmax(over)) if over.any() else stop
        further = np.fmin if episode.is_drop else np.fmax
        episode.extremes = further.reduce(np.c_[episode.extremes, levels[:, at:stop]], axis=1)
        if not over.any():
            return stop
        # The threshold lies far down the filter's tail, so go back to the middle of the step.
        first = stop - 2 * CYCLE
        falling = self._severity(levels[:, first : stop + 3 * CYCLE // 2])
        worst = int(np.nanargmax(falling[: 2 * CYCLE + 1]))
        drop = falling[worst] - falling[worst:]
        episode.end_s = _time_at(phasors, first + worst + half_way(drop, np.nanmax(drop)))
        self._open = None
        return stop + 1

    def _onset_s(self, phasors: Phasors, levels: Floats, at: int) -> float:
        first = at - 2 * CYCLE
        rising = self._severity(levels[:, first : at + 3 * CYCLE // 2])
        calmest = int(np.nanargmin(rising[: 2 * CYCLE + 1]))
        rise = rising[calmest:] - rising[calmest]
        return _time_at(phasors, first + calmest + half_way(rise, np.nanmax(rise)))

    def _severity(self, levels: Floats) -> Floats:
        raise NotImplementedError

    def _starts(self, levels: Floats) -> Flags:
        raise NotImplementedError

    def _begin(self, phasors: Phasors, levels: Floats, at: int) -> Episode | None:
        raise NotImplementedError

    def _over(self, episode: Episode, levels: Floats) -> Flags:
        raise NotImplementedError


class VoltageDetector(_Detector):
    """One kind of event: any phase sags or swells, or all of them are interrupted."""

    def __init__(self, kind: Kind, rows: list[int], normal: Floats, *, typed: bool) -> None:
        super().__init__(rows)
        self._kind, self._normal, self._typed = kind, normal[:, None], typed

    def _severity(self, levels: Floats) -> Floats:
        """Return how far past its threshold the voltage is."""
        shares = levels / self._normal
        if self._kind == "swell":
            return shares.max(axis=0) - _SWELL
        if self._kind == "sag":
            return _SAG - shares.min(axis=0)
        return _INTERRUPTION - shares.max(axis=0)

    def _starts(self, levels: Floats) -> Flags:
        return self._severity(levels) > 0

    def _begin(self, phasors: Phasors, levels: Floats, at: int) -> Episode:
        onset_s, normal = self._onset_s(phasors, levels, at), float(self._normal.mean())
        typed = self._typed and self._kind == "sag"
        change = measure_change(phasors.values[self.rows], at) if typed else None
        stepped = change and change.abrupt and change.size > (1 - _SAG) * normal
        fault_type = change.fault_type if change and stepped else None
        return Episode(self._kind, self.rows, onset_s, levels[:, at], normal, fault_type)

    def _over(self, episode: Episode, levels: Floats) -> Flags:
        return self._severity(levels) < -_HYSTERESIS


class CurrentDetector(_Detector):
    """Faults in a three-phase set, or overcurrents in a lone channel.

    Currents under `floor` are noise. `voltage_rows` tell a fault from a step of load.
    """

    def __init__(
        self, rows: list[int], floor: float, primary_amperes: float, voltage_rows: list[int]
    ) -> None:
        super().__init__(rows)
        self._floor, self._primary_amperes = floor, primary_amperes
        self._voltage_rows = voltage_rows

    def _severity(self, levels: Floats) -> Floats:
        return levels.max(axis=0)

    def _starts(self, levels: Floats) -> Flags:
        highest = levels.max(axis=0)
        return highest > np.maximum(_RISE * np.roll(highest, BEFORE), self._floor)

    def _begin(self, phasors: Phasors, levels: Floats, at: int) -> Episode | None:
        before = float(levels[:, at - BEFORE].max())
        peaks = np.nanmax(levels[:, at : at + 2 * CYCLE], axis=1)
        peak = peaks.max()
        if len(self.rows) == 1:
            if peak < _SURE_RISE * before:
                return None
            onset_s = self._onset_s(phasors, levels, at)
            return Episode("overcurrent", self.rows, onset_s, peaks, before)
        change = measure_change(phasors.values[self.rows], at)
        if change is None or not change.abrupt:
            return None
        kind: Kind = "fault"
        if not self._voltage_allows(phasors, at):
            # With no dip, a balanced rise is load or switching; from nothing, it is a line closing.
            balanced = change.fault_type == "ABC"
            if peak < _SURE_RISE * before or (balanced and before < 0.01 * peak):
                return None
            kind = "overcurrent" if balanced else "fault"
        onset_s, strength = _time_at(phasors, change.onset), change.size * self._primary_amperes
        return Episode(kind, self.rows, onset_s, peaks, before, change.fault_type, strength)

    def _voltage_allows(self, phasors: Phasors, at: int) -> bool:
        """True if a steady voltage dips, which a swinging one does anyway; or if there is none."""
        levels = np.abs(phasors.values[self._voltage_rows, at - BEFORE - CYCLE : at + 2 * CYCLE])
        before = levels[:, CYCLE]
        steady = np.abs(levels[:, 0] - before) < (1 - _DIP) / 3 * before
        return not self._voltage_rows or bool(np.any(steady & (levels.min(axis=1) < _DIP * before)))

    def _over(self, episode: Episode, levels: Floats) -> Flags:
        highest = levels.max(axis=0)
        peak = np.fmax(np.fmax.accumulate(highest), episode.extremes.max())
        over = highest < episode.before + _CLEARED * (peak - episode.before)
        return over & (np.fmax.accumulate(highest) > highest)  # not while it is still rising


def _time_at(phasors: Phasors, index: float) -> float:
    return float(phasors.time_s[0] + index * (phasors.time_s[1] - phasors.time_s[0]))
