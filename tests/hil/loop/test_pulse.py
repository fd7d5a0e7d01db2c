"""Timing a pulse each second through inputs whose delay and coupling are known exactly."""

from types import SimpleNamespace

import numpy as np
import pytest

from drivers.errors import BenchError
from drivers.interfaces import Block
from hil.loop.sync.pulse import PulseTimer
from hil.loop.sync.timebase import unmarked_timebase
from hil.loop.sync.utc import HostTime, clock_by_pulses

RATE_HZ, EDGE_S, UNIX_S = 48_000, 0.3123457, 1_800_000_000


def pulses(width_s=0.1, corners_hz=(7,), height=0.4, seconds=5, edge_s=EDGE_S):
    """A rectangle's Fourier series up to 20 kHz, through high-pass filters, with noise."""
    hz = np.arange(1, 20_000)
    spectrum = np.exp(-2j * np.pi * hz * edge_s) * (1 - np.exp(-2j * np.pi * hz * width_s))
    spectrum /= 2j * np.pi * hz
    for corner_hz in corners_hz:
        spectrum *= 1j * hz / (1j * hz + corner_hz)
    second = height * RATE_HZ * np.fft.irfft(np.append(0, spectrum), RATE_HZ)
    return np.tile(second, seconds) + np.random.default_rng(1).normal(0, 8e-5, seconds * RATE_HZ)


def timed(samples, block=4321):
    device = SimpleNamespace(name="the card", full_scale=1.0)
    timer = PulseTimer(SimpleNamespace(device=device, sample_rate_hz=RATE_HZ, clip_level=1.0), 0)
    for first in range(0, len(samples), block):
        timer.observe(first, Block(samples[None, first : first + block]))
    return timer


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"corners_hz": ()},
        {"corners_hz": (2, 10)},
        {"height": -0.4},
        {"width_s": 0.5},
        {"width_s": 0.002},
        {"edge_s": 0.1100052},
        {"edge_s": 0.9999999},
    ],
)
def test_the_leading_edge_is_timed_within_a_microsecond_and_the_coupling_is_found(keys):
    timer = timed(pulses(**keys))
    errors_s = (np.array(timer.edges) / RATE_HZ - keys.get("edge_s", EDGE_S) + 0.5) % 1 - 0.5
    assert len(errors_s) >= 4
    assert np.abs(errors_s).max() < 0.5e-6
    assert timer.blur_s < 1e-6
    lead_rad = sum(np.arctan(corner_hz / 60) for corner_hz in keys.get("corners_hz", (7,)))
    found_rad, uncertainty_rad = timer.input_phase_rad(60)
    assert found_rad == pytest.approx(lead_rad, abs=1e-4 + uncertainty_rad)
    assert uncertainty_rad < 1e-3


def test_an_edge_sharper_than_a_sample_is_known_only_to_half_of_one():
    timer = timed(0.4 * ((np.arange(4 * RATE_HZ) / RATE_HZ - EDGE_S) % 1 < 0.1))
    assert abs(timer.edges[0] / RATE_HZ - EDGE_S) <= timer.blur_s == pytest.approx(0.5 / RATE_HZ)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (lambda: pulses(height=0), "is missing"),
        (lambda: pulses(width_s=1e-4), "too short"),
        (lambda: np.clip(pulses(height=2), -1, 1), "clipped"),
        (lambda: np.append(pulses(seconds=2), pulses(height=0)), "once a second"),
        (lambda: np.sin(2 * np.pi * 60 * np.arange(3 * RATE_HZ) / RATE_HZ) / 2, "no sharp edge"),
    ],
)
def test_what_is_no_pulse_each_second_is_a_bench_error(samples, message):
    with pytest.raises(BenchError, match=message):
        timed(samples())


@pytest.mark.parametrize(
    ("host_fast_s", "stamps_fast_s", "wrong_seconds", "is_kept"),
    [(0, 0, 0, True), (0.2, 0, 0, False), (0, 37, 37, False), (0.5, 0, None, False)],
)
def test_whole_seconds_are_named_by_this_computer_where_it_can(
    host_fast_s, stamps_fast_s, wrong_seconds, is_kept
):
    zero_utc_s = UNIX_S - EDGE_S
    host = HostTime(zero_utc_s + host_fast_s - 0.02)
    host.note(zero_utc_s + host_fast_s + 1.03, 1.0)
    clock = clock_by_pulses(
        timed(pulses()),
        unmarked_timebase(0, 1, 0, RATE_HZ),
        host,
        stamps_ahead_s=[zero_utc_s + stamps_fast_s - 0.04],
        delay_s=0,
        host_tolerance_s=0.002,
        duration_s=5,
    )
    assert (clock.epoch_s, clock.wrong_seconds) == (UNIX_S + stamps_fast_s, wrong_seconds)
    assert (clock.host_tolerance_s is not None) == is_kept
    assert clock.stimulus_s(np.array([-1, 2.5])) == pytest.approx(
        EDGE_S + np.array([-1, 2.5]), abs=1e-6
    )
