"""The five Kalman filters with the default tuning, on signals whose truth is in closed form."""

import numpy as np
import pytest
import soundfile

import estimators
from estimators import reset_ekf
from tests.support.recordings import public, public_references

KALMAN = ["ukf", "ekf", "reset-ekf", "taylor-kf", "phasor-kf"]
# Sample rate, nominal frequency and SNR in dB.
BENCHES = [(720, 50, 70), (720, 60, 70), (6000, 50, 60), (6000, 60, 60)]
START_RAD = np.linspace(0.1, 2 * np.pi, 6, endpoint=False)[:, None]
THREE_PHASES_RAD = np.array([[0.0], [-2 * np.pi / 3], [2 * np.pi / 3]])

each_filter = pytest.mark.parametrize("name", KALMAN)
each_bench = pytest.mark.parametrize(("rate_hz", "nominal_hz", "snr_db"), BENCHES)


def instants(rate_hz, duration_s):
    return np.arange(round(rate_hz * duration_s)) / rate_hz


def with_noise(samples, snr_db):
    noise = np.random.default_rng(7).standard_normal(samples.shape)
    return samples + 10 ** (-snr_db / 20) / np.sqrt(2) * noise


def run(name, samples, rate_hz, nominal_hz, **settings):
    estimator = estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=nominal_hz, **settings)
    return estimator.process(samples)


def tve_percent(out, nominal_hz, angle_rad, peak=1.0):
    truth = peak / np.sqrt(2) * np.exp(1j * (angle_rad - 2 * np.pi * nominal_hz * out.time_s))
    return 100 * np.abs(out.phasor / truth - 1)


@each_filter
@each_bench
def test_distorted_signals_within_five_hertz(name, rate_hz, nominal_hz, snr_db):
    frequency_hz = nominal_hz + np.array([-5, -2.3, 0, 3.1, 5])[:, None, None]
    angle_rad = 2 * np.pi * frequency_hz * instants(rate_hz, 2) + START_RAD
    samples = np.cos(angle_rad) + 0.03 * np.cos(3 * angle_rad + 1) + 0.02 * np.cos(5 * angle_rad)
    out = run(name, with_noise(samples + 0.01, snr_db), rate_hz, nominal_hz)
    true_rad = 2 * np.pi * frequency_hz * out.time_s + START_RAD
    assert out.valid[..., out.time_s > 0.25].all()
    assert np.abs(out.frequency_hz - frequency_hz)[out.valid].max() < 0.01
    assert tve_percent(out, nominal_hz, true_rad)[out.valid].max() < 0.3


@each_filter
@each_bench
@pytest.mark.parametrize("rocof", [-1, 1])
def test_a_ramp_is_followed_without_lag(name, rate_hz, nominal_hz, snr_db, rocof):
    time_s = instants(rate_hz, 3)
    samples = np.cos(2 * np.pi * nominal_hz * time_s + np.pi * rocof * time_s**2 + START_RAD)
    out = run(name, with_noise(samples, snr_db), rate_hz, nominal_hz)
    scored = out.time_s > 0.5
    error_hz = (out.frequency_hz - nominal_hz - rocof * out.time_s)[:, scored]
    assert out.valid[:, scored].all()
    assert np.abs(error_hz).max() < 0.01
    assert abs(error_hz.mean()) < 0.002
    assert out.rocof_hz_per_s[:, scored].mean() == pytest.approx(rocof, abs=0.02)


@each_filter
@each_bench
@pytest.mark.parametrize(
    ("jump_deg", "peak_after", "gap"),
    [(30, 1, None), (180, 1, None), (0, 0.5, None), (0, 10, None), (77, 1, 0.0), (77, 1, np.nan)],
)
def test_recovers_in_a_quarter_second_and_is_never_valid_while_wrong(
    name, rate_hz, nominal_hz, snr_db, jump_deg, peak_after, gap
):
    frequency_hz = nominal_hz - 1.3

    def angle_rad(time_s):
        return 2 * np.pi * frequency_hz * time_s + START_RAD + np.radians(jump_deg) * (time_s >= 1)

    time_s = instants(rate_hz, 1.5)
    samples = with_noise(np.where(time_s >= 1, peak_after, 1) * np.cos(angle_rad(time_s)), snr_db)
    if gap is not None:
        samples[:, (time_s >= 0.5) & (time_s < 1)] = gap
    out = run(name, samples, rate_hz, nominal_hz)
    peak = np.where(out.time_s >= 1, peak_after, 1)
    assert out.valid[:, (out.time_s > 0.25) & (out.time_s < 0.4) | (out.time_s > 1.25)].all()
    assert tve_percent(out, nominal_hz, angle_rad(out.time_s), peak)[out.valid].max() < 0.3
    assert np.abs(out.frequency_hz - frequency_hz)[out.valid].max() < 0.01
    assert np.isfinite([out.frequency_hz, out.rocof_hz_per_s, out.phasor]).all()


