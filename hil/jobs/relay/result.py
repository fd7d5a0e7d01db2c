"""The result of a plan."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from pydantic import field_serializer

from hil.checks.outcome import Outcome
from hil.jobs.relay import charts
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import ShotRecord
from hil.results.document import Document, Section, Table, number
from hil.results.result import Result

COLUMNS = ("Check", "Expected", "Measured", "±", "Limits", "Outcome")


class PlanResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"shots"})

    kind: Literal["test"] = "test"
    plan: Plan
    checks: tuple[RelayCheck, ...]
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
        sections: list[Section] = [
            *_check_tables(self.checks),
            *charts.time_current(self.plan, self.checks),
            *charts.impedance_planes(self.plan, self.checks),
            _notes_table(self.checks),
            _settings_table(self.plan),
            _shots_table(self.shots),
            *map(charts.waveform, self.shots),
        ]
        return Document(f"Relay test: {self.plan.name}", self.summary, sections)


def _count(items: Sequence[object], noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def check_row(check: RelayCheck) -> tuple[str, ...]:
    """Return a check's cells under `COLUMNS`, to as many places as its uncertainty deserves."""
    if check.unit == "trips":
        return check.name, "none", "trip" if check.value else "none", "", "", check.outcome
    places = 4
    if check.uncertainty > 0:
        places = min(5, max(0, -math.floor(math.log10(check.uncertainty))))
    measured = "–" if math.isnan(check.value) else f"{check.value:.{places}f} {check.unit}".strip()
    uncertainty = "" if math.isnan(check.value) else number(check.uncertainty, 2)
    if "e-" in uncertainty:
        uncertainty = f"{check.uncertainty:.{-math.floor(math.log10(check.uncertainty))}f}"
    expected = "" if check.expected is None else number(check.expected, 5)
    return check.name, expected, measured, uncertainty, check.limits, check.outcome


def _check_tables(checks: Sequence[RelayCheck]) -> Iterator[Table]:
    for title, group in itertools.groupby(checks, _title):
        members = list(group)
        troubled = [each for each in members if each.outcome.exit_status and each.note]
        note = "\n".join(f"{each.name}: {each.note}" for each in troubled)
        yield Table(title, COLUMNS, [check_row(each) for each in members], note)


def _title(check: RelayCheck) -> str:
    is_step = check.function in ("sequence", "replay")
    return f"{check.function.capitalize()}: {check.element}" if is_step else check.element


def _notes_table(checks: Sequence[RelayCheck]) -> Table:
    rows = [(each.element, each.name, each.note) for each in checks if each.note]
    return Table("How each was measured", ("Element", "Check", "Note"), rows, html_only=True)


def _settings_table(plan: Plan) -> Table:
    rows = []
    for element in plan.element:
        written = element.model_dump(mode="json", exclude_unset=True, exclude={"function", "name"})
        rows.append((element.label, ", ".join(f"{key} = {each}" for key, each in written.items())))
    nominal = (
        f"Nominal: {plan.nominal_hz:g} Hz, {plan.nominal_voltage_v:g} V, "
        f"{plan.nominal_current_a:g} A."
    )
    return Table("Settings", ("Element", "As the plan states them"), rows, nominal, html_only=True)


def _shots_table(shots: Sequence[ShotRecord]) -> Table:
    rows = [(str(shot.number), shot.label, shot_answer(shot)) for shot in shots]
    note = "Times count from the end of the pre-fault."
    return Table("Shots", ("No.", "Shot", "Contact"), rows, note, html_only=True)


def shot_answer(shot: ShotRecord) -> str:
    times = [
        f"{until} at {edge.time_s - shot.bounds_s[0]:.4f} s"
        for until, edge in (("trip", shot.first("trip")), ("release", shot.last_release))
        if edge
    ]
    return ", ".join(times) or "no trip"
