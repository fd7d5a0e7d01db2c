"""MATLAB, NumPy, TDMS, Excel, SEL and WinDaq files, and WAV files with a wrong header."""

import struct
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import scipy.io
import soundfile

from drivers.errors import InputError
from drivers.recordings import find_recordings, open_recording
from tests.drivers.recordings.fuzz import damaged, opens
from tests.support import formats
from tests.support.formats import ROWS, TIME_S, WAVE, WRITERS
from tests.support.recording_cases import make
from tests.support.recordings import public


def samples(recording):
    return recording.read(0, recording.sample_count)


def names(recording):
    return [channel.name for channel in recording.channels]


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_names_rate_and_samples(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert find_recordings(tmp_path) == [tmp_path / name]
    recording = open_recording(tmp_path / name)
    assert (names(recording), recording.notes) == (["Ua", "Ub"], ())
    assert recording.stretches[0].sample_rate_hz == pytest.approx(1000)
    np.testing.assert_allclose(samples(recording), WAVE, atol=1e-15)


def test_damage_gives_a_recording_or_a_refusal(tmp_path):
    for path, target in formats.write_every_format(tmp_path).values():
        content = target.read_bytes()
        assert opens(path)
        for seed in range(25):
            target.write_bytes(damaged(content, np.random.default_rng(seed)))
            opens(path)
        target.write_bytes(content)


@pytest.mark.parametrize(
    "variables",
    [
        {"data": WAVE, "Fs": 1000, "names": np.array(["Ua", "Ub"], dtype=object)},
        {"data": WAVE.T, "dt": 0.001, "labels": ["Ua", "Ub"]},
        {"Ua": WAVE[0], "Ub": WAVE[1], "Tinterval": 0.001, "Tstart": -0.01, "Length": 80},
        {"out": {"time": TIME_S, "signals": {"values": WAVE.T, "label": ["Ua", "Ub"]}}},
    ],
    ids=["wide matrix", "tall matrix", "scope", "simulator"],
)
def test_time_and_names_are_found_among_the_variables(tmp_path, variables):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    recording = open_recording(tmp_path / "a.mat")
    assert (names(recording), recording.end_s) == (["Ua", "Ub"], pytest.approx(0.079))
    assert np.array_equal(samples(recording), WAVE)


def test_a_bare_matrix_needs_a_time_column_or_a_rate(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[TIME_S, WAVE.T])
    assert np.array_equal(samples(open_recording(tmp_path / "a.npy")), WAVE)
    np.save(tmp_path / "a.npy", WAVE)
    with pytest.raises(InputError, match="--sample-rate"):
        open_recording(tmp_path / "a.npy")
    assert np.array_equal(samples(open_recording(tmp_path / "a.npy", sample_rate_hz=1e3)), WAVE)


@pytest.mark.parametrize("suffix", ["npz", "tdms", "xlsx"])
def test_what_is_left_out_is_named_and_can_be_chosen(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "npz":
        np.savez(path, long=WAVE[0], short=WAVE[1, :40], fs=1000)
    elif suffix == "tdms":
        groups = {"long": (0.001, {"U": WAVE[0]}), "short": (0.002, {"U": WAVE[1, :40]})}
        formats.write_tdms(path, groups)
    else:
        short = [row[::2] for row in ROWS[:41]]
        formats.write_xlsx(path, {"notes": [["Gain", 2]], "long": ROWS, "short": short})
    recording = open_recording(path)
    assert recording.sample_count == 80
    assert all(word in recording.notes[0] for word in ("--dataset", "short"))
    assert samples(open_recording(path, dataset="short")) == pytest.approx(WAVE[1:, :40])
    with pytest.raises(InputError, match="'shirt' is not in it"):
        open_recording(path, dataset="shirt")


def test_excel_dates_are_times_and_a_bad_cell_is_named_by_its_row(tmp_path):
    start = datetime(2024, 1, 31, 23, 59, 59, 950_000)
    rows = [[start + timedelta(seconds=t), *rest] for t, *rest in ROWS[1:]]
    formats.write_xlsx(tmp_path / "a.xlsx", {"s": [["A title"], [], [None, "Ua", "Ub"], *rows]})
    recording = open_recording(tmp_path / "a.xlsx")
    assert (names(recording), recording.end_s) == (["Ua", "Ub"], pytest.approx(0.079))
    rows[20][1] = "oops"
    formats.write_xlsx(tmp_path / "a.xlsx", {"s": [["A title"], [], [None, "Ua", "Ub"], *rows]})
    with pytest.raises(InputError, match="'oops' in line 24"):
        open_recording(tmp_path / "a.xlsx")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_code_in_a_file_is_run(tmp_path):
    trap = np.array([Trap(tmp_path / "ran")] * 9)
    np.save(tmp_path / "a.npy", trap)
    with pytest.raises(InputError, match="pickled"):
        open_recording(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", trap=trap, **formats.VARIABLES)
    assert "pickled" in open_recording(tmp_path / "a.npz").notes[0]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a.npz", "a.xlsx"])
def test_an_archive_that_would_unpack_beyond_the_limit_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("a.npy", b"0")
        archive.infolist()[0].file_size = 2**31 - 2
    with pytest.raises(InputError, match="over the limit"):
        open_recording(tmp_path / name)


def test_matlab_7_3_names_the_extra_that_it_needs(tmp_path, monkeypatch):
    WRITERS["v73.mat"](tmp_path / "a.mat")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"hil-bench\[hdf5\]"):
        open_recording(tmp_path / "a.mat")


def test_a_cut_tdms_file_says_so_in_a_note(tmp_path, capfd):
    WRITERS["a.tdms"](path := tmp_path / "a.tdms")
    path.write_bytes(path.read_bytes()[:-100])
    assert "not whole" in open_recording(path).notes[0]
    assert capfd.readouterr().err == ""


def test_the_public_samples_give_their_reference_values():
    path = public("formats/mat/Data_ITSC.mat")
    motor = open_recording(path, sample_rate_hz=1000, dataset="ITSC_HLT.Repetition01")
    assert samples(motor)[:, 0] == pytest.approx([-1.15158, 2.63186, -1.96339], abs=1e-5)
    assert "65 matrices" in open_recording(path, sample_rate_hz=1000).notes[0]
    daq = open_recording(public("formats/tdms/example.tdms"))
    assert samples(daq)[0, :3] == pytest.approx([0.0059836, 0.0073642, 0.0059836], abs=1e-7)
    assert (daq.sample_count, daq.stretches[0].sample_rate_hz) == (4000, 200_000)
    log = open_recording(public("formats/xlsx/simple.xlsx"))
    assert samples(log)[[1, 3], [0, -1]] == pytest.approx([0.429793393, -0.411231229])
    assert (log.sample_count, log.started[:16], log.end_s) == (96, "2015-01-01 00:00", 85_500)


def test_a_sel_report_gives_its_trigger_status_and_verdict(tmp_path):
    recording = open_recording(make("sel_event", tmp_path))
    assert (recording.trigger_s, recording.relay_verdict) == (28 / 240, "CG T")
    assert recording.started.startswith("2026-02-01 10:00:00.000")
    changes = {status.name: list(status.changes) for status in recording.status}
    assert changes == {"50P1": [28], "50G1": [28], "TRIP": [28]}
    assert [(c.name, c.unit, c.side) for c in recording.channels[2:4]] == [
        ("IC", "A", "primary"),
        ("VA", "kV", "primary"),
    ]


def test_a_sel_row_that_fails_its_checksum_is_missing(tmp_path):
    lines = (path := make("sel_event", tmp_path)).read_bytes().split(b"\r\n")
    lines[9] = b"7" + lines[9]
    path.write_bytes(b"\n".join(lines))
    recording = open_recording(path)
    assert list(np.flatnonzero(np.isnan(samples(recording)).any(axis=0))) == [2]
    assert "line 10" in recording.notes[0]


@pytest.mark.parametrize("peak", [1000, 1414], ids=["filtered", "unfiltered"])
def test_the_summary_tells_whether_a_sel_report_is_scaled_to_rms(tmp_path, peak):
    lines = ['"FREQ","SAM/CYC_A","IA","PRIM_VAL","CTR_IA",', '50,16,1000,"YES",120,']
    lines.append('"IA","FREQ","TRIG","TRIP",')
    for n in range(64):
        lines.append(f'{peak * np.cos(np.pi * n / 8):.0f},50.01,{"*" * (n == 40)},"00",')
    text = "".join(f'{line}"{sum(line.encode()) % 65536:04X}"\n' for line in lines)
    (tmp_path / "a.cev").write_text(text)
    recording = open_recording(tmp_path / "a.cev")
    assert samples(recording)[:, 0] == pytest.approx([1414, 50.01], rel=1e-3)
    assert (recording.channels[0].ratio, recording.notes) == (120, ())


def test_windaq_flags_choose_sixteen_bits_and_refuse_packing(tmp_path):
    content = bytearray((path := make("windaq", tmp_path)).read_bytes())
    struct.pack_into("<h", content, 1156, 403)
    for flags, counts in ((0, 100), (2, 100.75)):
        struct.pack_into("<H", content, 100, flags)
        path.write_bytes(content)
        assert samples(open_recording(path))[0, 0] == pytest.approx(0.05 * counts)
    struct.pack_into("<H", content, 100, 1 << 14)
    path.write_bytes(content)
    with pytest.raises(InputError, match="packed"):
        open_recording(path)


@pytest.mark.parametrize("trailer", [b"", b"LIST\x0c\0\0\0INFOabcdefgh", b"TAG" + b"x" * 125])
@pytest.mark.parametrize(
    ("size", "said"),
    [(None, ""), (80, "too short"), (0, "never"), (2**31 - 1, "never"), (2**32 - 1, "never")],
)
def test_a_wav_file_gives_all_its_samples_and_no_more(tmp_path, size, said, trailer):
    formats.write_wav(tmp_path / "a.wav", size=size, trailer=trailer)
    recording = open_recording(tmp_path / "a.wav")
    np.testing.assert_allclose(samples(recording), WAVE, atol=2**-15)
    assert [said in note for note in recording.notes] == [True] * bool(said)


@pytest.mark.parametrize("keys", [{"format": "RF64"}, {"format": "WAVEX"}, {"endian": "BIG"}])
def test_other_kinds_of_wav_are_repaired_too(tmp_path, keys):
    soundfile.write(path := tmp_path / "a.wav", WAVE.T, 1000, "PCM_24", **keys)
    content = bytearray(path.read_bytes())
    at = 28 if content[:4] == b"RF64" else content.index(b"data") + 4
    content[at : at + 4] = bytes(4)
    path.write_bytes(content)
    np.testing.assert_allclose(samples(open_recording(path)), WAVE, atol=2**-22)
