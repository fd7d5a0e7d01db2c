"""Verdicts on an acquirer under test: what the bench knows of gain, phase and clock."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import hil
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.source import SimSource
from tests.support.benches import sim_bench, steady, write

TVE, FE = {"tve_percent": 1.0}, {"fe_hz": 0.005}
THREE = ["VA", "VB", "VC"]


def board(top=None, channel=None, **effects):
    return sim_bench({"channels": {"VA": channel or {}}} | (top or {}), under_test=True, **effects)


def judged(bench, limits, **keys):
    result = hil.run(steady(1.2, 60.0, limits=limits, **keys), bench, estimators="tone-fit")
    return result, result.checks[0]


def bench_file(folder, source_gain, board_gain, channel=""):
    source = f'[source]\ndriver = "sim"\ngain = {source_gain}\n'
    acquirer = f'[acquirer]\ndriver = "sim"\nunder_test = true\ngain = {board_gain}\n'
    return write(folder, f"{source}{acquirer}[channels.VA]\n{channel}")


@pytest.fixture
def _sound_card(monkeypatch):
    facts = {"unit": "FS", "full_scale": 1.0, "level_tolerance_percent": 10.0, "ac_coupled": True}
    monkeypatch.setattr(SimSource, "device", replace(SimSource.device, **facts))


@pytest.mark.parametrize(("gain", "outcome"), [(0.98, "fail"), (1.0, "pass")])
def test_a_meter_corrects_the_source_and_never_the_board(tmp_path, gain, outcome):
    bench = bench_file(tmp_path, 1.02, gain)
    hil.calibrate(bench, meter={"VA": 1.02 * 5 / math.sqrt(2)}, meter_tolerance_percent=0.1)
    result, check = judged(bench, TVE)
    assert result.outcome == outcome
    assert (check.value, check.uncertainty) == pytest.approx((100 * (1 - gain), 0.1), abs=0.005)


@pytest.mark.parametrize(
    ("gain", "outcome"), [(1.0, "inconclusive"), (1.025, "inconclusive"), (0.96, "fail")]
)
def test_the_sources_level_tolerance_is_in_the_uncertainty(gain, outcome):
    result, check = judged(board(channel={"scale_tolerance_percent": 2.0}, gain=gain), TVE)
    assert result.outcome == outcome
    assert ("read a meter" in check.note) == (outcome == "inconclusive")


@pytest.mark.usefixtures("_sound_card")
@pytest.mark.parametrize("channel", ["", "input_gain = 1.6"])
@pytest.mark.parametrize(("gain", "outcome"), [(1.0, "pass"), (1.02, "fail")])
def test_a_sound_cards_volts_are_unknown_until_a_meter_is_read(tmp_path, channel, gain, outcome):
    bench = bench_file(tmp_path, 1.65 / (1.6 if channel else 1), gain, channel)
    result, check = judged(bench, TVE)
    assert result.outcome == "inconclusive"
    assert "read a meter" in check.note
    hil.calibrate(bench, meter={"VA": 0.5 * 1.65 / math.sqrt(2)})
    result, check = judged(bench, TVE)
    assert result.outcome == outcome
    assert check.value == pytest.approx(100 * (gain - 1), abs=0.01)


@pytest.mark.usefixtures("_sound_card")
def test_phase_between_inputs_fails_though_the_level_is_unknown():
    bench = board({"channels": {"VA": {}, "VB": {}}}, gain=1.65, skew_s=1e-4)
    result, _ = judged(bench, TVE, channels=["VA", "VB"])
    assert [each.outcome for each in result.checks] == ["inconclusive", "fail"]


def test_a_filters_lag_is_not_tested_without_a_reference_and_fails_with_one():
    lagging = {"anti_alias_hz": 1000.0, "anti_alias_order": 1}
    result, _ = judged(board(**lagging), TVE)
    assert result.outcome == "pass"
    assert "absolute phase" in " ".join(result.not_tested)
    result, check = judged(board(channel={"reference_input": 2}, delay_s=0.1, **lagging), TVE)
    assert result.outcome == "fail"
    assert check.value == pytest.approx(100 * abs(1 / (1 + 0.06j) - 1), abs=0.05)
    assert "absolute phase" not in " ".join(result.not_tested)


def test_phase_that_no_delay_explains_fails_without_a_reference():
    assert judged(board(ac_coupling_hz=3.0), TVE)[0].outcome == "fail"


@pytest.mark.usefixtures("_sound_card")
def test_phase_that_the_source_may_have_added_does_not():
    channel = {"input_gain": 1.0, "scale_tolerance_percent": 0.1}
    assert judged(board(channel=channel, ac_coupling_hz=3.0), TVE)[0].outcome == "pass"


@pytest.mark.parametrize("seed", range(3))
def test_a_blurred_marker_alone_does_not_keep_a_board_from_passing(seed):
    top = {"sample_rate_hz": 1000.0, "seed": seed}
    bench = board(top, bits=10, noise_rms_v=0.02, anti_alias_hz=300.0, clock_error_ppm=900.0)
    assert judged(bench, TVE)[0].outcome == "pass"


@pytest.mark.parametrize(
    ("ppm", "tolerance_ppm", "outcome"),
    [
        (20, 0, "pass"),
        (200, 0, "fail"),
        (0, 100, "inconclusive"),
        (170, 100, "inconclusive"),
        (-5000, 100, "fail"),
    ],
)
def test_the_clock_counts_in_frequency_and_not_in_phase(ppm, tolerance_ppm, outcome):
    bench = board({"clock_tolerance_ppm": tolerance_ppm}, clock_error_ppm=ppm)
    result, check = judged(bench, FE)
    assert result.outcome == outcome
    assert check.value == pytest.approx(abs(60 / (1 + ppm * 1e-6) - 60), abs=1e-5)
    assert check.uncertainty == pytest.approx(60e-6 * tolerance_ppm)
    assert ("check the source's clock" in check.note) == (outcome == "inconclusive")
    assert result.estimators["tone-fit"].max_tve_percent < 0.01


def test_a_clock_check_corrects_the_source_alone(tmp_path):
    text = 'clock_tolerance_ppm = 200\n[source]\ndriver = "sim"\nclock_error_ppm = 150\n'
    text += '[acquirer]\ndriver = "sim"\nunder_test = true\nclock_error_ppm = 30\npps_input = 2\n'
    bench = write(tmp_path, text + "[channels.VA]\n")
    hil.calibrate(bench, clock=2, clock_duration_s=40)
    result, check = judged(bench, FE)
    assert result.outcome == "pass"
    assert check.value == pytest.approx(60 * 30e-6, abs=check.uncertainty)


def test_only_an_estimator_that_was_named_decides(tmp_path):
    bench = board({"sample_rate_hz": 1000.0}, bits=12, noise_rms_v=0.005)
    scenario = steady(2, 60.0, limits={"fe_hz": 0.0015})
    result = hil.run(scenario, bench, out=tmp_path)
    failing = [name for name, each in result.estimators.items() if each.outcome == "fail"]
    assert (result.outcome, len(result.estimators)) == ("pass", 5)
    assert {each.subject for each in result.checks} == {"tone-fit"}
    assert hil.score(tmp_path).outcome == "pass"
    assert hil.score(tmp_path, ["tone-fit", failing[0]]).outcome == "fail"


@pytest.mark.parametrize(("bias_v", "rate_hz"), [(0.0, 2000.0), (4.0, 2000.0), (0.0, 48_000.0)])
def test_an_input_with_too_little_bias_is_a_bench_error(monkeypatch, bias_v, rate_hz):
    read = SimAcquirer.read

    def unbiased(self):
        block = read(self)
        return replace(block, samples=np.maximum(block.samples, 0))

    monkeypatch.setattr(SimAcquirer, "read", unbiased)
    result = hil.run(steady(limits=TVE), board(offset_v=bias_v, device_rate_hz=rate_hz))
    assert result.outcome == "error"
    assert "Clipping at 0 V: VA" in result.error
    assert min(result.signal.waveforms["VA"]) == 0


def test_an_input_whose_bias_is_just_enough_passes():
    bench = board({"level": 4.0}, offset_v=4.01, device_rate_hz=720.0)
    assert judged(bench, TVE)[0].outcome == "pass"


def test_the_one_bad_input_is_named():
    bench = board({"channels": {name: {} for name in THREE}}, gain=[1.0, 0.97, 1.0])
    summary = judged(bench, TVE, channels=THREE)[0].document().summary
    assert "tve_percent: 3 % on VB, against ≤ 1" in summary


def test_a_run_saved_with_no_tolerances_is_judged_by_the_same_rules(tmp_path):
    bench = board({"clock_tolerance_ppm": 100.0}, clock_error_ppm=170.0)
    hil.run(steady(1.2, 60.0, limits=FE), bench, estimators="tone-fit", out=tmp_path)
    saved = json.loads((tmp_path / "run.json").read_text())
    del saved["under_test"]
    (tmp_path / "run.json").write_text(json.dumps(saved | {"suspect_clock_ppm": 70.0}))
    (check,) = hil.score(tmp_path).checks
    assert (check.value, check.uncertainty) == pytest.approx((0.0102, 0.006), abs=1e-5)


def test_a_reference_needs_an_input_of_its_own():
    with pytest.raises(hil.InputError, match="already in use"):
        sim_bench({"channels": {"VA": {"reference_input": 2}, "VB": {}}})
