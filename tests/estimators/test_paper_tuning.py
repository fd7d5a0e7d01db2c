"""With the paper tuning, each filter is its paper's: it equals plain matrices on filterpy."""

import numpy as np
import pytest

import estimators
from estimators.kalman import textbook
from tests.support import plain_filters as plain

SAME = 1e-6  # hertz, and per unit
THREE_PHASES = np.array([[0.0], [-2 * np.pi / 3], [2 * np.pi / 3]])


def paper(name, rate_hz, nominal_hz, **settings):
    return estimators.create(
        name, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, tuning="paper", **settings
    )


def noisy(angle_rad, snr_db, seed=1):
    noise = np.random.default_rng(seed).standard_normal(angle_rad.shape)
    return np.cos(angle_rad) + 10 ** (-snr_db / 20) / np.sqrt(2) * noise


def rotating(out, nominal_hz, order=1):
    phasor = out.phasor if order == 1 else out.harmonics[order]
    return np.sqrt(2) * phasor * np.exp(2j * np.pi * order * nominal_hz * out.time_s)


def assert_same_sinusoid(out, angle, newest, previous, rate_hz, nominal_hz):
    assert np.abs(out.frequency_hz - angle * rate_hz / (2 * np.pi)).max() < SAME
    expected = plain.two_sample_phasor(angle, newest, previous)
    assert np.abs(rotating(out, nominal_hz) - expected).max() < SAME


@pytest.mark.parametrize("streams", [1, 30])  # on floats, and on arrays
@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ekf", {}),
        ("ukf", {}),
        ("ukf", {"alpha": 1.0, "beta": 4.0, "kappa": 2.0}),
    ],
)
def test_qians_filters_equal_filterpy(name, settings, phases, streams):
    angle_rad = 2 * np.pi * 58.7 * np.arange(600) / 6000 + 1.0
    samples = noisy(angle_rad + THREE_PHASES if phases == 3 else angle_rad, 40)
    batch = np.broadcast_to(samples, (streams, *samples.shape))
    out = paper(name, 6000, 60, phases=phases, **settings).process(batch)
    reference = plain.qian_ukf if name == "ukf" else plain.qian_ekf
    assert_same_sinusoid(out, *reference(samples, 6000, 60, **settings).T, 6000, 60)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(
    ("name", "settings"),
    [("ekf", {}), ("ukf", {}), ("ukf", {"alpha": 1.0, "beta": 4.0, "kappa": 2.0})],
)
def test_the_fast_forms_equal_the_textbook_filters(name, settings, phases):
    samples = noisy(2 * np.pi * 58.7 * np.arange(600) / 6000 + 1.0 + THREE_PHASES[:phases], 40)
    measure = plain.qian_three_phases if phases == 3 else plain.qian_one_phase
    model = plain.qian_transition, measure, np.zeros((3, 3)), 0.01**2 * np.eye(phases)
    if name == "ukf":
        kf = textbook.Unscented(*model, **settings)
    else:
        kf = textbook.Extended(*model, *plain.qian_jacobians(phases))
    x, P = np.array([2 * np.pi / 100, 1, 1]), np.diag([(2 * np.pi * 3 / 6000) ** 2, 1, 1])
    states = []
    for z in samples.T:
        x, P = kf.update(*kf.predict(x, P), z)
        states.append(x)
    out = paper(name, 6000, 60, phases=phases, **settings).process(samples)
    assert_same_sinusoid(out, *np.transpose(states), 6000, 60)


@pytest.mark.parametrize("streams", [1, 30])
def test_reset_ekf_equals_filterpy_through_a_reset(streams):
    frequency_hz = np.where(np.arange(1500) < 700, 49.5, 51.0)
    samples = noisy(2 * np.pi * frequency_hz.cumsum() / 1000, 20)
    out = paper("reset-ekf", 1000, 50).process(np.tile(samples, (streams, 1)))
    c, newest, previous = plain.balaban_ekf(samples, 1000, 50).T
    assert_same_sinusoid(out, np.arccos(c / 2), newest, previous, 1000, 50)
    assert out.frequency_hz[0, -1] == pytest.approx(51, abs=0.02)


def test_reset_ekf_sticks_without_its_reset():
    frequency_hz = np.where(np.arange(1500) < 1000, 49.5, 51.0)
    samples = noisy(2 * np.pi * frequency_hz.cumsum() / 1000, 20)
    assert paper("reset-ekf", 1000, 50, band_pu=None).process(samples).frequency_hz[-1] < 50.5


@pytest.mark.parametrize("frequency_hz", [30.0, 70.0])
def test_reset_ekf_stays_within_its_clamp_and_says_that_it_is_out_of_range(frequency_hz):
    out = paper("reset-ekf", 1000, 50).process(np.cos(2e-3 * np.pi * frequency_hz * np.arange(999)))
    assert np.abs(out.frequency_hz - 50).max() == pytest.approx(10)
    assert not out.valid.any()


@pytest.mark.parametrize("rate_hz", [720, 1921.5])
@pytest.mark.parametrize(
    ("harmonics", "decay_per_s"),
    [((), None), ((), 1000.0), ((), 0.0), ((2,), None), ((2, 3, 4, 5), 1000.0)],
)
def test_phasor_kf_equals_filterpy(harmonics, decay_per_s, rate_hz):
    time_s = np.arange(1500) / rate_hz
    samples = noisy(2 * np.pi * 60.2 * time_s, 30) + np.exp(-30 * time_s)
    kf = paper("phasor-kf", rate_hz, 60, harmonics=harmonics, dc_decay_per_s=decay_per_s)
    out = kf.process(samples)
    states = plain.pankajakshan_kf(samples, rate_hz, 60, harmonics, decay_per_s)
    for index, order in enumerate((1, *harmonics)):
        expected = states[:, 2 * index] + 1j * states[:, 2 * index + 1]
        assert np.abs(rotating(out, 60, order) - expected).max() < SAME
    if decay_per_s is None:
        assert out.dc is None
    else:
        assert np.abs(out.dc - states[:, -1]).max() < SAME


