"""Files that are easily misread give the right analysis, and say what was assumed."""

import base64
import re

import numpy as np
import pytest

import hil
from drivers.errors import InputError
from hil.jobs.analyze.analyze import analyze
from tests.support.recording_cases import ground_fault, make, table, times

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
AG = [("fault", "AG"), ("sag", "AG")]


def kinds(result):
    return sorted((event.kind, event.fault_type) for event in result.events)


@pytest.mark.parametrize(
    ("case", "events", "warning"),
    [
        ("unit_v_or_kv", AG[1:], "unit of VA, VB, VC is unclear"),
        ("extra_cfg_field", [("fault", "BG"), ("sag", "BG")], ""),
        ("bracketed_names", AG, ""),
        ("unreadable_date", AG, "Line 12"),
        ("timestamps_wrap", [], "timestamps wrap"),
        ("slow_magnitudes", [], "are magnitudes"),
        ("sel_event", [("fault", "CG"), ("sag", "CG")], ""),
    ],
)
def test_each_case_gives_its_events_and_its_warning(tmp_path, case, events, warning):
    result = analyze(make(case, tmp_path))
    assert (kinds(result), len(result.sets)) == (events, 2)
    assert warning in result.warnings[0] if warning else not result.warnings
    assert not any("Time jumps" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("case", "end_s", "name", "frequency_hz", "rms"),
    [
        ("slow_magnitudes", None, "VA", 50, 63.5),
        ("scope_xinc", None, "CH1", 49.9, 2),
        ("sel_event", 0.09, "VA", 60, 63.5),
        ("sel_event", 0.09, "IB", 60, 100),
        ("windaq", None, "mains", 49.9, 230),
        ("windaq", None, "load", 49.9, 5),
    ],
)
def test_each_case_gives_its_level(tmp_path, case, end_s, name, frequency_hz, rms):
    (got,) = analyze(make(case, tmp_path), channels=[name], end_s=end_s).channels
    assert (got.frequency_hz, got.magnitude_rms) == pytest.approx((frequency_hz, rms), rel=0.003)


def test_time_that_runs_backwards_is_refused_by_its_line(tmp_path):
    with pytest.raises(InputError, match="backwards in line 7"):
        analyze(make("negative_times", tmp_path))


def test_unbalance_is_against_the_sequence_that_rules(tmp_path):
    result = analyze(make("acb_rotation", tmp_path))
    assert [(s.phase_order, s.unbalance_percent < 0.01) for s in result.sets] == [("ACB", True)] * 2
    (shown,) = (s for s in result.document().sections if s.title == "Sequence components")
    assert [row[-1] for row in shown.rows] == ["0.00", "0.00"]


@pytest.mark.parametrize(
    "heading",
    [
        "time,V(A),V(B),V(C),I(A),I(B),I(C)",
        "time,U[R],U[S],U[T],I[R],I[S],I[T]",
        "time,VA (kV rms),VB (kV rms),VC (kV rms),IA (A sec),IB (A sec),IC (A sec)",
        "1-time,2-vgera,3-vgerb,4-vgerc,5-igeran,6-igerbn,7-igercn",
    ],
)
def test_other_spellings_of_names_and_units_give_the_same_events(tmp_path, heading):
    table(tmp_path / "a", heading, [times(0.6), *ground_fault()])
    assert kinds(analyze(tmp_path / "a.csv")) == AG


def test_columns_that_are_no_waveform_make_no_event(tmp_path):
    time_s = times(0.6)
    ripple = np.where(time_s < 0.3, 2, 1) * np.cos(100 * np.pi * time_s)
    others = [time_s > 0.2, 50 + 0.01 * ripple, 63.5 - 40 * (time_s > 0.2), 110 + ripple]
    heading = "time,VA,VB,VC,IA,IB,IC,TRIP,FREQ (Hz),VA RMS (V),VDC (V)"
    table(tmp_path / "a", heading, [time_s, *ground_fault(), *others])
    assert kinds(analyze(tmp_path / "a.csv")) == AG


def test_the_report_shows_the_waveforms_status_and_phasors_of_an_event(tmp_path):
    hil.save_result(analyze(make("sel_event", tmp_path)), tmp_path)
    result = hil.load_result(tmp_path)
    (close_up,) = result.close_ups
    assert [len(chart.curves) for chart in close_up.waveforms] == [3, 3]
    lanes = {lane.label: (lane.x[1], lane.y[:2]) for lane in close_up.status}
    assert lanes == dict.fromkeys(["50P1", "50G1", "TRIP"], (28 / 240, (0, 1)))
    phasors = {each.channel: each for each in close_up.phasors}
    # The fault leaves a quarter of C's voltage, and adds 1,200 A, 80° behind it, to the load.
    assert (phasors["VC"].before_rms, phasors["VC"].during_rms) == pytest.approx((63.5, 15.9), 0.03)
    assert (phasors["IC"].during_rms, phasors["IC"].during_deg) == pytest.approx((1253, 44), 0.03)
    page = hil.write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    images = [base64.b64decode(each).decode() for each in re.findall('base64,([^"]+)', page)]
    assert "50G1" in images[2]
    assert all(text in page for text in ("phasors before", "phasors during", "CG T"))


def test_a_replay_plays_voltages_of_an_unclear_unit_and_exports_what_came_back(tmp_path):
    replayed = hil.replay_recording(make("unit_v_or_kv", tmp_path), out=tmp_path / "saved")
    assert [each.channel for each in replayed.channels] == ["VA", "VB", "VC", "IA", "IB", "IC"]
    assert "unclear" in replayed.warnings[0]
    hil.export_waveform(tmp_path / "saved", tmp_path / "out.cfg", sample_rate_hz=2400)
    for path in (tmp_path / "out.cfg", tmp_path / "saved" / "returned.npz"):
        (sag,) = analyze(path).events
        assert (sag.fault_type, sag.extreme_channel, sag.unit) == ("AG", "VA", "V")
        assert (sag.onset_s, sag.before_rms) == pytest.approx((0.2, 63.5), rel=0.02)
    hil.save_result(replayed, tmp_path / "bare")
    with pytest.raises(InputError, match="without its samples"):
        hil.export_waveform(tmp_path / "bare", tmp_path / "bare.cfg")


def test_a_chosen_array_can_be_replayed(tmp_path):
    np.savez(tmp_path / "a.npz", first=ground_fault()[:3, :900], second=ground_fault()[:3])
    replayed = hil.replay_recording(tmp_path / "a.npz", dataset="first", sample_rate_hz=2400)
    assert [each.source for each in replayed.channels] == ["first[1]", "first[2]", "first[3]"]
