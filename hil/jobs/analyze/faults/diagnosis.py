"""From the rises and sags that the detectors noted to faults, each listed once."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.jobs.analyze.detectors import Episode
from hil.jobs.analyze.faults.causes import (
    ONLY_RESIDUAL,
    SURE_RISE,
    Cause,
    find_cause,
    only_residual_rose,
    voltages_show_a_fault,
)
from hil.jobs.analyze.faults.disturbance import (
    HOPS,
    WINDOW_CYCLES,
    Disturbance,
    measure_disturbance,
    sharpen_onset_s,
)
from hil.jobs.analyze.faults.fault_type import Naming, name_fault
from hil.jobs.analyze.faults.view import JUDGED_CYCLES, View, view_from
from hil.jobs.analyze.groups import Group, Groups
from hil.jobs.analyze.waveforms import Waveform

_FOLLOWED_CYCLES = 50  # beyond these, the phase of the earlier steady state is no longer known
_TOGETHER_CYCLES = 1.5


class Diagnosis:
    """Judges the episodes of one waveform, and adds to `notes` what it cannot settle."""

    def __init__(
        self, waveform: Waveform, groups: Groups, centre_hz: float, notes: list[str]
    ) -> None:
        self._waveform, self._groups, self._notes = waveform, groups, notes
        self._centre_hz, self._cycle_s = centre_hz, 1 / centre_hz
        self._last_s = waveform.start_s + waveform.duration_s
        self._explained: list[tuple[float, Group | None, str | None]] = []  # onset, voltages, type

    def faults_and_overcurrents(self, rises: list[Episode], sags: list[Episode]) -> list[Episode]:
        found: list[Episode] = []
        waiting = sorted(rises, key=lambda rise: rise.onset_s)
        while waiting:
            latest_s = waiting[0].onset_s + _TOGETHER_CYCLES * self._cycle_s
            together = [rise for rise in waiting if rise.onset_s <= latest_s]
            waiting = waiting[len(together) :]
            episodes = self._judge(together, waiting, sags)
            if episodes and episodes[-1].kind == "fault":
                followed_s = episodes[0].onset_s + _FOLLOWED_CYCLES * self._cycle_s
                over_s = min(episodes[-1].end_s or math.inf, followed_s) + self._cycle_s
                waiting = [rise for rise in waiting if rise.onset_s > over_s]
                for earlier in found:  # a lasting ground fault ends where a worse one takes over
                    if earlier.kind == "fault" and earlier.rows == episodes[0].rows:
                        earlier.end_s = min(earlier.end_s or math.inf, episodes[0].onset_s)
            found += episodes
        return found

    def name_sag(self, sag: Episode) -> None:
        """Give a sag the type of its fault, or else of the fault that would cause it."""
        group = self._groups.with_rows(sag.rows)
        if len(sag.rows) < 3:
            return
        for onset_s, voltages, fault_type in self._explained:
            if voltages == group and abs(onset_s - sag.onset_s) < _TOGETHER_CYCLES * self._cycle_s:
                sag.fault_type = fault_type
                return
        end_s = min(sag.end_s or self._last_s, sag.onset_s + JUDGED_CYCLES * self._cycle_s)
        if sag.stepped and not group.line_to_line and (seen := self._measure(sag, end_s)):
            evidence = View(seen, group, None, self._groups).evidence(seen.onset_s, end_s)
            voltage = evidence.voltage
            if voltage and voltage.size > max(0.05 * sag.before, 5 * voltage.noise):
                sag.fault_type = name_fault(evidence).fault_type

    def _measure(self, episode: Episode, end_s: float) -> Disturbance | None:
        onset_s = sharpen_onset_s(self._waveform, episode.rows, episode.onset_s, self._centre_hz)
        end_s = min(end_s, onset_s + _FOLLOWED_CYCLES * self._cycle_s)
        return measure_disturbance(self._waveform, onset_s, end_s, self._centre_hz)

    def _judge(
        self, together: list[Episode], later: list[Episode], sags: list[Episode]
    ) -> list[Episode]:
        """Every bay of a station feels a fault. List it for the one that carries the most of it."""
        by_group: dict[int, list[Episode]] = {}
        for rise in sorted(together, key=self._rank):
            by_group.setdefault(rise.rows[0], []).append(rise)
        overcurrents, warning = [], ""
        for own in by_group.values():
            rise, group = own[0], self._groups.with_rows(own[0].rows)
            # A machine's current soon decays, while its unbalance shows that the fault goes on.
            longest = max(own, key=lambda each: each.end_s or math.inf)
            if (found := self._cause(rise, longest, later)) is None:
                continue
            view, cause = found
            if cause.kind == "fault":
                first, *rest = self._faults(view, cause, longest, later, sags)
                return [replace(first, onset_s=rise.onset_s), *rest]
            if cause.may_be_fault:
                warning = f"Near {rise.onset_s:.2f} s, {group.name} shows {cause.reason}."
            if cause.kind and rise.measure == "phases":
                fault_type = "ABC" if cause.may_be_fault else None
                if len(rise.rows) == 3:
                    self._explained.append((view.disturbance.onset_s, view.voltages, fault_type))
                end_s = rise.eased_s if rise.ending == "eased" else rise.end_s
                overcurrents.append(
                    replace(rise, end_s=end_s, fault_type=fault_type, reason=cause.reason)
                )
        if warning:
            self._notes.append(f"{warning} The record does not tell which: no fault is listed.")
        return overcurrents

    def _cause(
        self, rise: Episode, longest: Episode, later: list[Episode]
    ) -> tuple[View, Cause] | None:
        """Judge one group's rise. `longest` is the one of its rises there that lasted longest."""
        group, end_s = self._groups.with_rows(rise.rows), longest.end_s or self._last_s
        lone = len(rise.rows) == 1 and not group.is_residual
        if lone and rise.extremes[0] < SURE_RISE * rise.before:
            return None
        if (seen := self._measure(rise, self._last_s)) is None:
            return None
        view = view_from(seen, group, self._groups, end_s)
        end_s = min(end_s, view.recovered_s())
        own = view.judged(group, seen.onset_s, end_s)
        if own is None or not (own.is_mostly_fundamental or len(rise.rows) == 3):
            return None
        twice = 2 * rise.extremes.max()
        worse_s = [
            e.onset_s for e in later[:20] if e.rows == rise.rows and e.extremes.max() > twice
        ]
        evidence = view.evidence(seen.onset_s, min([end_s, *worse_s]))
        if lone:
            return view, Cause("fault" if voltages_show_a_fault(evidence) else "overcurrent")
        # Any step makes a brief unbalance, whose end says nothing of how the current ends.
        ending = (rise if rise.measure == "phases" else longest).ending
        cause = find_cause(evidence, ending, (end_s - rise.onset_s) / self._cycle_s)
        if cause.kind == "fault":
            return None if ending != "cleared" and view.is_energising(end_s) else (view, cause)
        if not group.is_residual:
            return view, cause
        alone = only_residual_rose(own, evidence, of_current=group.quantity == "current")
        return (view, ONLY_RESIDUAL) if alone else None

    def _faults(
        self, view: View, cause: Cause, rise: Episode, later: list[Episode], sags: list[Episode]
    ) -> list[Episode]:
        group, onset_s = self._groups.with_rows(rise.rows), view.disturbance.onset_s
        if cause is ONLY_RESIDUAL:
            naming = Naming(None, cause.reason, "phases")
            return [self._fault(view, group, naming, onset_s, rise.end_s)]
        if cause.reason:
            self._notes.append(f"The fault near {onset_s:.2f} s is small. {cause.reason}")
        phases = (view.currents or view.voltages) if group.is_residual else None
        return self._stages(view, phases or group, self._fault_end_s(view, rise, later, sags))

    def _rank(self, rise: Episode) -> tuple[bool, bool, bool, float]:
        """Sets of currents come first, and the largest rise among them."""
        group = self._groups.with_rows(rise.rows)
        size = (rise.extremes.max() - rise.before) * group.to_primary
        return len(rise.rows) == 1, group.quantity != "current", rise.measure != "phases", -size

    def _fault_end_s(
        self, view: View, rise: Episode, later: list[Episode], sags: list[Episode]
    ) -> float | None:
        """A fault goes on while it spreads, and while a decayed current holds the voltage down."""
        seen, end_s = view.disturbance, rise.end_s or math.inf
        for other in later:
            if other.rows == rise.rows and other.onset_s < end_s + self._cycle_s / 2:
                end_s = max(end_s, other.end_s or math.inf)
        everywhere = np.ones(len(seen.starts_s), dtype=bool)
        voltage, current = (view.change(g, everywhere) for g in (view.voltages, view.currents))
        if (
            voltage
            and current
            and voltage.added.shape == current.added.shape == (3, len(everywhere))
        ):
            flow = np.hypot(np.abs(current.during), current.distortion)
            flow, depth = flow[np.argmax(current.sizes)], np.abs(voltage.added).max(axis=0)
            held = (depth > max(0.7 * depth[0], 0.03 * voltage.level)) & (
                flow > max(0.03 * flow.max(), 0.3 * current.level)
            )
            held_s = seen.starts_s[-1 if held.all() else np.argmin(held)]
            if held_s > end_s + self._cycle_s:
                own = [s for s in sags if s.onset_s < held_s < (s.end_s or math.inf)]
                sag_end_s = max((s.end_s or math.inf for s in own), default=math.inf)
                end_s = sag_end_s if held.all() else held_s + self._cycle_s / 2
        if end_s > view.recovered_s() + self._cycle_s:
            end_s = view.recovered_s()
        return None if end_s == math.inf else float(end_s)

    def _stages(self, view: View, source: Group, end_s: float | None) -> list[Episode]:
        """Return a fault for each stage that takes in another phase, or ground."""
        onset_s, last_s = view.disturbance.onset_s, end_s or self._last_s
        edges_s = [onset_s, *self._steps_s(view, source, last_s), last_s]
        stages: list[tuple[float, Naming]] = []
        for start_s, stop_s in pairwise(edges_s):
            naming = name_fault(view.evidence(start_s, stop_s))
            if not stages or _spreads(stages[-1][1], naming):
                stages.append((start_s, naming))
        self._explained.append((onset_s, view.voltages, stages[0][1].fault_type))
        ends_s = [*(start_s for start_s, _ in stages[1:]), end_s]
        return [
            self._fault(view, source, naming, start_s, stop_s)
            for (start_s, naming), stop_s in zip(stages, ends_s, strict=True)
        ]

    def _steps_s(self, view: View, source: Group, end_s: float) -> Iterator[float]:
        """Yield the times within a fault at which a phase, or the residual, takes a step up."""
        seen = view.disturbance
        change = seen.change(source.rows, seen.windows(seen.onset_s, end_s))
        if change is None:
            return
        sizes = np.hypot(np.abs(change.added), change.distortion)
        if change.distortion.max(axis=0)[:HOPS].max() < 0.1 * change.size:  # saturation fakes one
            sizes = np.r_[sizes, np.abs(change.added.sum(axis=0, keepdims=True))]
        apart = round(WINDOW_CYCLES * HOPS) + 1
        earlier, later = np.maximum.accumulate(sizes, axis=1)[:, :-apart], sizes[:, apart:]
        grown = np.max((later - 2 * earlier) / (later[:3].max(axis=0) + 1e-300), axis=0)
        last_s = seen.onset_s
        for at in np.flatnonzero(grown > 0.2):
            if seen.starts_s[at] < last_s:
                continue
            middle = at + int(np.argmax(grown[at : at + HOPS]))
            about_s = seen.starts_s[middle] + (WINDOW_CYCLES + 0.1) * seen.cycle_s
            last_s = sharpen_onset_s(self._waveform, source.rows, about_s, self._centre_hz)
            if end_s - last_s > WINDOW_CYCLES * seen.cycle_s:
                yield last_s

    def _fault(
        self, view: View, source: Group, naming: Naming, start_s: float, end_s: float | None
    ) -> Episode:
        seen = view.disturbance
        if naming.unclear:
            what = "whether it reaches ground" if naming.fault_type else "which phases it joins"
            when = f"the fault near {start_s:.2f} s"
            self._notes.append(f"The record of {when} does not show {what}: {naming.reason}.")
        windows = seen.windows(start_s, end_s or self._last_s)
        levels = np.abs(seen.whole.during[source.rows][:, windows])
        is_drop = source.quantity != "current" and not source.is_residual
        return Episode(
            "fault",
            source.rows,
            start_s,
            extremes=(np.fmin if is_drop else np.fmax).reduce(levels, axis=1),
            before=float(np.abs(seen.whole.before[source.rows]).max()),
            end_s=end_s,
            fault_type=naming.fault_type,
            reason=naming.reason,
        )


def _spreads(earlier: Naming, later: Naming) -> bool:
    added = set(later.fault_type or "") - set(earlier.fault_type or "")
    return bool(added - {"G"}) or (bool(added) and not earlier.unclear and not later.unclear)
