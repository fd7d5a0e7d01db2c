"""Running a plan against a relay."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from drivers.channels import FACTS
from drivers.errors import BenchError
from drivers.recordings import open_recording
from hil.bench.file import BenchLike, load_bench
from hil.bench.signals import Interrupted
from hil.checks.outcome import Outcome, overall
from hil.jobs.relay.checks import (
    Caution,
    Covered,
    Finding,
    Measured,
    NotTested,
    RelayCheck,
    Subject,
    withheld,
)
from hil.jobs.relay.connection import Connection, connect
from hil.jobs.relay.journal import Journal
from hil.jobs.relay.plan import Plan, Replay, load_plan
from hil.jobs.relay.preflight import prepare, steps_of
from hil.jobs.relay.result import PlanResult
from hil.jobs.relay.sequencer import Moment
from hil.jobs.relay.shot import Shot, ShotRecord
from hil.jobs.relay.stored import StoredSequencer
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import Step, TestSet
from hil.results.result import save_result

PlanLike = Plan | Path | str
_NEVER_TRIPPED = "never changed, so nothing shows that it is wired and that the relay is on."
_SHOTS_SHOWN = 2  # for a check that did not pass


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
    time_left_s: float = math.nan  # of signal, if the relay is healthy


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
    steps = steps_of(plan)
    folder = None if out is None else Path(out)
    with connect(load_bench(bench), plan, arm=arm, trace=trace) as connection:
        journal = Journal(folder, _setup(connection, plan), resume=resume)
        session = _Session(connection, plan, steps, journal, show)
        journal.begin()
        if folder:  # this stands if the process dies: an earlier pass must not
            save_result(session.result("The plan did not end."), folder, keep_earlier=True)
        try:
            session.run()
        except BenchError as error:
            return session.finish(folder, str(error))
        except Interrupted as interruption:
            interruption.result = session.finish(folder, "The plan was interrupted.")
            raise
    return session.finish(folder, None)


def _setup(connection: Connection, plan: Plan) -> dict[str, object]:
    """What must be the same for saved shots to count. An instrument's address may change."""
    bench = connection.rig.bench
    return {
        "plan": plan.model_dump(mode="json", exclude_unset=True, exclude={"report"}),
        "record": [_digest(each) for each in plan.replay] or None,
        "relay": connection.relay.model_dump(mode="json"),
        "wiring": bench.model_dump(mode="json", include={"channels", "level"}),
        "source_or_calibration": [connection.facts[key] for key in ("Source", "Calibration")],
        "kind_of_bench": "simulated" if connection.simulated else "hardware",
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
    """A contact shows a trip on a healthy system, so that no shot can mean anything."""


class _Session(TestSet):
    """The test set that really plays."""

    def __init__(
        self,
        connection: Connection,
        plan: Plan,
        steps: list[Step],
        journal: Journal,
        show: Callable[[Progress], None] | None,
    ) -> None:
        super().__init__(
            connection.system,
            connection.accuracy,
            live=connection.rig.source.live,
            settle_s=plan.settle_s,
        )
        self._connection, self._plan, self._steps = connection, plan, steps
        self._journal, self._show = journal, show
        self._sequencer, self._expected = prepare(connection, plan, steps)
        self._progress = Progress(
            plan.name, connection.simulated, len(steps), journal.shots, checks=self.checks
        )
        self._notes: list[NotTested | Caution | Covered] = []
        self._step_began_s = 0.0

    def run(self) -> None:
        with closing(self._sequencer):
            try:
                for step in self._steps:
                    self._sequencer.pacing.new_step()
                    self._step_began_s = self._sequencer.signal_time_s
                    self._take(step)
                    self._progress.steps_done += 1
            except _NotAtRest as stop:
                self.checks.append(_reset_check(*stop.args, live=self.live))

    def finish(self, folder: Path | None, error: str | None) -> PlanResult:
        progress = self._progress
        if left := progress.steps - progress.steps_done:
            self._notes.append(
                NotTested(f"The rest of the plan: {left} of its {progress.steps} steps.")
            )
        if error and folder:
            error = error.removesuffix(".")
            error += f". To go on from shot {len(progress.shots) + 1}, add --resume."
        result = self.result(error)
        if folder:
            save_result(result, folder)
        return result

    def result(self, error: str | None) -> PlanResult:
        shots, notes = self._journal.shots, self._notes
        idle = [
            n
            for n in self._plan.contacts
            if shots and not any(s.on(n).first("trip") for s in shots)
        ]
        warnings = [
            f"The '{name}' contact {_NEVER_TRIPPED}" for name in idle if self._watches(name)
        ]
        warnings += [
            *self._sequencer.warnings,
            *(n.warning for n in notes if isinstance(n, Caution)),
        ]
        if recalled := self._journal.recalled:
            warnings.append(f"Resumed: the first {recalled} shots are those of an earlier run.")
        why = f"The contact {_NEVER_TRIPPED} Add a step that should trip it, if there is none."
        checks = tuple(
            withheld(c, why)
            if c.quantity == "no_trip" and c.outcome is Outcome.PASS and c.contact in idle
            else c
            for c in self.checks
        )
        not_tested = [n.what for n in notes if isinstance(n, NotTested)]
        return PlanResult(
            outcome=Outcome.ERROR if error else overall(each.outcome for each in checks),
            simulated=self._progress.simulated,
            error=error,
            warnings=tuple(warnings),
            not_tested=(*not_tested, *left_out(self._plan, self.system)),
            bench=self._connection.facts,
            plan=self._plan,
            checks=checks,
            covered=tuple(f"{n.element}: {n.what}" for n in notes if isinstance(n, Covered)),
            signal_time_s=self._sequencer.signal_time_s,
            shots=tuple(shots),
        )

    def _watches(self, contact: str) -> bool:
        return any(state.contact == contact for shot, _ in self.history for state in shot.states)

    def _play(self, shot: Shot) -> ShotRecord:
        if record := self._journal.recall(shot.label):
            return record
        self._progress.label = shot.label
        record = self._sequencer.play(shot, len(self._journal.shots) + 1, self._tell)
        for contact in self._plan.contacts:
            if not record.on(contact).began_at_rest:
                raise _NotAtRest(contact, shot.label)
        self._journal.add(record)
        return record

    def _take(self, step: Step) -> None:
        """Where the outputs go dead between shots, a failure must hold on a settled relay too."""
        sequencer, counts = (
            self._sequencer,
            [len(each) for each in (self.history, self.checks, self._notes)],
        )
        self._collect(step(self))
        has_failed = any(each.outcome is Outcome.FAIL for each in self.checks[counts[1] :])
        if (
            has_failed
            and isinstance(sequencer, StoredSequencer)
            and sequencer.prefault_s < self.settle_s
        ):
            del self.history[counts[0] :], self.checks[counts[1] :], self._notes[counts[2] :]
            sequencer.prefault_s = self.settle_s
            self._collect(step(self))

    def _collect(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if not isinstance(finding, RelayCheck):
                self._notes.append(finding)
            elif finding.outcome.exit_status and not finding.shots:
                last = tuple(record.number for _, record in self.history[-_SHOTS_SHOWN:])
                self.checks.append(finding.model_copy(update={"shots": last}))
            else:
                self.checks.append(finding)

    def _tell(self, moment: Moment) -> None:
        progress = self._progress
        progress.moment = moment
        if self._show:
            spent_s = self._sequencer.signal_time_s - self._step_began_s
            this_s = sum(each.time_s for each in self._expected if each.step == progress.steps_done)
            later_s = sum(each.time_s for each in self._expected if each.step > progress.steps_done)
            progress.time_left_s = max(0.0, this_s - spent_s) + later_s
            self._show(progress)


def _reset_check(contact: str, label: str, *, live: bool) -> RelayCheck:
    note = (
        f"The '{contact}' contact was not at rest on a healthy system, before '{label}'. Unless it "
        "is stuck or latched, check 'normally_closed' in the bench file. If the relay waits to "
        f"reconnect, state 'reconnect_s' in the plan, or raise "
        f"'{'reset_timeout_s' if live else 'prefault_s'}'."
    )
    subject = Subject("contact", "contact", contact=contact)
    check = subject.check("reset", "trips", Measured(1.0, note=note), expected=0, limits=(0, 0))
    # A source that cannot wait may itself be the cause.
    return check if live else withheld(check, note)


def left_out(plan: Plan, system: System) -> Iterator[str]:
    for element in plan.element:
        applies = ("pickup", "operate_time", *["dropoff"] * element.has_dropoff, "no_trip")
        if skipped := [test for test in applies if test not in element.tests]:
            yield f"{element.label}: {', '.join(skipped)}, which the plan leaves out."
        if element.phases and (phases := [each for each in "ABC" if each not in element.phases]):
            yield f"{element.label} on {', '.join(phases)} by itself, which the plan leaves out."
    units = {each.unit for each in plan.element if not each.phases}
    unwired = [
        name for name in plan.channels if name not in system.channels and FACTS[name].unit in units
    ]
    if unwired:
        yield f"{', '.join(unwired)}, which the bench does not wire."
    for what, scheme in (("Breaker failure", plan.breaker_failure), ("Reclosing", plan.recloser)):
        if scheme and scheme.contact not in plan.contacts:
            yield f"{what}: no sequence watches the contact '{scheme.contact}'."
