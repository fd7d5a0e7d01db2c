"""What the papers claim, what we measure, and whether the two agree."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from itertools import groupby
from typing import ClassVar

from pydantic import Field

from hil.records import Figure, Record
from hil.results.document import Document, Plot, Section, Table, number
from hil.results.result import Result

TITLES = {
    "qian": "Qian and Kezunovic (ukf, ekf)",
    "wu": "Wu and others (taylor-kf)",
    "pankajakshan": "Pankajakshan (phasor-kf)",
    "balaban": "Balaban and others (reset-ekf)",
}


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    BETTERED = "bettered"
    NOT_REPRODUCED = "not reproduced"
    PAPER_ERROR = "error in the paper"
    TOO_SHORT = "needs a longer run"


_COUNTED = {Verdict.PAPER_ERROR: "in error in the paper", Verdict.TOO_SHORT: "needing a longer run"}


class Claim(Record):
    """One figure or statement of a paper, beside our measurement of it."""

    paper: str
    source: str  # its table, figure or section
    case: str
    published: str
    value: Figure
    unit: str
    interval: Figure | None = None  # half the width of the 95 % confidence interval
    as_printed: Figure | None = None  # the same measurement, on the filter with no corrections
    run_s: float | None = None  # the length of the runs, where the claim decides it
    verdict: Verdict
    reason: str


@dataclass(frozen=True)
class Findings:
    """What one experiment adds to the result. Its plots stand beside its last claim."""

    claims: tuple[Claim, ...] = ()
    tables: tuple[Table, ...] = ()
    plots: tuple[Plot, ...] = ()


class PapersResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"plots"})

    kind: str = "papers"
    long: bool
    quick: bool = False
    seed: int
    claims: tuple[Claim, ...]
    tables: dict[str, tuple[Table, ...]]  # by paper
    plots: dict[str, tuple[Plot, ...]]
    plot_sources: dict[str, str] = Field(default_factory=dict)  # by title, the claims it shows

    def document(self) -> Document:
        sections: list[Section] = []
        for paper, of_paper in groupby(self.claims, lambda claim: claim.paper):
            plots = [(self.plot_sources.get(plot.title), plot) for plot in self.plots[paper]]
            for source, claims in groupby(of_paper, lambda claim: claim.source):
                sections.append(_table(f"{TITLES[paper]}: {source}", list(claims)))
                sections += [plot for beside, plot in plots if beside == source]
            sections += [*self.tables[paper], *(plot for beside, plot in plots if not beside)]
        counts = Counter(claim.verdict for claim in self.claims)
        tally = ", ".join(f"{counts[v]} {_COUNTED.get(v, v)}" for v in Verdict if counts[v])
        summary = f"Of {len(self.claims)} claims: {tally}. A ± is a 95 % confidence interval."
        return Document("The papers, reproduced", summary, sections)


def _table(title: str, claims: list[Claim]) -> Table:
    """Reasons are shared by many rows, so each is a numbered note."""
    reasons = list(dict.fromkeys(claim.reason for claim in claims))
    columns = {
        "Case": [claim.case for claim in claims],
        "Paper": [claim.published for claim in claims],
        "Ours": [_figure(claim.value, claim.unit, claim.interval) for claim in claims],
        "As printed": [_figure(claim.as_printed, claim.unit) for claim in claims],
        "Run": [_figure(claim.run_s, "s") for claim in claims],
        "Verdict": [f"{claim.verdict} ({reasons.index(claim.reason) + 1})" for claim in claims],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    note = " ".join(f"({index}) {reason}" for index, reason in enumerate(reasons, 1))
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), note)


def _figure(value: float | None, unit: str, interval: float | None = None) -> str:
    if value is None:
        return ""
    spread = "" if interval is None else f" ± {number(interval, 2)}"
    return f"{number(value)}{spread} {unit}".strip()
