import re

import comtrade
import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from drivers.errors import InputError
from drivers.recordings import open_recording
from hil.cli import build_app
from hil.jobs.export import export_waveform
from hil.scenarios.model import Scenario
from tests.support.recordings import sine

SCENARIO = Scenario(
    name="a, b",
    nominal_hz=50,
    nominal_current_a=5,
    channels=("VB", "IA"),
    segment=[{"duration_s": 0.1}, {"duration_s": 0.1, "magnitude_pu": 0.5}],
)


def wanted(rate_hz):
    time_s = np.arange(round(0.2 * rate_hz)) / rate_hz
    return np.where(time_s < 0.1, 1, 0.5) * [sine(time_s, 50, 63.5, -120), sine(time_s, 50, 5)]


@pytest.mark.parametrize("as_text", [False, True])
def test_comtrade_reads_back_in_the_comtrade_package_within_one_count(tmp_path, as_text):
    export_waveform(SCENARIO, tmp_path / "a.cfg", as_text=as_text)
    record = comtrade.load(str(tmp_path / "a.cfg"))
    counts = np.array([[channel.a] for channel in record.cfg.analog_channels])
    assert np.all(np.abs(np.array(record.analog) - wanted(6000)) <= 0.51 * counts)
    assert np.all(counts[:, 0] < np.abs(wanted(6000)).max(axis=1) / 32_000)
    assert (record.analog_channel_ids, record.frequency) == (["VB", "IA"], 50)
    assert (record.time[-1], record.trigger_time) == pytest.approx((1199 / 6000, 0.1))
    assert open_recording(tmp_path / "a.cfg").notes == ()


def test_wav_states_its_full_scale(tmp_path):
    (note,) = export_waveform(SCENARIO, tmp_path / "a.wav").notes
    scales = [[float(scale)] for scale in re.findall(r"([\d.]+) [VA]\b", note)]
    samples, rate_hz = soundfile.read(tmp_path / "a.wav")
    assert samples.T * scales == pytest.approx(wanted(rate_hz), abs=1e-3)


def test_csv_reads_back(tmp_path):
    export_waveform(SCENARIO, tmp_path / "a.csv", sample_rate_hz=720)
    recording = open_recording(tmp_path / "a.csv")
    assert [(each.name, each.unit) for each in recording.channels] == [("VB", "V"), ("IA", "A")]
    assert recording.stretches[0].sample_rate_hz == 720
    assert recording.read(0, 144) == pytest.approx(wanted(720), abs=1e-5)


def test_a_saved_run_exports_what_was_acquired(tmp_path):
    (tmp_path / "bench.toml").write_text('[acquirer]\ndriver = "sim"\ngain = 1.02\n')
    run = ["run", "steady", "--duration", "1", "--estimator", "dft", "--out", f"{tmp_path}/run"]
    for arguments in (
        [*run, "--bench", f"{tmp_path}/bench.toml"],
        ["export", f"{tmp_path}/run", f"{tmp_path}/a.cfg"],
    ):
        assert CliRunner().invoke(build_app(), arguments).exit_code == 0
    record = comtrade.load(str(tmp_path / "a.cfg"))
    assert record.time[-1] == pytest.approx(1, abs=1e-3)
    assert np.sqrt(np.mean(np.square(record.analog))) == pytest.approx(1.02 * 63.5, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xlsx", {}, "end the name in"),
        ("old.cfg", {}, r"old\.dat exists"),
        ("a.csv", {"as_text": True}, "--ascii"),
        ("a.csv", {"sample_rate_hz": 0}, "400 Hz to 1 MHz"),
        ("a.csv", {"sample_rate_hz": 500}, "would alias"),
        ("a.wav", {"sample_rate_hz": 4800.5}, "whole rates"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, name, options, message):
    (tmp_path / "old.dat").write_text("keep")
    with pytest.raises(InputError, match=message):
        export_waveform("harmonics", tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["keep"]
