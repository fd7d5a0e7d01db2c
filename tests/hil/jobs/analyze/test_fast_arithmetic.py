"""The quick forms of the sine fit and of decimation, against the plain ones."""

import numpy as np
import pytest

from hil.jobs.analyze.harmonic_sums import presence_sums
from hil.jobs.analyze.sine_fit import fit_sines
from hil.loop.resample import HALF_WIDTH, Resampler, decimate


@pytest.mark.parametrize("missing", [0, 30])
@pytest.mark.parametrize("count", [400, 401])
def test_the_fit_is_the_least_squares_one(count, missing):
    time_s = (np.arange(count) - (count - 1) / 2) / 2000
    noise = np.random.default_rng(1).normal(0, 0.01, count)
    wave = 3 + np.cos(2 * np.pi * 49.3 * time_s + 1) + 0.1 * np.sin(6 * np.pi * 49.3 * time_s)
    samples = np.where(np.abs(np.arange(count) - 90) < missing / 2, np.nan, wave + noise)
    fit = fit_sines(samples[None], 2000, (30, 95), 360)
    known = ~np.isnan(samples)

    def plain(frequency_hz):
        angles = 2 * np.pi * frequency_hz * np.outer(time_s[known], np.arange(1, 8))
        basis = np.c_[np.cos(angles), -np.sin(angles), np.ones(len(angles))]
        weights, (square,), *_ = np.linalg.lstsq(basis, samples[known])
        return (weights[:7] + 1j * weights[7:14]) / np.sqrt(2), square

    phasors, square = plain(fit.frequency_hz[0])
    assert fit.phasors[0] == pytest.approx(phasors, abs=1e-9)
    assert fit.residual_rms[0] ** 2 == pytest.approx(square / (known.sum() - 16))
    assert square < min(plain(fit.frequency_hz[0] + step_hz)[1] for step_hz in (-1e-4, 1e-4))


def test_the_closed_form_gives_the_sums():
    time = np.arange(100) - 49.5
    turns = np.exp(2j * np.pi * 0.0247 * np.outer(time, np.arange(15)))
    sums = presence_sums(np.ones((1, 100), dtype=bool), np.array([0.0247]), 14)
    assert sums[0] == pytest.approx(time ** np.arange(3)[:, None] @ turns, abs=1e-7)


@pytest.mark.parametrize("down", [2, 7])
def test_decimation_gives_what_the_streaming_resampler_does(down):
    samples = np.random.default_rng(2).normal(size=(2, 5000 * down))
    streamed = Resampler(1000 * down, 1000).process(samples)[:, HALF_WIDTH:]
    np.testing.assert_allclose(decimate(samples, down), streamed, atol=1e-12)
