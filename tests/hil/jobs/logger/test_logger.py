"""A logger is a table that numpy and scipy make from an export, with planted errors."""

import numpy as np
import pytest
import soundfile
from scipy.interpolate import CubicSpline

import hil
from tests.support.benches import run_hil, run_hil_json, steady, write

LIMITS = {"tve_percent": 1.0, "fe_hz": 0.005}
SCENARIO = steady(1.5, 60.0, limits=LIMITS, channels=["VA", "IA"])
GOOD_PLAYER = """
clock_tolerance_ppm = 5
[channels.VA]
scale_tolerance_percent = 0.1
[channels.IA]
scale_tolerance_percent = 0.1
"""
DAC = """
import numpy as np

class Dac:
    name, simulated, outputs, sample_rate_hz, full_scale_v = "DAC", True, 1, 6000, 5.0
    clock_tolerance_ppm, level_tolerance_percent = 5, 0.1
    def play(self, samples):
        np.save("played.npy", samples)
    def off(self):
        pass
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "play.csv"
    hil.export_waveform(SCENARIO, path, markers=True)
    return np.loadtxt(path, delimiter=",", skiprows=1).T[1:]


def log(path, played, *, gain=1.0, ppm=0, early_s=1.0, heading="time (s),VA (V),IA (A)", edit=None):
    time_s = np.arange(round((early_s + played.shape[1] / 6000 + 0.5) * 2000)) / 2000
    curve = CubicSpline(np.arange(played.shape[1]) / 6000, played, axis=1, extrapolate=False)
    values = gain * np.nan_to_num(curve(time_s / (1 + ppm * 1e-6) - early_s))
    values += np.ptp(values, axis=1, keepdims=True) * np.random.default_rng(0).normal(
        0, 2e-5, values.shape
    )
    table = np.vstack([time_s, values]).T
    np.savetxt(path, edit(table) if edit else table, "%.7g", ",", header=heading, comments="")
    return path


def score(path, bench=None, scenario=SCENARIO, **options):
    return hil.score_recording(path, scenario, bench, estimators="tone-fit", **options)


@pytest.mark.parametrize(
    ("errors", "unaided", "with_a_good_player"),
    [
        ({"early_s": 21.3}, "inconclusive", "pass"),
        ({"gain": 0.98}, "inconclusive", "fail"),
        ({"gain": 0.8}, "fail", "fail"),
        ({"ppm": 150}, "inconclusive", "fail"),
        ({"ppm": -4000}, "fail", "fail"),
    ],
)
def test_the_verdict_allows_for_the_player(tmp_path, exported, errors, unaided, with_a_good_player):
    path = log(tmp_path / "log.csv", exported, **errors)
    result = score(path)
    assert result.outcome == unaided
    assert result.clock_ratio_ppm == pytest.approx(errors.get("ppm", 0), abs=0.2)
    tve_percent = result.estimators["tone-fit"].max_tve_percent
    assert tve_percent == pytest.approx(100 * (1 - errors.get("gain", 1)), abs=0.02)
    assert score(path, write(tmp_path, GOOD_PLAYER)).outcome == with_a_good_player


@pytest.mark.parametrize("name", ["play.wav", "play.cfg"])
def test_an_export_scores_as_perfect_and_can_be_scored_again(tmp_path, name):
    hil.export_waveform(SCENARIO, tmp_path / name, markers=True, sample_rate_hz=8000)
    assert (
        score(tmp_path / name, out=tmp_path / "run").estimators["tone-fit"].max_tve_percent < 0.01
    )
    assert hil.score(tmp_path / "run", "dft").outcome == "inconclusive"


def test_a_table_of_a_wav_files_full_scales(tmp_path):
    hil.export_waveform(SCENARIO, tmp_path / "play.wav", markers=True, sample_rate_hz=6000)
    path = log(tmp_path / "log.csv", soundfile.read(tmp_path / "play.wav")[0].T, heading="t,a,b")
    assert score(path).estimators["tone-fit"].max_tve_percent < 0.02


def test_channels_go_by_name_or_as_they_are_routed(tmp_path, exported):
    swapped = exported[::-1] * [[1], [1e-3]]
    named = log(tmp_path / "named.csv", swapped, heading="time (s),IA (A),VA (kV)")
    assert score(named).estimators["tone-fit"].max_tve_percent < 0.02
    other = log(tmp_path / "other.csv", exported[::-1], heading="time (s),CH1,CH2")
    assert score(other, channels=["VA=CH2", "IA=1"]).estimators["tone-fit"].max_tve_percent < 0.02
    with pytest.raises(hil.InputError, match="no channel for IA"):
        score(other, channels=["VA=CH2"])


def without_a_sample(table):
    table[7000:-1, 1:] = table[7001:, 1:]
    return table


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table[:9000], "ends at 4.50 s"),
        (lambda table: np.delete(table, slice(7000, 7400), axis=0), "has a gap"),
        (without_a_sample, "out of step"),
    ],
)
def test_a_recording_with_something_missing_gives_no_verdict(tmp_path, exported, edit, message):
    result = score(log(tmp_path / "log.csv", exported, edit=edit))
    assert result.outcome == "error"
    assert message in result.error


def test_a_recording_of_something_else_says_so(tmp_path, exported):
    hil.export_waveform(SCENARIO, tmp_path / "plain.csv")
    with pytest.raises(hil.InputError, match=r"no sync marker.*--markers"):
        score(tmp_path / "plain.csv")
    result = score(log(tmp_path / "log.csv", exported), scenario=steady(1.0, limits=LIMITS))
    assert result.outcome == "error"
    assert "are those played" in result.warnings[-1]


def test_a_bench_with_a_source_alone_plays_for_a_logger(tmp_path):
    write(tmp_path, DAC, "dac.py")
    write(tmp_path, '[source]\ndriver = "python"\nfactory = "dac:Dac"\n', "alone.toml")
    write(tmp_path, "[limits]\ntve_percent = 1\n[[segment]]\nduration_s = 1", "short.toml")
    played = run_hil("run", "short.toml", "--bench", "alone.toml", cwd=tmp_path)
    assert (played.returncode, "hil score RECORDING" in played.stdout) == (0, True)
    log(tmp_path / "log.csv", np.load(tmp_path / "played.npy"), gain=1.005, heading="time,CH1")
    words = ("score", "log.csv", "--scenario", "short.toml", "--bench", "alone.toml")
    status, printed = run_hil_json(*words, cwd=tmp_path)
    assert (status, printed["outcome"], printed["simulated"]) == (0, "pass", True)
    assert printed["checks"][0]["value"] == pytest.approx(0.5, abs=0.02)


def test_a_source_alone_serves_nothing_that_needs_an_acquirer(tmp_path):
    write(tmp_path, DAC, "dac.py")
    bench = write(tmp_path, '[source]\ndriver = "python"\nfactory = "dac:Dac"\n')
    for job in (hil.calibrate, hil.qualify, hil.monitor_input):
        with pytest.raises(hil.InputError, match=r"bench\.toml.*\[acquirer\]"):
            job(bench=bench)
