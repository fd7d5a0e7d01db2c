"""What is valid is right, through steps, interference, distortion and faults."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from tests.support.disturbances import Draws
from tests.support.sines import ABC, noisy, sine

KALMAN = ["ukf", "ekf", "reset-ekf", "taylor-kf", "phasor-kf"]
RATES = [(720, 60), (720, 50), (1000, 50), (6000, 60)]
LOCKED_S = 0.3
# The standard has the phasor reported through a step of 10°, where it is out by 9 % at worst.
TVE_IN_A_STEP = 0.2

STEPS = {
    "jump": lambda d: {"jump_deg": d.signed(3, 90)},
    "small jump": lambda d: {"jump_deg": d.signed(3, 6)},
    "sag": lambda d: {"level_pu": d.uniform(0.3, 0.95)},
    "both": lambda d: {"jump_deg": d.signed(3, 90), "level_pu": d.uniform(0.3, 0.95)},
    "jump on a ramp": lambda d: {"jump_deg": d.signed(3, 90), "rocof": d.signed(0.5, 2)},
}


@pytest.fixture(params=RATES, ids=str)
def draws(request):
    return Draws(*request.param)


def withheld(errors):
    return np.count_nonzero(~errors.out.valid[:, errors.out.time_s > LOCKED_S], axis=1)


@pytest.mark.parametrize("step", STEPS)
def test_the_default_gives_the_right_frequency_through_a_step(draws, step):
    errors = draws.errors(**STEPS[step](draws))
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert errors.rfe_hz_per_s[errors.out.valid].max() < 1
    assert errors.tve[errors.out.phasor_valid].max() < TVE_IN_A_STEP
    assert withheld(errors).max() <= (0 if step == "small jump" else 3)


@pytest.mark.parametrize("report_rate_hz", [10, 25, 120])
def test_a_step_is_ridden_through_at_any_reporting_rate(report_rate_hz):
    draws = Draws(720, 60)
    errors = draws.errors(**STEPS["both"](draws), report_rate_hz=report_rate_hz)
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert errors.rfe_hz_per_s[errors.out.valid].max() < 1
    assert withheld(errors).max() <= np.ceil(3 / 60 * report_rate_hz)


@pytest.mark.parametrize("stepped", [[1, 1, 1], [1, 0, 0]])
def test_the_standards_phase_step_is_reported_through_on_three_phases(stepped):
    after = np.arange(720) > 400 + np.arange(12)[:, None, None]
    angle_rad = ABC + np.radians(10) * after * np.array(stepped)[:, None]
    estimator = estimators.create("tone-fit", sample_rate_hz=720, nominal_hz=60, phases=3)
    out = estimator.process(noisy(sine(60, 720, 1, angle_rad), 70))
    assert out.valid[:, 1:].all()
    assert np.abs(out.frequency_hz[:, 1:] - 60).max() < 0.005


def test_a_fault_of_any_length_is_two_steps(draws):
    errors = draws.errors(**STEPS["both"](draws), lasting_s=draws.uniform(0.01, 0.3))
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert errors.rfe_hz_per_s[errors.out.valid].max() < 1
    assert withheld(errors).max() <= 7


@pytest.mark.parametrize("jump_deg", [0, 20])
def test_a_real_step_of_frequency_is_followed(draws, jump_deg):
    errors = draws.errors(step_hz=draws.signed(0.02, 3), jump_deg=jump_deg)
    after = errors.since_s >= 0.12
    assert errors.out.valid[after].all()
    assert errors.fe_hz[after].max() < 0.01


def test_the_old_frequency_is_not_vouched_for_after_it_has_moved(draws):
    errors = draws.errors(step_hz=draws.signed(0.5, 3))
    assert errors.fe_hz[errors.out.valid & (errors.since_s > 0.005)].max() < 0.05


def test_a_swinging_frequency_is_not_carried_through_a_jump():
    time_s = np.arange(1200) / 1000
    start_rad = np.linspace(0, 2 * np.pi, 200)[:, None]
    angle_rad = 0.1 * np.sin(2 * np.pi * 2 * time_s + start_rad) + 0.1 * (time_s > 0.81)
    samples = noisy(np.sqrt(2) * np.cos(2 * np.pi * 50 * time_s + angle_rad), 70)
    out = estimators.create("tone-fit", sample_rate_hz=1000, nominal_hz=50).process(samples)
    true_hz = 50 + 0.2 * np.cos(2 * np.pi * 2 * out.time_s + start_rad)
    assert np.abs(out.frequency_hz - true_hz)[out.valid].max() < 0.05
    assert out.valid[:, out.time_s > 0.9].all()


def test_two_tones_are_seen_through_or_owned_up_to(draws):
    errors = draws.errors(*(draws.tone(0.1, draws.far_tone_hz()) for _ in range(2)))
    assert errors.fe_hz[errors.out.valid].max() < 0.1


@pytest.mark.parametrize("band", [(0.58, 0.72), (1.28, 1.42)])
def test_a_near_tone_is_fitted(draws, band):
    errors = draws.errors(draws.tone(0.1, draws.nominal_hz * draws.uniform(*band)))
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert withheld(errors).max() == 0


def test_a_rectifiers_current_is_valid_and_right(draws):
    errors = draws.errors(draws.rectifier())
    assert errors.out.valid[:, errors.out.time_s > 0.12].all()
    assert errors.fe_hz[errors.out.valid].max() < 0.05


def test_distortion_that_switches_on_is_soon_the_usual():
    draws = Draws(1000, 50)
    harmonics = draws.rectifier()
    errors = draws.errors(lambda time_s, rad: harmonics(time_s, rad) * (time_s > draws.at_s))
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert errors.out.valid[errors.since_s > 0.2].all()


def test_noise_alone_has_no_phasor_at_the_lowest_rate():
    noise = noisy(np.zeros((50, 3600)), 0)
    out = estimators.create("tone-fit", sample_rate_hz=720, nominal_hz=60).process(noise)
    assert not out.phasor_valid.any()


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    cuts=st.lists(st.integers(0, 1500), max_size=40),
    report_rate_hz=st.sampled_from([None, 10, 150]),
    phases=st.sampled_from([1, 3]),
)
def test_blocks_do_not_matter_through_steps(cuts, report_rate_hz, phases):
    index = np.arange(1500)
    angle_rad = np.array([0.1, 1.2])[:, None, None] * (index > [[[500]], [[560]]]) + ABC
    samples = noisy(sine(50.7, 1000, 1.5, angle_rad) * np.where(abs(index - 950) < 50, 0.4, 1), 70)
    samples = samples if phases == 3 else samples[:, 0]

    def run(blocks):
        rates = {"sample_rate_hz": 1000, "nominal_hz": 50, "report_rate_hz": report_rate_hz}
        return estimators.join(
            map(estimators.create("tone-fit", phases=phases, **rates).process, blocks)
        )

    whole, cut = run([samples]), run(np.split(samples, sorted(cuts), axis=-1))
    assert np.array_equal(whole.valid, cut.valid)
    assert np.array_equal(whole.phasor_valid, cut.phasor_valid)
    assert np.abs(whole.frequency_hz - cut.frequency_hz).max() < 1e-8
    assert np.abs(whole.frequency_hz - 50.7)[whole.valid].max() < 0.01


@pytest.mark.parametrize("tuning", ["default", "protection"])
@pytest.mark.parametrize(("rate_hz", "nominal_hz"), RATES)
def test_phasor_kf_vouches_for_a_fault_current_from_two_cycles_on(rate_hz, nominal_hz, tuning):
    draws = Draws(rate_hz, nominal_hz, count=200 if tuning == "default" else 40)
    draws.peak_at_event()
    load_pu = draws.uniform(0.05, 0.3) * (draws.uniform(0, 1) < 0.7)
    errors = draws.errors(
        draws.fault_offset(), before_pu=load_pu, name="phasor-kf", tuning=tuning, report_rate_hz=600
    )
    out, cycles = errors.out, errors.since_s * nominal_hz
    assert out.phasor_valid[cycles >= 2].all()
    assert errors.tve[out.phasor_valid].max() < 0.05
    assert not out.valid[(cycles > 0) & (cycles < 2.5)].any()


@pytest.mark.parametrize("name", KALMAN)
def test_a_kalman_filter_vouches_for_its_phasor_before_its_frequency(name):
    draws = Draws(720, 60, count=30)
    errors = draws.errors(**STEPS["both"](draws), name=name)
    assert errors.tve[errors.out.phasor_valid].max() < 0.05
    assert errors.out.phasor_valid[errors.since_s > 0.1].all()
    assert not errors.out.valid[errors.since_s > 0.1].all()


@pytest.mark.parametrize("name", KALMAN)
@pytest.mark.parametrize("step", STEPS)
def test_the_protection_tuning_does_not_read_a_step_as_frequency(name, step):
    draws = Draws(720, 60, count=30)
    errors = draws.errors(**STEPS[step](draws), name=name, tuning="protection")
    assert errors.fe_hz[errors.out.valid].max() < 0.05
    assert errors.rfe_hz_per_s[errors.out.valid].max() < 2
    assert errors.tve[errors.out.phasor_valid].max() < TVE_IN_A_STEP
    assert withheld(errors).max() <= (0 if step == "small jump" else 5 * 12)


@pytest.mark.parametrize("name", KALMAN)
def test_the_protection_tuning_follows_a_real_step_of_frequency(name):
    draws = Draws(720, 60, count=30)
    errors = draws.errors(step_hz=draws.signed(0.02, 3), name=name, tuning="protection")
    after = errors.since_s >= 0.12
    assert errors.out.valid[after].all()
    assert errors.fe_hz[after].max() < 0.02
