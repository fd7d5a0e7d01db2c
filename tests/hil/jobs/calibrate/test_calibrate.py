import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from drivers.interfaces import Block
from hil.bench.rig import open_rig
from hil.jobs.calibrate import clock
from hil.loop.capture import capture
from hil.scenarios.truth import Truth
from tests.support.benches import IMPERFECT, sim_bench, steady, write

VA_ONLY = "[channels.VA]\n"
FIXTURES = Path(__file__).parents[4] / "fixtures"


def tve(bench, scenario=None, **options):
    result = hil.run(scenario or steady(), bench, estimators="tone-fit", **options)
    return result.estimators["tone-fit"].max_tve_percent, " ".join(result.warnings)


@pytest.mark.parametrize("rate_hz", [720, 6000])
def test_it_finds_the_planted_errors(tmp_path, rate_hz):
    bench = write(tmp_path, IMPERFECT + "skew_s = 2e-5\n" + VA_ONLY + "[channels.VB]\n")
    found = hil.calibrate(bench, sample_rate_hz=rate_hz)
    assert found.clock_ratio_ppm == pytest.approx(80, abs=0.2)
    assert found.delay_s == pytest.approx(0.0123456 * (1 + 80e-6), abs=1e-6)
    assert found.inputs["VB"].skew_s == pytest.approx(2e-5, abs=1e-7)
    hz = np.array([45, 50, 57.3, 60, 65])
    error = found.responses["VA"].at(hz) / (1.02 * 1j * hz / (7 + 1j * hz))
    assert abs(abs(error) - 1).max() < 2e-4
    assert abs(np.degrees(np.angle(error))).max() < 0.02


def test_a_minute_at_another_frequency_is_right_only_once_calibrated(tmp_path):
    bench = write(tmp_path, IMPERFECT + VA_ONLY)
    percent, warnings = tve(bench)
    assert percent == pytest.approx(100 * abs(1.02 * 60.5j / (7 + 60.5j) - 1), abs=0.02)
    assert "no calibration" in warnings

    hil.calibrate(bench)
    result = hil.run(steady(60, 57.3), bench, estimators=["tone-fit", "ukf"])
    assert not result.warnings
    for score in result.estimators.values():
        assert score.max_tve_percent <= 0.1
        assert score.max_fe_hz <= 0.001


@pytest.mark.parametrize(
    "effects", ["gain = -0.5", "anti_alias_hz = 300", "anti_alias_hz = 200\nanti_alias_order = 8"]
)
def test_it_undoes_awkward_paths(tmp_path, effects):
    text = f'sample_rate_hz = 720\n[acquirer]\ndriver = "sim"\n{effects}\n{VA_ONLY}'
    bench = write(tmp_path, text)
    hil.calibrate(bench)
    assert tve(bench, steady(frequency_hz=57.3))[0] < 0.05


def test_an_acquirer_under_test_is_never_corrected(tmp_path):
    text = '[acquirer]\ndriver = "sim"\ngain = 1.02\nclock_error_ppm = 80\nunder_test = true\n'
    bench = write(tmp_path, text + VA_ONLY)
    hil.calibrate(bench)
    result = hil.run(steady(limits={"tve_percent": 1.0}), bench, estimators="tone-fit")
    assert result.outcome == "fail"
    assert result.clock_ratio_ppm == pytest.approx(80, abs=0.2)
    assert result.not_tested


def test_a_calibration_of_other_settings_is_not_applied(tmp_path):
    bench = write(tmp_path, IMPERFECT + VA_ONLY)
    hil.calibrate(bench)
    percent, warnings = tve(bench, sample_rate_hz=720)
    assert percent > 10
    assert "acquirer's rate was 6000 Hz, and is 720 Hz" in warnings


@pytest.mark.parametrize(("bits", "noise_counts"), [(8, 0), (12, 0), (12, 2), (16, 5)])
def test_it_finds_the_effective_bits(bits, noise_counts):
    bench = sim_bench({"channels": {"VA": {}}}, bits=bits, noise_rms_v=noise_counts * 20 / 2**bits)
    figures = hil.calibrate(bench).inputs["VA"]
    enob = bits - math.log2(1 + 12 * noise_counts**2) / 2
    assert figures.enob_bits == pytest.approx(enob, abs=0.2)
    assert figures.sinad_db == pytest.approx(6.02 * enob + 1.76 - 6.02, abs=1.2)  # at half scale


