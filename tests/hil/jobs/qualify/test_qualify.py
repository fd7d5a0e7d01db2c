import math
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

import hil
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.source import SimSource
from hil.fixture import BenchFixture
from tests.support.benches import run_hil, run_hil_json, sim_bench, write
from tests.support.users_board import bench_of

TWO = ("VA", "VB")
BOARD = {
    "percent": -0.3,
    "ppm": 150,
    "offset_v": 0.004,
    "noise_v": 0.001,
    "third_db": 60,
    "skew_s": 4e-6,
    "leak": 1e-3,
}
_NOISE_AND_DISTORTION_V = math.hypot(0.001, 0.997 * 2.5e-3 / math.sqrt(2))
# Each figure of that board, how near it must be found, and a limit's margin for "just".
PLANTED = {
    "gain_error_percent": (-0.3, 0.02, 0.01),
    "offset_v": (0.004, 1e-4, 2e-4),
    "clock_error_ppm": (150, 1, 1),
    "skew_s": (4e-6, 2e-7, 1e-7),
    "noise_rms_v": (0.001, 4e-5, 7e-5),
    "thd_db": (-60, 0.5, -0.5),
    "crosstalk_db": (-60, 0.5, -0.7),
    "enob_bits": (math.log2(10 / (_NOISE_AND_DISTORTION_V * math.sqrt(12))), 0.1, -0.05),
    "sfdr_db": (60, 0.5, -0.5),
}


@pytest.fixture(scope="module")
def measured():
    return hil.qualify(bench=bench_of(board=BOARD, channels=TWO))


def one_input(**effects):
    return sim_bench({"channels": {"VA": {}}, "sample_rate_hz": 2000.0}, **effects)


def test_with_no_limits_it_finds_each_planted_error(measured):
    assert measured.outcome == "done"
    found = {each.quantity: each.value for each in measured.checks if each.channel == "VB"}
    for quantity, (planted, within, _) in PLANTED.items():
        assert found[quantity] == pytest.approx(planted, abs=within), quantity
    assert "does not state its noise_rms_v or thd_db" in measured.warnings[0]


@pytest.mark.parametrize(("side", "outcome"), [(1, "pass"), (-1, "fail")])
def test_a_board_just_inside_each_limit_passes_and_one_just_outside_fails(side, outcome):
    limits = {
        key: math.copysign(
            abs(value) + side * margin, -1 if key in ("thd_db", "crosstalk_db") else 1
        )
        for key, (value, _, margin) in PLANTED.items()
    }
    result = hil.qualify(limits, bench_of(board=BOARD, channels=TWO))
    assert {(each.quantity, each.outcome) for each in result.checks} == {
        (k, outcome) for k in limits
    }
    assert result.outcome == outcome


@pytest.mark.parametrize("bits", [8, 10, 16])
def test_an_ideal_converter_has_its_bits_and_an_offset_between_its_codes(bits):
    step_v = 20 / 2**bits
    result = hil.qualify(bench=one_input(bits=bits, offset_v=0.3 * step_v))
    assert result.value("enob_bits") == pytest.approx(bits, abs=0.1)
    assert result.value("offset_v") == pytest.approx(0.3 * step_v, abs=0.1 * step_v)


def test_response_aliases_linearity_and_lag_against_their_formulas():
    top = {"channels": {"VA": {"reference_input": 2}}, "sample_rate_hz": 2000.0}
    result = hil.qualify(bench=sim_bench(top, anti_alias_hz=1500.0, anti_alias_order=2))
    assert result.value("flatness_db") == pytest.approx(
        10 * math.log10(1 + (800 / 1500) ** 4), abs=0.03
    )
    assert result.value("alias_rejection_db") == pytest.approx(
        10 * math.log10(1 + (1927 / 1500) ** 4), abs=0.2
    )
    assert result.value("phase_error_deg") == pytest.approx(
        -math.degrees(2**0.5 * 61.37 / 1500), abs=0.03
    )
    # At half scale, the fundamental of x - 0.04 x³ is x - 0.0075 x³ in shares of that level.
    result = hil.qualify(bench=one_input(compression=0.04))
    assert result.value("linearity_percent") == pytest.approx(0.75 * 0.375 / 0.9925, abs=0.002)


