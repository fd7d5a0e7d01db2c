import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.channels import CHANNELS
from drivers.errors import InputError
from hil.scenarios.builtin import RECIPES
from hil.scenarios.faults import fault_phasors
from hil.scenarios.load import load_scenario
from hil.scenarios.model import Fault, Scenario, Segment
from hil.scenarios.truth import Truth
from tests.support.benches import steady, write

segments = st.builds(
    Segment,
    duration_s=st.floats(0.1, 1),
    frequency_hz=st.none() | st.floats(45, 65),
    rocof_hz_per_s=st.floats(-3, 3),
    pm=st.none() | st.just({"depth_rad": 0.1, "frequency_hz": 1.7}),
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(segments, min_size=1, max_size=4))
def test_frequency_and_rocof_are_the_derivatives_of_a_continuous_phase(chain):
    truth = Truth(Scenario(segment=chain, nominal_hz=50))
    time_s = np.arange(0, truth.duration_s, 1e-3)
    true = truth.at(time_s)
    away = np.all([abs(time_s - piece.start_s) > 2e-3 for piece in truth.pieces], axis=0)
    away[-1] = False
    angle = np.unwrap(np.angle(true.phasor[0]))

    assert abs(np.diff(angle)).max() < 2 * np.pi * 30 * 1e-3
    slope_hz = 50 + np.gradient(angle, time_s) / (2 * np.pi)
    np.testing.assert_allclose(slope_hz[away], true.frequency_hz[away], atol=1e-5)
    rocof = np.gradient(true.frequency_hz, time_s)
    np.testing.assert_allclose(rocof[away], true.rocof_hz_per_s[away], atol=1e-3)
    rebuilt = (math.sqrt(2) * true.phasor * np.exp(2j * np.pi * 50 * time_s)).real
    np.testing.assert_allclose(truth.render(time_s), rebuilt, atol=1e-9)


def test_three_phases_with_a_harmonic_are_the_textbook_waveforms():
    segment = Segment(duration_s=1, frequency_hz=61, magnitude_pu=2, harmonics={5: 0.1})
    t = np.linspace(0, 1, 99)
    wave = Truth(Scenario(segment=[segment], channels=CHANNELS[:3])).render(t)
    for row, lag in enumerate((0, 2 * np.pi / 3, -2 * np.pi / 3)):
        phase = 2 * np.pi * 61 * t - lag
        expected = 2 * math.sqrt(2) * (np.cos(phase) + 0.1 * np.cos(5 * phase))
        np.testing.assert_allclose(wave[row], expected, atol=1e-9)


@pytest.mark.parametrize("name", RECIPES)
def test_built_in_scenarios_stay_within_their_stated_peaks(name):
    truth = Truth(load_scenario(name, nominal_hz=50, duration_s=3))
    assert truth.duration_s == pytest.approx(3)
    assert np.all(
        abs(truth.render(np.arange(-0.3, 3.3, 2e-4))).max(axis=1) <= truth.peaks_pu + 1e-9
    )


def test_a_fault_current_is_continuous_and_its_offset_decays_with_the_time_constant():
    fault = Segment(duration_s=1, fault=Fault(type="AG", time_constant_s=0.05))
    truth = Truth(Scenario(segment=[Segment(duration_s=1.004), fault], channels=["IA"]))
    before, after = truth.render(1.004 + np.array([-1e-9, 1e-9]))[0]
    assert after == pytest.approx(before, abs=1e-5)
    cycle = np.arange(600) / 36_000
    early, late = (truth.render(start + cycle).mean() for start in (1.01, 1.06))
    assert abs(early) > 1
    assert late / early == pytest.approx(math.exp(-1), rel=1e-6)


def test_fault_currents_follow_the_sequence_network_formulas():
    def current(kind, row):
        phasors = fault_phasors(Fault(type=kind, current_pu=5, zero_sequence_ratio=2), 50)
        return abs(phasors[3 + row] - cmath.rect(1, -row * 2 * math.pi / 3))

    assert current("ABC", 0) == pytest.approx(5)
    assert current("BC", 1) == pytest.approx(5 * math.sqrt(3) / 2)
    assert current("BC", 0) == pytest.approx(0)
    assert current("AG", 0) == pytest.approx(5 * 3 / (1 + 1 + 2))


def test_noise_has_the_stated_snr_however_it_is_cut_and_follows_the_seed():
    t = np.arange(20_000) / 720
    noisy, clean = steady(30, snr_db=40), Truth(steady(30)).render(t)
    whole = Truth(noisy, sample_rate_hz=720, seed=1).render(t)
    assert 20 * np.log10(np.std(whole - clean)) == pytest.approx(-40, abs=0.15)
    pieces = [Truth(noisy, sample_rate_hz=720, seed=1).render(part) for part in np.split(t, 8)]
    np.testing.assert_allclose(np.hstack(pieces), whole, atol=1e-9)
    assert np.std(Truth(noisy, sample_rate_hz=720, seed=2).render(t) - whole) > 0.01


def test_only_a_change_opens_an_exclusion():
    chain = [Segment(duration_s=1), Segment(duration_s=1), Segment(duration_s=1, phase_step_deg=1)]
    scored = Truth(Scenario(segment=chain)).is_scored(
        np.array([0.49, 0.51, 1, 1.89, 1.91, 2.29, 2.31, 3.1])
    )
    assert scored.tolist() == [False, True, True, True, False, False, True, False]


def test_a_file_takes_the_benchs_nominal_unless_it_states_one(tmp_path):
    text = "[[segment]]\nduration_s = 2\nharmonics = { 3 = 0.1 }\n"
    loaded = load_scenario(write(tmp_path, text, "mine.toml"), nominal_hz=50)
    assert (loaded.name, loaded.nominal_hz, loaded.segment[0].harmonics) == ("mine", 50, {3: 0.1})
    stated = write(tmp_path, "nominal_hz = 60\n" + text, "stated.toml")
    assert load_scenario(stated, nominal_hz=50).nominal_hz == 60


def test_a_scenario_can_come_from_python(tmp_path, monkeypatch):
    code = "import hil\ndef make():\n return hil.Scenario(segment=[hil.Segment(duration_s=7)])"
    write(tmp_path, code, "mine.py")
    monkeypatch.chdir(tmp_path)
    assert load_scenario("mine:make").duration_s == 7


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("stedy", {}, "Did you mean 'steady'"),
        ("steady", {"duration_s": -1}, "duration must be above 0"),
        ("steady", {"frequency_hz": math.nan}, "frequency must be above 0"),
        ("steady", {"phases": 2}, "1 or 3 phases"),
        ("missing.toml", {}, "missing.toml: cannot be read"),
    ],
)
def test_a_bad_request_says_why(name, options, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name, **options)
