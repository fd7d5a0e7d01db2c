"""The result of a plan."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from pydantic import field_serializer

from hil.checks.outcome import Outcome
from hil.jobs.relay import charts, tables
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import ShotRecord
from hil.records import Figure
from hil.results.document import Document, Facts, Heading, Plot, Section
from hil.results.result import Result


class PlanResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"shots"})

    kind: Literal["test"] = "test"
    plan: Plan
    checks: tuple[RelayCheck, ...]
    covered: tuple[str, ...] = ()  # what was tried and found in order, beyond the checks
    signal_time_s: Figure = math.nan
    shots: tuple[ShotRecord, ...]

    @field_serializer("plan")
    def _as_written(self, plan: Plan) -> dict[str, object]:
        """Which keys were written is part of a plan's meaning."""
        return plan.model_dump(mode="json", exclude_unset=True)

    @property
    def name(self) -> str:
        return self.plan.name

    @property
    def summary(self) -> str:
        counts = Counter(check.outcome for check in self.checks)
        words = {Outcome.DONE: "measured with no limit"}
        parts = [
            f"{counts[each]} {words.get(each, each)}" for each in reversed(Outcome) if counts[each]
        ]
        summary = f"{_count(self.checks, 'check')} in {_count(self.shots, 'shot')}"
        summary += f": {', '.join(parts)}." if parts else "."
        return summary + (" No real relay was tested." if self.simulated else "")

    def document(self) -> Document:
        behind = {number for check in self.checks for number in check.shots}
        sections: list[Section] = [
            *tables.brief(self.checks),
            *tables.in_full(self.checks, self.plan),
            *_plots(self.plan, self.checks),
            tables.covered(self.covered),
            tables.settings(self.plan),
            Heading("Appendix: shots"),
            tables.notes(self.checks),
            tables.shots(self.shots),
            *(charts.waveform(each, detail=each.number not in behind) for each in self.shots),
        ]
        title = f"Relay test: {self.plan.name}"
        return Document(title, self.summary, sections, self._cover(), ("Tested by", "Witnessed by"))

    def _cover(self) -> list[Facts]:
        plan, stated, equipment = self.plan, self.plan.report, dict(self.bench)
        wired = equipment.pop("Relay", "")
        site = {
            "Station": stated.station,
            "Bay": stated.bay,
            "Relay": "; ".join(filter(None, (stated.relay, wired))),
            "Serial number": stated.serial_number,
            "Tester": stated.tester,
            "Date": self.created.replace("T", " ").replace("+00:00", " UTC"),
            "CT ratio": tables.as_written(plan.ct_ratio),
            "VT ratio": tables.as_written(plan.vt_ratio),
        }
        return [Facts("Relay under test", site), Facts("Test equipment", equipment)]


def _plots(plan: Plan, checks: Sequence[RelayCheck]) -> Iterator[Plot]:
    for draw in dict.fromkeys(each.plots for each in plan.element):
        elements = [each for each in plan.element if each.plots is draw]
        labels = {each.label for each in elements}
        yield from draw(elements, [each for each in checks if each.element in labels])


def _count(items: Sequence[object], noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"
