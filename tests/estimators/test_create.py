"""What `create` and `process` accept, and what they say about the rest."""

import dataclasses

import numpy as np
import pytest

import estimators

RATES = {"sample_rate_hz": 720, "nominal_hz": 60}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("ufk", {}, "Did you mean 'ukf'"),
        (None, {}, "Choose from: ukf, ekf"),
        ("ukf", {"alfa": 1}, "Did you mean 'alpha'"),
        ("ukf", {"report_rate": 1}, "Did you mean 'report_rate_hz'"),
        ("ekf", {"alpha": 1}, "Unknown setting of 'ekf'"),
        ("ukf", {"noise_pu": 1}, "with the default tuning"),
        ("ukf", {"tuning": "papers"}, "Did you mean 'paper'"),
        ("dft", {"tuning": "protection"}, "Unknown tuning of 'dft'.*Choose from: default"),
        ("ukf", {"phases": 2}, "phases must be 1 or 3"),
        ("ukf", {"sample_rate_hz": 200}, "at least 240"),
        ("ukf", {"sample_rate_hz": np.nan}, "finite number above 0"),
        ("ukf", {"nominal_hz": "60"}, "finite number above 0"),
        ("ukf", {"report_rate_hz": 0}, "finite number above 0"),
        ("ukf", {"report_rate_hz": 721}, "at most the sample rate"),
        ("ukf", {"alpha": 0}, "alpha must be a finite number above 0"),
        ("ukf", {"kappa": -3}, "above -3"),
        ("ukf", {"tuning": "paper", "start_pu": 1}, "pair of numbers"),
        ("reset-ekf", {"tuning": "paper", "band_pu": (0.6, 0.2)}, "low ≤ high"),
        ("taylor-kf", {"tuning": "paper", "window_s": 0.001}, "window_s must be"),
        ("phasor-kf", {"harmonics": (6,)}, "orders 2 to 5 are allowed.*Nyquist, 360 Hz"),
        ("phasor-kf", {"harmonics": (1,), "tuning": "paper"}, "orders 2 to 5"),
        ("phasor-kf", {"harmonics": (2, 2)}, "distinct whole numbers"),
        ("phasor-kf", {"harmonics": (2.5,)}, "distinct whole numbers"),
        ("phasor-kf", {"harmonics": 3}, "distinct whole numbers"),
        ("phasor-kf", {"dc_decay_per_s": -1}, "at least 0"),
        ("phasor-kf", {"tuning": "paper", "lock": "no"}, "True or False"),
    ],
)
def test_a_bad_setting_is_told_what_is_allowed(name, settings, message):
    with pytest.raises(ValueError, match=message):
        estimators.create(name, **RATES | settings)


@pytest.mark.parametrize(
    ("phases", "samples", "message"),
    [
        (1, 1.0, r"shape \(..., n\)"),
        (3, np.zeros(3), r"shape \(..., 3, n\)"),
        (3, np.zeros((100, 3)), r"shape \(..., 3, n\), not \(100, 3\)"),
        (1, np.zeros((0, 9)), "at least one stream"),
        (1, [[1, 2], [3]], "rows of one length"),
        (1, np.zeros(4, complex), "integers or real floats"),
        (1, ["1"], "integers or real floats"),
    ],
)
def test_bad_samples_are_told_what_is_allowed(phases, samples, message):
    with pytest.raises(ValueError, match=message):
        estimators.create("ukf", phases=phases, **RATES).process(samples)


def test_a_refused_block_leaves_the_estimator_as_it_was():
    samples = np.cos(np.pi / 6 * np.arange(400)) * np.ones((2, 1))
    estimator = estimators.create("ukf", **RATES)
    estimator.process(samples[:, :200])
    with pytest.raises(ValueError, match=r"leading shape of the first, \(2,\)"):
        estimator.process(samples[0])
    expected = estimators.create("ukf", **RATES).process(samples).phasor[:, 200:]
    assert estimator.process(samples[:, 200:]).phasor == pytest.approx(expected)


@pytest.mark.parametrize("name", estimators.NAMES)
@pytest.mark.parametrize("n", [0, 720])
def test_leading_axes_are_kept(name, n):
    out = estimators.create(name, phases=3, **RATES).process(np.zeros((2, 4, 3, n), np.float32))
    for quantity in (out.frequency_hz, out.rocof_hz_per_s, out.phasor, out.valid, out.phasor_valid):
        assert quantity.shape == (2, 4, len(out.time_s))


def test_masked_samples_are_missing():
    samples = np.ma.masked_array(np.cos(np.pi / 6 * np.arange(720)), np.arange(720) == 400)
    out = estimators.create("ukf", **RATES).process(samples)
    assert list(out.valid[np.searchsorted(out.time_s, np.array([300, 400, 650]) / 720)]) == [
        1,
        0,
        1,
    ]


def test_estimates_that_do_not_set_phasor_valid_vouch_for_the_phasor_where_valid():
    zeros = np.zeros(2)
    plain = estimators.Estimates(zeros, zeros, zeros, zeros + 0j, np.array([True, False]))
    full = dataclasses.replace(plain, phasor_valid=np.array([True, True]))
    joined = estimators.join([plain, full])
    assert list(joined.valid) == [True, False, True, False]
    assert list(joined.phasor_valid) == [True, False, True, True]


def test_joining_nothing_is_refused():
    with pytest.raises(ValueError, match="nothing to join"):
        estimators.join([])


def test_symmetrical_components_of_a_lost_phase():
    a = np.exp(2j * np.pi / 3)
    assert estimators.symmetrical_components([0, a * a, a]) == pytest.approx(
        (-1 / 3, 2 / 3, -1 / 3)
    )
    reversed_order = estimators.symmetrical_components(np.tile([[1], [a], [a * a]], (2, 1, 5)))
    assert reversed_order.negative == pytest.approx(np.ones((2, 5)))
    with pytest.raises(ValueError, match=r"\(..., 3, m\)"):
        estimators.symmetrical_components(np.zeros((5, 2)))