def test_phasor_kf_takes_a_noise_that_decays():
    time_s = np.arange(200) / 720
    samples = noisy(2 * np.pi * 60 * time_s, 20)
    out = paper("phasor-kf", 720, 60, transient_pu=0.3, transient_decay_per_s=150).process(samples)
    states = plain.pankajakshan_kf(samples, 720, 60, R=0.01**2 + 0.3**2 * np.exp(-150 * time_s))
    assert np.abs(rotating(out, 60) - states[:, 0] - 1j * states[:, 1]).max() < SAME


def test_locking_takes_away_phasor_kfs_error_off_nominal():
    samples = np.cos(2 * np.pi * 57 * np.arange(720) / 720)
    worst = {}
    for lock in (False, True):
        out = paper("phasor-kf", 720, 60, lock=lock).process(samples)
        error = np.sqrt(2) * out.phasor - np.exp(-2j * np.pi * 3 * out.time_s)
        worst[lock] = np.abs(error[out.time_s > 0.5]).max()
    assert worst[False] > 0.03
    assert worst[True] < 0.001


@pytest.mark.parametrize("window_s", [0.04, 0.06])
@pytest.mark.parametrize("rate_hz", [200, 400])
def test_taylor_kf_equals_filterpy_in_the_papers_windows(rate_hz, window_s):
    time_s = np.arange(rate_hz) / rate_hz
    samples = noisy(2 * np.pi * 49.6 * time_s - np.pi * 0.5 * time_s**2 + 1, 100)
    out = paper("taylor-kf", rate_hz, 50, window_s=window_s).process(samples)
    c0, c1, c2 = plain.wu_kf(samples, rate_hz, 50, window_s).T
    assert np.abs(np.sqrt(2) * out.phasor - c0).max() < SAME
    assert np.abs(out.frequency_hz - 50 - (c1 / c0).imag / (2 * np.pi * window_s)).max() < SAME
    rocof_hz_per_s = (c2 / c0).imag / (np.pi * window_s**2)
    assert np.abs(out.rocof_hz_per_s - rocof_hz_per_s).max() < 1e-4


@pytest.mark.parametrize(
    ("rms_v", "jump_rad", "rocof", "limits"),
    [
        (190, 0.0, 0.0, (1.49, 0.0076, 2.45e-5, 0.0022)),
        (220, np.pi / 6, 0.0, (1.679, 0.0159, 0.0013, 0.0261)),
        (220, 0.0, 0.05, (0.295, 0.01, 0.0006, 0.005)),
    ],
)
def test_taylor_kf_meets_wus_table_1(rms_v, jump_rad, rocof, limits):
    time_s = np.arange(200) / 200
    after = np.arange(200) >= (0 if rocof else 40)
    true_rms_v = np.where(after, rms_v, 220)
    true_rad = np.pi / 3 + jump_rad * after + np.pi * rocof * time_s**2
    out = paper("taylor-kf", 200, 50).process(
        true_rms_v / 220 * np.sin(2 * np.pi * 50 * time_s + true_rad)
    )
    errors = [
        220 * np.sqrt(2) * np.abs(out.phasor) - true_rms_v,
        out.frequency_hz - 50 - rocof * time_s,
        out.rocof_hz_per_s - rocof,
        np.angle(1j * out.phasor * np.exp(-1j * true_rad)),
    ]
    worst = np.abs(errors)[:, after.argmax() + 8 :].max(axis=1)
    assert (worst < limits).all(), worst


def test_ukf_reaches_the_cramer_rao_bound_from_any_phase():
    runs, n = 400, 6000
    start_rad = np.linspace(0, 2 * np.pi, runs, endpoint=False)[:, None]
    out = paper("ukf", 6000, 60).process(noisy(2 * np.pi * 59.5 * np.arange(n) / n + start_rad, 40))
    bound_hz = 6000 / (2 * np.pi) * np.sqrt(12 / (1e4 * n * (n**2 - 1)))  # Kay, (3.41)
    assert np.sqrt(np.mean((out.frequency_hz[:, -1] - 59.5) ** 2)) < 1.2 * bound_hz


@pytest.mark.parametrize("name", ["ukf", "ekf", "reset-ekf", "taylor-kf", "phasor-kf"])
def test_a_gap_is_invalid_and_is_survived(name):
    samples = np.cos(2 * np.pi * 50.2 * np.arange(1200) / 1200)
    samples[500:520] = np.nan
    out = paper(name, 1200, 50).process(samples)
    assert out.valid[499]
    assert not out.valid[500:560].any()
    assert out.valid[-1]
    assert out.frequency_hz[-1] == pytest.approx(50.2, abs=0.01)


@pytest.mark.parametrize("name", ["ukf", "ekf", "reset-ekf"])
def test_a_filter_that_overflows_says_so_and_does_not_raise(name):
    out = paper(name, 1200, 50).process(1e200 * np.cos(np.arange(300) * np.pi / 12))
    assert not out.valid[-1]
