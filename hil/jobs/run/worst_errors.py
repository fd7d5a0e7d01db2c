"""One estimator's score, gathered block by block in bounded memory."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from estimators import Estimates
from estimators.interface import Complexes, Flags, Floats
from hil.bench.under_test import Level, UnderTest, clock_note
from hil.checks.accuracy import ERRORS, POSITIVE_SEQUENCES, errors_of, true_values
from hil.checks.check import Check
from hil.checks.outcome import Outcome, judge, overall
from hil.jobs.run.result import EstimatorScore, Trace, WorstErrors
from hil.loop.conditioning import Uncertainty
from hil.scenarios.truth import Truth

TRACE_BINS = 600
DEAD_PU = 1e-3  # a channel this low has no phase or frequency to score
_LONGEST_GAP_S = 0.6  # without a report; the standard's slowest filter lags by 0.51 s
_WORST = [name.removeprefix("max_") for name in WorstErrors.model_fields]
_MAGNITUDE_ALONE = "This is the error of magnitude alone, since the phase was not known."


class Score:
    def __init__(
        self,
        name: str,
        truth: Truth,
        streams: Sequence[str],
        *,
        phase_known: bool,
        under_test: UnderTest | None,
    ) -> None:
        self._name, self._under_test = name, under_test
        self._truth, self._streams, self._phase_known = truth, streams, phase_known
        self._levels = [_level_of(stream, under_test) for stream in streams] if under_test else []
        self._least_tve = np.zeros(len(streams))  # that any level within its tolerance leaves
        self._most_tve = np.zeros(len(streams))
        self.worst: dict[str, Floats] = collections.defaultdict(
            lambda: np.full(len(streams), np.nan)
        )
        self._binned: dict[str, Floats] = collections.defaultdict(
            lambda: np.full(TRACE_BINS, np.nan)
        )
        self._scored = np.zeros(len(streams), dtype=int)
        self._invalid = np.zeros(len(streams), dtype=int)
        self._latest_s = self._longest_gap_s = 0.0

    def add(self, estimates: Estimates) -> None:
        """Take estimates on the scenario's time axis."""
        time_s = estimates.time_s
        if not len(time_s):
            return
        inside_s = np.clip(time_s, self._latest_s, max(self._latest_s, self._truth.duration_s))
        gaps_s = np.diff(inside_s, prepend=self._latest_s)
        self._longest_gap_s = max(self._longest_gap_s, gaps_s.max())
        self._latest_s = inside_s[-1]

        true = true_values(self._truth, self._streams, time_s)
        scored = self._truth.is_scored(time_s) & (np.abs(true.phasor) > DEAD_PU)
        sizes = {name: np.abs(error) for name, error in errors_of(estimates, true).items()}
        sound = estimates.valid & np.isfinite(sum(sizes.values()))
        self._scored += scored.sum(axis=1)
        self._invalid += (scored & ~sound).sum(axis=1)
        if not self._phase_known:
            sizes["tve_percent"][:] = np.nan

        if self._levels:
            self._bound_tve(estimates.phasor, true.phasor, scored & sound)

        bins = np.clip(time_s / self._truth.duration_s * TRACE_BINS, 0, TRACE_BINS - 1).astype(int)
        for name, size in sizes.items():
            counted = np.where(scored, size, np.nan)
            self.worst[name] = np.fmax(self.worst[name], np.fmax.reduce(counted, axis=1))
            self._bin(name, bins, np.fmax.reduce(counted, axis=0))
        shown = estimates.valid[0] & (time_s >= 0)
        self._binned["frequency_hz"][bins[shown]] = estimates.frequency_hz[0, shown]

    def _bound_tve(self, phasor: Complexes, true: Complexes, counted: Flags) -> None:
        """The source's tolerance can move a magnitude, but it can never account for a phase."""
        ratio = np.where(counted, phasor, 1) / np.where(counted, true, 1)
        ratio = ratio if self._phase_known else np.abs(ratio)
        share = np.array([[each.tolerance_percent / 100] for each in self._levels])
        share = np.nan_to_num(share, nan=np.inf)
        gains = 1 / (1 + share), 1 / np.maximum(1 - share, 1e-9)  # that would undo its error
        best = np.clip(ratio.real / np.maximum(np.abs(ratio) ** 2, 1e-30), *gains)
        least, *ends = (100 * (counted * np.abs(g * ratio - 1)).max(axis=1) for g in (best, *gains))
        self._least_tve = np.maximum(self._least_tve, least)
        self._most_tve = np.max([self._most_tve, *ends], axis=0)

    def _bin(self, name: str, bins: np.ndarray, values: Floats) -> None:
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        kept = self._binned[name]
        kept[bins[starts]] = np.fmax(kept[bins[starts]], np.fmax.reduceat(values, starts))

    def summary(self, uncertainty: Uncertainty, *, complete: bool) -> EstimatorScore:
        return EstimatorScore(
            **{f"max_{name}": np.fmax.reduce(self.worst[name]) for name in _WORST},
            outcome=overall(each.outcome for each in self.checks(uncertainty, complete=complete)),
            remark=self._flaw(complete=complete),
            scored=self._scored.sum(),
            invalid=self._invalid.sum(),
            channels={
                stream: WorstErrors(**{f"max_{name}": self.worst[name][row] for name in _WORST})
                for row, stream in enumerate(self._streams)
            },
        )

    def trace(self) -> Trace:
        return Trace(**{name: self._binned[name].tolist() for name in Trace.model_fields})

    def checks(self, uncertainty: Uncertainty, *, complete: bool) -> Iterator[Check]:
        """Yield one check for each limit on each channel that carried a signal."""
        flaw = self._flaw(complete=complete)
        rows = np.flatnonzero(self._scored | (not self._scored.any())).tolist()
        for row, (name, limit) in itertools.product(rows, self._truth.scenario.limits):
            if limit is None:
                continue
            value, own = self.worst[name][row], getattr(uncertainty, name)
            by_magnitude = name == "tve_percent" and not self._phase_known
            if by_magnitude:
                value = self.worst["magnitude_error_percent"][row]
            if name == "tve_percent" and self._levels:
                own = self._tve_uncertainty(row, value, limit)
            outcome = judge(value, high=limit, uncertainty=own)
            note = self._hint(name, row) if outcome is Outcome.INCONCLUSIVE else ""
            if by_magnitude:  # which can show that TVE is too large, but not that it is small
                outcome = overall([Outcome.INCONCLUSIVE, outcome])
                note = f"{_MAGNITUDE_ALONE} {note}".strip()
            if not complete:  # the clocks were not confirmed, so not even a failure is sure
                outcome, note = Outcome.INCONCLUSIVE, "The run was stopped before its end."
            elif flaw and (self._invalid[row] or not self._invalid.any()):
                outcome, note = Outcome.FAIL, f"{flaw.capitalize()}."
            yield Check(
                subject=self._name,
                channel=self._streams[row],
                quantity=name,
                value=value,
                unit=ERRORS[name],
                high=limit,
                uncertainty=own,
                outcome=outcome,
                note=note,
            )

    def _tve_uncertainty(self, row: int, value: float, limit: float) -> float:
        """Return how far the source's level may have moved the value towards the limit."""
        least, most = self._least_tve[row], self._most_tve[row]
        if math.isnan(self._levels[row].tolerance_percent) and least <= limit:
            return math.nan
        return max(0.0, value - least if value > limit else most - value)

    def _hint(self, name: str, row: int) -> str:
        if self._under_test is None or name == "rfe_hz_per_s":
            return ""
        if name == "tve_percent":
            return self._levels[row].note
        return clock_note(self._under_test.clock_tolerance_ppm)

    def _flaw(self, *, complete: bool) -> str:
        """Say what, apart from its errors, keeps it from passing."""
        gap_s = max(self._longest_gap_s, self._truth.duration_s - self._latest_s if complete else 0)
        if self._invalid.any():
            return f"{self._invalid.sum()} of {self._scored.sum()} scored estimates were not valid"
        if gap_s > _LONGEST_GAP_S:
            return f"it made no report for {gap_s:.1f} s"
        return "" if self._scored.any() else "it made no report outside the exclusions"


def _level_of(stream: str, under_test: UnderTest) -> Level:
    """A positive sequence is known no better than the worst of its phases."""
    levels = (under_test.levels[name] for name in POSITIVE_SEQUENCES.get(stream, (stream,)))
    return max(levels, key=lambda each: np.nan_to_num(each.tolerance_percent, nan=np.inf))
