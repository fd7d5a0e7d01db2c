import math

import pytest

from hil.checks.outcome import Outcome, judge, overall


@pytest.mark.parametrize(
    ("value", "uncertainty", "outcome"),
    [
        (0.8, 0.1, "pass"),
        (0.95, 0.1, "inconclusive"),
        (1.05, 0.1, "inconclusive"),
        (1.2, 0.1, "fail"),
        (-1.2, 0.1, "fail"),
        (math.nan, 0.1, "fail"),
        (math.inf, 0.1, "fail"),
        (0.0, math.nan, "inconclusive"),
        (0.0, math.inf, "inconclusive"),
    ],
)
def test_a_verdict_needs_to_be_beyond_the_uncertainty(value, uncertainty, outcome):
    assert judge(value, low=-1, high=1, uncertainty=uncertainty) == outcome


def test_nothing_passes_without_a_limit():
    assert judge(0.0) == overall([]) == "done"


def test_the_gravest_outcome_wins_and_sets_the_exit_status():
    assert overall([Outcome.PASS, Outcome.INCONCLUSIVE]).exit_status == 4
    assert overall([Outcome.FAIL, Outcome.INCONCLUSIVE]).exit_status == 1
    assert overall([Outcome.FAIL, Outcome.ERROR]).exit_status == 3
