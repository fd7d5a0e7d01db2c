import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from drivers.sim.acquirer import SimAcquirer
from hil.scenarios.builtin import RECIPES
from tests.support.benches import sim_bench, steady, write

LIMITS = {"tve_percent": 1.0, "fe_hz": 0.005}
SPOILT = """
import dataclasses, numpy as np, estimators

def spoiling(change):
    class Spoilt:
        def __init__(self, **settings):
            self.inner = estimators.create("tone-fit", **settings)
        def process(self, samples):
            out = self.inner.process(samples)
            return dataclasses.replace(out, **change(out))
    return Spoilt

def only(out, keep):
    return {k: getattr(out, k)[..., keep] for k in "time_s frequency_hz rocof_hz_per_s phasor valid".split()}

turned = spoiling(lambda out: {"phasor": out.phasor * np.exp(1j * np.radians(1))})
one_nan = spoiling(lambda out: {"frequency_hz": np.where(abs(out.time_s - 1) < 0.01, np.nan, out.frequency_hz)})
one_invalid = spoiling(lambda out: {"valid": out.valid & (abs(out.time_s - 1) > 0.01)})
nan_valid = spoiling(lambda out: {"valid": np.where(out.time_s > 1, np.nan, out.valid)})
mute = spoiling(lambda out: only(out, out.time_s < 0))
gives_up = spoiling(lambda out: only(out, out.time_s < 0.7))
misshapen = spoiling(lambda out: {"phasor": out.phasor[0]})
crashes = spoiling(lambda out: 1 / 0)
"""  # noqa: E501


@pytest.fixture
def _spoilt(tmp_path, monkeypatch):
    write(tmp_path, SPOILT, "spoilt.py")
    monkeypatch.chdir(tmp_path)


def run(scenario, bench=None, name="tone-fit", **options):
    result = hil.run(scenario, bench or sim_bench(), estimators=name, **options)
    return result, result.estimators[name]


def test_a_gain_error_of_2_percent_reads_as_2_percent_and_fails():
    result, score = run(steady(limits=LIMITS), sim_bench(gain=1.02), "ukf")
    assert score.max_tve_percent == pytest.approx(2, abs=0.002)
    assert (result.outcome, result.simulated) == ("fail", True)


@pytest.mark.usefixtures("_spoilt")
def test_an_estimator_that_is_off_by_a_degree_reads_as_1_75_percent():
    _, score = run(steady(), sim_bench(delay_s=0.0371), "spoilt:turned")
    assert score.max_tve_percent == pytest.approx(200 * math.sin(math.radians(0.5)), abs=0.002)


@pytest.mark.usefixtures("_spoilt")
@pytest.mark.parametrize("defect", ["one_nan", "one_invalid", "nan_valid", "mute", "gives_up"])
def test_missing_and_invalid_estimates_never_pass(defect):
    result, score = run(steady(limits=LIMITS), name=f"spoilt:{defect}")
    assert result.outcome == "fail"
    assert score.remark


@pytest.mark.usefixtures("_spoilt")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("spoilt:misshapen", "took samples of shape"),
        ("spoilt:crashes", r"ZeroDivisionError.*spoilt\.py, line"),
        ("spoilt:turnd", "Did you mean 'turned'"),
        ("spoil:turned", "Did you mean 'spoilt'"),
        ("ufk", "ukf"),
    ],
)
def test_a_broken_estimator_is_named(name, message):
    with pytest.raises(hil.InputError, match=message):
        run(steady(), name=name)


def test_a_run_passes_only_with_limits():
    assert run(steady())[0].outcome == "done"
    assert run(steady(limits=LIMITS))[0].outcome == "pass"


def test_an_error_within_the_benchs_uncertainty_of_its_limit_is_inconclusive():
    bench = sim_bench(noise_rms_v=0.01)
    limit = run(steady(), bench)[1].max_tve_percent + 0.001
    assert run(steady(limits={"tve_percent": limit}), bench)[0].outcome == "inconclusive"


def test_limits_that_nothing_would_test_are_refused():
    with pytest.raises(hil.InputError, match="inside the exclusions"):
        run(steady(0.4, limits=LIMITS))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    delay_s=st.floats(0, 1),
    ppm=st.sampled_from([0, -150, 80, 4000]),
    coupling_hz=st.sampled_from([0, 7]),
    rate_hz=st.sampled_from([720, 1000, 6000]),
)
def test_delay_and_clock_are_found_and_the_couplings_lead_is_not_hidden(
    delay_s, ppm, coupling_hz, rate_hz
):
    bench = sim_bench(delay_s=delay_s, clock_error_ppm=ppm, ac_coupling_hz=coupling_hz)
    result, score = run(steady(1), bench, sample_rate_hz=rate_hz)
    # The marker's models take about 0.01° of the coupling's lead for delay.
    within_s, within_percent = (0.01 / 360 / 60, 0.025) if coupling_hz else (3e-7, 0.01)
    assert result.delay_s == pytest.approx(delay_s * (1 + ppm * 1e-6), abs=within_s)
    assert result.clock_ratio_ppm == pytest.approx(ppm, abs=0.05)
    corner_hz = coupling_hz * (1 + ppm * 1e-6)  # the simulated filter runs on the acquirer's clock
    expected_percent = 100 * abs(60.5j / (corner_hz + 60.5j) - 1)
    assert score.max_tve_percent == pytest.approx(expected_percent, abs=within_percent)
    assert abs(score.max_tve_percent - expected_percent) < result.uncertainty.tve_percent < 0.1
    assert score.max_fe_hz < 1e-5
    assert not result.provisional