@each_filter
@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("rate_hz", [400, 720.0029, 1234.5, 6000, 48000])
def test_a_clean_signal_is_exact_at_any_rate(name, rate_hz, phases):
    angle_rad = 2 * np.pi * 60.5 * instants(rate_hz, 0.8) + 1
    samples = np.cos(angle_rad + THREE_PHASES_RAD if phases == 3 else angle_rad)
    out = run(name, samples, rate_hz, 60, phases=phases)
    scored = out.time_s > 0.5
    assert np.allclose(np.diff(out.time_s), 1 / rate_hz)
    assert out.frequency_hz.shape == angle_rad.shape
    assert out.valid[scored].all()
    assert np.abs(out.frequency_hz[scored] - 60.5).max() < 1e-4
    assert tve_percent(out, 60, 2 * np.pi * 60.5 * out.time_s + 1)[scored].max() < 0.005


@each_filter
@pytest.mark.parametrize(("peaks", "positive"), [((1, 0.7, 1.15), 0.95), ((0, 1, 1), 2 / 3)])
def test_three_unbalanced_phases_give_their_positive_sequence(name, peaks, positive):
    angle_rad = 2 * np.pi * 48 * instants(1000, 1) + THREE_PHASES_RAD
    out = run(name, np.array(peaks)[:, None] * np.cos(angle_rad), 1000, 50, phases=3)
    assert out.valid[out.time_s > 0.25].all()
    assert tve_percent(out, 50, 2 * np.pi * 48 * out.time_s, positive)[out.valid].max() < 0.1


@each_filter
def test_a_far_interferer_is_rejected_or_owned_up_to(name):
    time_s = instants(1500, 1)
    tones = 0.3 * np.cos(2 * np.pi * np.arange(5, 400, 7.3)[:, None] * time_s)
    out = run(name, np.cos(2 * np.pi * 50 * time_s) + np.delete(tones, [5, 6, 7], axis=0), 1500, 50)
    assert tve_percent(out, 50, 2 * np.pi * 50 * out.time_s)[out.valid].max() < 5


def test_reset_ekf_still_resets_at_a_step_and_only_there(monkeypatch):
    time_s = instants(720, 1)
    samples = with_noise(np.cos(2 * np.pi * 60 * time_s + (time_s > 0.6)), 60)
    with_reset = run("reset-ekf", samples, 720, 60)
    monkeypatch.setattr(reset_ekf, "_SMALL", 0.0)
    difference_hz = np.abs(
        run("reset-ekf", samples, 720, 60).frequency_hz - with_reset.frequency_hz
    )
    assert difference_hz[(with_reset.time_s > 0.3) & (with_reset.time_s < 0.5)].max() < 1e-6
    assert difference_hz[with_reset.time_s > 0.5].max() > 0.1


@each_filter
def test_swapped_phases_are_never_valid(name):
    samples = np.cos(2 * np.pi * 46 * instants(1000, 1) - THREE_PHASES_RAD)
    assert not run(name, samples, 1000, 50, phases=3).valid.any()


@each_filter
@pytest.mark.parametrize("rate_hz", [720, 6000])
def test_stays_valid_under_modulation_and_noise(name, rate_hz):
    time_s = instants(rate_hz, 3)
    swing = 0.1 * np.cos(2 * np.pi * np.array([[2], [5]]) * time_s)
    angle_rad = 2 * np.pi * 50 * time_s
    samples = np.array([(1 + swing) * np.cos(angle_rad), np.cos(angle_rad + swing)])
    out = run(name, with_noise(samples, 40), rate_hz, 50)
    assert out.valid[..., out.time_s > 0.5].all()


