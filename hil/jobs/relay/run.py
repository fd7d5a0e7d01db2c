"""Running a plan against a relay."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from drivers.errors import BenchError, InputError
from drivers.recordings import open_recording
from hil.bench.file import BenchLike, load_bench
from hil.bench.signals import Interrupted
from hil.checks.outcome import Outcome, overall
from hil.jobs.relay.checks import Caution, Finding, Measured, NotTested, RelayCheck, Subject
from hil.jobs.relay.hookup import Hookup, open_hookup
from hil.jobs.relay.journal import Journal
from hil.jobs.relay.plan import Plan, Replay, load_plan
from hil.jobs.relay.preflight import check_playable
from hil.jobs.relay.procedures import element_findings
from hil.jobs.relay.result import PlanResult
from hil.jobs.relay.sequencer import Moment, Refused, Sequencer
from hil.jobs.relay.shot import Shot, ShotRecord
from hil.jobs.relay.stability import stability_findings
from hil.jobs.relay.steps import replay_checks, sequence_checks
from hil.jobs.relay.tester import Accuracy, Step
from hil.results.result import save_result

PlanLike = Plan | Path | str

_NEVER_TRIPPED = (
    "The contact never changed, so nothing shows that it is wired and that the relay is on."
)


@dataclass
class Progress:
    """How far a plan has got. It changes in place."""

    plan: str
    simulated: bool
    steps: int
    shots: list[ShotRecord]
    steps_done: int = 0
    checks: list[RelayCheck] = field(default_factory=list)
    label: str = ""  # of the shot in play
    moment: Moment | None = None


def run_plan(
    plan: PlanLike,
    bench: BenchLike = None,
    *,
    out: Path | str | None = None,
    resume: bool = False,
    arm: bool = False,
    trace: Path | str | None = None,
    show: Callable[[Progress], None] | None = None,
) -> PlanResult:
    """Test a relay against a plan: a `Plan`, a file, or a built-in plan's name.

    With `out`, each shot is saved as it ends, and the result at the end. With `resume`, the shots
    saved there are not played again. A bench error ends the plan, with the outcome `error`.
    """
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    steps = _steps(plan)
    folder = None if out is None else Path(out)
    with open_hookup(load_bench(bench), plan, arm=arm, trace=trace) as hookup:
        journal = Journal(folder, _setup(hookup, plan), resume=resume)
        session = _Session(hookup, plan, journal, show)
        check_playable(hookup, plan, steps)
        journal.begin()
        if folder:  # this stands if the process dies: an earlier pass must not
            save_result(session.result("The plan did not end."), folder, keep_earlier=True)
        try:
            session.run(steps)
        except BenchError as error:
            return session.finish(folder, str(error))
        except Interrupted as interruption:
            interruption.result = session.finish(folder, "The plan was interrupted.")
            raise
    return session.finish(folder, None)


def _steps(plan: Plan) -> list[Step]:
    if not (plan.element or plan.sequence or plan.replay):
        raise InputError(
            f"The plan '{plan.name}' tests nothing. Add an [[element]], [[sequence]] or [[replay]]."
        )
    return [
        *(partial(element_findings, plan=plan, element=each) for each in plan.element),
        partial(stability_findings, plan=plan),
        *(partial(sequence_checks, plan=plan, sequence=each) for each in plan.sequence),
        *(partial(replay_checks, plan=plan, replay=each) for each in plan.replay),
    ]


def _setup(hookup: Hookup, plan: Plan) -> dict[str, object]:
    """What must be the same for saved shots to count. An instrument's address may change."""
    bench = hookup.rig.bench
    return {
        "plan": plan.model_dump(mode="json", exclude_unset=True),
        "record": [_digest(each) for each in plan.replay] or None,
        "relay": hookup.relay.model_dump(mode="json"),
        "wiring": bench.model_dump(mode="json", include={"channels", "level"}),
        "source_or_calibration": [hookup.facts[key] for key in ("Source", "Calibration")],
        "kind_of_bench": "simulated" if hookup.simulated else "hardware",
    }


def _digest(replay: Replay) -> str:
    digest = hashlib.sha256()
    record = open_recording(
        replay.record, dataset=replay.dataset, sample_rate_hz=replay.sample_rate_hz
    )
    for path in record.files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


class _NotAtRest(Exception):
    """The contact shows a trip on a healthy system, so that no shot can mean anything."""


