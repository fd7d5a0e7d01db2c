"""Give estimators the standard's tests, the same disturbances and the same noise, and rank them."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import Any

import estimators as built_in
from drivers.errors import InputError
from hil.checks.outcome import Outcome
from hil.jobs.compare.cost import core_share
from hil.jobs.compare.disturbances import DISTURBANCES
from hil.jobs.compare.entry import Entry
from hil.jobs.compare.noise import SNRS_DB, error_in_noise
from hil.jobs.compare.result import CompareResult
from hil.jobs.compare.trust import trust_through
from hil.jobs.comply.run import on_ideal_samples
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import new_estimator
from hil.parallel import Progress, Workers


def compare_estimators(
    estimators: Sequence[str] | None = None,
    *,
    nominal_hz: float = 60,
    report_rate_hz: float | None = None,
    sample_rate_hz: float = 6000,
    phases: int = 1,
    snr_db: float | None = None,
    quick: bool = True,
    runs: int = 20,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> CompareResult:
    """Compare estimators, by name or as `module:factory`, on ideal samples. Default: all.

    `snr_db` and `quick` apply to the standard's tests, and `runs` to each disturbance and each
    step of the sweep over SNR.
    """
    suite = Suite.checked(
        nominal_hz=nominal_hz,
        report_rate_hz=report_rate_hz,
        sample_rate_hz=sample_rate_hz,
        phases=phases,
        snr_db=snr_db,
        quick=quick,
        seed=seed,
    )
    if runs < 1:
        raise InputError(f"The number of runs must be 1 or more, not {runs}.")
    workers = Workers(jobs, scheduler)
    specs = [estimators] if isinstance(estimators, str) else estimators or built_in.NAMES
    specs = list(dict.fromkeys(specs))
    for spec in specs:
        new_estimator(spec, suite)  # a mistyped name should not wait for the others to finish

    tasks: list[Callable[[], Any]] = [partial(on_ideal_samples, spec, suite) for spec in specs]
    for spec in specs:
        tasks += [partial(error_in_noise, spec, suite, db, runs) for db in SNRS_DB]
        tasks += [partial(trust_through, spec, suite, signal, runs) for signal in DISTURBANCES]
    done = workers.map(call, tasks, progress)
    suites, others = done[: len(specs)], iter(done[len(specs) :])
    entries = {
        spec: Entry(
            classes=tested.classes,
            checks=tested.checks,
            noise=tuple(next(others) for _ in SNRS_DB),
            disturbances=tuple(next(others) for _ in DISTURBANCES),
            core_share=core_share(spec, suite),  # here, so that one machine times them all
        )
        for spec, tested in zip(specs, suites, strict=True)
    }
    return CompareResult(
        outcome=Outcome.DONE,
        simulated=True,
        warnings=tuple(f"{each.estimator}: {line}" for each in suites for line in each.warnings),
        not_tested=suites[0].not_tested,
        bench=suites[0].bench,
        suite=suite,
        runs=runs,
        estimators=dict(sorted(entries.items(), key=lambda item: item[1].rank_key)),
    )
