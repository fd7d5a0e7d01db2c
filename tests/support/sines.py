"""Test signals written out by hand, so that no scenario code stands behind an expected value."""

import numpy as np

ABC = -2 * np.pi / 3 * np.arange(3)[:, None]


def sine(frequency_hz, rate_hz, duration_s, angle_rad=0.0):
    """1 pu RMS. Columns of frequencies or angles give one stream each."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return np.sqrt(2) * np.cos(2 * np.pi * frequency_hz * time_s + angle_rad)


def noisy(samples, snr_db, seed=0):
    if snr_db is None:
        return samples
    return samples + 10 ** (-snr_db / 20) * np.random.default_rng(seed).normal(size=samples.shape)


def steady_errors(out, frequency_hz, nominal_hz, angle_rad=0.0, *, from_s=0.3):
    """The largest TVE (%), FE and RFE against a steady 1 pu. Every report must be valid."""
    true = np.exp(1j * (2 * np.pi * (frequency_hz - nominal_hz) * out.time_s + angle_rad))
    scored = out.time_s >= from_s
    assert out.valid[..., scored].all()
    errors = 100 * (out.phasor - true), out.frequency_hz - frequency_hz, out.rocof_hz_per_s
    return tuple(np.abs(error[..., scored]).max() for error in errors)
