"""Faults, sags, swells and interruptions, from the Kalman phasors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.recordings import Channel
from estimators.interface import Floats
from hil.jobs.analyze.detectors import CurrentDetector, Episode, VoltageDetector
from hil.jobs.analyze.findings import Event
from hil.jobs.analyze.fundamentals import Fundamentals
from hil.jobs.analyze.phasors import (
    FEWEST_CYCLES,
    FITTED_CYCLES,
    Phasors,
    fit_cycles,
    kalman_phasors,
)
from hil.jobs.analyze.sets import PhaseSet, base_units, is_residual, quantity_of
from hil.jobs.analyze.tracking import Tuning
from hil.jobs.analyze.waveforms import Selection, Waveform

MOST_EVENTS = 1000
_OF_CURRENT = ("fault", "overcurrent")


@dataclass(frozen=True)
class _Group:
    name: str
    rows: list[int]
    typed: bool  # whether its phasors can tell a fault's type


class EventFinder:
    """Follows every three-phase set, and each lone voltage or current."""

    def __init__(
        self, channels: Sequence[Channel], sets: Sequence[PhaseSet], measured: Fundamentals
    ) -> None:
        self.notes: list[str] = []
        self._channels, self._measured = channels, measured
        self._normal: Floats | None = None
        self._noise = measured.noise_rms
        in_sets = {row for each in sets for row in each.rows}
        groups = [(s.quantity, _Group(s.name, list(s.rows), not s.line_to_line)) for s in sets] + [
            (quantity_of(channel), _Group(channel.name, [row], False))
            for row, channel in enumerate(channels)
            if row not in in_sets
            and not is_residual(channel)
            and math.isfinite(measured.frequency_hz[row])
        ]
        self._currents = [group for quantity, group in groups if quantity == "current"]
        # What has no unit or telling name is taken for a voltage, if nothing else is one.
        self._voltages = [group for quantity, group in groups if quantity == "voltage"] or [
            group for quantity, group in groups if quantity == "unknown"
        ]

    def find(
        self, selection: Selection, tuning: Tuning, on_phasors: Callable[[Phasors], None]
    ) -> list[Event]:
        events: list[Event] = []
        for waveform in selection.waveforms():
            if waveform.duration_s * tuning.centre_hz >= FEWEST_CYCLES:
                events += self._find_in(waveform, tuning, selection.skews_s, on_phasors)
        if len(events) > MOST_EVENTS:
            self.notes.append(
                f"Only the first {MOST_EVENTS} events are listed. See the rest with --start."
            )
        return sorted(events, key=lambda event: event.onset_s)[:MOST_EVENTS]

    def _find_in(
        self,
        waveform: Waveform,
        tuning: Tuning,
        skews_s: Floats,
        on_phasors: Callable[[Phasors], None],
    ) -> list[Event]:
        detectors: list[VoltageDetector | CurrentDetector] | None = None
        for phasors in kalman_phasors(waveform, tuning, skews_s):
            on_phasors(phasors)
            if detectors is None:
                detectors = self._detectors(waveform, tuning.centre_hz)
            for detector in detectors:
                if len(detector.episodes) <= MOST_EVENTS:
                    detector.feed(phasors)
        episodes = [episode for detector in detectors or [] for episode in detector.episodes]
        episodes = [
            episode
            for episode in episodes
            if episode.kind not in _OF_CURRENT or _alternates(waveform, episode, tuning.centre_hz)
        ]
        cycle_s = 1 / tuning.centre_hz
        episodes = _one_a_fault(_without_interrupted_sags(episodes, cycle_s), cycle_s)
        return [self._event(episode, waveform) for episode in episodes]

    def _detectors(
        self, waveform: Waveform, centre_hz: float
    ) -> list[VoltageDetector | CurrentDetector]:
        measured = self._measured
        if self._normal is None:
            first = fit_cycles(waveform, 0, FITTED_CYCLES, centre_hz)
            # A channel that starts dead, or fades in, is judged against the level that it reaches.
            at_start, largest = np.abs(first.phasors[:, 0]), measured.largest_rms
            steady = first.residual_rms < np.maximum(5 * measured.noise_rms, 0.1 * at_start)
            self._normal = np.where(steady & (at_start > largest / 10), at_start, largest)
            # In a short record, the one window of the first pass takes an event for noise.
            self._noise = np.where(
                first.found | (measured.burst_rms > 0),
                np.minimum(first.residual_rms, measured.noise_rms),
                measured.noise_rms,
            )
            self._voltages = self._clear_enough(self._normal, waveform.sample_rate_hz / centre_hz)
        detectors: list[VoltageDetector | CurrentDetector] = [
            VoltageDetector(kind, group.rows, self._normal[group.rows], typed=group.typed)
            for group in self._voltages
            for kind in ("sag", "swell", "interruption")
        ]
        in_sets = [group for group in self._voltages if len(group.rows) == 3]
        voltage_rows = [row for group in in_sets or self._voltages for row in group.rows]
        for group in self._currents:
            largest = measured.largest_rms[group.rows].max() or measured.burst_rms[group.rows].max()
            floor = max(0.1 * largest, 10 * self._noise[group.rows].min())
            channel = self._channels[group.rows[0]]
            amperes = base_units(channel) * (channel.factor_to("primary") or 1.0)
            detectors.append(CurrentDetector(group.rows, floor, amperes, voltage_rows))
        return detectors

    def _clear_enough(self, normal: Floats, per_cycle: float) -> list[_Group]:
        """Keep the voltages whose noise, averaged over a cycle, is six deviations from a sag."""
        clear = self._noise < normal * 0.02 * math.sqrt(per_cycle / 2)
        kept = []
        for group in self._voltages:
            if rows := [row for row in group.rows if clear[row]]:
                kept.append(replace(group, rows=rows, typed=group.typed and len(rows) == 3))
        if noisy := [
            self._channels[r].name for g in self._voltages for r in g.rows if not clear[r]
        ]:
            self.notes.append(f"Too weak or noisy to watch for sags: {', '.join(noisy)}.")
        return kept

    def _event(self, episode: Episode, waveform: Waveform) -> Event:
        group = next(g for g in self._voltages + self._currents if g.rows == episode.rows)
        last_s = waveform.start_s + waveform.duration_s
        onset_s = min(max(episode.onset_s, waveform.start_s), last_s)
        end_s = last_s if episode.end_s is None else min(max(episode.end_s, onset_s), last_s)
        worst = np.argmin(episode.extremes) if episode.is_drop else np.argmax(episode.extremes)
        return Event(
            kind=episode.kind,
            fault_type=episode.fault_type,
            onset_s=onset_s,
            duration_s=end_s - onset_s,
            ended=episode.end_s is not None,
            source=group.name,
            unit=self._channels[episode.rows[0]].unit,
            extreme_channel=self._channels[episode.rows[worst]].name,
            extreme_rms=episode.extremes[worst],
            before_rms=episode.before,
        )


def _alternates(waveform: Waveform, episode: Episode, centre_hz: float) -> bool:
    """Any step in a channel shows in its phasor. A fault's current is mostly the fundamental."""
    per_cycle = waveform.sample_rate_hz / centre_hz
    first = round((episode.onset_s - waveform.start_s) * waveform.sample_rate_hz + per_cycle / 4)
    first = max(0, min(first, waveform.count - math.ceil(1.3 * per_cycle)))
    fit = fit_cycles(waveform, first, 1.3, centre_hz)
    row = max(episode.rows, key=lambda row: abs(fit.phasors[row, 0]))
    rms = abs(fit.phasors[row, 0])
    return bool(rms > fit.residual_rms[row] and rms > abs(fit.offset[row]) / 2)


