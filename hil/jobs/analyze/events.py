"""Faults, overcurrents, sags, swells and interruptions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from drivers.recordings import Channel
from estimators.interface import Floats
from hil.jobs.analyze.detectors import MOST_EPISODES, Episode, RiseDetector, VoltageDetector
from hil.jobs.analyze.faults.diagnosis import Diagnosis
from hil.jobs.analyze.findings import Event
from hil.jobs.analyze.fundamentals import Fundamentals
from hil.jobs.analyze.groups import Group, Groups
from hil.jobs.analyze.phasors import (
    FEWEST_CYCLES,
    FITTED_CYCLES,
    Phasors,
    fit_cycles,
    kalman_phasors,
)
from hil.jobs.analyze.sets import PhaseSet
from hil.jobs.analyze.tracking import Tuning
from hil.jobs.analyze.waveforms import Selection, Waveform

_MOST_NOTES = 10


class EventFinder:
    """Follows every three-phase set, each lone voltage or current, and each residual."""

    def __init__(
        self, channels: Sequence[Channel], sets: Sequence[PhaseSet], measured: Fundamentals
    ) -> None:
        self.notes: list[str] = []
        self.groups = Groups(channels, sets, measured)
        self._channels, self._measured = channels, measured
        self._unsettled: list[str] = []
        self._normal: Floats | None = None
        self._noise = measured.noise_rms
        self._clear_voltages: list[list[int]] = []

    def find(
        self, selection: Selection, tuning: Tuning, on_phasors: Callable[[Phasors], None]
    ) -> list[Event]:
        events: list[Event] = []
        for waveform in selection.waveforms():
            if waveform.duration_s * tuning.centre_hz >= FEWEST_CYCLES:
                events += self._find_in(waveform, tuning, on_phasors)
        self.notes += self._unsettled[:_MOST_NOTES]
        if (more := len(self._unsettled) - _MOST_NOTES) > 0:
            self.notes.append(f"{more} later disturbance(s) are as unclear. See them with --start.")
        if len(events) > MOST_EPISODES:
            self.notes.append(
                f"Only the first {MOST_EPISODES} events are listed. See the rest with --start."
            )
        return sorted(events, key=lambda event: event.onset_s)[:MOST_EPISODES]

    def _find_in(
        self, waveform: Waveform, tuning: Tuning, on_phasors: Callable[[Phasors], None]
    ) -> list[Event]:
        if self._normal is None:
            self._normal = self._learn_levels(waveform, tuning.centre_hz)
        of_voltage = [
            VoltageDetector(kind, rows, self._normal[rows])
            for rows in self._clear_voltages
            for kind in ("sag", "swell", "interruption")
        ]
        of_rises = self._rise_detectors(self._normal)
        apart_hz = self._apart_hz(tuning)
        for centre_hz in dict.fromkeys([tuning.centre_hz, *apart_hz.values()]):
            own = [
                detector
                for detector in of_voltage + of_rises
                if apart_hz.get(detector.rows[0], tuning.centre_hz) == centre_hz
            ]
            for phasors in kalman_phasors(waveform, replace(tuning, centre_hz=centre_hz)):
                if centre_hz == tuning.centre_hz:
                    on_phasors(phasors)
                for detector in own:
                    detector.feed(phasors)
        episodes = [episode for detector in of_voltage for episode in detector.episodes]
        sags = [episode for episode in episodes if episode.kind == "sag"]
        rises = [episode for detector in of_rises for episode in detector.episodes]
        if any(len(detector.episodes) > MOST_EPISODES for detector in of_rises):
            self.notes.append(
                f"Only a channel's first {MOST_EPISODES} steps of current were examined for "
                "faults. See the rest with --start."
            )
        diagnosis = Diagnosis(waveform, self.groups, tuning.centre_hz, self._unsettled)
        of_current = diagnosis.faults_and_overcurrents(rises, sags)
        for sag in sags:
            diagnosis.name_sag(sag)
        episodes = of_current + _without_interrupted_sags(episodes, 1 / tuning.centre_hz)
        return [self._event(episode, waveform) for episode in episodes]

    def _apart_hz(self, tuning: Tuning) -> dict[int, float]:
        """Return the lone channels that hold a clean tone of another system, as a scope's may."""
        measured = self._measured
        clean = measured.noise_rms < 0.2 * measured.largest_rms
        apart = clean & (np.abs(measured.frequency_hz / tuning.centre_hz - 1) > 0.08)
        lone = [g.rows[0] for g in self.groups.voltages + self.groups.currents if len(g.rows) == 1]
        return {row: round(measured.frequency_hz[row]) for row in lone if apart[row]}

    def _learn_levels(self, waveform: Waveform, centre_hz: float) -> Floats:
        """Return each channel's normal level, and note its noise."""
        measured = self._measured
        first = fit_cycles(waveform, 0, FITTED_CYCLES, centre_hz)
        # A channel that starts dead, or fades in, is judged against the level that it reaches.
        at_start, largest = np.abs(first.phasors[:, 0]), measured.largest_rms
        steady = first.residual_rms < np.maximum(5 * measured.noise_rms, 0.1 * at_start)
        normal = np.where(steady & (at_start > largest / 10), at_start, largest)
        # In a short record, the one window of the first pass takes an event for noise.
        self._noise = np.where(
            first.found | (measured.burst_rms > 0),
            np.minimum(first.residual_rms, measured.noise_rms),
            measured.noise_rms,
        )
        # Keep the voltages whose noise, averaged over a cycle, is six deviations from a sag.
        clear = self._noise < normal * 0.02 * math.sqrt(waveform.sample_rate_hz / centre_hz / 2)
        # Beside true waveforms, the ripple on a column of RMS values or on a DC link is no voltage.
        ripples = np.abs(first.offset) > 10 * normal
        voltages = [group.rows for group in self.groups.voltages]
        voltages = [rows for rows in voltages if not ripples[rows].all()] or voltages
        self._clear_voltages = [
            kept for rows in voltages if (kept := [r for r in rows if clear[r]])
        ]
        if noisy := [self._channels[r].name for rows in voltages for r in rows if not clear[r]]:
            self.notes.append(f"Too weak or noisy to watch for sags: {', '.join(noisy)}.")
        self.groups.sets = [
            each
            for each in self.groups.sets
            if each.quantity == "current" or clear[each.rows].any()
        ]
        return normal

    def _rise_detectors(self, normal: Floats) -> list[RiseDetector]:
        def floor(group: Group, share: float, times_noise: float) -> float:
            return max(share * group.normal_rms, times_noise * self._noise[group.rows].min())

        groups = self.groups
        detectors = [RiseDetector(each.rows, floor(each, 0.1, 10)) for each in groups.currents]
        for each in groups.sets:
            if each.quantity == "current":
                least = floor(each, 0.005, 1 if normal[each.rows].min() > floor(each, 0, 5) else 5)
                detectors.append(RiseDetector(each.rows, least, "negative"))
            else:
                least = max(0.08 * normal[each.rows].max(), floor(each, 0, 3))
            detectors.append(RiseDetector(each.rows, least, "zero"))
        return detectors + [
            RiseDetector(each.rows, floor(each, 0.1, 5))
            for each in groups.residuals
            if each.normal_rms
        ]

    def _event(self, episode: Episode, waveform: Waveform) -> Event:
        group = self.groups.with_rows(episode.rows)
        last_s = waveform.start_s + waveform.duration_s
        onset_s = min(max(episode.onset_s, waveform.start_s), last_s)
        end_s = last_s if episode.end_s is None else min(max(episode.end_s, onset_s), last_s)
        falls = episode.is_drop or (episode.kind == "fault" and group in self.groups.voltages)
        worst = np.argmin(episode.extremes) if falls else np.argmax(episode.extremes)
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
            reason=episode.reason,
        )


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
