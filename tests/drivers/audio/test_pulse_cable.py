"""Through real PortAudio, on PulseAudio's loop-back."""

import json
import signal
import subprocess
import time

import pytest

from tests.support.benches import HIL, run_hil, run_hil_json, write
from tests.support.pulse import BENCH, pulse_cable

STEADY = ("run", "steady", "--frequency", 60.5, "--estimator", "ukf")


@pytest.fixture
def cable(tmp_path):
    write(tmp_path, BENCH)
    with pulse_cable("loop", "unused") as environment:
        yield {"env": environment, "cwd": tmp_path}


def played(*words, **options):
    """A busy machine may really drop samples, which is reported: then play again."""
    for _ in range(3):
        status, result = run_hil_json(*words, **options)
        if not (result.get("error") or "").startswith("Dropout"):
            break
    return status, result


@pytest.mark.parametrize(("rate_hz", "phases"), [(720, 1), (6000, 3)])
def test_ukf_is_within_0_05_percent_and_1_mhz(cable, rate_hz, phases):
    write(cable["cwd"], BENCH + "[channels.VA]\n[channels.VB]\n[channels.VC]\n")
    options = ("--duration", 2, "--sample-rate", rate_hz, "--phases", phases)
    status, result = played(*STEADY, *options, **cable)
    assert (status, result["outcome"], result["simulated"]) == (0, "done", False), result["error"]
    assert len(result["estimators"]["ukf"]["channels"]) == phases
    assert result["estimators"]["ukf"]["max_tve_percent"] <= 0.05
    assert result["estimators"]["ukf"]["max_fe_hz"] <= 0.001
    assert any("mixer" in warning for warning in result["warnings"])


def test_two_streams_are_aligned_as_well_as_one(cable):
    write(cable["cwd"], BENCH.replace('device = "pulse"', 'device = "default"', 1))
    status, result = played(*STEADY, "--duration", 1, **cable)
    assert status == 0, result["error"]
    assert result["clock_ratio_ppm"] == pytest.approx(0, abs=0.1)
    assert result["estimators"]["ukf"]["max_tve_percent"] <= 0.05


def test_silence_is_a_bench_error(cable):
    cable["env"]["PULSE_SOURCE"] = "unused.monitor"
    status, result = run_hil_json(*STEADY, **cable)
    assert (status, result["outcome"]) == (3, "error")
    assert "No signal: input 1 of pulse" in result["error"]


def test_an_unknown_device_is_bad_input_and_the_nearest_is_offered(cable):
    write(cable["cwd"], BENCH.replace("pulse", "plse"))
    done = run_hil(*STEADY, **cable)
    assert done.returncode == 2
    assert "Did you mean 'pulse'" in done.stderr


def test_a_second_run_is_kept_out_and_sigterm_keeps_what_was_recorded(cable):
    folder = cable["cwd"] / "saved"
    words = [*HIL, *map(str, STEADY), "--duration", "600", "--out", "saved", "--json"]
    write(cable["cwd"], BENCH.replace('"pulse"', '"pulse"\nlatency_s = 0.5'))
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **cable) as first:
        try:
            samples = folder / "samples.f32"
            while not samples.exists() or samples.stat().st_size < 3 * 48_000 * 8:
                assert first.poll() is None, first.stdout.read()
                time.sleep(0.1)
            second = run_hil(*STEADY, **cable)
        finally:
            first.send_signal(signal.SIGTERM)
        result = json.loads(first.stdout.read())

    assert (second.returncode, "in use by another hil command" in second.stderr) == (3, True)
    assert (first.returncode, result["complete"]) == (128 + signal.SIGTERM, False)
    _, again = run_hil_json("score", folder, "--estimator", "tone-fit")
    assert again["estimators"]["tone-fit"]["max_tve_percent"] < 0.05
