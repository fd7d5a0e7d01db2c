"""The default estimator against the standard's limits, off the test grid and from a cold start."""

import numpy as np
import pytest
import soundfile

import estimators
from tests.support.recordings import public, public_references
from tests.support.sines import noisy, sine, steady_errors

STREAMS = 100

every_condition = pytest.mark.parametrize(
    ("nominal_hz", "rate_hz", "snr_db"),
    [(f0, *rest) for f0 in (50, 60) for rest in ((720, None), (720, 70), (6000, None), (6000, 60))],
)


def run(samples, rate_hz, nominal_hz):
    name = estimators.DEFAULT
    return estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=nominal_hz).process(samples)


@pytest.fixture
def draw():
    random = np.random.default_rng(1)
    return lambda low=0, high=2 * np.pi: random.uniform(low, high, (STREAMS, 1))


@every_condition
def test_any_frequency(nominal_hz, rate_hz, snr_db, draw):
    frequency_hz, angle = nominal_hz + draw(-5, 5), draw()
    out = run(noisy(sine(frequency_hz, rate_hz, 1, angle), snr_db), rate_hz, nominal_hz)
    assert np.less(steady_errors(out, frequency_hz, nominal_hz, angle), [1, 0.005, 0.1]).all()


@every_condition
def test_any_interferer(nominal_hz, rate_hz, snr_db, draw):
    frequency_hz, angle = nominal_hz * draw(0.95, 1.05), draw()
    tone_hz = np.where(draw(0, 1) < 0.5, draw(10, nominal_hz / 2), nominal_hz * draw(1.5, 2))
    samples = sine(frequency_hz, rate_hz, 1, angle) + 0.1 * sine(tone_hz, rate_hz, 1, draw())
    out = run(noisy(samples + 0.05, snr_db), rate_hz, nominal_hz)
    assert np.less(steady_errors(out, frequency_hz, nominal_hz, angle)[:2], [1.3, 0.01]).all()


@every_condition
@pytest.mark.parametrize(("share", "limits"), [(0.01, [1, 0.005, 0.4]), (0.1, [1, 0.025, np.inf])])
def test_a_harmonic_even_off_nominal(nominal_hz, rate_hz, snr_db, share, limits, draw):
    frequency_hz, angle = nominal_hz + draw(-2, 2), draw()
    harmonic = sine(np.floor(draw(2, 6)) * frequency_hz, rate_hz, 1, draw())
    samples = noisy(sine(frequency_hz, rate_hz, 1, angle) + share * harmonic, snr_db)
    errors = steady_errors(run(samples, rate_hz, nominal_hz), frequency_hz, nominal_hz, angle)
    assert np.less(errors, limits).all()


@every_condition
@pytest.mark.parametrize("step", [1.1, 0.9, np.exp(1j * np.pi / 18), np.exp(-1j * np.pi / 18)])
def test_a_step_at_any_instant_and_angle(nominal_hz, rate_hz, snr_db, step, draw):
    at_s, start = draw(0.35, 0.5), np.exp(1j * draw())

    def phasor(time_s):
        return start * np.where(time_s >= at_s, step, 1)

    time_s = np.arange(rate_hz) / rate_hz
    samples = np.sqrt(2) * (phasor(time_s) * np.exp(2j * np.pi * nominal_hz * time_s)).real
    out = run(noisy(samples, snr_db), rate_hz, nominal_hz)
    scored, cycles = out.time_s >= 0.3, (out.time_s - at_s) * nominal_hz
    assert out.valid[:, scored].all()
    for error, threshold, allowed_cycles in (
        (out.phasor / phasor(out.time_s) - 1, 0.01, 2),
        (out.frequency_hz - nominal_hz, 0.005, 4.5),
        (out.rocof_hz_per_s, 0.4, 6),
        (out.rocof_hz_per_s, 0.1, 14),
    ):
        outside = cycles[scored & (np.abs(error) > threshold)]
        assert not outside.size or np.ptp(outside) < allowed_cycles
    progress = ((out.phasor / start - 1) / (step - 1)).real
    assert np.abs(progress[:, scored] - 0.5).max() < 0.55
    assert progress[scored & (cycles < -0.25)].max() < 0.5 < progress[cycles > 0.25].min()


def test_a_frequency_step_is_followed_within_three_cycles():
    time_s = np.arange(9000) / 6000
    cycles = 60 * time_s + 0.05 * np.maximum(time_s - 1, 0)
    out = run(noisy(np.sqrt(2) * np.cos(2 * np.pi * cycles), 60), 6000, 60)
    np.testing.assert_allclose(out.frequency_hz[out.time_s > 1.05], 60.05, atol=0.005)


def test_the_trend_is_quieter_than_any_three_cycles_could_be():
    out = run(noisy(sine(60.2, 6000, 10), 40), 6000, 60)
    cramer_rao_hz = 6000 / (2 * np.pi) * np.sqrt(12 / (1e4 * 300**3))
    assert np.std(out.frequency_hz[out.time_s > 0.5]) < cramer_rao_hz / 3


@pytest.mark.parametrize("folder", ["pyenf_44k1_60hz", "whu_001", "whu_092"])
def test_real_mains(folder):
    series = public_references()["frequency_series"]
    ((name, reference),) = [item for item in series.items() if folder in item[0]]
    samples, rate_hz = soundfile.read(public(name), always_2d=True)
    expected_hz = reference["frequency_hz"]
    out = run(samples[:, reference["channel_index"]], rate_hz, round(expected_hz[0]))
    second = np.floor(out.time_s - reference["first_window_starts_s"])
    means_hz = [out.frequency_hz[out.valid & (second == k)].mean() for k in range(len(expected_hz))]
    assert out.valid[1:].all()
    np.testing.assert_allclose(means_hz, expected_hz, rtol=0, atol=0.002)
