from typing import get_args

import numpy as np
import pytest

from drivers.channels import CHANNELS
from hil.jobs.analyze.analyze import analyze
from hil.scenarios.model import FaultType, Scenario
from hil.scenarios.truth import Truth
from tests.support.recordings import sine, write_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RATE_HZ = 1200


def events_of(tmp_path, segments, *, channels=CHANNELS, names=None, **keys):
    scenario = Scenario(segment=segments, channels=channels, **{"nominal_hz": 50} | keys)
    time_s = np.arange(round(scenario.duration_s * RATE_HZ)) / RATE_HZ
    waves = Truth(scenario, sample_rate_hz=RATE_HZ).render(time_s)
    columns = dict(zip(names or channels, waves, strict=True))
    return analyze(write_table(tmp_path / "a.csv", time_s, columns)).events


def fault(kind, onset_s=0.1, duration_s=0.08, frequency_hz=50.0, **keys):
    # A balanced fault sends nothing to ground, so only an uneven one can show that it touches it.
    uneven = {"resistances_pu": (0.0, 0.02, 0.06)} if kind == "ABCG" else {}
    return [
        {"duration_s": onset_s, "frequency_hz": frequency_hz},
        {"duration_s": duration_s, "fault": {"type": kind} | uneven | keys},
        {"duration_s": 0.1},
    ]


def step(duration_s=0.2, **keys):
    return [
        {"duration_s": 0.3},
        {"duration_s": duration_s} | keys,
        {"duration_s": 0.3, "magnitude_pu": 1},
    ]


@pytest.mark.parametrize("kind", get_args(FaultType))
def test_each_fault_type_is_classified_at_any_inception_angle(tmp_path, kind):
    for angle_deg in range(0, 360, 40):  # nine points of the half wave, as 180° only flips signs
        onset_s = 0.1 + angle_deg / 360 / 50
        events = events_of(tmp_path, fault(kind, onset_s), snr_db=40)
        (found,) = (event for event in events if event.kind == "fault")
        assert found.fault_type == kind
        assert found.onset_s == pytest.approx(onset_s, abs=0.005)  # a quarter of a cycle
        assert found.duration_s == pytest.approx(0.08, abs=0.01)


@pytest.mark.parametrize("kind", ["BG", "CA", "ABG", "ABC"])
@pytest.mark.parametrize(
    "keys",
    [
        {"frequency_hz": 48.5},
        {"onset_s": 0.045},
        {"duration_s": 0.03},
        {"current_pu": 2.0, "voltage_pu": 0.8},
        {"current_pu": 40.0, "time_constant_s": 0.1, "voltage_pu": 0.0},
        {"zero_sequence_ratio": 0.5, "time_constant_s": 0.005},
    ],
    ids=str,
)
def test_hard_faults_are_classified(tmp_path, kind, keys):
    events = events_of(tmp_path, fault(kind, **keys))
    assert [event.fault_type for event in events if event.kind == "fault"] == [kind]