def test_mains_hum_is_a_spur_and_does_not_bend_gain_or_clock():
    result = hil.qualify(bench=bench_of(board={"hum_v": 0.0025, "noise_v": 1e-4}))
    assert result.value("sfdr_db") == pytest.approx(60, abs=0.1)
    assert result.value("gain_error_percent") == pytest.approx(0, abs=0.001)
    assert result.value("clock_error_ppm") == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("skew_s", [9 / 620, -0.0075])
def test_an_input_that_is_whole_cycles_late_does_not_pass_on_skew(skew_s):
    result = hil.qualify({"skew_s": 1e-5}, bench_of(board={"skew_s": skew_s}, channels=TWO))
    assert (result.outcome, result.checks[0].value) == ("fail", pytest.approx(skew_s, abs=1e-6))


@pytest.mark.parametrize("centre_hz", [50, 330, 560])
def test_a_narrow_notch_fails_flatness(monkeypatch, centre_hz):
    b, a = scipy.signal.iirnotch(centre_hz, 5, fs=2000)
    read, state = SimAcquirer.read, [np.zeros((1, 2))]

    def notched(self):
        block = read(self)
        samples, state[0] = scipy.signal.lfilter(b, a, block.samples, zi=state[0])
        return replace(block, samples=samples)

    monkeypatch.setattr(SimAcquirer, "read", notched)
    result = hil.qualify({"flatness_db": 3}, sim_bench({"sample_rate_hz": 2000.0}))
    assert result.outcome == "fail", result.error


def test_an_inverted_input_does_not_pass_on_gain():
    result = hil.qualify({"gain_error_percent": 1}, one_input(gain=-1.0))
    assert (result.outcome, result.checks[0].value) == ("fail", pytest.approx(-200))


@pytest.mark.parametrize(
    ("stated", "outcome"), [({"noise_rms_v": 0.002, "thd_db": -55}, "inconclusive"), ({}, "fail")]
)
def test_what_the_source_may_have_caused_is_not_a_failure(stated, outcome):
    limits = {"noise_rms_v": 5e-4, "thd_db": -70, "enob_bits": 12, "sfdr_db": 70}
    source = {"noise_v": 0.002, "third_db": 56, "stated": stated}
    result = hil.qualify(limits, bench_of(source, {"noise_v": 1e-4}))
    assert {each.outcome for each in result.checks} == {outcome}
    assert bool(result.warnings) != bool(stated)


def test_a_source_that_cancels_the_boards_distortion_does_not_pass_it():
    source = {"third_db": -60, "stated": {"thd_db": -60}}
    result = hil.qualify({"thd_db": -70}, bench_of(source, {"third_db": 60}))
    assert result.checks[0].value < -90
    assert result.outcome == "inconclusive"


def test_a_limit_that_could_not_be_exercised_is_not_met():
    result = hil.qualify({"skew_s": 1e-6}, one_input())
    assert result.outcome == "inconclusive"
    assert "skew_s, for which a second channel" in " ".join(result.not_tested)
    slow = bench_of({"stated": {"sample_rate_hz": 1500}})
    result = hil.qualify({"alias_rejection_db": 1, "flatness_db": 3}, slow)
    assert [each.outcome for each in result.checks] == ["inconclusive"] * 2


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"gain": 0.0}, "No signal"),
        ({"gain": 2.1}, "Clipping"),
        ({"dropouts_at_s": [3.0]}, "Dropout"),
    ],
)
def test_a_fault_of_the_bench_gives_no_figures(effects, message):
    result = hil.qualify({"enob_bits": 8}, one_input(**effects))
    assert (result.outcome, result.measurements) == ("error", ())
    assert result.error.startswith(message)


def test_a_baseline_shows_what_moved_and_no_more(measured):
    board = BOARD | {"percent": -0.25, "skew_s": 5e-6, "seed": 1}
    result = hil.qualify(bench=bench_of(board=board, channels=TWO), baseline=measured)
    moved = {(each.channel, each.quantity): each.change for each in result.changes if each.moved}
    gains = {(name, "gain_error_percent"): 0.05 for name in TWO}
    assert moved == pytest.approx(gains | {("VB", "skew_s"): 1e-6}, rel=0.05)


