import json
import subprocess
import sys

import numpy as np
import pytest

from drivers.channels import CHANNELS
from drivers.errors import InputError
from hil.bench.file import Bench
from hil.jobs.export import export_waveform
from hil.jobs.replay.play import replay_recording
from hil.jobs.replay.stimulus import record_stimulus
from hil.results.html import write_report
from hil.results.result import load_result, save_result
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth
from tests.support.pulse import pulse_cable
from tests.support.recordings import sine, write_comtrade, write_table

FAULT = Scenario(
    nominal_hz=50,
    channels=CHANNELS,
    segment=[
        {"duration_s": 0.2, "frequency_hz": 49.8},
        {"duration_s": 0.1, "fault": {"type": "AG"}},
        {"duration_s": 0.2},
    ],
)
TIME_S = np.arange(400) / 1000


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return export_waveform(
        FAULT, tmp_path_factory.mktemp("replay") / "fault.cfg", sample_rate_hz=2400
    ).files[0]


def sim(**effects):
    return Bench(acquirer={"driver": "sim"} | effects)


def test_the_looped_prefault_joins_the_record_at_its_own_frequency(record):
    stimulus, truth = record_stimulus(record, prefault_s=1.0, scale=0.5), Truth(FAULT)
    time_s = np.linspace(-0.2, 1.15, 5000)
    played = np.array(stimulus.bases)[:, None] * stimulus.render(time_s)
    wanted = 0.5 * np.array(truth.bases)[:, None] * truth.render(time_s - 1.0)
    assert stimulus.channels == CHANNELS
    assert np.abs(played - wanted).max() < 0.002 * np.abs(wanted).max()
    assert stimulus.onset_s == pytest.approx(1.2, abs=0.005)


def test_values_are_brought_to_secondary_units_without_their_skew(tmp_path):
    counts = np.rint([sine(TIME_S + 300e-6, rms=20_000)]).astype(int)
    path = write_comtrade(tmp_path, counts, analog="1,U,,,kV,0.001,0,300,-32767,32767,20000,100,P")
    for options, rms in (({}, 100), ({"vt_ratio": 400}, 50)):
        stimulus = record_stimulus(path, **options)
        assert stimulus.bases[0] * stimulus.render(TIME_S)[0] == pytest.approx(
            sine(TIME_S, rms=rms), abs=0.02
        )


def test_channels_go_where_they_are_sent(record):
    stimulus = record_stimulus(record, ["IA=IB", "VC", "IC"])
    assert dict(zip(stimulus.channels, stimulus.sources, strict=True)) == {
        "VC": "VC",
        "IA": "IB",
        "IC": "IC",
    }
    one_output = record_stimulus(record, wired=["VA"])
    assert one_output.channels == ("VA",)
    assert "VB, VC, IA, IB, IC" in one_output.notes[0]


def test_an_ideal_bench_gives_the_record_back(record, tmp_path):
    result = load_result(save_result(replay_recording(record, Bench()), tmp_path))
    assert (result.outcome, result.simulated, result.warnings) == ("done", True, ())
    assert max(channel.rms_error_percent for channel in result.channels) < 0.01
    assert "Replay of fault.cfg" in write_report(result, tmp_path / "a.html").read_text("utf-8")


def test_a_slow_acquirer_is_compared_within_its_own_band(tmp_path):
    time_s = np.arange(2000) / 4000
    path = write_table(tmp_path / "a.csv", time_s, {"U": sine(time_s) + sine(time_s, 650, 0.1)})
    # At 48 kHz nothing aliases, and the loop's own filter takes the harmonic off.
    bench = Bench(sample_rate_hz=720, acquirer={"driver": "sim", "device_rate_hz": 48_000})
    result = replay_recording(path, bench)
    assert result.channels[0].rms_error_percent < 0.01
    assert "above 288 Hz" in result.not_tested[0]


def test_a_planted_gain_error_is_reported(record):
    (channel,) = replay_recording(record, sim(gain=1.02), channels=["VB"]).channels
    assert (channel.gain_error_percent, channel.rms_error_percent) == pytest.approx(
        (2, 2), abs=0.01
    )


