"""What pytest's `bench` fixture offers."""

import io
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console

from drivers.errors import BenchError
from hil.bench.file import Bench
from hil.files import parse
from hil.jobs.qualify.limits import LimitsLike
from hil.jobs.qualify.qualify import qualify
from hil.jobs.qualify.result import Qualification
from hil.jobs.relay.connection import connect
from hil.jobs.relay.plan import Plan, load_plan
from hil.jobs.relay.preflight import prepare, steps_of
from hil.jobs.relay.result import PlanResult
from hil.jobs.relay.run import PlanLike, run_plan
from hil.jobs.relay.steps import sequence_shot
from hil.jobs.run.result import RunResult
from hil.jobs.run.run import run
from hil.results.result import Result
from hil.results.terminal import print_result
from hil.scenarios.model import Scenario

AnyResult = TypeVar("AnyResult", bound=Result)


class BenchFixture:
    """Each call opens the bench, plays, and switches the outputs off however it ends.

    A fault of the bench raises `BenchError`, so that it can never satisfy an assertion.
    """

    def __init__(self, bench: Bench, *, arm: bool, note: Callable[[str, str], None]) -> None:
        self._bench, self._arm, self._note = bench, arm, note

    def test(self, plan: PlanLike, **options: Any) -> PlanResult:
        """Run a plan, as `hil.run_plan` does."""
        return self._noted(run_plan(plan, self._bench, arm=self._arm, **options))

    def run(self, scenario: Scenario | Path | str, **options: Any) -> RunResult:
        """Play a scenario and score the estimators, as `hil.run` does."""
        return self._noted(run(scenario, self._bench, arm=self._arm, **options))

    def qualify(self, limits: LimitsLike = None, **options: Any) -> Qualification:
        """Test the acquirer against its data sheet, as `hil.qualify` does."""
        return self._noted(qualify(limits, self._bench, arm=self._arm, **options))

    def trip_time(self, plan: PlanLike, *, duration_s: float = 1.0, **state: Any) -> float | None:
        """Return the seconds to a trip after a step from healthy, or None if none came.

        `state` takes the keys of a sequence's state. The plan gives the nominal values, and the
        settings of the simulated relay.
        """
        relay = plan if isinstance(plan, Plan) else load_plan(plan)
        nominal = relay.model_dump(
            exclude_unset=True, exclude={"element", "stability", "sequence", "replay"}
        )
        step = {"name": "step", "state": [{"duration_s": duration_s, "until": "trip"} | state]}
        one_step = parse(nominal | {"sequence": [step]}, Plan, "trip_time")
        both = relay.model_copy(update={"sequence": one_step.sequence, "replay": ()})
        with connect(self._bench, both, arm=self._arm) as connection:
            shot = sequence_shot(both, connection.system, both.sequence[0])
            sequencer, _ = prepare(connection, one_step, steps_of(one_step))
            with closing(sequencer):
                record = sequencer.play(shot, 1, lambda _: None).on(shot.states[0].contact)
        if not record.began_at_rest:
            raise AssertionError("The contact showed a trip on a healthy system, before the step.")
        time_s = record.time_to_trip()
        origin = "SIMULATED" if connection.simulated else "HARDWARE"
        self._note(origin, f"{state}: {'no trip' if time_s is None else time_s} ({origin})")
        return time_s

    def _noted(self, result: AnyResult) -> AnyResult:
        words = io.StringIO()
        print_result(result, Console(file=words, width=100))
        self._note(result.origin, words.getvalue())
        if result.error:
            raise BenchError(result.error)
        return result
