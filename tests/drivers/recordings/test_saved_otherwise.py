"""A file reads the same however it was saved, and whichever reader takes it."""

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings import open_recording
from drivers.recordings.comtrade import data
from drivers.recordings.table import read
from tests.drivers.recordings.fuzz import damaged
from tests.support.formats import TIME_S, WAVE, write_every_format
from tests.support.recordings import FIXTURES

TABLE = "Time (ms),Ua (kV),Ia (A)\n" + "".join(
    f"{1000 * t:.1f},{u:.5f},{i:.5f}\n" for t, u, i in zip(TIME_S, *WAVE, strict=True)
)
COLUMN = "XStart,-0.1\nXInc,0.001\nUa (kV)\n" + "".join(f"{u:.5f}\n" for u in WAVE[0])
WAYS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "  "),
    "padded": lambda text: text.replace(",", ", "),
    "last separator": lambda text: text.replace("\n", ",\n"),
    "capitals": str.upper,
    "small letters": str.lower,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "empty rows": lambda text: text.replace("\n", "\n,,\n", 9) + ",,\n",
    "title": lambda text: f"Feeder 3, test 2 of 12 May\n\n{text}",
    "no last line end": str.rstrip,
    "byte order mark": lambda text: f"\ufeff{text}",
}


def outcome(path):
    try:
        recording = open_recording(path)
    except InputError as error:
        return str(error)
    values = np.nan_to_num(recording.read(0, recording.sample_count), nan=1e99).tolist()
    times_s = recording.times_of(np.arange(recording.sample_count)).tolist()
    status = [(each.name, each.initial, each.changes.tolist()) for each in recording.status]
    return repr(recording.channels).lower(), values, times_s, status, recording.notes


def carefully(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(read, "read_plain", lambda *_: None)
        patch.setattr(data, "_plain_ascii", lambda *_: None)
        return outcome(path)


@pytest.mark.parametrize("text", [TABLE, COLUMN], ids=["table", "one column"])
@pytest.mark.parametrize("way", WAYS)
def test_a_table_saved_another_way_reads_the_same(tmp_path, text, way):
    (tmp_path / "a.csv").write_bytes(text.encode())
    (tmp_path / "b.csv").write_bytes(WAYS[way](text).encode())
    assert (
        outcome(tmp_path / "b.csv") == carefully(tmp_path / "b.csv") == outcome(tmp_path / "a.csv")
    )


@pytest.mark.parametrize("path", sorted(FIXTURES.iterdir()), ids=lambda path: path.name)
def test_the_fast_readers_agree_with_the_careful_ones_on_real_layouts(path):
    assert outcome(path) == carefully(path)


@pytest.mark.parametrize("name", ["a.csv", "ASCII.dat"])
def test_the_fast_readers_take_plain_files_and_agree_on_damaged_ones(tmp_path, name):
    path, target = write_every_format(tmp_path)[name]
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(read, "read_body")
        patch.delattr(data, "_ascii")
        assert open_recording(path).sample_count == 80
    content = target.read_bytes()
    for seed in range(100):
        target.write_bytes(damaged(content, np.random.default_rng(seed)))
        assert outcome(path) == carefully(path), seed
