import csv
import io
import json
import math
import tracemalloc

import numpy as np
import pytest
import soundfile
from rich.console import Console
from typer.testing import CliRunner

from drivers.errors import InputError
from hil.cli import build_app
from hil.jobs.analyze.analyze import analyze
from hil.results.html import write_report
from hil.results.result import load_result, save_result
from hil.results.terminal import print_result
from tests.support.recordings import FIXTURES, sine, write_comtrade, write_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TIME_S = np.arange(2400) / 2400


def wav(path, rate_hz, samples):
    soundfile.write(path, np.transpose(samples), rate_hz, "PCM_24")
    return path


def rows_of(path, **options):
    stream = io.StringIO()
    analyze(path, csv=stream, **options)
    return list(csv.DictReader(io.StringIO(stream.getvalue())))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize(
    ("name", "rate_hz", "frequency_hz", "nominal_hz"),
    [
        ("a.wav", 400, 60.2, 60),
        ("a.flac", 8000, 49.7, 50),
        ("a.wav", 44_100, 59.9, 60),
        ("a.wav", 240, 60.1, 60),
        ("a.FLAC", 192_000, 50.1, 50),
    ],
)
def test_audio_of_any_rate_gives_its_frequency(tmp_path, name, rate_hz, frequency_hz, nominal_hz):
    wave = sine(np.arange(rate_hz) / rate_hz, frequency_hz, 0.3)
    result = analyze(wav(tmp_path / name, rate_hz, [0 * wave, wave]))
    silent, live = result.channels
    assert math.isnan(silent.frequency_hz)
    assert (result.nominal_hz, live.unit, result.events) == (nominal_hz, "FS", ())
    assert live.frequency_hz == pytest.approx(frequency_hz, abs=1e-3)
    assert live.magnitude_rms == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("rate_hz", [1000, 5000, 500_000])
@pytest.mark.parametrize("angle_deg", [0, 50, 90])
def test_two_cycles_give_a_frequency_and_a_magnitude(tmp_path, rate_hz, angle_deg):
    time_s = np.arange(rate_hz // 25) / rate_hz
    wave = 20 + sine(time_s, 49.8, 230, angle_deg) + sine(time_s, 3 * 49.8, 10)
    (channel,) = analyze(write_table(tmp_path / "a.csv", time_s, {"U": wave})).channels
    assert channel.frequency_hz == pytest.approx(49.8, abs=1e-3)
    assert channel.magnitude_rms == pytest.approx(230, rel=1e-4)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*.[cC][sS][vV]")), ids=lambda path: path.name
)
def test_each_scope_layout_gives_the_same_result(path):
    channel = analyze(path).channels[0]
    assert (channel.frequency_hz, channel.magnitude_rms) == pytest.approx((49.9, 2), abs=1e-3)


def test_harmonics_and_thd(tmp_path):
    wave = sum(sine(TIME_S, 50.3 * h, rms, 10 * h) for h, rms in ((1, 100), (3, 3), (17, 4)))
    (channel,) = analyze(write_table(tmp_path / "a.csv", TIME_S, {"U": wave})).channels
    assert [channel.harmonics_percent[h] for h in (2, 3, 17)] == pytest.approx([0, 3, 4], abs=0.005)
    assert channel.thd_percent == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("names", "set_name"),
    [
        (("Bus VA", "Bus VB", "Bus VC"), "Bus VA/B/C"),
        (("U_L1", "U_L2", "U_L3"), "U_L1/2/3"),
        (("1-IR", "2-IS", "3-IT"), "IR/S/T"),
        (("red", "yellow", "blue"), "red/yellow/blue"),
    ],
)
def test_a_set_is_grouped_and_gives_its_sequences(tmp_path, names, set_name):
    phases = {
        name: sine(TIME_S, 50.4, 100, -120 * k)
        + sine(TIME_S, 50.4, 5, 120 * k)
        + sine(TIME_S, 50.4, 2)
        for k, name in enumerate(names)
    }
    (found,) = analyze(write_table(tmp_path / "a.csv", TIME_S, phases)).sets
    assert (found.name, found.channels) == (set_name, names)
    assert (found.positive_rms, found.negative_rms, found.zero_rms) == pytest.approx(
        (100, 5, 2), abs=1e-3
    )


def test_three_unrelated_scope_channels_are_no_set(tmp_path):
    channels = {f"CH{k + 1}": sine(TIME_S, angle_deg=20 * k) for k in range(3)}
    assert analyze(write_table(tmp_path / "a.csv", TIME_S, channels)).sets == ()


