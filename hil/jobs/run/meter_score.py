"""A meter's errors in a run, gathered batch by batch in bounded memory."""

import math

import numpy as np

from drivers.channels import FACTS
from estimators import Estimates
from estimators.interface import Flags, Floats
from hil.checks.accuracy import true_values
from hil.jobs.run.result import Trace
from hil.jobs.run.settling import Sizes, SteadySpans
from hil.jobs.run.worst_errors import TRACE_BINS
from hil.loop.meter.latency import Latency
from hil.loop.meter.sift import BETWEEN_PHASES, LIVE_PU, Counts, Sifted, Sifter, meter_errors
from hil.loop.meter.transcript import Rows, Transcript
from hil.scenarios.model import Limits, Scenario
from hil.scenarios.truth import Truth

_USUAL_LIMITS = Limits(tve_percent=1.0, fe_hz=0.005)  # for a settling time, with no others
_ERRORS = ("tve_percent", "fe_hz", "rfe_hz_per_s", "magnitude_error_percent", BETWEEN_PHASES)


class MeterScore:
    def __init__(self, scenario: Scenario, known: Transcript) -> None:
        self.known, self.truth = known, Truth(scenario.model_copy(update={"snr_db": None}))
        self.streams = known.streams or self.truth.channels[:1]
        self.worst = {name: np.full(len(self.streams), np.nan) for name in _ERRORS}
        self.counts, self.while_starting, self.latency = Counts(), Counts(), Latency()
        self.clock_flagged = 0
        self.ready_s = math.inf  # the tag of its first usable reading
        self.spans = None if known.clock else SteadySpans(self.truth, known)
        self._sifter = Sifter(scenario.nominal_hz, known.report_rate_hz)
        self._binned = {name: np.full(TRACE_BINS, np.nan) for name in Trace.model_fields}
        self._judged_in = np.zeros(len(self.truth.pieces), dtype=int)

    @property
    def interval_s(self) -> float:
        return self._sifter.interval_s or 0.0

    @property
    def unseen_segments(self) -> list[int]:
        """Those that should have been tested, and in which no reading could be."""
        is_live = self._live_segments
        if self.spans:
            return [number for number in self.spans.unsettled if is_live[number - 1]]
        return [
            index + 1
            for index, piece in enumerate(self.truth.pieces)
            if is_live[index] and self.truth.is_tested(piece) and not self._judged_in[index]
        ]

    @property
    def untimed_segments(self) -> list[int]:
        """Those in which the signal changes, where a reading with no usable stamp shows nothing."""
        is_live = self._live_segments
        return [n for n in self.spans.changing if is_live[n - 1]] if self.spans else []

    @property
    def _live_segments(self) -> Flags:
        return self._is_live(np.array([piece.start_s for piece in self.truth.pieces]) + 1e-9)

    def add(self, rows: Rows) -> Estimates:
        """Take rows in order of arrival, and return them on the scenario's time axis."""
        sifted = self._sifter.sift(rows, self.known)
        estimates, time_s = sifted.estimates, sifted.estimates.time_s
        sizes = meter_errors(estimates, true_values(self.truth, self.streams, time_s), self.known)
        is_whole = estimates.valid[0] & ~np.isinf(sizes["magnitude_error_percent"]).any(axis=0)
        usable = is_whole & ~sifted.flagged
        is_up = usable & (estimates.frequency_hz[0] > self.truth.scenario.nominal_hz / 2)
        self.ready_s = min(self.ready_s, time_s[is_up].min(initial=math.inf))
        if self.spans:
            excess = np.where(usable, self._excess(sizes), np.inf)
            judged = self.spans.judge(time_s, sifted.unseen_s, excess, sizes, self.interval_s)
        else:
            judged = self._outside_exclusions(time_s)
        judged &= self._is_live(time_s)
        starting = judged & (time_s < self.ready_s)
        self.while_starting += _tally(starting, sifted, is_up)
        judged &= ~starting
        self.counts += _tally(judged, sifted, is_whole) + Counts(
            missing=self._count_due(sifted.missing_s),
            late=self._count_due(sifted.late_s),
            repeated=self._count_due(sifted.repeated_s),
        )
        self.clock_flagged += int((judged & sifted.clock_flagged).sum())
        if self.known.clock:
            self.latency += Latency.of(sifted, (time_s >= 0) & (time_s <= self.truth.duration_s))
        self._gather(estimates, sizes, judged & usable)
        return estimates

    def finish(self) -> None:
        never_came = self._count_due(self._sifter.never_came_s(self.known))
        self.counts += Counts(missing=never_came, damaged=self.known.damaged)
        for count, sizes in self.spans.stuck_errors() if self.spans else ():
            is_number = np.isfinite(sizes["fe_hz"]).all() and not any(
                np.isinf(each).any() for each in sizes.values()
            )
            self.counts += Counts(readings=count, invalid=0 if is_number else count)
            for name, size in sizes.items() if is_number else ():
                self.worst[name] = np.fmax(self.worst[name], size)

    def trace(self) -> Trace:
        return Trace(**{name: each.tolist() for name, each in self._binned.items()})

    def _is_live(self, time_s: Floats) -> Flags:
        """A meter may take its frequency from any voltage, so all must be there."""
        rows = [row for row, name in enumerate(self.truth.channels) if FACTS[name].is_voltage]
        return np.abs(self.truth.at(time_s).phasor[rows or slice(None)]).min(axis=0) > LIVE_PU

    def _count_due(self, time_s: Floats) -> int:
        inside_s = np.sort(
            time_s[(time_s >= max(self.ready_s, 0)) & (time_s <= self.truth.duration_s)]
        )
        return int(self._is_live(inside_s).sum())

    def _outside_exclusions(self, time_s: Floats) -> Flags:
        """The usual exclusions suit one report a cycle, so a slower meter gets wider ones."""
        scenario, stated_s = self.truth.scenario, self.known.settling_s
        before_s, after_s = (stated_s / 2, stated_s) if stated_s else (0.0, 0.0)
        if scenario.after_step_s == Scenario.model_fields["after_step_s"].default:
            before_s, after_s = (max(each, 0.999 * self.interval_s) for each in (before_s, after_s))
        judged = self.truth.is_scored(time_s)
        for step_s in self.truth.steps_s:
            judged[slice(*np.searchsorted(time_s, [step_s - before_s, step_s + after_s]))] = False
        return judged

    def _excess(self, sizes: Sizes) -> Floats:
        scenario = self.truth.scenario
        shares = [
            sizes["magnitude_error_percent" if name == "tve_percent" else name]
            / (limit + getattr(self.known.uncertainty, name))
            for name, limit in (scenario.limits if scenario.has_limits else _USUAL_LIMITS)
            if limit is not None
        ]
        return np.nan_to_num(np.fmax.reduce(np.vstack(shares), axis=0))

    def _gather(self, estimates: Estimates, sizes: Sizes, counted: Flags) -> None:
        time_s, duration_s = estimates.time_s, self.truth.duration_s
        starts_s = [piece.start_s for piece in self.truth.pieces[1:]]
        np.add.at(self._judged_in, np.searchsorted(starts_s, time_s[counted], "right"), 1)
        bins = np.clip(time_s / duration_s * TRACE_BINS, 0, TRACE_BINS - 1).astype(int)
        for name, size in sizes.items():
            worst = np.fmax.reduce(size[:, counted], axis=1, initial=np.nan)
            self.worst[name] = np.fmax(self.worst[name], worst)
            if name in self._binned:
                np.fmax.at(self._binned[name], bins[counted], np.fmax.reduce(size[:, counted]))
        shown = estimates.valid[0] & (time_s >= 0) & (time_s <= duration_s)
        self._binned["frequency_hz"][bins[shown]] = estimates.frequency_hz[0, shown]


def _tally(which: Flags, sifted: Sifted, is_whole: Flags) -> Counts:
    return Counts(
        readings=which.sum(),
        flagged=(which & sifted.flagged).sum(),
        invalid=(which & ~sifted.flagged & ~is_whole).sum(),
    )