def test_an_anti_alias_filter_shows_only_what_a_delay_does_not_explain():
    result, score = run(steady(), sim_bench(anti_alias_hz=300))
    # A fourth-order Butterworth lags by 2.613 x + 0.36 x³, with x = f / 300 Hz.
    assert result.delay_s == pytest.approx(2.613 / (2 * np.pi * 300), rel=0.01)
    assert score.max_tve_percent == pytest.approx(36 * (60.5 / 300) ** 3, abs=0.15)


def test_a_filter_that_hides_the_delay_makes_phase_inconclusive():
    bench = sim_bench(anti_alias_hz=200, anti_alias_order=8)
    result, _ = run(steady(limits=LIMITS), bench)
    assert result.outcome == "inconclusive"
    assert any("blurs the sync marker" in warning for warning in result.warnings)


@pytest.mark.parametrize("rate_hz", [720, 6000])
def test_slight_distortion_reads_as_its_loss_of_gain_and_no_more(rate_hz):
    bench = sim_bench(compression=0.01, noise_rms_v=5e-4, delay_s=0.0123)
    result, score = run(steady(limits=LIMITS), bench, sample_rate_hz=rate_hz)
    # cos³ = (3 cos + cos 3) / 4, and at half scale the cubic's share is 0.0025.
    assert score.max_tve_percent == pytest.approx(0.1875, abs=0.02)
    assert result.outcome == "pass"


def test_an_inverted_path_is_shown_and_not_aligned_away():
    result, score = run(steady(), sim_bench(gain=-1.0))
    assert score.max_tve_percent == pytest.approx(200, abs=0.01)
    assert any("inverted" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", RECIPES)
def test_every_built_in_scenario_runs_from_a_sound_cards_rate(name):
    bench = sim_bench(device_rate_hz=44_100 if name == "steady" else None)
    result, score = run(name, bench, sample_rate_hz=960)
    assert (result.outcome, score.invalid) == ("done", 0)
    assert score.max_tve_percent < 1.5


def test_the_positive_sequence_of_an_unbalanced_set_is_scored():
    _, score = run("unbalance", name="ukf", positive_sequence=True, sample_rate_hz=720)
    assert list(score.channels) == ["V1"]
    assert score.max_tve_percent < 0.05


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"gain": 0.0}, "No signal: input 1"),
        ({"gain": 0.0, "noise_rms_v": 1.0}, "No sync marker"),
        ({"gain": [1.0, 0.0]}, "No signal: VB"),
        ({"gain": [1.0, 2.1]}, "Clipping: VB"),
        ({"dropouts_at_s": [1.7]}, "Dropout"),
        ({"dropouts_per_min": 200.0, "dropout_length_s": 0.0002}, "Dropout"),
    ],
)
def test_the_benchs_own_faults_are_errors_with_no_figures(effects, message):
    result, score = run(steady(limits=LIMITS, channels=["VA", "VB"]), sim_bench(**effects))
    assert result.outcome == "error"
    assert result.error.startswith(message)
    assert math.isnan(score.max_tve_percent)


@pytest.mark.parametrize("ppm", [0, 80])
@pytest.mark.parametrize("duration_s", [1.5, 60])
def test_one_lost_sample_that_no_driver_flags_is_caught(monkeypatch, ppm, duration_s):
    read = SimAcquirer.read
    monkeypatch.setattr(SimAcquirer, "read", lambda self: replace(read(self), dropouts=0))
    bench = sim_bench(
        dropouts_at_s=[2.2], dropout_length_s=1e-5, clock_error_ppm=ppm, noise_rms_v=2e-4
    )
    result, _ = run(steady(duration_s, limits={"tve_percent": 50.0}), bench)
    assert result.outcome == "error"
    assert "out of step" in result.error


def test_unwired_channels_are_listed_or_refused_when_a_verdict_needs_them():
    one_phase = sim_bench({"channels": {"VA": {}}})
    result, score = run("unbalance", one_phase)
    assert list(score.channels) == ["VA"]
    assert result.not_tested[0].startswith("VB, VC")
    with pytest.raises(hil.InputError, match="needs VB"):
        run(steady(limits=LIMITS, channels=["VA", "VB"]), one_phase)


def test_a_run_that_is_stopped_early_does_not_pass():
    result, score = run(steady(5, limits=LIMITS), watch=lambda snapshot: snapshot.time_s < 2)
    assert (result.outcome, result.complete) == ("inconclusive", False)
    assert score.max_tve_percent < 0.01