def test_skew_is_taken_off_and_sides_are_converted(tmp_path):
    time_s = np.arange(1000) / 1000
    counts = np.rint([sine(time_s, rms=20_000), sine(time_s + 200e-6, rms=20_000)]).astype(int)
    lines = [f"{{n}},{{name}},,,V,0.005,0,{skew},-32767,32767,1100,10,S" for skew in (0, 200)]
    path = write_comtrade(tmp_path, counts, analog=lines)
    late = analyze(path).channels[1]
    assert (late.angle_deg, late.magnitude_rms) == pytest.approx((0, 100), abs=0.01)
    assert column(rows_of(path), "angle_deg") == pytest.approx(0, abs=0.01)
    primary = analyze(path, side="primary").channels[0]
    assert (primary.side, primary.magnitude_rms) == ("primary", pytest.approx(11_000, rel=1e-4))


def test_changing_rates_are_one_waveform(tmp_path):
    time_s = np.r_[np.arange(1200) / 2400, 1199 / 2400 + np.arange(1, 301) / 600]
    counts = np.rint([sine(time_s, 49.5, 20_000)]).astype(int)
    timestamps = np.rint(1e6 * time_s).astype(int)
    for rates in ([(2400, 1200), (600, 1500)], []):
        result = analyze(write_comtrade(tmp_path, counts, timestamps=timestamps, rates=rates))
        assert result.channels[0].frequency_hz == pytest.approx(49.5, abs=1e-3)
        assert result.channels[0].magnitude_rms == pytest.approx(10_000, rel=1e-4)
        assert result.events == ()


def test_nothing_is_estimated_across_a_gap_or_over_magnitudes(tmp_path):
    # The second burst is 97° out of step with the first, and slow magnitudes follow it.
    time_s = np.r_[np.arange(500) / 1000, 2 + np.arange(500) / 1000, 2.519 + np.arange(50) / 50]
    wave = np.r_[sine(time_s[:500], rms=2e4), sine(time_s[500:1000], 50, 2e4, 97), [2e4] * 50]
    timestamps = np.rint(1e6 * time_s).astype(int)
    rates = [(1000, 1000), (50, 1050)]
    path = write_comtrade(tmp_path, [wave.astype(int)], timestamps=timestamps, rates=rates)
    rows, result = rows_of(path), analyze(path)
    times_s = column(rows, "time_s")
    assert np.all((times_s < 0.5) | ((times_s > 2) & (times_s < 2.5)))
    assert column(rows, "angle_deg") == pytest.approx(97 * (times_s > 1), abs=0.01)
    assert (result.channels[0].magnitude_rms, result.events) == (pytest.approx(1e4, rel=1e-4), ())


@pytest.mark.parametrize("rate_hz", [1000, 20_000])
def test_missing_values_make_no_event_and_no_wrong_estimate(tmp_path, rate_hz):
    time_s = np.arange(rate_hz) / rate_hz
    wave = np.where((time_s > 0.5) & (time_s < 0.57), np.nan, sine(time_s, 50.2, 10))
    path = write_table(tmp_path / "a.csv", time_s, {"U": wave})
    result = analyze(path)
    assert (result.channels[0].magnitude_rms, result.events) == (pytest.approx(10, rel=1e-4), ())
    assert "missing in U" in result.warnings[0]
    assert column(rows_of(path), "magnitude_rms") == pytest.approx(10, rel=1e-3)


def test_a_span_limits_the_figures_and_the_csv(tmp_path):
    wave = np.where(TIME_S < 0.4, sine(TIME_S, 50, 1), sine(TIME_S, 51, 2, 30))
    path = write_table(tmp_path / "a.csv", TIME_S, {"U": wave})
    (channel,) = analyze(path, start_s=0.4, end_s=0.5).channels
    assert (channel.frequency_hz, channel.magnitude_rms) == pytest.approx((51, 2), abs=1e-4)
    rows = rows_of(path, start_s=0.7, end_s=0.8, estimators=["ukf", "dft"], report_rate_hz=100)
    assert [row["estimator"] for row in rows] == ["ukf"] * 11 + ["dft"] * 11
    # Against a 50 Hz cosine that starts with the record, the angle gains a turn a second.
    expected_deg = (30 + 360 * column(rows, "time_s") + 180) % 360 - 180
    assert column(rows, "angle_deg") == pytest.approx(expected_deg, abs=1)