class _Session:
    """The `Tester` that really plays."""

    def __init__(
        self, hookup: Hookup, plan: Plan, journal: Journal, show: Callable[[Progress], None] | None
    ) -> None:
        self.accuracy, self.channels = Accuracy.of(hookup.rig), hookup.channels
        self.live = hookup.rig.source.live
        self._hookup, self._plan, self._journal, self._show = hookup, plan, journal, show
        self._sequencer = Sequencer(hookup, plan)
        self._progress = Progress(plan.name, hookup.simulated, 0, journal.shots)
        self._not_tested: list[str] = []
        self._warnings: list[str] = []

    def run(self, steps: list[Step]) -> None:
        self._progress.steps = len(steps)
        try:
            for step in steps:
                self._collect(step(self))
                self._progress.steps_done += 1
        except _NotAtRest as stop:
            self._progress.checks.append(_reset_check(str(stop)))

    def play(self, shot: Shot) -> ShotRecord:
        if record := self._journal.recall(shot.label):
            return record
        self._progress.label = shot.label
        record = self._sequencer.play(shot, len(self._journal.shots) + 1, self._tell)
        if not record.began_at_rest:
            raise _NotAtRest(shot.label)
        self._journal.add(record)
        return record

    def attempt(self, shot: Shot) -> ShotRecord | None:
        with suppress(Refused):
            return self.play(shot)
        return None

    def finish(self, folder: Path | None, error: str | None) -> PlanResult:
        progress = self._progress
        if left := progress.steps - progress.steps_done:
            self._not_tested.append(f"The rest of the plan: {left} of its {progress.steps} steps.")
        if error and folder:
            error += f" To go on from shot {len(progress.shots) + 1}, add --resume."
        result = self.result(error)
        if folder:
            save_result(result, folder)
        return result

    def result(self, error: str | None) -> PlanResult:
        progress, warnings = self._progress, [*self._sequencer.warnings, *self._warnings]
        if progress.shots and not any(shot.edges for shot in progress.shots):
            warnings.append(_NEVER_TRIPPED)
        if recalled := self._journal.recalled:
            warnings.append(f"Resumed: the first {recalled} shots are those of an earlier run.")
        return PlanResult(
            outcome=Outcome.ERROR if error else overall(each.outcome for each in progress.checks),
            simulated=progress.simulated,
            error=error,
            warnings=tuple(warnings),
            not_tested=(*self._not_tested, *_left_out(self._plan, self._hookup)),
            bench=self._hookup.facts,
            plan=self._plan,
            checks=tuple(progress.checks),
            shots=tuple(progress.shots),
        )

    def _collect(self, findings: Iterator[Finding]) -> None:
        for finding in findings:
            match finding:
                case RelayCheck():
                    self._progress.checks.append(finding)
                case NotTested(what):
                    self._not_tested.append(what)
                case Caution(warning):
                    self._warnings.append(warning)

    def _tell(self, moment: Moment) -> None:
        self._progress.moment = moment
        if self._show:
            self._show(self._progress)


def _reset_check(label: str) -> RelayCheck:
    note = (
        f"The contact showed a trip on a healthy system, before '{label}'. Unless it is stuck or "
        "latched, check 'normally_closed' in the bench file, and the plan's 'reset_timeout_s'."
    )
    measured = Measured(1.0, note=note)
    return Subject("contact", "contact").check(
        "reset", "trips", measured, expected=0, limits=(0, 0)
    )


def _left_out(plan: Plan, hookup: Hookup) -> Iterator[str]:
    for element in plan.element:
        applies = ("pickup", "operate_time", *["dropoff"] * element.has_dropoff, "no_trip")
        if skipped := [test for test in applies if test not in element.tests]:
            yield f"{element.label}: {', '.join(skipped)}, which the plan leaves out."
    for kind, functions in (("V", ("27", "59")), ("I", ("50", "51"))):
        unwired = [kind + phase for phase in "ABC" if kind + phase not in hookup.channels]
        elements = plan.having(*functions)
        if unwired and any(each.phases is None for each in elements):
            yield f"{', '.join(unwired)}, which the bench does not wire."
        together = dict.fromkeys(e.function for e in elements if e.phases in (None, ("ABC",)))
        if together and len(unwired) < 2:
            yield f'{", ".join(together)} on each phase by itself: add phases = ["A", "B", "C"].'
