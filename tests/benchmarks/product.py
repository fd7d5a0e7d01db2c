"""What a user waits for: the default estimator, a long recording, the live load and start-up."""

import logging
import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem

import estimators
from tests.benchmarks.timing import Row, in_blocks, mains, race

RATE_HZ = 6000
SETUP = {"sample_rate_hz": RATE_HZ, "nominal_hz": 50}


def _pqopen_rms(samples, block_s):
    """Run pqopen-lib's phasor mode, with none of its optional measurements."""
    logging.getLogger("pqopen").setLevel(logging.ERROR)
    volts, clock = AcqBuffer(dtype=np.float64), AcqBuffer(dtype=np.int64)
    system = PowerSystem(volts, RATE_HZ, zcd_threshold=0.1, nominal_frequency=50)
    system.add_phase(volts)
    system.enable_nper_abs_time_sync(clock)
    system.enable_pmu_calculation()
    time_us = 10**15 + np.arange(len(samples)) * 10**6 // RATE_HZ
    size = round(block_s * RATE_HZ)
    for start in range(0, len(samples), size):
        volts.put_data(samples[start : start + size])
        clock.put_data(time_us[start : start + size])
        system.process()
    rms, _ = system.output_channels["U1_pmu_rms"].read_data_by_acq_sidx(RATE_HZ, len(samples))
    return rms


def _against_pqopen(block_s, least_ratio):
    """Both report once a cycle. The methods differ, so they agree only to the noise."""
    samples = mains(RATE_HZ, 50.1, 30, snr_db=70)
    (ours_s, peer_s), (blocks, peer_rms) = race(
        lambda: in_blocks(estimators.DEFAULT, samples, block_s, **SETUP),
        lambda: _pqopen_rms(samples, block_s),
    )
    out = estimators.join(blocks)
    difference = abs(np.abs(out.phasor[out.time_s > 1]).mean() - peer_rms.mean())
    work = f"{estimators.DEFAULT}, one 6 kHz channel in {block_s:g} s blocks"
    return Row(work, "pqopen-lib", peer_s / ours_s, least_ratio, difference, 1e-3, "pu")


def default_estimator():
    return _against_pqopen(1, 8)


def default_estimator_live():
    """The aim is 8, which numpy's cost for each call puts out of reach. This holds what we have."""
    return _against_pqopen(0.1, 3.5)


def long_recording():
    """Blocks of 1 s are too short to be cut into pieces, so they run sample by sample."""
    samples = mains(RATE_HZ, 50.02, 600, snr_db=60)
    (ours_s, peer_s), (out, blocks) = race(
        lambda: estimators.create("ukf", **SETUP).process(samples),
        lambda: in_blocks("ukf", samples, 1, **SETUP),
    )
    difference = np.abs(out.frequency_hz - estimators.join(blocks).frequency_hz).max()
    work = "ukf, default tuning, ten minutes at 6 kHz"
    return Row(work, "itself, in 1 s blocks", peer_s / ours_s, 5, difference, 1e-6, "Hz")


def live_load():
    """All of `hil run` on a terminal, with its start-up and the simulated drivers."""
    command = ["-m", "hil", "run", "steady", "--phases", "3", "--duration", "20"]
    command += [f"--estimator={name}" for name in ("ukf", "taylor-kf", "phasor-kf", "reset-ekf")]
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "120", "LINES": "40"}
    started_s, before_s = time.perf_counter(), sum(os.times()[2:4])
    with subprocess.Popen(
        [sys.executable, *command], stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # which is how a terminal ends on Linux
            while os.read(ours, 1 << 16):
                pass
    os.close(ours)
    assert process.returncode == 0
    ratio = (time.perf_counter() - started_s) / (sum(os.times()[2:4]) - before_s)
    return Row("live view, four filters, three phases at 6 kHz", "one core", ratio, 2)


def start_up():
    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    sides = python("-m", "hil", "--help"), python("-c", "import numpy")
    (ours_s, peer_s), _ = race(*sides, clock=time.perf_counter)
    return Row("hil --help", "import numpy", peer_s / ours_s, 1 / 4)
