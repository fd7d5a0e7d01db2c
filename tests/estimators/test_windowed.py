"""What all the windowed estimators promise."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators import windowing
from tests.support.sines import ABC, noisy, sine, steady_errors

pytestmark = [
    pytest.mark.parametrize("name", ["tone-fit", "dft", "zero-crossing", "iec-p", "iec-m"]),
    pytest.mark.filterwarnings("error"),
]


def create(name, rate_hz=1200, nominal_hz=50, **more):
    return estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, **more)


def assert_same(one, other, scale=1.0):
    np.testing.assert_array_equal(one.time_s, other.time_s)
    np.testing.assert_array_equal(one.valid, other.valid)
    np.testing.assert_array_equal(one.phasor_valid, other.phasor_valid)
    np.testing.assert_allclose(one.frequency_hz, other.frequency_hz, rtol=0, atol=1e-8)
    np.testing.assert_allclose(one.rocof_hz_per_s, other.rocof_hz_per_s, rtol=0, atol=1e-6)
    np.testing.assert_allclose(one.phasor, other.phasor / scale, rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate_hz", [400, 719.994, 1601.332, 6000, 44_100])
@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_a_balanced_set_is_measured_at_any_rate(name, rate_hz, nominal_hz):
    frequency_hz = nominal_hz + 0.4
    samples = sine(frequency_hz, rate_hz, 0.8, 1 + ABC)
    out = create(name, rate_hz, nominal_hz, phases=3).process(samples)
    tve, fe, _ = steady_errors(out, frequency_hz, nominal_hz, 1)
    # Straight lines between seven samples a cycle miss the crossings by a little.
    coarse = name == "zero-crossing" and rate_hz < 2000
    assert tve < (1 if coarse else 0.03)  # a DFT droops by 0.02 % here
    assert fe < (0.2 if coarse else 1e-4)


def test_three_phases_give_the_positive_sequence(name):
    samples = sine(50, 6000, 0.8, 0.5 + ABC) + 0.2 * sine(50, 6000, 0.8, -ABC)
    out = create(name, 6000, phases=3).process(samples + 0.1 * sine(50, 6000, 0.8))
    assert steady_errors(out, 50, 50, 0.5)[0] < 0.02


def test_reversed_phases_are_not_valid(name):
    assert not create(name, phases=3).process(sine(50, 1200, 1, -ABC)).valid.any()


@pytest.mark.parametrize("report_rate_hz", [None, 7, 25, 60, 100, 1200])
def test_reports_come_at_multiples_of_their_interval(name, report_rate_hz):
    out = create(name, 1234.5, phases=3, report_rate_hz=report_rate_hz).process(
        sine(50.2, 1234.5, 2, ABC)
    )
    rate_hz = report_rate_hz or 50
    first = round(out.time_s[0] * rate_hz)
    np.testing.assert_array_equal(out.time_s, (first + np.arange(len(out.time_s))) / rate_hz)
    assert out.time_s[-1] > 1.3
    assert steady_errors(out, 50.2, 50)[0] < 0.1


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    cuts=st.lists(st.integers(0, 1500), max_size=25),
    report_rate_hz=st.sampled_from([None, 3, 30, 120]),
)
def test_block_cuts_change_nothing(name, cuts, report_rate_hz):
    samples = noisy(sine(np.array([[49.3], [51]]), 1001.5, 1.5), 60)
    samples[0, 700:] *= 0.7
    samples[1, 900] = np.nan
    whole = create(name, 1001.5, report_rate_hz=report_rate_hz).process(samples)
    estimator = create(name, 1001.5, report_rate_hz=report_rate_hz)
    blocks = np.split(samples, sorted(cuts), axis=-1)
    assert_same(whole, estimators.join(map(estimator.process, blocks)))


def test_a_long_block_in_pieces_is_the_same(name, monkeypatch):
    samples = noisy(sine(50.3, 1200, 2), 60)
    whole = create(name).process(samples)
    monkeypatch.setattr(windowing, "_PIECE_SAMPLES", 500)
    assert_same(whole, create(name).process(samples))


@pytest.mark.parametrize("scale", [1e-6, 4e5])
def test_scale_changes_nothing(name, scale):
    samples = noisy(sine(50.3, 1200, 1) + 0.1 * sine(20, 1200, 1), 60)
    assert_same(create(name).process(samples), create(name).process(scale * samples), scale)


@pytest.mark.parametrize("gap", [np.nan, 0.0, 3.0])
def test_a_gap_is_invalid_and_leaves_no_trace(name, gap):
    clean = noisy(sine(np.full((2, 1), 50.1), 1200, 2.5), 70)
    samples = clean.copy()
    samples[0, 1200:1800] = gap
    expected, out = create(name).process(clean), create(name).process(samples)
    assert not out.valid[0, (out.time_s > 1.1) & (out.time_s < 1.4)].any()
    after = out.time_s > 1.62
    assert out.valid[0, after].all()
    np.testing.assert_allclose(out.phasor[0, after], expected.phasor[0, after], atol=1e-9)
    np.testing.assert_allclose(out.frequency_hz[1], expected.frequency_hz[1], atol=1e-9)
    assert np.isfinite(out.frequency_hz + out.rocof_hz_per_s + out.phasor).all()


def test_one_missing_sample_spoils_its_report(name):
    samples = sine(50, 1200, 1)
    samples[600] = np.nan
    out = create(name).process(samples)
    assert not out.valid[out.time_s == 0.5].item()


@pytest.mark.parametrize("frequency_hz", [20, 30, 70, 100, 150])
def test_a_tone_out_of_range_is_not_valid(name, frequency_hz):
    out = create(name, 6000, phases=3).process(sine(frequency_hz, 6000, 1, ABC))
    assert not out.valid.any()


def test_noise_alone_is_seldom_valid(name):
    assert create(name, 6000).process(noisy(np.zeros(30_000), 0)).valid.mean() < 0.02


def test_state_is_bounded_and_tags_do_not_drift(name):
    rate_hz, seconds = 719.994, 40
    estimator, sizes = create(name, rate_hz, phases=3), []
    for block in np.array_split(sine(50, rate_hz, seconds, ABC), seconds, axis=-1):
        out = estimator.process(block)
        sizes.append(len(pickle.dumps(estimator)))
    assert max(sizes[20:]) < max(sizes[:20]) + 100
    # The rate is 8 ppm from 720 Hz, which by now would be an angle of 6°.
    assert steady_errors(out, 50, 50)[0] < 0.3