def test_an_ac_coupled_path_is_warned_of_only_where_there_is_an_offset(record):
    result = replay_recording(record, sim(ac_coupling_hz=7.0), channels=["VB", "IA"])
    assert result.channels[0].phase_error_deg == pytest.approx(
        np.degrees(np.arctan(7 / 49.8)), abs=0.1
    )
    assert result.channels[1].offset_kept_percent < 80
    assert any("DC offset in IA," in warning for warning in result.warnings)
    steady = replay_recording(record, sim(ac_coupling_hz=7.0), end_s=0.19)
    assert not any("offset" in warning for warning in steady.warnings)


def test_the_command_replays_through_real_portaudio(record, tmp_path):
    ends = (f'[{end}]\ndriver = "audio"\ndevice = "pulse"\n' for end in ("source", "acquirer"))
    (tmp_path / "bench.toml").write_text("".join(ends))
    command = [sys.executable, "-m", "hil", "run", record, "--channel", "VA=IA", "--json"]
    with pulse_cable() as environment:
        for _ in range(3):  # a busy machine may drop samples, which is reported and not scored
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
            if b"Dropout" not in done.stderr:
                break
    result = json.loads(done.stdout)
    assert (result["outcome"], result["simulated"]) == ("done", False)
    assert result["channels"][0]["rms_error_percent"] < 0.1
    assert any("AC-coupled" in warning for warning in result["warnings"])


def test_clipping_is_a_bench_error(record):
    result = replay_recording(record, sim(gain=5.0))
    assert (result.outcome, result.channels) == ("error", ())
    assert "Clipping" in result.error


def test_a_record_beyond_a_limit_is_refused(record):
    bench = Bench(channels={"VA": {"scale": 200.0, "peak_limit": 80.0}})
    with pytest.raises(InputError, match="over its peak_limit"):
        replay_recording(record, bench)


def test_a_gap_ends_the_replay_and_missing_values_are_refused(tmp_path):
    time_s = np.r_[TIME_S, 1 + TIME_S]
    stimulus = record_stimulus(write_table(tmp_path / "a.csv", time_s, {"U": sine(time_s)}))
    assert stimulus.duration_s == pytest.approx(0.399)
    assert "--start 1" in stimulus.notes[-1]
    holed = write_table(
        tmp_path / "b.csv", TIME_S, {"U": np.where(TIME_S == 0.2, np.nan, sine(TIME_S))}
    )
    with pytest.raises(InputError, match=r"missing values near 0\.2"):
        record_stimulus(holed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["VA=VX"]}, "no analog channel 'VX'"),
        ({"channels": {"UA": "VA"}}, "not a bench channel"),
        ({"channels": ["VA=VA", "VA=VB"]}, "given twice"),
        ({"channels": ["IA"], "wired": ["VA"]}, "VA=IA"),
        ({"scale": 0}, "--scale"),
        ({"prefault_s": -1}, "--prefault"),
        ({"prefault_s": 600}, "600 s at most"),
        ({"end_s": 0.01}, "nothing to play"),
    ],
)
def test_a_bad_request_is_refused(record, options, message):
    with pytest.raises(InputError, match=message):
        record_stimulus(record, **options)


def test_channels_that_form_no_set_play_on_their_own_phases_or_are_listed(tmp_path):
    names = ("IL3 (A)", "Ia (A)", "feeder (A)", "Ub (V)")
    stimulus = record_stimulus(
        write_table(tmp_path / "two.csv", TIME_S, {name: sine(TIME_S) for name in names})
    )
    assert (stimulus.channels, stimulus.sources) == (("VB", "IA", "IC"), ("Ub", "Ia", "IL3"))
    assert stimulus.notes == ("Not played, unless the channels are named: feeder.",)


def test_line_to_line_voltages_play_as_phase_to_neutral(tmp_path):
    a, b, c = (sine(TIME_S, rms=63.5, angle_deg=angle) for angle in (0, -120, 120))
    lines = {"VAB (V)": a - b, "VBC (V)": b - c, "VCA (V)": c - a}
    stimulus = record_stimulus(write_table(tmp_path / "delta.csv", TIME_S, lines))
    assert stimulus.bases == pytest.approx([63.5] * 3, rel=1e-3)
    assert 63.5 * stimulus.render(TIME_S) == pytest.approx(np.array([a, b, c]), abs=0.1)