@each_filter
@pytest.mark.parametrize("rate_hz", [400, 6000])
def test_what_is_no_mains_signal_is_never_valid(name, rate_hz):
    time_s = instants(rate_hz, 5)
    tones = np.cos(2 * np.pi * np.array([[25], [40], [60], [75], [100], [150], [550]]) * time_s)
    noise = np.random.default_rng(3).standard_normal((8, len(time_s)))
    constants = np.array([[0], [1], [np.nan], [np.inf]]) + 0 * time_s
    beating = np.cos(2 * np.pi * 50 * time_s) + 0.1 * tones[[0, 2, 3]]
    out = run(name, np.vstack([tones, noise, constants, beating]), rate_hz, 50)
    assert not out.valid.any(), np.flatnonzero(out.valid.any(axis=1))
    # To the phasor alone, a beat is modulation.
    assert not out.phasor_valid[: -len(beating)].any(), out.phasor_valid.any(axis=1)


@each_filter
def test_the_unit_does_not_matter(name):
    counts = np.round(20_000 * with_noise(np.cos(2 * np.pi * 50.3 * instants(720, 1)), 60))
    counts[300:400] = 0
    expected = run(name, counts.astype(np.int16), 720, 50)
    for scale in (1, 0.01 / 20_000, 4e5 / 20_000):
        out = run(name, scale * counts, 720, 50)
        assert np.abs(out.frequency_hz - expected.frequency_hz).max() < 1e-7
        assert np.allclose(out.phasor / scale, expected.phasor, rtol=0, atol=1e-4)
        assert (out.valid == expected.valid).all()


@each_filter
@pytest.mark.parametrize("name_of_file", ["pyenf_44k1_60hz", "whu_001", "whu_092"])
def test_one_second_means_of_real_mains(name, name_of_file):
    references = public_references()["references"]
    references = [entry for entry in references if name_of_file in entry["file"]]
    assert references
    for entry in references:
        (first, stop), path = entry["sample_range"], public(entry["file"])
        samples, rate_hz = soundfile.read(path, stop=2 * stop - first, always_2d=True)
        out = run(name, samples[:, entry["channel_index"]], rate_hz, entry["nominal_hz"])
        span = (out.time_s >= first / rate_hz) & (out.time_s < stop / rate_hz)
        assert out.valid[span].all()
        assert out.frequency_hz[span].mean() == pytest.approx(entry["frequency_hz"], abs=0.002)


@pytest.mark.parametrize("load", [0.0, 0.1])
@pytest.mark.parametrize("settings", [{}, {"harmonics": (2, 3), "dc_decay_per_s": 30.0}])
@each_bench
def test_phasor_kf_sees_through_any_fault_offset(rate_hz, nominal_hz, snr_db, settings, load):
    time_constant_s = np.array([0.01, 0.014, 0.02, 0.03, 0.06, 0.2])[:, None, None]
    onset_s = 0.4 + np.array([[0], [0.37], [0.8]]) / rate_hz
    since_s = instants(rate_hz, 0.8) - onset_s
    angle_rad = 2 * np.pi * nominal_hz * since_s
    fault = np.cos(angle_rad) - np.exp(-np.abs(since_s) / time_constant_s)
    samples = np.where(since_s >= 0, fault, load * np.sin(angle_rad))
    out = run("phasor-kf", with_noise(samples, snr_db), rate_hz, nominal_hz, **settings)
    after = out.time_s >= 0.4 + 1.5 / nominal_hz
    assert np.abs(np.sqrt(2) * np.abs(out.phasor[..., after]) - 1).max() < 0.02
    true_dc = -np.exp(-(out.time_s[after] - onset_s) / time_constant_s)
    assert np.abs(out.dc[..., after] - true_dc).max() < 0.05


@pytest.mark.parametrize(("rate_hz", "order"), [(720, 5), (6000, 5), (6000, 13)])
def test_phasor_kf_gives_harmonics_off_nominal(rate_hz, order):
    angle_rad = 2 * np.pi * 49 * instants(rate_hz, 1)
    samples = np.cos(angle_rad) + 0.1 * np.cos(order * angle_rad + 1) + 0.2
    out = run("phasor-kf", samples, rate_hz, 50, harmonics=(2, order))
    late = out.time_s > 0.5
    truth = 0.1 / np.sqrt(2) * np.exp(1j * (1 - 2 * np.pi * order * out.time_s))
    assert list(out.harmonics) == [2, order]
    assert np.abs(out.harmonics[order] / truth - 1)[late].max() < 0.005
    assert np.abs(out.harmonics[2][late]).max() < 1e-4
    assert out.dc[late] == pytest.approx(0.2, abs=1e-3)