def _without_interrupted_sags(episodes: list[Episode], cycle_s: float) -> list[Episode]:
    """An interruption is a sag as well. List that only if it is clearly the longer."""
    interruptions = [each for each in episodes if each.kind == "interruption"]

    def is_interruption(sag: Episode) -> bool:
        return any(
            other.rows == sag.rows
            and abs(other.onset_s - sag.onset_s) < 2 * cycle_s
            and abs((other.end_s or 0) - (sag.end_s or 0)) < 2 * cycle_s
            for other in interruptions
        )

    return [each for each in episodes if each.kind != "sag" or not is_interruption(each)]


def _one_a_fault(episodes: list[Episode], cycle_s: float) -> list[Episode]:
    """Every bay of a station feels a fault. Keep the one that carries the most of it."""
    kept: list[Episode] = []
    faults_s: list[tuple[float, float]] = []
    for episode in sorted(episodes, key=lambda each: (each.kind != "fault", -each.strength)):
        of_current = episode.kind in _OF_CURRENT
        if of_current and any(start <= episode.onset_s <= end for start, end in faults_s):
            continue
        kept.append(episode)
        if episode.kind == "fault":
            last_s = min(episode.end_s or math.inf, episode.onset_s + 10 * cycle_s)
            faults_s.append((episode.onset_s - cycle_s, last_s + cycle_s))
    return kept