def test_the_report_has_the_spectrum_the_residual_and_the_response(measured, tmp_path):
    hil.save_result(measured, tmp_path)
    plots = {each.title: each for each in hil.load_result(tmp_path).document().sections}
    spectrum = plots["Spectrum"].series[0]
    assert np.array(spectrum.y)[np.abs(np.array(spectrum.x) - 184.1) < 2].max() == pytest.approx(
        -60, abs=0.3
    )
    assert {"Residual", "Frequency response"} <= set(plots)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "sets no limit"),
        ("enob_bits = 10", r"put the line \[limits\] above"),
        ("[limits]\nenob = 10", "Did you mean 'enob_bits'"),
        ("[limits]\nthd_db = 70", "less than 0"),
    ],
)
def test_a_bad_limits_file_says_why(tmp_path, text, message):
    with pytest.raises(hil.InputError, match=message):
        hil.qualify(write(tmp_path, text, "limits.toml"), one_input())


def test_the_command(tmp_path):
    write(tmp_path, '[acquirer]\ndriver = "sim"\nbits = 10\ndevice_rate_hz = 1000\n[channels.VA]')
    write(tmp_path, "[limits]\nenob_bits = 11\ngain_error_percent = 0.5", "limits.toml")
    words = ("qualify", "limits.toml", "--out", "first", "--junit", "out.xml")
    status, printed = run_hil_json(*words, cwd=tmp_path)
    assert (status, printed["outcome"], printed["simulated"]) == (1, "fail", True)
    limits = [(each["quantity"], each["low"], each["high"]) for each in printed["checks"]]
    assert limits == [("gain_error_percent", -0.5, 0.5), ("enob_bits", 11, None)]
    assert ET.parse(tmp_path / "out.xml").find("testsuite").get("failures") == "1"
    assert "0 of 11 figures moved" in run_hil("qualify", "--baseline", "first", cwd=tmp_path).stdout


def test_on_the_fixture_a_fault_of_the_bench_is_raised():
    notes = []
    fixture = BenchFixture(one_input(bits=10), arm=False, note=lambda *note: notes.append(note))
    assert not fixture.qualify({"enob_bits": 11})
    assert "ENOB" in notes[0][1]
    with pytest.raises(hil.BenchError, match="No signal"):
        BenchFixture(one_input(gain=0.0), arm=False, note=print).qualify()


def test_a_generator_with_only_its_own_sine_gives_what_it_can(tmp_path):
    effects = write(tmp_path, "gain = 1.004\nclock_error_ppm = 80\nnoise_rms_v = 0.003")
    with hil.emulate("generic-scpi", ideal=True, effects=effects) as emulation:
        result = hil.qualify({"enob_bits": 9, "gain_error_percent": 0.5}, emulation.bench)
    assert [each.outcome for each in result.checks] == ["inconclusive", "pass"]
    assert result.value("gain_error_percent") == pytest.approx(0.4, abs=0.02)
    assert result.value("clock_error_ppm") == pytest.approx(80, abs=1)
    assert "Linearity. The source cannot play" in " ".join(result.not_tested)


def test_a_sample_lost_under_a_generators_own_sine_is_the_benchs_fault(monkeypatch):
    load, read = SimSource.load, SimAcquirer.read
    monkeypatch.setattr(SimSource, "load", lambda s, w: replace(load(s, w), sines=w.sines))
    monkeypatch.setattr(SimAcquirer, "read", lambda self: replace(read(self), dropouts=0))
    monkeypatch.setattr("hil.loop.sync.markers.Markers.add_signal", lambda *_: None)
    monkeypatch.setattr("hil.loop.sync.onset._SETTLING_S", 0.0)
    bench = one_input(dropouts_at_s=[4.0], dropout_length_s=1e-4, noise_rms_v=0.003)
    assert "phase jumps" in hil.qualify({"enob_bits": 10}, bench).error
