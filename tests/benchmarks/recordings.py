"""Reading and analysing files, against the least that numpy or scipy needs for the same bytes."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

import hil
from tests.benchmarks.timing import Row, race
from tests.support.recording_cases import comtrade, ground_fault, make

RATE_HZ = 10_000
MOST_MEMORY_MB = 600


@contextmanager
def scratch(name):
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / name


def mains(first, count, rate_hz):
    """Return a time column and two phases, with seeded noise."""
    time_s = np.arange(first, first + count) / rate_hz
    waves = 0.5 * np.cos(2 * np.pi * 50.02 * time_s - np.array([[0], [2.094]]))
    return time_s, waves + np.random.default_rng(first).normal(0, 1e-3, waves.shape)


def write_csv(path, rows):
    with path.open("w") as file:
        file.write("time,VA,VB\n")
        for first in range(0, rows, 100_000):
            time_s, waves = mains(first, 100_000, RATE_HZ)
            cells = np.c_[time_s, 650 * waves.T].ravel().tolist()
            file.write("%.6f,%.4f,%.4f\n" * 100_000 % tuple(cells))


def cost(*arguments):
    """Run Python, and return its CPU time in seconds and its peak memory in MB."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as run:
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def race_commands(ours, peer, rounds):
    """Return the peer's least CPU time over ours, and our peak memory."""
    costs = np.array([[cost(*ours), cost(*peer)] for _ in range(rounds)])
    ours_s, peer_s = costs[..., 0].min(axis=0)
    return peer_s / ours_s, costs[:, 0, 1].max()


def reading_csv():
    with scratch("a.csv") as path:
        write_csv(path, 10**6)
        (ours_s, peer_s), (ours, table) = race(
            lambda: hil.open_recording(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1)
        )
    difference = np.abs(ours.read(0, 10**6) - table[:, 1:].T).max()
    return Row(
        "Reading a CSV, a million rows", "numpy.loadtxt", peer_s / ours_s, 0.8, difference, 0, "V"
    )


def reading_ascii_comtrade():
    with scratch("a.cfg") as path:
        waves = np.tile(ground_fault(), 200)
        comtrade(path, waves)
        (ours_s, peer_s), (ours, _) = race(
            lambda: hil.open_recording(path),
            lambda: np.loadtxt(path.with_suffix(".dat"), delimiter=","),
        )
    difference = np.abs(ours.read(0, waves.shape[1]) - waves).max()
    work = "Reading ASCII COMTRADE, 288,000 rows"
    return Row(work, "numpy.loadtxt", peer_s / ours_s, 0.7, difference, 0.002, "V")  # half a count


def analyzing_ten_million_rows():
    """The limit is six times the speed of release 0.1.0, whose ratio is 0.075."""
    with scratch("a.csv") as path:
        write_csv(path, 10**7)
        peer = "import numpy, sys; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"
        ratio, memory_mb = race_commands(("-m", "hil", "analyze", path), ("-c", peer, path), 2)
    work = "hil analyze, ten million rows"
    return Row(work, "numpy.loadtxt alone", ratio, 0.45, memory_mb, MOST_MEMORY_MB, "MB")


def analyzing_ten_minutes_of_audio():
    """The limit is three times the speed of release 0.1.0, whose ratio is 0.13."""
    with scratch("a.wav") as path:
        with soundfile.SoundFile(path, "w", 48_000, 2, "PCM_16") as sound:
            for first in range(0, 600 * 48_000, 480_000):
                sound.write(mains(first, 480_000, 48_000)[1].T)
        peer = (
            "import scipy.signal, soundfile, sys\n"
            "for block in soundfile.blocks(sys.argv[1], 2**20):\n"
            "    scipy.signal.resample_poly(block, 1, 8)"
        )
        ratio, _ = race_commands(("-m", "hil", "analyze", path), ("-c", peer, path), 2)
    return Row("hil analyze, ten minutes of 48 kHz stereo", "scipy's decimation alone", ratio, 0.39)


def analyzing_a_small_record():
    with scratch("") as folder:
        path = make("evolving_fault", folder)
        ratio, _ = race_commands(("-m", "hil", "analyze", path), ("-c", "import numpy"), 8)
    return Row("hil analyze, a small record, start to exit", "import numpy", ratio, 1 / 8)
