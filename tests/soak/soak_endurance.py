"""Long runs, for `make soak`. They need Linux."""

import csv
import itertools
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.jobs.run.store import open_run
from hil.screen.readings import readings
from tests.support.benches import HIL, run_hil, run_hil_json, sim_bench, write
from tests.support.pulse import BENCH, pulse_cable

DAY_S = 86_400
FILTERS = ("tone-fit", "ukf", "ekf", "taylor-kf", "phasor-kf", "reset-ekf")


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def test_a_simulated_day_of_monitoring(tmp_path):
    hours = []

    def each_hour(snapshot):
        if snapshot.time_s >= 3600 * (len(hours) + 1):
            # Numbers alone, since a report would keep the screen's whole history alive.
            reports = [each.report for each in readings(snapshot)]
            latest = [(float(each.time_s[0]), complex(each.phasor[0, 0])) for each in reports]
            hours.append((snapshot.time_s, resident_mb(), latest))
        return True

    bench = sim_bench({"channels": {"VA": {}}, "sample_rate_hz": 720}, noise_rms_v=3e-4)
    result = hil.monitor_input(
        bench, estimators=FILTERS, duration_s=DAY_S, out=tmp_path, watch=each_hour
    )
    assert result.outcome == "done"
    assert [each.valid_share for each in result.channels] == [1] * len(FILTERS)

    worst_deg = 0.0
    for now_s, _, latest in hours:
        for tag_s, phasor in latest:
            assert 0 < now_s - tag_s < 0.1
            true_rad = 0.6 * math.sin(2 * math.pi * 0.05 * tag_s)
            worst_deg = max(worst_deg, abs(math.degrees(np.angle(phasor) - true_rad)))
    growth_mb = hours[-1][1] - hours[0][1]
    print(f"\nmemory {hours[0][1]:.0f} MB, then {growth_mb:+.1f} MB; phase within {worst_deg:.3f}°")
    assert len(hours) == 24
    assert worst_deg < 0.1
    assert growth_mb < 5
    with (tmp_path / "monitor.csv").open() as log:
        rows = sum(1 for _ in csv.reader(log))
    assert rows == pytest.approx(10 * DAY_S * len(FILTERS), abs=20)


@contextmanager
def busy_core():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def wrong_samples(saved, duration_s):
    """The cable is exact, so the saved samples show any loss, reported or not."""
    wrong = 0
    for first, raw in saved.blocks():
        time_s = saved.manifest.timebase.time_s(first + np.arange(raw.shape[1], dtype=float))
        error = raw[0] - 0.5 * np.cos(2 * np.pi * 60.37 * time_s)
        wrong += np.count_nonzero((abs(error) > 1e-4) & (time_s >= 0) & (time_s <= duration_s))
    return wrong


def test_ten_minutes_on_the_cable_with_a_core_busy(tmp_path):
    """A dropout voids its run, so ten runs of a minute are played, and most must be scored."""
    write(tmp_path, BENCH)
    left_s, scored_s = 600.0, 0.0
    with pulse_cable() as environment, busy_core():
        for number in itertools.count():
            length_s = min(max(left_s, 2), 60)
            words = ("--frequency", 60.37, "--duration", length_s, "--out", number)
            _, result = run_hil_json(
                "run", "steady", *words, env=environment, cwd=tmp_path, timeout=900
            )
            saved = open_run(tmp_path / str(number))
            wrong = wrong_samples(saved, length_s) if saved.manifest.timebase else 0
            played_s = saved.scans / saved.manifest.device_rate_hz
            print(f"\n{result['outcome']} after {played_s:.0f} s, with {wrong} samples wrong")
            worst = [score["max_tve_percent"] for score in result["estimators"].values()]
            if wrong or result["outcome"] == "error":
                assert result["error"].startswith("Dropout")
                assert set(worst) == {None}
            else:
                assert max(worst) < 0.05
                scored_s += length_s
            if (left_s := left_s - played_s) <= 0:
                break
    assert scored_s >= 420


def test_kill_9_loses_less_than_a_second(tmp_path):
    write(tmp_path, BENCH)
    words = [*HIL, "run", "steady", "--duration", "600", "--out", "saved"]
    with (
        pulse_cable() as environment,
        subprocess.Popen(words, env=environment, cwd=tmp_path, stdout=subprocess.PIPE) as process,
    ):
        shown_s = next(t for line in process.stdout if (t := float(line.split()[0])) > 9)
        time.sleep(0.7)
        process.send_signal(signal.SIGKILL)
    saved = open_run(tmp_path / "saved")
    assert saved.manifest.timebase.time_s(float(saved.scans)) > shown_s + 0.7 - 1
    assert "incomplete" in run_hil("score", tmp_path / "saved").stdout
    assert "incomplete" in hil.load_result(tmp_path / "saved").error


def test_a_full_disk(tmp_path):
    """A 2 MB disk, in a mount namespace of its own."""
    hil_command = " ".join(HIL)
    script = (
        f"mount -t tmpfs -o size=2m none . && cd {tmp_path} && "
        f"{{ {hil_command} run steady --duration 600 --out saved; echo status $?; }} && "
        f"{hil_command} score saved --estimator tone-fit"
    )
    done = subprocess.run(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert "status 3" in done.stdout, done.stderr
    assert "No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert done.stdout.splitlines()[-1].startswith("DONE (SIMULATED)  The run is incomplete")
