import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.support.benches import HIL, run_hil, run_hil_json, sim_bench, steady
from tests.support.emulators import wait_for

FIXTURES = Path(__file__).parents[4] / "fixtures"
LIMITS = {"tve_percent": 1.0}


@pytest.mark.parametrize("ppm", [0, 80])
def test_scoring_a_saved_run_gives_what_a_live_run_gives(tmp_path, ppm):
    bench = sim_bench(noise_rms_v=0.002, clock_error_ppm=ppm, delay_s=0.01)
    hil.run(steady(snr_db=60.0), bench, estimators="dft", out=tmp_path)
    live = hil.run(steady(snr_db=60.0), bench, estimators="ukf").estimators["ukf"]
    again = hil.score(tmp_path, "ukf").estimators["ukf"]
    assert again.max_tve_percent == pytest.approx(live.max_tve_percent, rel=1e-6)
    assert again.scored == live.scored
    assert list(hil.load_result(tmp_path).estimators) == ["dft"]


def test_the_samples_are_laid_out_as_documented(tmp_path):
    hil.run(steady(channels=["VA", "VB"]), sim_bench(), estimators="dft", out=tmp_path)
    run = json.loads((tmp_path / "run.json").read_text())
    scans = np.fromfile(tmp_path / "samples.f32", "<f4").reshape(-1, run["inputs"])
    first = round(run["timebase"]["coefficients"][0] * run["device_rate_hz"])
    time_s = np.arange(600) / run["device_rate_hz"]
    expected_v = 5 * np.cos(2 * np.pi * 60.5 * time_s - 2 * np.pi / 3)
    np.testing.assert_allclose(scans[first : first + 600, 1], expected_v, atol=1e-5)


def test_a_run_saved_in_format_1_opens_and_scores():
    saved = FIXTURES / "runs" / "format-1"
    assert hil.load_result(saved).outcome == "pass"
    assert hil.score(saved, "ukf").outcome == "pass"
    # It was made on the imperfect bench beside it, so this holds only if it is calibrated.
    assert hil.score(saved, "dft").estimators["dft"].max_magnitude_error_percent < 0.5


def test_a_saved_run_is_never_overwritten(tmp_path):
    hil.run(steady(), sim_bench(), estimators="dft", out=tmp_path)
    with pytest.raises(hil.InputError, match="already holds"):
        hil.run(steady(), sim_bench(), estimators="dft", out=tmp_path)


def test_samples_cut_short_afterwards_do_not_pass(tmp_path):
    hil.run(steady(3, limits=LIMITS), sim_bench(), estimators="ukf", out=tmp_path)
    samples = tmp_path / "samples.f32"
    samples.write_bytes(samples.read_bytes()[: samples.stat().st_size // 2 + 1])
    assert hil.score(tmp_path, "ukf").outcome == "inconclusive"


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ('{"format_version": 99}', "later"), ('{"format_version": 1}', "damaged")],
)
def test_a_manifest_that_cannot_be_used_says_why(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(hil.InputError, match=message):
        hil.score(tmp_path)


def exit_status_after(numbers, out, hang_up=signal.SIG_DFL):
    """Sends each signal to a long run, once that has saved another half megabyte."""
    words = ["run", "steady", "--duration", "80000", "--estimator", "ukf", "--out", str(out)]
    samples = out / "samples.f32"

    def saved_bytes():
        assert process.poll() is None
        return samples.stat().st_size if samples.exists() else 0

    def wait_until_saved(wanted_bytes):
        wait_for(lambda: saved_bytes() >= wanted_bytes, timeout_s=120)

    with subprocess.Popen(
        [*HIL, *words],
        stdout=subprocess.DEVNULL,
        # Set here, or it would depend on whether the tests themselves run under nohup.
        preexec_fn=lambda: signal.signal(signal.SIGHUP, hang_up),
    ) as process:
        for number in numbers:
            wait_until_saved(saved_bytes() + 500_000)
            process.send_signal(number)
    return process.returncode


def test_a_run_under_nohup_outlives_a_hang_up(tmp_path):
    status = exit_status_after([signal.SIGHUP, signal.SIGTERM], tmp_path, hang_up=signal.SIG_IGN)
    assert status == 128 + signal.SIGTERM


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_run_that_a_signal_ends_opens_and_says_that_it_is_incomplete(tmp_path, number):
    status = exit_status_after([number], tmp_path)
    assert status == (-number if number == signal.SIGKILL else 128 + number)
    assert not hil.load_result(tmp_path).complete
    again = hil.score(tmp_path, "tone-fit")
    assert "incomplete" in again.document().summary
    assert again.estimators["tone-fit"].max_tve_percent < 0.01


def test_a_disk_that_fills_is_an_error_and_keeps_what_fitted(tmp_path):
    resource = pytest.importorskip("resource")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_001, 500_001))

    words = ("run", "steady", "--estimator", "tone-fit", "--out", tmp_path)
    done = run_hil(*words, preexec_fn=limit_files)
    assert done.returncode == 3
    assert "samples.f32: cannot be written" in done.stderr
    _, again = run_hil_json("score", tmp_path, "--estimator", "tone-fit")
    assert not again["complete"]
    assert again["estimators"]["tone-fit"]["max_tve_percent"] < 0.01


@pytest.mark.parametrize("damage", ["one bit", "random", "random, with no checksum"])
def test_damaged_samples_are_called_damaged(tmp_path, damage):
    hil.run(steady(limits=LIMITS), sim_bench(), estimators="dft", out=tmp_path)
    data = bytearray((tmp_path / "samples.f32").read_bytes())
    if damage == "one bit":
        data[len(data) // 2] ^= 1
    else:
        data = np.random.default_rng(0).bytes(len(data))
    (tmp_path / "samples.f32").write_bytes(data)
    if "no checksum" in damage:
        run = json.loads((tmp_path / "run.json").read_text())
        (tmp_path / "run.json").write_text(json.dumps(run | {"samples_bytes": None}))
    with pytest.raises(hil.InputError, match=r"samples\.f32: damaged"):
        hil.score(tmp_path)


@pytest.mark.parametrize("ppm", [0, 80])
def test_a_result_shows_the_waveform_and_its_spectrum(tmp_path, ppm):
    bench = sim_bench(compression=0.04, clock_error_ppm=ppm)
    hil.run(steady(), bench, estimators="dft", out=tmp_path)
    plots = {each.title: each for each in hil.load_result(tmp_path).document().sections}
    (wave,), (spectrum,) = plots["Waveform"].series, plots["Spectrum"].series
    assert wave.y[0] == pytest.approx(5 * 0.99, abs=0.03)
    # cos³ = (3 cos + cos 3) / 4, and at half scale the cubic's share is 0.01.
    for frequency_hz, peak_v in ((60.5, 5 * 0.9925), (181.5, 5 * 0.0025)):
        near = np.abs(np.array(spectrum.x) - frequency_hz) < 3
        assert np.array(spectrum.y)[near].max() == pytest.approx(20 * np.log10(peak_v), abs=0.1)
