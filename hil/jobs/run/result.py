"""A run's result."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.checks.check import troubled
from hil.checks.outcome import Outcome
from hil.jobs.run.signal import Signal
from hil.loop.conditioning import Uncertainty
from hil.loop.meter.sift import Counts
from hil.records import Figure, Record
from hil.results.document import Document, Facts, Plot, Section, Series, Table, not_passed, number
from hil.results.result import Result
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth

METER = "meter"  # its name among the estimators
# Each error as it is shown: its name, its heading, and the factor to the heading's unit.
SHOWN = (("tve_percent", "TVE %", 1), ("fe_hz", "FE mHz", 1e3), ("rfe_hz_per_s", "RFE Hz/s", 1))
_FLOOR = 1e-5  # of the plots, which would otherwise give most of their height to rounding error


class WorstErrors(Record):
    """Outside the exclusions."""

    max_tve_percent: Figure
    max_fe_hz: Figure
    max_rfe_hz_per_s: Figure
    max_magnitude_error_percent: Figure


class EstimatorScore(WorstErrors):
    outcome: Outcome
    remark: str = ""  # what, apart from its errors, keeps it from passing
    scored: int = 0
    invalid: int = 0
    channels: dict[str, WorstErrors] = Field(default_factory=dict)


class Trace(Record):
    """The run in equal bins: the first channel's frequency, and the worst errors of all."""

    frequency_hz: list[Figure]
    tve_percent: list[Figure]
    fe_hz: list[Figure]
    rfe_hz_per_s: list[Figure]


class MeterSummary(Record):
    """What a meter showed beyond its errors."""

    counts: Counts
    report_rate_hz: Figure
    latency_s: Figure  # the longest
    latency_uncertainty_s: float
    settling_s: Figure  # after a step, for one that is judged on steady signals alone
    max_angle_between_phases_deg: Figure

    def facts(self) -> Facts:
        figures = (
            ("Reporting rate", self.report_rate_hz, "a second"),
            (
                "Longest latency",
                1e3 * self.latency_s,
                f"± {1e3 * self.latency_uncertainty_s:.2g} ms",
            ),
            ("Settling time", self.settling_s, "s"),
            ("Worst angle between phases", self.max_angle_between_phases_deg, "°"),
        )
        items = {"Readings": f"{self.counts.readings} judged; {self.counts.flaws or 'all sound'}"}
        items |= {name: f"{number(x)} {unit}" for name, x, unit in figures if np.isfinite(x)}
        return Facts("Meter", items)


class RunResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"traces", "scenario", "signal"})

    kind: str = "run"
    estimators: dict[str, EstimatorScore]
    decided_by: tuple[str, ...] = ()  # the estimators that the outcome rests on; if empty, all
    complete: bool
    provisional: bool  # the clock ratio was not confirmed at the end of the run
    uncertainty: Uncertainty | None
    sample_rate_hz: float
    delay_s: Figure
    clock_ratio_ppm: Figure
    seed: int
    scenario: Scenario
    traces: dict[str, Trace] = Field(default_factory=dict)
    signal: Signal | None = None
    meter: MeterSummary | None = None

    @property
    def name(self) -> str:
        return self.scenario.name

    def document(self) -> Document:
        scenario = self.scenario
        title = (
            f"Run of '{scenario.name}': {scenario.duration_s:g} s on {' '.join(scenario.channels)}"
            f", {scenario.nominal_hz:g} Hz nominal, sampled at {self.sample_rate_hz:g} Hz"
        )
        if not self.estimators and not self.error:
            summary = (
                "It was played between its sync markers. To score what a logger recorded: "
                "hil score RECORDING --scenario SCENARIO --bench FILE"
            )
            return Document(title.rpartition(", sampled")[0], summary, [])
        signal = self.signal.plots() if self.signal else []
        sections: list[Section] = [*signal, Facts("Timing", self._timing())]
        if self.outcome is not Outcome.ERROR:
            sections = [
                self._worst(),
                not_passed(self.checks),
                *([self.meter.facts()] if self.meter else []),
                self._by_channel(),
                *signal,
                *self._plots(),
                sections[-1],
            ]
        return Document(title, self._summary(), sections)

    @property
    def _deciding(self) -> tuple[str, ...]:
        return self.decided_by or tuple(self.estimators)

    def _summary(self) -> str:
        if self.outcome is Outcome.ERROR:
            return "The bench failed, so nothing was scored."
        if not self.complete:
            return "The run is incomplete: these figures cover only the part that was played."
        names = ", ".join(n for n in self._deciding if self.estimators[n].outcome is self.outcome)
        first = "".join(
            f" {c.subject}, {c.quantity}: {c.statement}" for c in troubled(self.checks)[:1]
        )
        return {
            Outcome.DONE: "The scenario sets no limits, so nothing was judged.",
            Outcome.PASS: "Every error is inside its limit by more than the bench's uncertainty.",
            Outcome.INCONCLUSIVE: f"The bench cannot settle the limits for {names}.{first}",
            Outcome.FAIL: f"Beyond the limits: {names}.{first}",
        }[self.outcome]

    def _worst(self) -> Table:
        rows = [
            (name, *_cells(each, "max_"), each.outcome if name in self._deciding else "shown only")
            for name, each in self.estimators.items()
        ]
        if self.scenario.has_limits:
            rows.append(("limit", *_cells(self.scenario.limits), ""))
        if self.uncertainty:
            rows.append(("bench's uncertainty", *_cells(self.uncertainty, digits=2), ""))
        scenario = self.scenario
        notes = [f"{name}: {each.remark}." for name, each in self.estimators.items() if each.remark]
        if scenario.has_limits and len(self._deciding) < len(self.estimators):
            notes.append(
                f"No estimator was named, so {self._deciding[0]} alone decides the verdict."
            )
        notes.append(
            "TVE is total vector error, FE frequency error, and RFE the error in the rate of "
            "change of frequency."
        )
        notes.append(
            f"Not scored: the first {scenario.lock_on_s:g} s, and from {scenario.before_step_s:g} "
            f"s before each step to {scenario.after_step_s:g} s after it."
        )
        title = "Worst errors" + (" (provisional)" if self.provisional else "")
        return Table(
            title, ("Estimator", *(h for _, h, _ in SHOWN), "Outcome"), rows, " ".join(notes)
        )

    def _by_channel(self) -> Table:
        rows = [
            (name, channel, *_cells(worst, "max_"), number(worst.max_magnitude_error_percent))
            for name, each in self.estimators.items()
            for channel, worst in each.channels.items()
        ]
        columns = ("Estimator", "Channel", *(heading for _, heading, _ in SHOWN), "Magnitude %")
        # Where phase was not tested, this table holds the only figure for the phasor.
        has_tve = any(np.isfinite(self.estimators[n].max_tve_percent) for n in self._deciding)
        return Table(
            "By channel", columns, rows, html_only=has_tve and not self._one_channel_stands_out
        )

    @property
    def _one_channel_stands_out(self) -> bool:
        return not self and len({check.channel for check in self.checks}) > 1

    def _timing(self) -> dict[str, str]:
        ratio = f"{number(round(self.clock_ratio_ppm, 2), 6)} ppm, acquirer against source"
        return {
            "Delay": f"{number(round(self.delay_s * 1e3, 4), 8)} ms",
            "Clock ratio": ratio + (" (provisional)" if self.provisional else ""),
        }

    def _plots(self) -> list[Plot]:
        if not self.traces:
            return []
        truth = Truth(self.scenario)
        bins = len(next(iter(self.traces.values())).fe_hz)
        time_s = (np.arange(bins) + 0.5) * truth.duration_s / bins

        def lines(field: str, factor: float) -> list[Series]:
            return [
                _line(name, time_s, np.maximum(factor * np.array(getattr(trace, field)), _FLOOR))
                for name, trace in self.traces.items()
            ]

        true = Series("truth", time_s.tolist(), truth.at(time_s).frequency_hz.tolist(), "truth")
        pad_hz = 0.3 * np.ptp(true.y) + 0.02
        y_range = (min(true.y) - pad_hz, max(true.y) + pad_hz)
        plots = [
            Plot("Frequency", "time (s)", "Hz", [true, *lines("frequency_hz", 1)], y_range=y_range)
        ]
        for field, heading, factor in SHOWN:
            limit = getattr(self.scenario.limits, field)
            plots.append(
                Plot(
                    heading.split()[0],
                    "time (s)",
                    heading,
                    lines(field, factor),
                    limits=[] if limit is None else [limit * factor],
                    shaded=truth.exclusions_s,
                    log_y=True,
                    note="The worst of all channels. Shaded spans are not scored.",
                )
            )
        return plots


def _cells(figures: object, prefix: str = "", digits: int = 3) -> list[str]:
    values = [(getattr(figures, prefix + name), factor) for name, _, factor in SHOWN]
    return [number(None if value is None else value * factor, digits) for value, factor in values]


def _line(name: str, time_s: np.ndarray, values: np.ndarray) -> Series:
    """Join up reports that come less often than bins, but keep the real gaps."""
    time_s_held = time_s[np.isfinite(values)]
    if not len(time_s_held):
        return Series(name, [], [])
    after_s = time_s - time_s_held[np.maximum(np.searchsorted(time_s_held, time_s) - 1, 0)]
    keep = np.isfinite(values) | (after_s > 0.1)
    return Series(name, time_s[keep].tolist(), values[keep].tolist())
