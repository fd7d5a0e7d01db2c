"""`hil papers`: its rules of judgement, its experiments and its result."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import estimators
from drivers.errors import InputError
from estimators import dft
from hil.jobs.papers import as_printed, pankajakshan, qian_bias, qian_convergence, qian_spread
from hil.jobs.papers.judging import at_most, holds, mean_of, percent_of
from hil.jobs.papers.result import Verdict
from hil.jobs.papers.run import reproduce_papers
from hil.results.result import load_result, save_result

QUICK = ["wu", "pankajakshan", "balaban"]
FIGURE_8 = "Pankajakshan's Figure 8: nonstationary conditions"


@pytest.fixture(scope="module")
def result():
    return reproduce_papers(QUICK)


def claims(result, paper, source):
    found = [c for c in result.claims if c.paper == paper and c.source.startswith(source)]
    return {claim.case: claim for claim in found}


@pytest.mark.parametrize(
    ("value", "interval", "verdict", "reason"),
    [
        (0.05, 0.04, Verdict.BETTERED, "tenth"),
        (-0.5, 0.4, Verdict.REPRODUCED, "Within"),
        (0.0, 1.1, Verdict.NOT_REPRODUCED, "Not resolved"),
        (-1.2, 0.1, Verdict.NOT_REPRODUCED, "Beyond"),
        (math.nan, 0.0, Verdict.NOT_REPRODUCED, "Beyond"),
    ],
)
def test_a_bound_needs_the_whole_interval_inside(value, interval, verdict, reason):
    judged = at_most(1.0, value, interval)
    assert judged["verdict"] == verdict
    assert reason in judged["reason"]


def test_an_unmet_statement_gives_its_reason():
    assert holds(False, "x", "Because.") == {
        "verdict": "not reproduced",
        "reason": "Misses the test 'x'. Because.",
    }


def test_intervals_agree_with_scipy():
    trials = [1.0, 2.5, 2.0, 4.0]
    high = stats.ttest_1samp(trials, 0).confidence_interval().high
    assert sum(mean_of(trials).values()) == pytest.approx(high)
    high = stats.binomtest(3, 20).proportion_ci(method="wilson").high
    assert sum(percent_of(np.arange(20) < 3).values()) == pytest.approx(100 * high, abs=0.01)


def test_wus_table_is_met_by_the_corrected_filter_and_not_by_the_printed_one(result):
    table = claims(result, "wu", "Table 1")
    assert len(table) == 12
    assert Verdict.NOT_REPRODUCED not in {claim.verdict for claim in table.values()}
    off_nominal = claims(result, "wu", "section 2.4, range")["-1 Hz, 0 Hz/s, 0.04 s window"]
    assert off_nominal.value < 0.001
    assert off_nominal.as_printed > 0.5


def test_table_6_is_the_butterworth_gain(result):
    table = claims(result, "pankajakshan", "Table 6")
    for cut_off_hz in (70, 120, 240, 450):
        gain = 1 / math.sqrt(1 + (60 / cut_off_hz) ** 4)
        assert table[f"{cut_off_hz} Hz, Kalman"].value == pytest.approx(gain, abs=0.002)
    assert table["70 Hz, DFT"].verdict == Verdict.PAPER_ERROR


def test_a_faulty_dft_column_is_the_papers_error_and_not_our_miss(result):
    errors = [claim for claim in result.claims if claim.verdict == Verdict.PAPER_ERROR]
    assert len(errors) == 11
    assert all(claim.case.endswith("DFT") for claim in errors)
    assert claims(result, "pankajakshan", "Table 4")["decaying offset, DFT"].verdict == "reproduced"


def test_a_faulty_dft_of_ours_is_not_blamed_on_the_paper(monkeypatch):
    taps = dft._full_cycle_taps
    monkeypatch.setattr(dft, "_full_cycle_taps", lambda n: 0.9 * taps(n))
    found = [claim for claim in pankajakshan.table_5().claims if claim.case.endswith("DFT")]
    assert {claim.verdict for claim in found} == {Verdict.NOT_REPRODUCED}


def test_nothing_noiseless_is_bettered(result):
    bettered = [claim for claim in result.claims if claim.verdict == Verdict.BETTERED]
    assert all(claim.interval for claim in bettered)
    assert {claim.verdict for claim in claims(result, "wu", "Table 1").values()} == {"reproduced"}


def test_the_error_of_a_converter_follows_its_step(result):
    table = claims(result, "pankajakshan", "section 2")
    for bits in (8, 12):
        step_percent = 100 * 4 / 2**bits
        assert step_percent / 10 < table[f"{bits} bits, 3 states"].value < step_percent


def test_the_larger_models_and_the_nonstationary_signal_are_measured(result):
    models = claims(result, "pankajakshan", "section 3")
    assert models["4 states, 30 % second harmonic"].value < 2
    assert models["2 states, the same signal"].value > 10
    assert len(claims(result, "pankajakshan", "Figure 8")) == 3


def test_a_figure_stands_beside_its_numbers(result):
    titles = [section.title for section in result.document().sections]
    assert "Figure 8, error" in titles[titles.index(FIGURE_8) - 1]
    assert "Table 1" in titles[titles.index("Wu's Figure 6: RMS") - 1]


def test_balabans_statements_hold(result):
    assert {c.verdict for c in result.claims if c.paper == "balaban"} <= {"reproduced", "bettered"}


def test_the_covariance_shown_is_that_of_the_filter_we_ship():
    samples = np.cos(2 * np.pi * 49.5 * np.arange(300) / 1000 + 1)
    expected_hz, _ = as_printed.balaban(samples, 1000, 50, corrected=True)
    settings = {"sample_rate_hz": 1000, "nominal_hz": 50, "tuning": "paper", "band_pu": None}
    out = estimators.create("reset-ekf", **settings).process(samples)
    assert out.frequency_hz == pytest.approx(expected_hz, abs=1e-9)


def test_a_bias_has_an_interval_and_a_ramp_is_not_followed():
    found = qian_bias.bias_table(qian_bias.Effort(duration_s=1.0, groups=3, seed=0), 40, 1)
    steady, *_, ramp = found.claims
    assert abs(steady.value) + steady.interval < 2e-5  # where one run's error is 7e-5 Hz
    # A constant frequency fitted to a chirp is near its mean, which is 0.5 Hz short of its end.
    assert ramp.value == pytest.approx(-0.5, rel=0.1)
    assert ramp.verdict == Verdict.NOT_REPRODUCED


def test_a_run_goes_on_until_its_claim_has_held_twice(monkeypatch):
    def biases(effort, cases, *_, **__):
        for run_s in effort.lengths_s:
            # Against 5e-7 Hz: small from the start, fading, small once by luck, and never small.
            sizes = [1e-7, 2e-5 / run_s**2, 1e-7 if run_s in (5, 20, 30) else 1e-6, 1e-6]
            yield run_s, [{"value": size, "interval": 0.0} for size in sizes[: len(cases)]]

    monkeypatch.setattr(qian_bias, "_biases", biases)

    def table(**effort):
        found = qian_bias.experiments(0, **{"quick": False, "long": False} | effort)[0]()
        return [(claim.run_s, claim.verdict) for claim in found.claims[:4]]

    held = "reproduced"
    assert table() == [(3, held), (10, held), (30, held), (75, "not reproduced")]
    assert table(quick=True) == [(2, held), *[(2, "needs a longer run")] * 3]
    assert [run_s for run_s, _ in table(long=True)] == [30, 30, 30, 75]


def test_runs_cannot_be_both_quick_and_long():
    with pytest.raises(InputError, match="both quick and long"):
        reproduce_papers(quick=True, long=True)


def test_a_single_run_is_at_the_cramer_rao_bound():
    single = qian_spread.spread(seed=0).claims[0]
    assert single.value == pytest.approx(7.1e-5, rel=0.2)
    assert "7.12e-05" in single.reason


def test_the_ekf_is_not_weakened_to_match_the_paper():
    found = {claim.case: claim for claim in qian_convergence.table(0, 40).claims}
    assert {claim.value for claim in found.values()} == {100}
    assert found["ekf, amplitude ±50 %"].verdict == Verdict.NOT_REPRODUCED
    assert found["ukf, amplitude ±50 %"].verdict == Verdict.REPRODUCED


def test_a_saved_result_opens_with_the_same_document(result, tmp_path):
    save_result(result, tmp_path)
    document = load_result(tmp_path).document()
    assert document.summary.startswith(f"Of {len(result.claims)} claims")
    assert [part.title for part in document.sections] == [
        part.title for part in result.document().sections
    ]


def test_the_command_gives_the_same_claims_on_two_workers(result):
    command = [sys.executable, "-m", "hil", "papers", "balaban", "--jobs", "2", "--json"]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (printed["outcome"], printed["simulated"]) == ("done", True)
    expected = [claim.model_dump() for claim in result.claims if claim.paper == "balaban"]
    assert printed["claims"] == expected


def test_an_unknown_paper_is_offered_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'qian'"):
        reproduce_papers(["quian"])
