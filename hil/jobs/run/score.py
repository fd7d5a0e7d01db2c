"""From raw blocks to a run's result. A live run and a saved one go the same way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.errors import BenchError, InputError
from estimators.interface import Floats
from hil.checks.accuracy import POSITIVE_SEQUENCES
from hil.checks.outcome import Outcome, overall
from hil.jobs.run.meter_log import score_saved_readings
from hil.jobs.run.meter_verdict import with_meter
from hil.jobs.run.result import EstimatorScore, RunResult, WorstErrors
from hil.jobs.run.signal import Signal, saved_signal
from hil.jobs.run.store import Manifest, open_run
from hil.jobs.run.worst_errors import DEAD_PU, Score
from hil.loop.guards import BiasGuard, SilenceGuard
from hil.loop.snapshot import History, Track
from hil.scenarios.truth import Truth
from hil.user_code import choose_estimators, make_estimator


def choose_streams(channels: Sequence[str], *, positive_sequence: bool) -> dict[str, list[int]]:
    """Return what is scored, each with its rows among `channels`."""
    if not positive_sequence:
        return {name: [row] for row, name in enumerate(channels)}
    streams = {
        name: [channels.index(phase) for phase in phases]
        for name, phases in POSITIVE_SEQUENCES.items()
        if set(phases) <= set(channels)
    }
    if not streams:
        raise InputError(
            f"A positive sequence needs three phases, and only {', '.join(channels)} is read "
            "back. Wire three, and play them with --phases 3."
        )
    return streams


@dataclass(frozen=True)
class Lineup:
    """The estimators of a run. One that the user did not choose never decides a verdict."""

    names: tuple[str, ...]
    deciding: tuple[str, ...]
    positive_sequence: bool

    @classmethod
    def of(cls, estimators: Sequence[str] | str | None, *, positive_sequence: bool) -> "Lineup":
        names = choose_estimators(estimators)
        return cls(names, names if estimators else names[:1], positive_sequence)

    @property
    def named(self) -> tuple[str, ...]:
        return self.names if self.deciding == self.names else ()


class Scoring:
    """Estimators get samples and nothing else; the truth meets only what they return."""

    def __init__(self, manifest: Manifest, lineup: Lineup) -> None:
        scenario, names, positive_sequence = (
            manifest.scenario,
            lineup.names,
            lineup.positive_sequence,
        )
        self.truth = Truth(scenario.model_copy(update={"snr_db": None}))
        self.stream = manifest.aligned_stream()
        self._channels = list(manifest.readbacks)
        self.streams = choose_streams(self._channels, positive_sequence=positive_sequence)
        rows = np.array(list(self.streams.values()))
        self._rows = rows if positive_sequence else rows[:, 0]
        self._estimators = {
            name: make_estimator(
                name,
                sample_rate_hz=self.stream.sample_rate_hz,
                nominal_hz=scenario.nominal_hz,
                phases=rows.shape[1],
            )
            for name in names
        }
        phase_known = self.stream.timebase.phase_known
        self.scores = {
            name: Score(
                name,
                self.truth,
                list(self.streams),
                phase_known=phase_known,
                under_test=manifest.under_test,
            )
            for name in names
        }
        self._histories = {name: History() for name in names}
        self._count = 0
        self._truth_rows = [self.truth.channels.index(name) for name in self._channels]
        peaks_pu, rate_hz = self.truth.peaks_pu[self._truth_rows], self.stream.sample_rate_hz
        self._silence = SilenceGuard(self._channels, peaks_pu, rate_hz, least_share=0.1)
        self._bias = BiasGuard(self._channels, rate_hz)

    def feed(self, first: int, raw: Floats) -> None:
        samples = self.stream.process(first, raw)
        if not samples.size:
            return
        rate_hz = self.stream.sample_rate_hz
        time_s = self.stream.time_s((self._count + np.arange(samples.shape[1])) / rate_hz)
        self._count += samples.shape[1]
        played = self.truth.render(time_s)[self._truth_rows]
        self._silence.check(samples, played)
        self._bias.check(samples, played)
        for name, estimator in self._estimators.items():
            estimates = self.stream.refer(estimator.process(samples[self._rows]))
            self.scores[name].add(estimates)
            self._histories[name].add(estimates)

    def tracks(self) -> tuple[Track, ...]:
        return tuple(
            history.track(name, dict(self.scores[name].worst))
            for name, history in self._histories.items()
        )


def conclude(
    manifest: Manifest, lineup: Lineup, scoring: Scoring | None, signal: Signal | None = None
) -> RunResult:
    """Make the result. After a bench error there are no figures, since none can be trusted."""
    scenario, warnings = manifest.scenario, manifest.warnings
    if manifest.error or scoring is None:
        outcome = Outcome.INCONCLUSIVE if scenario.has_limits else Outcome.DONE
        outcome = Outcome.ERROR if manifest.error else outcome
        blank = dict.fromkeys(WorstErrors.model_fields, math.nan)
        scores = dict.fromkeys(
            lineup.names, EstimatorScore.model_validate(blank | {"outcome": outcome})
        )
        uncertainty, traces, unscored, checks = None, {}, [], []
    else:
        uncertainty = scoring.stream.uncertainty_at(scoring.truth.highest_hz)
        scores = {
            name: score.summary(uncertainty, complete=manifest.complete)
            for name, score in scoring.scores.items()
        }
        traces = {name: score.trace() for name, score in scoring.scores.items()}
        checks = [
            check
            for name in lineup.deciding
            for check in scoring.scores[name].checks(uncertainty, complete=manifest.complete)
        ]
        unscored = _unscored_parts(scoring.truth)
    if not manifest.complete and not manifest.error:
        warnings = (*warnings, "The run is incomplete: it was stopped before its end.")
    return RunResult(
        outcome=overall(scores[name].outcome for name in lineup.deciding),
        simulated=manifest.simulated,
        error=manifest.error,
        warnings=warnings,
        not_tested=(*manifest.not_tested, *unscored),
        bench=manifest.bench,
        checks=tuple(checks),
        estimators=scores,
        decided_by=lineup.deciding,
        signal=signal,
        complete=manifest.complete,
        provisional=manifest.timebase is not None and manifest.timebase.provisional,
        uncertainty=uncertainty,
        sample_rate_hz=manifest.sample_rate_hz,
        delay_s=manifest.delay_s,
        clock_ratio_ppm=manifest.clock_ratio_ppm,
        seed=manifest.seed,
        scenario=scenario,
        traces=traces,
    )


def _unscored_parts(truth: Truth) -> list[str]:
    parts = []
    for number, piece in enumerate(truth.pieces, 1):
        if not truth.is_tested(piece):
            parts.append(f"Segment {number}, which lies wholly inside the exclusions.")
        elif dead := [
            n for n, p in zip(truth.channels, piece.phasors, strict=True) if abs(p) <= DEAD_PU
        ]:
            parts.append(f"{', '.join(dead)} in segment {number}, where there is no signal.")
    return parts


def score_saved(folder: Path | str, lineup: Lineup) -> RunResult:
    saved = open_run(folder)
    manifest, scoring, reached = saved.manifest, None, saved.scans
    if manifest.timebase and not manifest.error:
        scoring = Scoring(manifest, lineup)
        try:
            for first, raw in saved.blocks():
                reached = first + raw.shape[1]
                scoring.feed(first, raw)
        except BenchError as error:
            manifest = manifest.model_copy(update={"error": str(error)})
    result = conclude(
        manifest, lineup, scoring, saved_signal(replace(saved, manifest=manifest), reached)
    )
    if manifest.meter:
        return with_meter(result, score_saved_readings(saved.folder, manifest), lineup.named)
    return result


def score(
    folder: Path | str,
    estimators: Sequence[str] | str | None = None,
    *,
    positive_sequence: bool = False,
) -> RunResult:
    """Score a saved run again, with any estimators and no hardware."""
    return score_saved(folder, Lineup.of(estimators, positive_sequence=positive_sequence))
