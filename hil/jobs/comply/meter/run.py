"""The suite on a meter, from end to end: a survey, the plays, and the checks."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.channels import CHANNELS
from drivers.errors import BenchError, DropoutError, InputError
from drivers.meters.model import ModelMeter
from hil.bench.limits import check_limits
from hil.bench.rig import Rig
from hil.bench.signals import Interrupted
from hil.checks.outcome import Outcome, overall
from hil.jobs.comply.captures import truth_of
from hil.jobs.comply.checks import ClassCheck, Curve
from hil.jobs.comply.coverage import Coverage
from hil.jobs.comply.limits import REPORT_RATES_HZ, Test
from hil.jobs.comply.meter.journal import Journal
from hil.jobs.comply.meter.plan import cover, parts_of, plays_of, standard_rate_hz
from hil.jobs.comply.meter.play import Heard, hear
from hil.jobs.comply.meter.record import key_of, record_of
from hil.jobs.comply.meter.score import score_meter
from hil.jobs.comply.meter.survey import Survey, survey
from hil.jobs.comply.points import Point
from hil.jobs.comply.result import ComplyResult
from hil.jobs.comply.suite import Suite
from hil.loop.meter.sift import Counts
from hil.loop.playout import Playout
from hil.parallel import Progress
from hil.scenarios.model import Scenario, Segment
from hil.scenarios.truth import Truth

_NEVER_TESTED = "Temperature, and how the meter behaves when its clock is lost."
_ABOVE_ALL_HZ = 48_000
_STOPPED = "The tests were stopped before their end."


def comply_meter(
    rig: Rig, suite: Suite, folder: Path | None, *, resume: bool, progress: Progress | None
) -> ComplyResult:
    # A device has a filter before its converter, so no harmonic is too high to be played to it.
    rate_hz = rig.meter.sample_rate_hz if isinstance(rig.meter, ModelMeter) else _ABOVE_ALL_HZ
    suite = suite.model_copy(update={"on_meter": True, "sample_rate_hz": float(rate_hz)})
    run = _Run(rig, suite, Journal(folder, _setup(rig, suite), resume=resume))
    hint = " Add --resume to go on from here." if folder else " With --out, they can be resumed."
    try:
        run.measure(progress)
    except Interrupted as interruption:
        interruption.result = run.result(_STOPPED + hint)
        raise
    except BenchError as error:
        return run.result(f"{error}{hint * bool(folder)}")
    return run.result(None)


def _setup(rig: Rig, suite: Suite) -> dict[str, Any]:
    """All that must be the same for two sittings to make one result."""
    bench = rig.bench
    assert bench.meter is not None
    assert rig.meter is not None
    module = getattr(bench.meter, "factory", "").rpartition(":")[0].removesuffix(".py")
    code = bench.folder / f"{module.replace('.', '/')}.py"
    return {
        "choice_of_tests": suite.model_dump(mode="json"),
        "meter_table": bench.meter.model_dump(mode="json"),
        "device": [rig.meter.device.name, rig.meter.device.report_rate_hz, rig.simulated],
        "wiring": {name: each.model_dump(mode="json") for name, each in bench.wiring.items()},
        "model": hashlib.sha256(code.read_bytes()).hexdigest() if code.is_file() else None,
    }


class _Run:
    def __init__(self, rig: Rig, suite: Suite, journal: Journal) -> None:
        self._rig, self._suite, self._journal = rig, suite, journal
        self._channels = tuple(name for name in CHANNELS if name in rig.bench.outputs)
        self._coverage = Coverage(suite, [])
        self._refused: list[tuple[Point, str]] = []
        self._warnings: list[str] = []
        self._peaks_pu = np.zeros(len(self._channels))

    def measure(self, progress: Progress | None) -> None:
        found = self._journal.survey or survey(self._rig, self._survey_truth)
        if self._journal.survey is None:
            self._journal.begin(found)
        self._rig = rig = replace(self._rig, lead_in_s=found.lead_in_s)
        nominal_hz = self._suite.nominal_hz
        rate_hz = standard_rate_hz(found, nominal_hz) or REPORT_RATES_HZ[int(nominal_hz)][0]
        self._suite = self._suite.model_copy(update={"report_rate_hz": float(rate_hz)})
        real_time = not isinstance(rig.meter, ModelMeter)
        self._coverage = coverage = cover(self._suite, found, self._channels, real_time=real_time)
        coverage.leave_out_above_nyquist()
        if not coverage.points:
            if not found.known.has_stamps and math.isnan(found.settling_s):
                return  # it did not follow the survey, which is a failure in itself
            raise InputError(f"Nothing could be tested. {' '.join(coverage.not_tested)}")
        truths = [truth_of(play, self._suite, self._channels) for play in plays_of(coverage.points)]
        self._peaks_pu = np.max([truth.peaks_pu for truth in truths], axis=0)
        for truth in truths:
            truth.peaks_pu = self._peaks_pu  # so that a bench with no scale keeps one level
            Playout(rig, truth).waveform()
            check_limits(rig.bench, truth, run_on_s=rig.run_in_s)
        for play in plays_of(coverage.points):
            if progress:
                progress(len(self._done), len(coverage.points))
            done = self._done
            if left := [point for point in play if key_of(point) not in done]:
                self._play(left, found)

    @property
    def _done(self) -> set[str]:
        return {key for play in self._journal.plays for key in play.points}

    def _survey_truth(self, segments: list[Segment]) -> Truth:
        nominal_hz = self._suite.nominal_hz
        return Truth(Scenario(segment=segments, channels=self._channels, nominal_hz=nominal_hz))

    def _play(self, points: Sequence[Point], found: Survey) -> None:
        heard = self._hear(points, found)
        if not isinstance(heard, str):
            self._journal.add(record_of(points, heard))
        elif len(points) == 1:
            self._refused.append((points[0], heard))
        else:
            for part in parts_of(points, 2):
                self._play(part, found)

    def _hear(self, points: Sequence[Point], found: Survey, *, again: bool = True) -> Heard | str:
        """Return what the meter reported, or why the source cannot play these points."""
        truth = truth_of(points, self._suite, self._channels)
        truth.peaks_pu = self._peaks_pu
        try:
            heard = hear(
                self._rig,
                truth,
                like=found.known,
                rate_hz=None if math.isnan(found.interval_s) else 1 / found.interval_s,
                finely=points[0].test is Test.LATENCY,
            )
        except DropoutError as dropout:
            if not again:
                raise
            self._warnings.append(f"One play was thrown away and repeated. {dropout}")
            return self._hear(points, found, again=False)
        except InputError as refusal:
            if isinstance(self._rig.meter, ModelMeter):  # its own slip: this source plays anything
                raise
            return str(refusal)
        if found.known.clock and not heard.known.clock and len(heard.usable):
            return "The source has no room for the sync signal."
        return heard

    def result(self, error: str | None) -> ComplyResult:
        rig, suite, coverage = self._rig, self._suite, self._coverage
        plays, found, done = self._journal.plays, self._journal.survey, self._done
        assert rig.meter is not None
        coverage.leave_out_refused(self._refused)
        coverage.leave_out_unfinished([each for each in coverage.points if key_of(each) in done])
        scored = [
            each
            for needs in (suite.requirements if found else ())
            for each in score_meter(plays, coverage.points, found, needs)  # type: ignore[arg-type]
        ]
        checks = tuple(each for each in scored if isinstance(each, ClassCheck))
        counts = sum((play.counts for play in plays), Counts())
        classes = {}
        for name in suite.classes:
            outcomes = [check.outcome for check in checks if check.pmu_class == name]
            is_short = name in coverage.classes_short or counts.damaged
            outcomes += [Outcome.INCONCLUSIVE] * bool(is_short)
            classes[name] = Outcome.ERROR if error else overall(outcomes)
        knowns = [play.known for play in plays]
        warnings = [*self._warnings, *(each for known in knowns for each in known.warnings)]
        if counts.flaws:
            flags = {f" The meter's last flag: {each.flag}." for each in knowns if each.flag}
            flag = min(flags) if counts.flagged and flags else ""
            warnings.append(f"Of the meter's readings: {counts.flaws}.{flag}")
        warnings += [c.note for c in checks if c.outcome is Outcome.INCONCLUSIVE and c.note]
        facts = rig.facts | (found.known.facts if found else {})
        if self._journal.recalled:
            facts["Resumed"] = f"{self._journal.recalled} of {len(plays)} plays were made earlier"
        return ComplyResult(
            outcome=overall(classes.values()),
            simulated=rig.simulated,
            error=error,
            warnings=tuple(dict.fromkeys(warnings)),
            not_tested=(*dict.fromkeys(coverage.not_tested), _NEVER_TESTED),
            bench=facts,
            estimator="meter",
            suite=suite,
            classes=classes,
            checks=checks,
            curves=tuple(each for each in scored if isinstance(each, Curve)),
            counts=counts,
        )