@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
def test_currents_or_voltages_alone_show_the_type(tmp_path, kind):
    (by_current,) = events_of(tmp_path, fault(kind), channels=CHANNELS[3:])
    assert (by_current.kind, by_current.fault_type) == ("fault", kind)
    by_voltage = events_of(tmp_path, fault(kind), channels=CHANNELS[:3])
    assert [event.fault_type for event in by_voltage if event.kind == "sag"] == [kind]


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("with_voltages", [False, True])
@pytest.mark.parametrize(("kind", "shares"), [("BG", (0, 1, 0)), ("CA", (1, 0, -1))])
def test_a_brief_fault_on_an_unloaded_line_is_found(
    tmp_path, nominal_hz, with_voltages, kind, shares
):
    time_s = np.arange(RATE_HZ // 2) / RATE_HZ
    since_s, during = time_s - 0.3, (time_s >= 0.3) & (time_s < 0.34)
    current = during * (np.sqrt(2) * np.exp(-since_s / 0.04) - sine(since_s, nominal_hz))
    noise = np.random.default_rng(4).normal(0, 0.002, (3, len(time_s)))
    columns = {f"I{p}": shares[k] * current + noise[k] for k, p in enumerate("ABC")}
    if with_voltages:
        columns |= {f"V{p}": sine(time_s, nominal_hz, 1, -120 * k) for k, p in enumerate("ABC")}
    result = analyze(write_table(tmp_path / "a.csv", time_s, columns))
    (event,) = result.events
    assert (event.kind, event.fault_type, result.nominal_hz) == ("fault", kind, nominal_hz)
    assert event.onset_s == pytest.approx(0.3, abs=0.005)
    assert f"{kind} fault" in result.document().summary


@pytest.mark.parametrize("rate_hz", [200, 1200])
def test_noise_and_spikes_in_idle_currents_are_no_fault(tmp_path, rate_hz):
    time_s = np.arange(5 * rate_hz) / rate_hz
    noise = np.random.default_rng(5).standard_t(2, (3, len(time_s)))
    columns = dict(zip(("IA", "IB", "IC"), noise, strict=True))
    assert analyze(write_table(tmp_path / "a.csv", time_s, columns)).events == ()


@pytest.mark.parametrize("angle_deg", [0, 45, 90, 135])
def test_four_samples_a_cycle_show_a_sag(tmp_path, angle_deg):
    time_s = np.arange(60) / 240  # a relay's fifteen-cycle report
    level = np.where((time_s >= 0.07) & (time_s < 0.15), 0.5, 1)
    columns = {
        f"V{p}": sine(time_s, 60.1, level if p == "B" else 1, angle_deg - 120 * k)
        for k, p in enumerate("ABC")
    }
    result = analyze(write_table(tmp_path / "a.csv", time_s, columns))
    assert ([(e.kind, e.fault_type) for e in result.events], result.warnings) == (
        [("sag", "BG")],
        (),
    )


def test_reverse_rotation_keeps_the_phases_names(tmp_path):
    events = events_of(tmp_path, fault("ABG"), names=("VA", "VC", "VB", "IA", "IC", "IB"))
    assert [event.fault_type for event in events if event.kind == "fault"] == ["CAG"]


@pytest.mark.parametrize("channels", [CHANNELS[:1], CHANNELS[:3]])
@pytest.mark.parametrize(
    ("level", "kind"), [(0.87, "sag"), (0.3, "sag"), (1.2, "swell"), (0.02, "interruption")]
)
def test_voltage_events_have_their_onset_duration_and_level(tmp_path, channels, level, kind):
    (event,) = events_of(tmp_path, step(magnitude_pu=level), channels=channels)
    assert (event.kind, event.ended) == (kind, True)
    edges_s = (event.onset_s, event.onset_s + event.duration_s)
    assert edges_s == pytest.approx((0.3, 0.5), abs=0.006)  # a third of a cycle
    assert event.extreme_rms / event.before_rms == pytest.approx(level, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"magnitude_pu": 0.92},
        {"phase_step_deg": 20.0},
        {"frequency_hz": 52.0},
        {"harmonics": {3: 0.1, 5: 0.1}},
        {"phasors": {"IA": (2.0, 0.0), "IB": (2.0, -120.0), "IC": (2.0, 120.0)}},
        {"phasors": {"IA": (0.0, 0.0), "IB": (0.0, 0.0), "IC": (0.0, 0.0)}},
    ],
    ids=["small dip", "phase jump", "frequency step", "harmonics", "load step", "line switched"],
)
def test_what_is_no_event_gives_none(tmp_path, keys):
    assert events_of(tmp_path, step(**keys)) == ()


@pytest.mark.parametrize(
    "form", ["bus{}{}", "{}{}line", "{}abc_{}", "{}s{}"], ids=lambda form: form.format("I", "A")
)
def test_currents_are_told_by_name_where_there_is_no_unit(tmp_path, form):
    names = [form.format(*name) for name in CHANNELS]
    events = events_of(tmp_path, fault("BG"), names=names)
    assert [event.fault_type for event in events if event.kind == "fault"] == ["BG"]


def test_what_follows_a_fade_in_is_no_swell(tmp_path):
    time_s = np.arange(RATE_HZ) / RATE_HZ
    wave = np.minimum(time_s / 0.05, 1) * sine(time_s)
    events = analyze(write_table(tmp_path / "a.csv", time_s, {"U": wave})).events
    assert [(event.kind, event.duration_s < 0.06) for event in events] == [("sag", True)]


def test_an_event_that_outlasts_the_record_says_so(tmp_path):
    (event,) = events_of(tmp_path, step(magnitude_pu=0.5)[:2], channels=CHANNELS[:1])
    assert (event.ended, event.duration_s) == (False, pytest.approx(0.2, abs=0.005))


def test_events_are_followed_across_blocks(tmp_path):
    time_s = np.arange(400 * 65) / 400  # blocks are 30 s long
    sags_s = [(29.9, 30.5), (59.75, 59.85), (59.95, 60.05)]
    level = 1 - 0.5 * sum((time_s >= start) & (time_s < end) for start, end in sags_s)
    events = analyze(write_table(tmp_path / "a.csv", time_s, {"U": level * sine(time_s)})).events
    found_s = [(event.onset_s, event.onset_s + event.duration_s) for event in events]
    assert np.array(found_s) == pytest.approx(np.array(sags_s), abs=0.006)


def test_a_step_in_a_channel_of_magnitudes_is_no_fault(tmp_path):
    time_s = np.arange(RATE_HZ) / RATE_HZ
    magnitudes = {f"I{p} mag": 1 + 50 * (time_s > 0.5) + sine(time_s, rms=0.01) for p in "abc"}
    assert analyze(write_table(tmp_path / "a.csv", time_s, magnitudes)).events == ()
