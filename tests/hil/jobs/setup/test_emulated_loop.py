"""The whole loop through the emulators. These run in real time, so they are few and short."""

import math
import signal
import socket
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.adc.dataq import open_dataq
from drivers.errors import BenchError, InputError
from drivers.visa.source import open_visa
from hil.bench.file import load_bench
from hil.bench.rig import safe
from hil.jobs.run.run import run
from hil.jobs.setup.emulation import emulate
from hil.scenarios.load import load_scenario
from tests.support.benches import HIL, run_hil_json
from tests.support.emulators import read_blocks, tones, wait_for

# What the usual errors, 2 % of gain and a 7 Hz coupling, do to a tone at 60 Hz.
PLANTED_GAIN = 1.02 * 60 / math.hypot(60, 7)
PLANTED_PHASE_DEG = math.degrees(math.atan(7 / 60))


def steady(emulation, duration_s, out=None, **shape):
    scenario = load_scenario("steady", duration_s=duration_s, **shape)
    return run(scenario, emulation.bench, estimators="tone-fit", out=out)


def ask(resource, question):
    _, host, port, _ = resource.split("::")
    with socket.create_connection((host, int(port)), timeout=30) as connection:
        connection.sendall(question + b"\n")
        return connection.recv(100).strip()


def test_the_commands_take_an_imperfect_bench_to_a_tenth_of_a_percent(tmp_path):
    # With no drift, the planted ratio does not depend on how long the commands take to start.
    (tmp_path / "effects.toml").write_text("clock_drift_ppm_per_min = 0")
    options = ["--write-bench", "bench.toml", "--effects", "effects.toml"]
    emulator = subprocess.Popen([*HIL, "emulate", *options], cwd=tmp_path)
    try:
        wait_for((tmp_path / "bench.toml").exists, timeout_s=120)
        _, calibration = run_hil_json("calibrate", cwd=tmp_path)
        status, later = run_hil_json(
            "run", "steady", "--duration=5", "--frequency=57.3", cwd=tmp_path
        )
        assert ask(load_bench(tmp_path / "bench.toml").source.resource, b"OUTP1?") == b"0"
    finally:
        emulator.send_signal(signal.SIGTERM)
        assert emulator.wait(timeout=60) == 0
    assert calibration["clock_ratio_ppm"] == pytest.approx(80, abs=0.2)
    response = calibration["responses"]["VA"]
    at_60_hz = response["frequency_hz"].index(60)
    assert response["gain"][at_60_hz] == pytest.approx(PLANTED_GAIN, rel=2e-4)
    assert response["phase_deg"][at_60_hz] == pytest.approx(PLANTED_PHASE_DEG, abs=0.02)
    assert (status, later["simulated"], later["warnings"]) == (0, True, [])
    for score in later["estimators"].values():
        assert score["max_tve_percent"] <= 0.1
        assert score["max_fe_hz"] <= 0.001


@pytest.mark.parametrize(
    ("source", "acquirer", "phases"),
    [
        ("rigol-dg1000z", "dataq-di1100", 1),
        ("tektronix-afg3000", "serial-text", 1),
        ("siglent-sdg2000x", "dataq-di4108", 3),
    ],
)
def test_an_uncalibrated_run_shows_the_planted_error_and_warns(
    monkeypatch, source, acquirer, phases
):
    monkeypatch.setattr("drivers.visa.rigol.Rigol.gap_s", 0)
    with emulate(source, acquirer, phases=phases) as emulation:
        result = steady(emulation, 1, phases=phases)
    turned = PLANTED_GAIN * math.e ** (1j * math.radians(PLANTED_PHASE_DEG))
    score = result.estimators["tone-fit"]
    # Uncalibrated, the marker must tell the coupling's phase from the delay through the noise.
    assert score.max_tve_percent == pytest.approx(100 * abs(turned - 1), abs=1)
    assert len(score.channels) == phases
    assert result.simulated
    assert "no calibration" in result.warnings[0]


@pytest.mark.parametrize(("fault", "device"), [("unplug", "DI-2108"), ("dead-socket", "33522B")])
def test_a_fault_in_mid_run_is_an_error_with_outputs_off_and_samples_saved(tmp_path, fault, device):
    with emulate(faults=[f"{fault}@1"]) as emulation:
        result = steady(emulation, 6, out=tmp_path / "run")
        assert ask(emulation.bench.source.resource, b"OUTP1?") == b"0"
    assert result.outcome == "error"
    assert device in result.error
    assert math.isnan(result.estimators["tone-fit"].max_tve_percent)
    assert (tmp_path / "run" / "samples.f32").stat().st_size > 4 * 3000


def test_devices_that_vanish_together_are_shouted_about_once_with_the_cause(capsys):
    with ExitStack() as emulators:
        bench = emulators.enter_context(emulate()).bench

        def vanish(_snapshot):
            emulators.close()
            return True

        with pytest.raises(BenchError, match=r"MAY STILL BE ON.*Before that: The (DI-2108|33522B)"):
            run("steady", bench, estimators="tone-fit", watch=vanish)
    assert capsys.readouterr().err.count("OUTPUTS MAY STILL BE ON") == 1


def test_safe_switches_off_what_a_crash_left_on():
    with emulate() as emulation:
        resource = emulation.bench.source.resource
        assert ask(resource, b"OUTP2 ON;:OUTP2?") == b"1"
        assert "confirms" in safe(emulation.bench)
        assert ask(resource, b"OUTP2?") == b"0"


def test_a_relay_behind_the_generator_trips_a_digital_input(tmp_path):
    (tmp_path / "plan.toml").write_text(
        'nominal_hz = 50\nnominal_voltage_v = 63.5\n[[element]]\nfunction = "81O"\n'
        "pickup = 51.0\ndelay_s = 0.2\npickup_tolerance = 0.05\ntime_tolerance_s = 0.1\n"
    )
    with (
        emulate(relay=tmp_path / "plan.toml") as emulation,
        closing(open_visa(emulation.bench.source, None)) as source,
        closing(
            open_dataq(
                emulation.bench.acquirer, inputs=1, sample_rate_hz=1000, digital=True, trace=None
            )
        ) as adc,
    ):
        peak_v = 63.5 * math.sqrt(2) / emulation.bench.wiring["VA"].scale
        source.load(replace(tones((peak_v,), 1), render=lambda t: peak_v * np.sin(330 * t[None])))
        adc.start()
        source.start()
        assert read_blocks(adc, 1)[-1].digital[0] == 0
        wait_for(lambda: adc.read().digital.any())  # 330 rad/s is 52.5 Hz


def test_a_users_own_bench_file_is_never_replaced(tmp_path):
    path = tmp_path / "bench.toml"
    for _ in range(2):  # its own is
        with emulate(write_bench=path) as emulation:
            assert emulation.bench.source.resource in path.read_text()
    path.write_text("seed = 1")
    with pytest.raises(InputError, match="did not write it"), emulate(write_bench=path):
        pass
    assert path.read_text() == "seed = 1"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": "keysight-33500"}, "Did you mean 'keysight-33500b'"),
        ({"acquirer": "di2108"}, "Did you mean 'dataq-di2108'"),
        ({"source": "generic-scpi", "phases": 3}, "one output"),
        ({"acquirer": "serial-text", "relay": "g99"}, "needs a digital input"),
        ({"effects": "no-such-file.toml"}, "cannot be read"),
    ],
)
def test_bad_input_starts_nothing(keys, message):
    with pytest.raises(InputError, match=message), emulate(**keys):
        pass
