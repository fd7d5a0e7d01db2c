"""The DFT, the zero crossings and the standard's filters, against their definitions."""

import numpy as np
import pytest

import estimators
from tests.support.sines import ABC, noisy, sine, steady_errors


def run(name, samples, rate_hz, nominal_hz=60, **more):
    estimator = estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, **more)
    return estimator.process(samples)


def test_dft_is_the_first_bin_of_an_fft():
    samples = noisy(sine(61, 900, 0.3), 10)  # 15 samples a cycle, centred on every 15th
    out = run("dft", samples, 900)
    for tag_s, phasor in zip(out.time_s, out.phasor, strict=True):
        centre = round(tag_s * 900)
        spectrum = np.fft.fft(np.fft.ifftshift(samples[centre - 7 : centre + 8]))
        assert phasor == pytest.approx(np.sqrt(2) * spectrum[1] / 15)


@pytest.mark.parametrize("rate_hz", [720, 1000, 1601.332])
def test_dft_rejects_dc_and_harmonics_at_any_rate(rate_hz):
    extras = 0.5 + sum(0.2 * sine(60 * order, rate_hz, 1, order) for order in range(2, 6))
    out = run("dft", sine(60, rate_hz, 1, 2) + extras, rate_hz)
    assert max(steady_errors(out, 60, 60, 2)) < 1e-8


@pytest.mark.parametrize("name", ["dft", "zero-crossing", "iec-p", "iec-m"])
def test_a_ramp_is_followed_with_no_lag(name):
    time_s = np.arange(6000) / 6000
    samples = np.sqrt(2) * np.cos(2 * np.pi * (61 * time_s - time_s**2) + ABC)
    out = run(name, samples, 6000, phases=3)
    np.testing.assert_allclose(out.frequency_hz, 61 - 2 * out.time_s, atol=1e-3)
    np.testing.assert_allclose(out.rocof_hz_per_s, -2, atol=0.02)


def test_zero_crossing_ignores_an_offset_beyond_the_peak():
    counts = np.round(2048 + 1000 * sine(58.7, 6000, 1, 1)).astype(np.int16)
    out = run("zero-crossing", counts, 6000)
    np.testing.assert_allclose(out.frequency_hz, 58.7, atol=0.01)
    np.testing.assert_allclose(np.abs(out.phasor), 1000, rtol=1e-3)


def test_zero_crossing_counts_a_noisy_crossing_once():
    out = run("zero-crossing", noisy(sine(60, 44_100, 1), 30), 44_100)
    assert steady_errors(out, 60, 60)[1] < 0.5


def test_zero_crossing_carries_on_with_a_dead_phase():
    out = run("zero-crossing", sine(59, 6000, 1, ABC) * [[1], [0], [1]], 6000, phases=3)
    assert out.valid.all()
    np.testing.assert_allclose(out.frequency_hz, 59, atol=1e-3)
    np.testing.assert_allclose(np.abs(out.phasor), 2 / 3, rtol=1e-3)


@pytest.mark.parametrize(
    ("nominal_hz", "report_rate_hz", "order"), [(60, 60, 164), (60, 10, 968), (50, 25, 338)]
)
def test_iec_m_has_the_tabulated_length(nominal_hz, report_rate_hz, order):
    """An impulse is seen by the reports within half the filter's order of it."""
    rate_hz = 16 * nominal_hz
    impulses = np.eye(3 * rate_hz)[2 * rate_hz - 600 : 2 * rate_hz + 600]
    out = run("iec-m", impulses, rate_hz, nominal_hz, report_rate_hz=report_rate_hz)
    assert np.count_nonzero(out.phasor[:, out.time_s == 2]) == order + 1
