"""Damaged files give a clear error or the right data, and never another exception."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.recordings import open_recording
from tests.support.recordings import sine, write_comtrade, write_table

TIME_S = np.arange(80) / 1000
WAVE = np.array([sine(TIME_S, rms=0.5), sine(TIME_S, rms=0.5, angle_deg=-120)])
KINDS = ["ASCII.cfg", "ASCII.dat", "BINARY.dat", "FLOAT32.dat", "table.csv", "a.wav", "a.flac"]
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module", params=KINDS)
def sample(request, tmp_path_factory):
    """The file to open, the file to damage, its bytes, and its samples."""
    folder = tmp_path_factory.mktemp("damage")
    stem, suffix = request.param.split(".")
    path = folder / request.param
    if suffix in ("cfg", "dat"):
        counts = np.rint(30_000 * WAVE).astype(int)
        path = write_comtrade(folder, counts, data_type=stem)
    elif suffix == "csv":
        table = np.column_stack([TIME_S, WAVE.T])
        np.savetxt(path, table, fmt="%.5e", delimiter=",", header="time,Ua,Ub", comments="")
    else:
        soundfile.write(path, WAVE.T, 1000)
    target = path.with_suffix(f".{suffix}")
    return path, target, target.read_bytes(), open_recording(path).read(0, 80)


def read_damaged(path, target, content):
    """Return the recording and its samples, or None for both if it was refused by name."""
    target.write_bytes(content)
    try:
        recording = open_recording(path)
        return recording, recording.read(0, recording.sample_count)
    except InputError as error:
        message = str(error)
    assert path.name in message
    return None, None


def test_a_cut_in_the_second_row_loses_no_channel(tmp_path):
    (tmp_path / "cut.csv").write_text("time,Ua,Ub\n0.000,0.707,-0.354\n0.001,0.672")
    with pytest.raises(InputError, match=r"cut\.csv"):
        open_recording(tmp_path / "cut.csv")


@seeded
@given(share=st.floats(0, 1))
def test_a_truncated_file_gives_its_start_or_an_error(sample, share):
    path, target, content, samples = sample
    recording, got = read_damaged(path, target, content[: int(share * len(content))])
    if recording:
        if any("last value" in note for note in recording.notes):  # 44 may have been 4410
            got[-1, -1] = samples[-1, -1]
        assert np.array_equal(got, samples[:, : got.shape[1]])
        ends_with_a_row = path.suffix == ".csv"
        assert got.shape == samples.shape or recording.notes or ends_with_a_row


@seeded
@given(share=st.floats(0, 0.999), byte=st.integers(0, 255))
def test_a_wrong_byte_in_the_data_spoils_one_row_at_most(sample, share, byte):
    path, target, content, samples = sample
    at = int(share * len(content))
    recording, got = read_damaged(path, target, content[:at] + bytes([byte]) + content[at + 1 :])
    in_data = target.suffix == ".dat" or (target.suffix != ".cfg" and at > 50)
    if recording and in_data:
        assert got.shape == samples.shape or recording.notes
        known = {tuple(row) for row in samples.T}
        assert sum(tuple(row) not in known for row in got.T) <= 1


@seeded
@given(share=st.floats(0, 1), cut=st.integers(0, 40), added=st.binary(max_size=12))
def test_any_splice_gives_a_usable_recording_or_an_error(sample, share, cut, added):
    path, target, content, _ = sample
    at = int(share * len(content))
    recording, got = read_damaged(path, target, content[:at] + added + content[at + cut :])
    if recording:
        assert got.shape == (len(recording.channels), recording.sample_count)
        assert not np.isinf(got).any()
        assert 0 <= recording.end_s < np.inf


def test_a_missing_file_a_folder_and_a_bad_rate_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*none\.wav"):
        open_recording(tmp_path / "none.wav")
    with pytest.raises(InputError, match="not a file"):
        open_recording(tmp_path)
    for rate_hz in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="--sample-rate"):
            open_recording(
                write_table(tmp_path / "a.csv", TIME_S, {"U": WAVE[0]}), sample_rate_hz=rate_hz
            )


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge.cfg"
    with path.open("wb") as file:
        file.truncate(2**24 + 1)
    with pytest.raises(InputError, match="over the limit"):
        open_recording(path)
