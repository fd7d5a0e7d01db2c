"""One estimator's score, gathered block by block in bounded memory."""

import collections
from collections.abc import Sequence

import numpy as np

from estimators import Estimates
from estimators.interface import Floats
from hil.checks.accuracy import errors, true_values
from hil.checks.outcome import Outcome, judge, overall
from hil.jobs.run.result import EstimatorScore, Trace, WorstErrors
from hil.loop.conditioning import Uncertainty
from hil.scenarios.truth import Truth

TRACE_BINS = 600
DEAD_PU = 1e-3  # a channel this low has no phase or frequency to score
_LONGEST_GAP_S = 0.6  # without a report; the standard's slowest filter lags by 0.51 s
_ERRORS = [name.removeprefix("max_") for name in WorstErrors.model_fields]


class Score:
    def __init__(self, truth: Truth, streams: Sequence[str], *, phase_known: bool) -> None:
        self._truth, self._streams, self._phase_known = truth, streams, phase_known
        self.worst: dict[str, Floats] = collections.defaultdict(
            lambda: np.full(len(streams), np.nan)
        )
        self._binned: dict[str, Floats] = collections.defaultdict(
            lambda: np.full(TRACE_BINS, np.nan)
        )
        self._scored = np.zeros(len(streams), dtype=int)
        self._invalid = 0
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
        sizes = {name: np.abs(error) for name, error in errors(estimates, true).items()}
        sound = estimates.valid & np.isfinite(sum(sizes.values()))
        self._scored += scored.sum(axis=1)
        self._invalid += int((scored & ~sound).sum())
        if not self._phase_known:
            sizes["tve_percent"][:] = np.nan

        bins = np.clip(time_s / self._truth.duration_s * TRACE_BINS, 0, TRACE_BINS - 1).astype(int)
        for name, size in sizes.items():
            counted = np.where(scored, size, np.nan)
            self.worst[name] = np.fmax(self.worst[name], np.fmax.reduce(counted, axis=1))
            self._bin(name, bins, np.fmax.reduce(counted, axis=0))
        shown = estimates.valid[0] & (time_s >= 0)
        self._binned["frequency_hz"][bins[shown]] = estimates.frequency_hz[0, shown]

    def _bin(self, name: str, bins: np.ndarray, values: Floats) -> None:
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        kept = self._binned[name]
        kept[bins[starts]] = np.fmax(kept[bins[starts]], np.fmax.reduceat(values, starts))

    def summary(self, uncertainty: Uncertainty, *, complete: bool) -> EstimatorScore:
        worst = {name: np.fmax.reduce(self.worst[name]) for name in _ERRORS}
        gap_s = max(self._longest_gap_s, self._truth.duration_s - self._latest_s if complete else 0)
        remark = ""
        if self._invalid:
            remark = f"{self._invalid} of {self._scored.sum()} scored estimates were not valid"
        elif gap_s > _LONGEST_GAP_S:
            remark = f"it made no report for {gap_s:.1f} s"
        elif not self._scored.any():
            remark = "it made no report outside the exclusions"
        return EstimatorScore(
            **{f"max_{name}": value for name, value in worst.items()},
            outcome=self._outcome(worst, uncertainty, complete=complete, flawed=bool(remark)),
            remark=remark,
            scored=self._scored.sum(),
            invalid=self._invalid,
            channels={
                stream: WorstErrors(**{f"max_{name}": self.worst[name][row] for name in _ERRORS})
                for row, stream in enumerate(self._streams)
            },
        )

    def trace(self) -> Trace:
        return Trace(**{name: self._binned[name].tolist() for name in Trace.model_fields})

    def _outcome(
        self, worst: dict[str, float], uncertainty: Uncertainty, *, complete: bool, flawed: bool
    ) -> Outcome:
        scenario = self._truth.scenario
        if not scenario.has_limits:
            return Outcome.DONE
        if not complete:  # with no closing marker, not even a failure is sure to be the device's
            return Outcome.INCONCLUSIVE
        if flawed:
            return Outcome.FAIL
        outcomes = []
        for name, limit in scenario.limits:
            value, doubt = worst[name], getattr(uncertainty, name)
            if name == "tve_percent" and limit and not self._phase_known:
                # The magnitude's error can show that TVE is too large, but not that it is small.
                value = worst["magnitude_error_percent"]
                outcomes.append(Outcome.INCONCLUSIVE)
            outcomes.append(judge(value, high=limit, uncertainty=doubt))
        return overall(outcomes)
