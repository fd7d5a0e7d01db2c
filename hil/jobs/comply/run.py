"""The suite from end to end: points, captures, estimates, checks."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import estimators
from drivers.errors import InputError
from hil.bench.file import HIGHEST_RATE_HZ, Bench, BenchLike, load_bench
from hil.bench.meter import open_meter_rig
from hil.bench.rig import Rig, open_rig, with_overrides
from hil.bench.signals import Interrupted
from hil.checks.outcome import Outcome, overall
from hil.jobs.comply.accuracy import score_accuracy
from hil.jobs.comply.captures import Capture, ideal_captures
from hil.jobs.comply.checks import ClassCheck, Curve, class_check
from hil.jobs.comply.coverage import Coverage
from hil.jobs.comply.latency import LONGEST_LATENCY_S, measure_latency_s
from hil.jobs.comply.limits import STEP_TESTS, Test
from hil.jobs.comply.meter.run import comply_meter
from hil.jobs.comply.on_bench import BenchPlayer
from hil.jobs.comply.points import points_of
from hil.jobs.comply.result import ComplyResult
from hil.jobs.comply.steps import score_steps
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import Trace, traces_of
from hil.loop.resample import Resampler
from hil.parallel import Progress


def check_compliance(
    estimator: str | None = None,
    *,
    bench: BenchLike = None,
    classes: Sequence[str] = ("P", "M"),
    tests: Sequence[str] | None = None,
    nominal_hz: float | None = None,
    report_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    phases: int = 1,
    snr_db: float | None = None,
    quick: bool | None = None,
    seed: int = 0,
    arm: bool = False,
    trace: Path | str | None = None,
    progress: Progress | None = None,
    out: Path | str | None = None,
    resume: bool = False,
) -> ComplyResult:
    """Run the tests of IEC/IEEE 60255-118-1 on an estimator, by name or as `module:factory`.

    With no `bench` the samples are ideal. `quick` takes fewer and shorter points, and is the
    default through a bench. `snr_db` adds white noise to the samples.

    With no `estimator`, a bench's meter is tested, or else the default estimator. A meter's plays
    are saved in the folder `out` as they end, and `resume` goes on from those.
    """
    loaded = None if bench is None else load_bench(bench)
    suite = Suite.checked(
        classes=classes,
        tests=tests,
        nominal_hz=(loaded or Bench()).nominal_hz if nominal_hz is None else nominal_hz,
        report_rate_hz=report_rate_hz,
        sample_rate_hz=HIGHEST_RATE_HZ if sample_rate_hz is None else sample_rate_hz,
        phases=phases,
        snr_db=snr_db,
        quick=loaded is not None if quick is None else quick,
        seed=seed,
    )
    loaded = loaded and with_overrides(loaded, nominal_hz=nominal_hz, sample_rate_hz=sample_rate_hz)
    if loaded and loaded.meter and estimator is None:
        if snr_db is not None:
            raise InputError("Noise can be added only to an estimator's samples. Drop --snr.")
        rate = {"report_rate_hz": report_rate_hz or loaded.meter.report_rate_hz}
        loaded = loaded.model_copy(update={"meter": loaded.meter.model_copy(update=rate)})
        with open_meter_rig(loaded, arm=arm, trace=trace) as rig:
            folder = None if out is None else Path(out)
            return comply_meter(rig, suite, folder, resume=resume, progress=progress)
    if resume:
        raise InputError("Only the tests of a bench's [meter] can be resumed. Drop --resume.")
    estimator = estimators.DEFAULT if estimator is None else estimator
    if loaded is None:
        return on_ideal_samples(estimator, suite, progress)
    with open_rig(loaded, arm=arm, trace=trace) as rig:
        return _through_bench(estimator, suite, rig, progress)


def on_ideal_samples(spec: str, suite: Suite, progress: Progress | None = None) -> ComplyResult:
    run = _Run(spec, suite)
    run.coverage.leave_out_above_nyquist()
    run.measure(ideal_captures(run.coverage.points, suite), progress)
    return run.result(simulated=True, bench={"Samples": "ideal, from the closed form"})


def _through_bench(spec: str, suite: Suite, rig: Rig, progress: Progress | None) -> ComplyResult:
    rate_hz = Resampler(rig.acquirer.sample_rate_hz, rig.sample_rate_hz).sample_rate_hz
    suite = suite.model_copy(update={"sample_rate_hz": rate_hz})
    run = _Run(spec, suite)
    run.coverage.leave_out_unwired(rig.bench)
    player = BenchPlayer(rig, run.coverage.points, suite)

    def result(error: str | None) -> ComplyResult:
        run.coverage.leave_out_refused(player.refused)
        run.coverage.not_tested += player.not_tested
        run.warnings += player.warnings
        return run.result(simulated=rig.simulated, bench=player.facts, error=error)

    try:
        run.measure(player.captures(), progress)
    except Interrupted as interruption:
        interruption.result = result("The tests were stopped before their end. Run them again.")
        raise
    return result(player.error)


class _Run:
    def __init__(self, spec: str, suite: Suite) -> None:
        self._spec, self._suite = spec, suite
        self._latency_s = measure_latency_s(spec, suite)
        # The points run on for as long as this estimator needs to report the end of each.
        points = points_of(suite, min(max(self._latency_s, 0), LONGEST_LATENCY_S))
        self.coverage = Coverage(suite, points)
        self.warnings: list[str] = []
        self._traces: list[Trace] = []

    def measure(self, captures: Iterable[Capture], progress: Progress | None) -> None:
        def counted() -> Iterator[Capture]:
            for done, capture in enumerate(captures, 1):
                if progress:
                    progress(done, len(self.coverage.points))
                yield capture

        self._traces.extend(traces_of(self._spec, counted(), self._suite))

    def result(
        self, *, simulated: bool, bench: dict[str, str], error: str | None = None
    ) -> ComplyResult:
        self.coverage.leave_out_unfinished([trace.point for trace in self._traces])
        scored = list(self._score())
        checks = tuple(
            each.model_copy(update={"channel": self._suite.stream(each.test)})
            for each in scored
            if isinstance(each, ClassCheck)
        )
        if not checks and error is None:
            raise InputError(f"Nothing could be tested. {' '.join(self.coverage.not_tested)}")
        classes = {}
        for name in self._suite.classes:
            outcomes = [check.outcome for check in checks if check.pmu_class == name]
            outcomes += [Outcome.INCONCLUSIVE] if name in self.coverage.classes_short else []
            classes[name] = Outcome.ERROR if error else overall(outcomes)
        if not all(trace.on_grid for trace in self._traces):
            self.warnings.append(
                f"The reports are not at k / {self._suite.report_rate_hz:g} s, as the standard "
                "asks. Each was scored at its own time tag."
            )
        return ComplyResult(
            outcome=overall(classes.values()),
            simulated=simulated,
            error=error,
            warnings=tuple(self.warnings),
            not_tested=self.coverage.everything_not_tested,
            bench=bench,
            estimator=self._spec,
            suite=self._suite,
            classes=classes,
            checks=checks,
            curves=tuple(each for each in scored if isinstance(each, Curve)),
        )

    def _score(self) -> Iterator[ClassCheck | Curve]:
        finished = {point.test for point in self.coverage.points}
        for requirements in self._suite.requirements:
            pmu_class = requirements.pmu_class
            traces = [trace for trace in self._traces if pmu_class in trace.point.classes]
            for test in (test for test in Test if test in finished):
                if own := [trace for trace in traces if trace.point.test is test]:
                    score = score_steps if test in STEP_TESTS else score_accuracy
                    yield from score(test, own, requirements)
            if Test.LATENCY in self._suite.tests:
                yield class_check(
                    pmu_class=pmu_class,
                    test=Test.LATENCY,
                    quantity="latency",
                    unit="s",
                    value=self._latency_s,
                    limit=requirements.latency_s,
                )
