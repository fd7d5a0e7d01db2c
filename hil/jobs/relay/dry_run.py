"""What a plan will do, found with no device opened."""

from typing import Literal

import numpy as np

from drivers.channels import FACTS, Channel
from hil.bench.file import BenchLike, load_bench
from hil.checks.outcome import Outcome
from hil.jobs.relay.admission import Admission
from hil.jobs.relay.connection import as_wired
from hil.jobs.relay.injection import Accuracy
from hil.jobs.relay.plan import Plan, load_plan
from hil.jobs.relay.preflight import has_start_contact, steps_of
from hil.jobs.relay.rehearsal import Rehearsal, Rehearsed
from hil.jobs.relay.run import PlanLike, left_out
from hil.records import Record
from hil.results.document import Document, Table, duration, number
from hil.results.result import Result
from hil.scenarios.piece import CREST


class PlannedShot(Record):
    label: str
    time_s: float  # with its pre-fault


class DryRun(Result):
    kind: Literal["dry-run"] = "dry-run"
    plan: str
    shots: tuple[PlannedShot, ...]
    highest_rms: dict[Channel, float]  # secondary
    expected_time_s: float

    def document(self) -> Document:
        shots = [
            (str(k), each.label, f"{each.time_s:.1f} s") for k, each in enumerate(self.shots, 1)
        ]
        levels = [
            (name, *(f"{number(each, 4)} {FACTS[name].unit}" for each in (rms, CREST * rms)))
            for name, rms in self.highest_rms.items()
        ]
        note = "These are the shots for a relay that does as it is set. A search follows the relay."
        return Document(
            f"Dry run: {self.plan}",
            f"{len(shots)} shots, in about {duration(self.expected_time_s)} of signal. "
            "Nothing was energised.",
            [
                Table("Shots", ("No.", "Shot", "Time"), shots, note),
                Table("Highest levels, secondary", ("Channel", "RMS", "Peak"), levels),
            ],
        )


def dry_run(plan: PlanLike, bench: BenchLike = None) -> DryRun:
    """List a plan's shots, its highest levels and its time. The bench file's limits apply."""
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    wired = as_wired(load_bench(bench), plan)
    system, live = plan.system(wired.wiring), wired.source_driver.live
    shots = Rehearsal(
        plan,
        system,
        Accuracy(),
        Admission(wired, system),
        live=live,
        has_start=has_start_contact(wired),
    ).run(steps_of(plan))
    return DryRun(
        outcome=Outcome.DONE,
        simulated=True,
        not_tested=tuple(left_out(plan, system)),
        bench={"File": wired.name},
        plan=plan.name,
        shots=tuple(PlannedShot(label=each.shot.label, time_s=each.time_s) for each in shots),
        highest_rms=highest_rms(shots),
        expected_time_s=sum(each.time_s for each in shots),
    )


def highest_rms(shots: list[Rehearsed]) -> dict[Channel, float]:
    """Return, for each channel that is played, the RMS of a sine as high as its highest peak."""
    highest: dict[Channel, float] = {}
    for timeline in (each.timeline for each in shots):
        for name, peak in zip(
            timeline.channels, timeline.peaks_pu * np.array(timeline.bases), strict=True
        ):
            highest[name] = max(highest.get(name, 0.0), round(peak / CREST, 9))
    return {name: level for name, level in highest.items() if level}
