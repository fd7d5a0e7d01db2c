"""The disturbances of `hil compare`, and that neither a wrong estimate nor a withheld one hides."""

import dataclasses

import numpy as np
import pytest

import estimators
from estimators.interface import combine
from hil.jobs.compare.disturbances import DISTURBANCES, LOCK_ON_S, RUN_S, Draws
from hil.jobs.compare.run import compare_estimators
from hil.jobs.compare.trust import trust_through
from hil.jobs.comply.suite import Suite

SUITE = Suite.checked(sample_rate_hz=720)
SCORED_S = RUN_S - LOCK_ON_S


class Altered:
    def __init__(self, alter, settings):
        self._alter, self._inner = alter, estimators.create("tone-fit", **settings)

    def process(self, samples):
        return self._alter(self._inner.process(samples))


def biased(**settings):
    return Altered(
        lambda out: dataclasses.replace(out, frequency_hz=out.frequency_hz + 1), settings
    )


def skipping(**settings):
    """Never sends the reports of 1.5 to 1.7 s."""

    def skip(out):
        kept = (out.time_s < 1.499) | (out.time_s > 1.699)
        return combine(out.time_s[kept], lambda values: values[..., kept], out)

    return Altered(skip, settings)


def blind(**settings):
    """Meets the standard as the default does, and calls every report valid."""
    return Altered(lambda out: dataclasses.replace(out, valid=out.valid | True), settings)


@pytest.mark.parametrize("signal", DISTURBANCES)
def test_the_truth_is_the_derivative_of_the_angle(signal):
    draws = Draws(np.random.default_rng(0), 10, 50, 1000)
    DISTURBANCES[signal].add_to(draws)
    time_s, h = np.linspace(0.1, 2, 40), 1e-6
    (before, early_hz, _), (after, late_hz, _) = draws.truth(time_s - h), draws.truth(time_s + h)
    _, frequency_hz, rocof = draws.truth(time_s)
    assert frequency_hz == pytest.approx(50 + np.angle(after / before) / (4 * np.pi * h), abs=1e-5)
    assert rocof == pytest.approx((late_hz - early_hz) / (2 * h), abs=1e-5)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("signal", [name for name in DISTURBANCES if name != "ring-down"])
def test_the_default_meets_the_disturbance(signal, phases):
    suite = SUITE.model_copy(update={"phases": phases})
    assert trust_through("tone-fit", suite, signal, runs=20).met


def test_a_wrong_estimate_is_counted():
    trust = trust_through(f"{__name__}:biased", SUITE, "rectifier", runs=5)
    assert (trust.met, trust.wrong_reports) == (False, 5 * 84)
    assert (trust.wrong_s, trust.withheld_s) == pytest.approx((SCORED_S, 0))
    assert trust.fe_hz == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("spec", "withheld_s"),
    [("tests.support.defects:mute", SCORED_S), (f"{__name__}:skipping", 0.2)],
)
def test_a_report_that_is_invalid_or_missing_is_counted(spec, withheld_s):
    trust = trust_through(spec, SUITE, "rectifier", runs=5)
    assert (trust.met, trust.wrong_reports) == (False, 0)
    assert trust.withheld_s == pytest.approx(withheld_s)


def test_a_fault_is_judged_on_the_phasor_alone():
    assert trust_through("phasor-kf", SUITE, "fault", runs=10).met


def test_the_disturbances_count_in_the_ranking():
    result = compare_estimators([f"{__name__}:blind", "tone-fit"], sample_rate_hz=720, runs=4)
    assert [entry.limits_met for entry in result.estimators.values()] == [57, 57]
    assert next(iter(result.estimators)) == "tone-fit"