def test_it_finds_offset_noise_distortion_and_crosstalk():
    effects = {"offset_v": 0.02, "noise_rms_v": 1e-3, "compression": 0.04, "crosstalk_db": -60.0}
    figures = hil.calibrate(sim_bench({"channels": {"VA": {}, "VB": {}}}, **effects)).inputs["VB"]
    assert figures.offset == pytest.approx(0.02, abs=1e-4)
    assert figures.noise_rms == pytest.approx(1e-3, rel=0.05)
    # cos³ = (3 cos + cos 3) / 4, and at half scale the cubic's share is 0.01.
    assert figures.thd_db == pytest.approx(20 * math.log10(0.0025 / 0.9925), abs=0.1)
    assert figures.crosstalk_db == pytest.approx(-60, abs=0.2)


def test_crosstalk_is_not_taken_for_gain_and_counts_as_uncertainty(tmp_path):
    text = '[acquirer]\ndriver = "sim"\ncrosstalk_db = -48\nnoise_rms_v = 0.0005\n'
    bench = write(tmp_path, text + "[channels.VA]\n[channels.VB]\n[channels.VC]\n")
    for response in hil.calibrate(bench).responses.values():
        assert response.gain == pytest.approx([1] * len(response.gain), abs=2e-4)
    result = hil.run(steady(channels=["VA", "VB", "VC"]), bench, estimators="tone-fit")
    # VB hears both neighbours, whose sum is minus VB.
    leak_percent = 100 * 10 ** (-48 / 20)
    assert result.estimators["tone-fit"].max_tve_percent == pytest.approx(leak_percent, abs=0.02)
    assert result.uncertainty.tve_percent == pytest.approx(2 * leak_percent, abs=0.02)


@pytest.mark.parametrize("gain", [1.0, -1.0])
@pytest.mark.parametrize("corner_hz", [0, 1])
def test_it_tells_whether_an_input_is_ac_coupled(gain, corner_hz):
    bench = sim_bench({"channels": {"VA": {}}}, gain=gain, ac_coupling_hz=corner_hz)
    assert hil.calibrate(bench).responses["VA"].is_ac_coupled == bool(corner_hz)


def test_a_meter_corrects_the_source_and_survives_the_next_calibration(tmp_path):
    text = '[source]\ndriver = "sim"\ngain = 0.97\n[channels.VA]\nscale = 20\n'
    bench = write(tmp_path, text)
    hil.calibrate(bench, meter={"VA": 0.97 * 63.5}, meter_tolerance_percent=0.1)
    hil.calibrate(bench)
    with open_rig(bench) as rig:
        got = capture(rig, Truth(steady(frequency_hz=60.0)))
        assert rig.scale_tolerance_percent("VA") == 0.1
    first = round(got.stream.timebase.index(0.0))
    assert 20 * got.raw[0, first : first + 6000].std() == pytest.approx(63.5, rel=1e-5)
    assert got.samples[0, :6000].std() == pytest.approx(1, rel=1e-4)
    with pytest.raises(hil.InputError, match="too far to correct"):
        hil.calibrate(bench, meter={"VA": 127.0})


def test_one_pps_finds_the_clock_that_a_loop_back_cannot_see(tmp_path):
    text = "".join(
        f'[{end}]\ndriver = "sim"\nclock_error_ppm = 100\n' for end in ("source", "acquirer")
    )
    bench = write(tmp_path, text + "pps_input = 2\nac_coupling_hz = 7\n" + VA_ONLY)
    check = hil.calibrate(bench, clock=2).clock_check
    assert check.source_error_ppm == pytest.approx(100, abs=3)
    assert 3 < check.uncertainty_ppm < 10
    with open_rig(bench) as rig:
        got = capture(rig, Truth(steady(2)))
    true_seconds = got.stream.timebase.rate_ratio(1.0) / (1 + 100e-6)
    assert true_seconds == pytest.approx(1, abs=3e-6)
    with pytest.raises(hil.BenchError, match="0 pulses"):
        hil.calibrate(bench, clock=3, clock_duration_s=5)


def test_the_host_check_sees_through_late_blocks(monkeypatch):
    class FastAcquirer:
        sample_rate_hz, count = 1000, 0
        start = stop = staticmethod(lambda: None)

        def read(self):
            self.count += 100
            return Block(np.zeros((1, 100)))

    acquirer, random = FastAcquirer(), np.random.default_rng(1)

    def now_s():
        return acquirer.count / 1000 / (1 + 70e-6) + random.exponential(0.005)

    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": staticmethod(now_s)}))
    error_ppm, uncertainty_ppm = clock.error_against_host(acquirer, 60)
    assert abs(error_ppm - 70) < uncertainty_ppm < 35  # enough to tell 70 from 0


def test_a_calibration_saved_in_format_1_still_applies(tmp_path):
    for path in (FIXTURES / "benches").glob("imperfect.*"):
        shutil.copy(path, tmp_path)
    percent, warnings = tve(tmp_path / "imperfect.toml")
    assert percent < 0.1
    assert not warnings
