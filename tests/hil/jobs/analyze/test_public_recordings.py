"""Real records from relays, recorders, scopes and sound cards, against independent sine fits."""

import csv
import io

import comtrade
import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings import find_recordings, open_recording
from hil.jobs.analyze.analyze import analyze
from tests.support.recordings import public, public_references

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MAINS = ["pyenf_44k1_60hz/recorded_frequency.wav", "whu_001/001_ref.wav", "whu_092/092_ref.wav"]


def test_every_record_opens_or_says_what_it_lacks():
    paths = find_recordings(public())
    assert len(paths) >= 30
    for path in (each for each in paths if each.parent.name != "faults"):  # see test_faults.py
        options = {}
        if path.parent.name in ("peer_ascii_missing", "peer_bin_missing", "peer_sub_char"):
            options, hint = {"data_file": next(path.parent.glob("*.dat"))}, "--data-file"
        elif path.parent.name in ("sgah_field_faults", "mat"):
            options, hint = {"sample_rate_hz": 5000}, "--sample-rate"
        if options:
            with pytest.raises(InputError, match=hint):
                open_recording(path)
        result = analyze(path, end_s=1.0, **options)
        assert result.reference or result.warnings, path


@pytest.mark.filterwarnings("ignore:Unsupported datetime")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("ascii1991_gbk_8rates/ascii_1991.cfg", "gbk"),
        ("fault220kv_xtz_4rates/xtz.cfg", "gbk"),
        ("float32_2013_transformer/Comtrade1.cfg", "utf-8"),
        ("peer_latin1_bin/sample_iso8859-1_bin.cfg", "latin-1"),
        ("sirius_1991_cp866/test.cfg", "cp866"),
        ("wisp_ritm_binary32/5.cfg", "utf-8"),
    ],
)
def test_names_values_and_status_agree_with_the_comtrade_package(name, encoding):
    path = public("comtrade") / name
    ours, theirs = open_recording(path), comtrade.load(str(path), encoding=encoding)
    assert [channel.name for channel in ours.channels] == theirs.analog_channel_ids
    np.testing.assert_allclose(ours.read(0, ours.sample_count), theirs.analog, rtol=1e-6)
    for status, states in zip(ours.status, theirs.status, strict=True):
        assert list(status.changes) == list(np.flatnonzero(np.diff(states)) + 1)


def test_every_reference_is_met_over_its_span():
    for entry in public_references()["references"]:
        start_s, end_s = entry["time_span_s"]
        audio = entry["file"].endswith(".wav")
        name = str(entry["channel_index"] + 1) if audio else entry["channel"]
        (got,) = analyze(
            public(entry["file"]), channels=[name], start_s=start_s, end_s=end_s
        ).channels
        limit_hz = 0.05 if end_s - start_s < 0.15 else 0.01
        assert got.frequency_hz == pytest.approx(entry["frequency_hz"], abs=limit_hz), entry["file"]
        assert got.magnitude_rms == pytest.approx(entry["rms_fundamental"], rel=0.003), entry[
            "file"
        ]


@pytest.mark.parametrize("name", MAINS)
def test_ukf_follows_the_mains_and_no_event_is_found(name):
    stream = io.StringIO()
    result = analyze(public("mains") / name, channels=["1"], estimators=["ukf"], csv=stream)
    rows = list(csv.DictReader(io.StringIO(stream.getvalue())))
    seconds = [int(float(row["time_s"])) for row in rows]
    means_hz = np.bincount(seconds, [float(row["frequency_hz"]) for row in rows]) / np.bincount(
        seconds
    )
    wanted_hz = public_references()["frequency_series"][f"mains/{name}"]["frequency_hz"]
    assert means_hz[: len(wanted_hz)] == pytest.approx(wanted_hz, abs=0.002)
    assert result.events == ()


@pytest.mark.parametrize(
    ("pattern", "faults"),
    [
        ("comtrade/line275kv_rev2001/*.cfg", [("CG", 0.97)]),
        ("comtrade/fault220kv_xtz_4rates/*.cfg", [("AG", 0.21), ("AG", 1.33)]),
        ("scope/usp_generator_fault_ag/*.csv", [("AG", 0.17)]),
        ("comtrade/wisp_recorder_16s_cp1251/*.cfg", []),  # a power swing, with switching
        ("comtrade/ascii1991_gbk_8rates/*.cfg", []),  # slow transients, with no fundamental
        ("comtrade/float32_2013_transformer/*.cfg", []),  # the load stops
    ],
)
def test_real_faults_are_found_and_no_others(pattern, faults):
    events = analyze(next(public().glob(pattern))).events
    assert [(e.fault_type, round(e.onset_s, 2)) for e in events if e.kind == "fault"] == faults