def test_an_estimator_that_had_no_time_to_lock_is_named(tmp_path):
    path = write_table(tmp_path / "a.csv", TIME_S[:144], {"U": sine(TIME_S[:144])})
    (warning,) = analyze(path, csv=io.StringIO(), estimators=["dft", "iec-m"]).warnings
    assert "no rows from iec-m:" in warning


def test_a_signal_far_from_nominal_is_still_tracked(tmp_path):
    counts = np.rint([sine(np.arange(1000) / 1000, 81.3, 20_000)]).astype(int)
    assert column(rows_of(write_comtrade(tmp_path, counts)), "frequency_hz") == pytest.approx(
        81.3, abs=0.01
    )


@pytest.mark.parametrize(
    ("wave", "reason"),
    [
        (np.zeros(2400), "No channel has a fundamental"),
        (np.random.default_rng(3).normal(size=2400), "No channel has a fundamental"),
        (sine(TIME_S, 400), "give --nominal"),
        (sine(TIME_S[:30]), "less than one cycle"),
    ],
)
def test_no_frequency_is_invented(tmp_path, wave, reason):
    result = analyze(write_table(tmp_path / "a.csv", TIME_S[: len(wave)], {"U": wave}))
    assert json.loads(result.to_json())["channels"][0]["frequency_hz"] is None
    assert reason in result.warnings[-1]


def test_status_channels_alone_are_listed(tmp_path):
    result = analyze(write_comtrade(tmp_path, [], status=[[0] * 30 + [1] * 30]))
    assert (result.channels, result.status[0].changes_s) == ((), (0.03,))
    assert result.document().summary == "No steady fundamental was found."


def test_audio_ten_times_longer_needs_no_more_memory(tmp_path):
    peaks = []
    for seconds in (1, 65, 650):  # the first run pays for imports and caches
        path = wav(tmp_path / "a.wav", 400, [sine(np.arange(400 * seconds) / 400, rms=0.5)])
        tracemalloc.start()
        analyze(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]


def test_names_stay_text_in_csv_terminal_and_html(tmp_path):
    names = ["=1+1", "[red]<b>", "$x^\x1b[2J$"]
    path = write_table(tmp_path / "a.csv", TIME_S, dict.fromkeys(names, sine(TIME_S)))
    assert {row["channel"] for row in rows_of(path)} == {"'=1+1", "[red]<b>", "$x^ [2J$"}
    result = load_result(save_result(analyze(path), tmp_path / "saved"))
    console = Console(file=io.StringIO(), width=120)
    print_result(result, console)
    assert "[red]<b>" in console.file.getvalue()
    assert "\x1b[2J" not in console.file.getvalue()
    html = write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "[red]&lt;b&gt;" in html
    assert "[red]<b>" not in html


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_s": 5}, "runs from 0 to"),
        ({"start_s": math.nan}, "runs from 0 to"),
        ({"start_s": 0.5, "end_s": 0.2}, "must come after"),
        ({"channels": ["Uaa"]}, "Did you mean 'Ua'"),
        ({"estimators": ["ufk"]}, "ukf"),
        ({"nominal_hz": 0}, "--nominal"),
        ({"report_rate_hz": -1}, "--report-rate"),
        ({"csv": "a.csv"}, "would overwrite the recording"),
        ({"csv": "."}, "cannot be written"),
    ],
)
def test_a_bad_request_is_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    path = write_table(tmp_path / "a.csv", TIME_S, {"Ua": sine(TIME_S)})
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        analyze(path, **options)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


def test_the_command_prints_json_or_csv_and_nothing_else(tmp_path):
    path = str(write_table(tmp_path / "a.csv", TIME_S, {"Ua (kV)": sine(TIME_S, 60, 11)}))
    printed = json.loads(CliRunner().invoke(build_app(), ["analyze", path, "--json"]).stdout)
    wanted = {"name": "Ua", "unit": "kV", "frequency_hz": 60, "magnitude_rms": 11}
    assert {key: printed["channels"][0][key] for key in wanted} == pytest.approx(wanted)
    lines = CliRunner().invoke(build_app(), ["analyze", path, "--csv", "-"]).stdout.splitlines()
    assert (
        lines[0] == "time_s,channel,estimator,frequency_hz,rocof_hz_per_s,magnitude_rms,angle_deg"
    )
    assert {line.split(",")[1] for line in lines[1:]} == {"Ua"}
