import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.relay.curves import CURVES
from drivers.relay.settings import ElementChange, SimRelaySettings
from hil.jobs.relay.model import make_sim_relay, true_settings
from hil.jobs.relay.plan import Plan

# Published times at 2, 5 and 10 times the pickup, with a time multiplier of 1.
TIMES_S = {
    "iec-standard-inverse": (10.029, 4.280, 2.971),
    "iec-very-inverse": (13.5, 3.375, 1.5),
    "iec-extremely-inverse": (26.667, 3.333, 0.808),
    "iec-long-time-inverse": (120, 30, 13.333),
    "ieee-moderately-inverse": (3.803, 1.688, 1.207),
    "ieee-very-inverse": (7.028, 1.308, 0.689),
    "ieee-extremely-inverse": (9.522, 1.297, 0.407),
    "us-u1": (0.768, 0.341, 0.243),
    "us-u2": (2.163, 0.428, 0.240),
    "us-u3": (1.390, 0.258, 0.135),
    "us-u4": (1.925, 0.271, 0.092),
    "us-u4-sel-421": (1.904, 0.259, 0.081),
    "us-u5": (0.248, 0.107, 0.075),
    "iac-extremely-inverse": (1.498, 0.246, 0.093),
    "iac-very-inverse": (1.312, 0.266, 0.165),
    "iac-inverse": (0.749, 0.392, 0.297),
    "iac-short-inverse": (0.095, 0.057, 0.049),
    "ansi-extremely-inverse": (1.744, 0.247, 0.098),
    "ansi-very-inverse": (1.325, 0.260, 0.146),
    "ansi-normally-inverse": (1.766, 0.407, 0.226),
    "ansi-moderately-inverse": (0.757, 0.332, 0.247),
}


def element(**keys):
    return Plan(nominal_hz=50, element=[keys]).element[0]


def relay(channel, contact=None, **keys):
    plan = Plan(nominal_hz=50, element=[keys])
    return make_sim_relay(plan, SimRelaySettings(**contact or {}), [channel], 6000)


def sine(rms, duration_s, frequency_hz=50, phase_rad=0):
    time_s = np.arange(round(6000 * duration_s)) / 6000
    return (rms * np.sqrt(2) * np.cos(2 * np.pi * frequency_hz * time_s + phase_rad))[None]


@pytest.mark.parametrize("curve", TIMES_S)
def test_curves_agree_with_the_published_times(curve):
    for multiple, time_s in zip((2, 5, 10), TIMES_S[curve], strict=True):
        assert CURVES[curve].operate_s(multiple) == pytest.approx(time_s, abs=5e-4)
    contact = relay("IA", function="51", pickup=1, curve=curve).step(sine(10, time_s + 0.1))
    assert contact.argmax() / 6000 == pytest.approx(time_s, abs=0.012)  # it measures for a cycle


def test_the_contact_is_late_and_bounces():
    wave, element = sine(10, 0.1), {"function": "50", "pickup": 1}
    ideal = relay("IA", {"contact_delay_s": 0, "bounce_s": 0}, **element).step(wave)
    real = relay("IA", {"contact_delay_s": 0.005, "bounce_s": 0.002}, **element).step(wave)
    assert real.argmax() - ideal.argmax() == 30
    assert (np.count_nonzero(np.diff(ideal)), np.count_nonzero(np.diff(real))) == (1, 5)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.integers(0, 4799), max_size=20), st.sampled_from(["81U", "78"]))
def test_it_does_not_depend_on_how_the_samples_are_cut(cuts, function):
    wave = np.hstack([sine(63.5, 0.4), sine(63.5, 0.4, 48, phase_rad=1)])
    element = {"function": function, "pickup": {"81U": 49, "78": 10}[function]}
    whole, cut = relay("VA", **element).step(wave), relay("VA", **element)
    assert whole.any()
    parts = [cut.step(block) for block in np.split(wave, sorted(cuts), axis=1)]
    assert np.array_equal(np.concatenate(parts), whole)


def test_a_delay_of_whole_ticks_does_not_gain_one_by_rounding():
    wave, element = sine(10, 0.3), {"function": "50", "pickup": 1, "delay_s": 0.17}
    trips = set()
    for parts in (1, 7, 30, 300):
        step = relay("IA", **element).step
        trips.add(np.concatenate([step(b) for b in np.array_split(wave, parts, axis=1)]).argmax())
    assert len(trips) == 1


def test_frequency_is_blocked_at_low_voltage():
    assert not relay("VA", function="81U", pickup=49).step(sine(5, 1, 45)).any()
    assert relay("VA", function="81U", pickup=49).step(sine(50, 1, 45)).any()


def test_a_change_reaches_the_element_that_it_names():
    planned = [element(function="59", name=name, pickup=70) for name in ("one", "two")]
    changes = [ElementChange(name="two", pickup=80), ElementChange(function="78", pickup=6)]
    assert [each.pickup for each in true_settings(planned, changes)] == [70, 80, 6]
    assert true_settings(planned, [ElementChange(name="one", enabled=False)]) == planned[1:]
    with pytest.raises(InputError, match="Did you mean 'two'"):
        true_settings(planned, [ElementChange(name="tow", pickup=80)])
