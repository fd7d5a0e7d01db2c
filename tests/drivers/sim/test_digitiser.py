import numpy as np
import pytest

from drivers.interpolation import interpolate
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.digitiser import Digitiser
from drivers.sim.settings import PathEffects, SimAcquirerSettings


def tone(hz, peak=1.0):
    return lambda t: np.tile(peak * np.cos(2 * np.pi * hz * t), (2, 1))


def gain_at(hz, rate_hz=720, **effects):
    samples = Digitiser(tone(hz), PathEffects(**effects), rate_hz, inputs=2).take(2 * rate_hz)
    turns = np.exp(-2j * np.pi * hz * np.arange(rate_hz) / rate_hz)
    return 2 * samples[:, rate_hz:] @ turns / rate_hz


def test_ac_coupling_is_a_first_order_high_pass():
    assert gain_at(50, ac_coupling_hz=7.2)[0] == pytest.approx(50j / (7.2 + 50j), abs=1e-4)


@pytest.mark.parametrize(("hz", "order"), [(300, 4), (200, 2), (330, 8)])
def test_the_anti_alias_filter_is_a_butterworth(hz, order):
    gain = abs(gain_at(hz, anti_alias_hz=300, anti_alias_order=order)[0])
    assert gain == pytest.approx((1 + (hz / 300) ** (2 * order)) ** -0.5, rel=0.01)


def test_delay_skew_and_gain_act_on_each_input():
    gains = gain_at(60, delay_s=1e-3, skew_s=2e-5, gain=(1.02, 0.5))
    delays_s = np.array([1e-3, 1.02e-3])
    np.testing.assert_allclose(gains, [1.02, 0.5] * np.exp(-2j * np.pi * 60 * delays_s))


def test_a_fast_clock_takes_its_samples_early():
    effects = PathEffects(clock_error_ppm=100, clock_drift_ppm_per_min=6)
    last_s = Digitiser(lambda t: t[None] / 100, effects, 1000, inputs=1).take(60_001)[0, -1] * 100
    assert last_s == pytest.approx(60 * (1 - 103e-6), abs=1e-6)


@pytest.mark.parametrize("bits", [8, 12, 16, 24])
def test_conversion_adds_a_twelfth_of_a_count_squared(bits):
    samples = Digitiser(tone(61.37, 9), PathEffects(bits=bits), 6000, inputs=1).take(30_000)
    error = samples - tone(61.37, 9)(np.arange(30_000) / 6000)[0]
    assert error.std() == pytest.approx(20 / 2**bits / 12**0.5, rel=0.03)


def test_it_clips_at_full_scale_after_the_offset():
    effects = PathEffects(full_scale_v=1, offset_v=0.5)
    samples = Digitiser(tone(60), effects, 6000, inputs=1).take(100)
    assert (samples.min(), samples.max()) == pytest.approx((-0.5, 1))


def test_noise_follows_the_seed_and_not_the_block_size():
    def take(seed, *counts):
        effects = PathEffects(noise_rms_v=0.1, ac_coupling_hz=7)
        digitiser = Digitiser(tone(60, 0), effects, 720, inputs=2, seed=seed)
        return np.hstack([digitiser.take(count) for count in counts])

    np.testing.assert_array_equal(take(1, 5000), take(1, 7, 0, 4993))
    assert take(1, 5000).std() == pytest.approx(0.1, rel=0.03)
    assert not np.array_equal(take(1, 10), take(2, 10))


def test_a_dropout_loses_samples_and_is_flagged():
    settings = SimAcquirerSettings(dropouts_at_s=(0.2,), dropout_length_s=0.05)
    acquirer = SimAcquirer(
        lambda t: t[None], settings, inputs=1, sample_rate_hz=1000, seed=0, real_time=False
    )
    acquirer.start()
    blocks = [acquirer.read() for _ in range(4)]
    times_s = np.hstack([block.samples[0] for block in blocks])
    assert sum(block.dropouts for block in blocks) == 1
    assert times_s[199:201] == pytest.approx([0.199, 0.25])


def test_interpolation_finds_a_sine_between_its_samples_and_zero_beyond_them():
    positions = np.linspace(-50, 1050, 9999)
    values = interpolate(np.cos(2.4 * np.arange(1000.0)), positions)
    inside = (positions > 16) & (positions < 983)
    np.testing.assert_allclose(values[inside], np.cos(2.4 * positions[inside]), atol=3e-5)
    assert values[0] == values[-1] == 0
