import csv
import os

import numpy as np
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from drivers.errors import InputError
from hil.cli import build_app
from hil.jobs.analyze.folder import analyze_folder
from hil.results.result import load_result
from tests.support.recordings import sine, write_table


@pytest.fixture
def folder(tmp_path):
    time_s = np.arange(300) / 1000
    (tmp_path / "bay 2").mkdir()
    write_table(tmp_path / "a.csv", time_s, {"=U": sine(time_s, 49.5)})
    write_table(tmp_path / "bay 2" / "c.CSV", time_s, {"U": sine(time_s, 60.5)})
    (tmp_path / "b.wav").write_text("not audio")
    (tmp_path / "notes.md").write_text("not a recording")
    return tmp_path


def figures(result):
    return [
        (each.file, each.channels[0].frequency_hz) for each in result.recordings
    ], result.refused


def test_an_unreadable_file_does_not_stop_the_rest(folder):
    arguments = [
        "analyze",
        str(folder),
        "--csv",
        str(folder / "all.csv"),
        "--out",
        str(folder / "out"),
    ]
    for _ in range(2):  # the second run must not take the first one's CSV for a recording
        assert CliRunner().invoke(build_app(), arguments).exit_code == 2
        with (folder / "all.csv").open(encoding="utf-8") as file:
            rows = [
                (r["file"], r["channel"], float(r["frequency_hz"])) for r in csv.DictReader(file)
            ]
        assert rows == [("a.csv", "'=U", 49.5), ("bay 2/c.CSV", "U", 60.5)]
        assert [each.file for each in load_result(folder / "out").refused] == ["b.wav"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no named pipes in folders")
def test_a_pipe_or_a_missing_channel_is_refused_with_its_reason(folder):
    os.mkfifo(folder / "pipe.wav")
    reasons = {each.file: each.error for each in analyze_folder(folder, channels="U").refused}
    assert reasons["pipe.wav"].startswith("it is not a file")
    assert reasons["a.csv"].startswith("it has no analog channel 'U'")


def test_workers_do_not_change_the_result(folder):
    alone = figures(analyze_folder(folder))
    assert figures(analyze_folder(folder, jobs=2)) == alone
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as cluster:
        assert figures(analyze_folder(folder, scheduler=cluster.scheduler_address)) == alone


def test_an_empty_folder_or_a_mistyped_estimator_is_one_error(folder, tmp_path_factory):
    with pytest.raises(InputError, match="holds no recording"):
        analyze_folder(tmp_path_factory.mktemp("empty"))
    with pytest.raises(InputError, match="ukf"):
        analyze_folder(folder, estimators=["ufk"])
