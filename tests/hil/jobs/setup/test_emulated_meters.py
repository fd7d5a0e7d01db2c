"""Meters through their real drivers, in real time: on the emulated bench and on PortAudio."""

import subprocess
import sys
from pathlib import Path

import pytest

import hil
from drivers.emulators.bench import EmulatedBench
from drivers.errors import InputError
from tests.support.benches import run_hil_json, steady, write
from tests.support.pulse import BENCH, pulse_cable

LIMITS = {"tve_percent": 1.0, "fe_hz": 0.005}


def played(bench, **options):
    return hil.run(steady(1.5, 60.37, limits=LIMITS), bench, **options)


def test_the_pulse_shows_late_stamps_and_without_it_tve_is_not_tested(monkeypatch):
    # An echo a quarter of a cycle late gives the source a lead of its own, worth 2 % of TVE.
    plain = EmulatedBench.terminals
    monkeypatch.setattr(
        EmulatedBench,
        "terminals",
        lambda self, t: plain(self, t) - 0.02 * plain(self, t - 1 / 241.5),
    )
    with hil.emulate(meter="c37118", meter_options={"time_error_s": 40e-6}) as emulated:
        bench = emulated.bench
        timed = played(bench)
        meter = bench.meter.model_copy(update={"pps_input": None})
        untimed = played(bench.model_copy(update={"meter": meter, "clock_tolerance_ppm": 2}))
        with pytest.raises(InputError, match="nominal_hz = 60"):
            played(bench.model_copy(update={"nominal_hz": 50}))
    # 40 µs at 60.37 Hz is 1.517 %. The read-back has 7 Hz coupling and a clock 80 ppm fast.
    assert timed.estimators["meter"].max_tve_percent == pytest.approx(1.517, abs=0.06), timed.error
    assert [c.outcome for c in timed.checks[:2]] == ["fail", "pass"]  # TVE, and then FE
    outcomes = {c.quantity: c.outcome for c in untimed.checks}
    assert (outcomes["tve_percent"], outcomes["fe_hz"]) == ("inconclusive", "pass")
    assert "pps_input" in untimed.not_tested[0]


def test_a_polled_meter_is_judged_on_a_steady_signal():
    with hil.emulate(meter="modbus", meter_options={"gain": 1.012}) as emulated:
        result = played(emulated.bench)
    (warning,) = (each for each in result.warnings if "no calibration" in each)
    assert "level at the meter" in warning
    check = result.checks[0]
    assert check.outcome == "fail", result.error
    assert (check.quantity, check.value) == (
        "magnitude_error_percent",
        pytest.approx(1.2, abs=0.02),
    )


def test_a_real_meter_is_never_judged_on_a_simulated_source(tmp_path):
    bench = write(tmp_path, '[meter]\ndriver = "c37118"\nhost = "127.0.0.1"\n')
    with pytest.raises(InputError, match="no wire joins"):
        played(bench)


def through_portaudio(folder):
    words, root = [sys.executable, "-m", "tests.support.cable_pmu"], Path(__file__).parents[4]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        pulse_cable(rewinds=False) as environment,
        subprocess.Popen(words, env=environment, cwd=root, **pipes) as pmu,
    ):
        write(
            folder,
            BENCH.replace('"pulse"', '"pulse"\nlatency_s = 0.3')
            + "[channels.VA]\nscale = 200.0\nscale_tolerance_percent = 0.0\n"
            + '[meter]\ndriver = "c37118"\nhost = "127.0.0.1"\npps_input = 2\nstart_up_s = 1.0\n'
            + f"port = {int(pmu.stdout.readline())}\n",
        )
        options = ("--frequency", 60.37, "--duration", 2, "--estimator", "dft")
        return run_hil_json("run", "steady", *options, env=environment, cwd=folder)[1]


def test_the_benchs_own_share_of_tve_is_under_a_tenth_of_a_percent_through_portaudio(tmp_path):
    for _ in range(3):  # a busy machine may really drop samples, which is reported
        if not (result := through_portaudio(tmp_path))["error"]:
            break
    assert result["outcome"] == "done", result["error"]
    print(f"TVE {result['estimators']['meter']['max_tve_percent']} %, {result['uncertainty']}")
    assert result["estimators"]["meter"]["max_tve_percent"] < 0.02
    assert result["uncertainty"]["tve_percent"] < 0.1
