"""Earth fault, unbalance, directional and differential elements, and named contacts."""

import numpy as np
import pytest

import hil
from tests.support.relay_bench import bench_of, check_of, checks_of, failures, parsed_plan, text_of
from tests.support.relay_parts import ACB, between_phases, component, lags, run_against

ONCE = {"delay_s": 0.1, "repeats": 1, "tests": ["pickup", "operate_time", "no_trip"]}
EARTH = ONCE | {"function": "50N", "pickup": 0.4}
UNBALANCE = ONCE | {"function": "46", "pickup": 0.3}
RESIDUAL = ONCE | {"function": "59N", "pickup": 20.0}
FORWARD = ONCE | {"function": "67", "pickup": 2.0, "angle_deg": 45}
FORWARD_EARTH = ONCE | {"function": "67N", "pickup": 0.4, "angle_deg": 60}
BIASED = ONCE | {"function": "87", "pickup": 0.3, "slope_percent": 25, "delay_s": 0.02}


def directional(r):
    polarising = 1j * np.roll(between_phases(r.v), -1, 0)
    return r.over((r.amps * lags(r.i, polarising, 47, 81.3)).max(0), 2.03, 0.1)


def directional_earth(r):
    residual, polarising = r.i.sum(0), -r.v.sum(0)
    return r.over(
        abs(residual) * lags(residual, polarising, 58, 88) * (abs(polarising) > 2), 0.41, 0.1
    )


def differential(r):
    return r.over(
        (abs(r.i + r.i_far) / np.maximum(0.31, 0.262 * (r.amps + abs(r.i_far)) / 2)).max(0),
        1,
        0.015,
    )


@pytest.mark.parametrize(
    ("element", "logic", "pickup", "others"),
    [
        (EARTH, lambda r: r.over(abs(r.i.sum(0)), 0.39, 0.1), 0.39, {}),
        (UNBALANCE, lambda r: r.over(abs(component(r.i, ACB)), 0.31, 0.1), 0.31, {}),
        (RESIDUAL, lambda r: r.over(abs(r.v.sum(0)), 20.3, 0.1), 20.3, {}),
        (FORWARD, directional, 2.03, {"sector_edge": [47 - 81.3, 47 + 81.3]}),
        (FORWARD_EARTH, directional_earth, 0.41, {"sector_edge": [58 - 88, 58 + 88]}),
        (BIASED, differential, 0.31, {"slope": [26.2, 26.2]}),
    ],
    ids=lambda each: each.get("function", "") if isinstance(each, dict) else "",
)
def test_it_measures_a_model_that_shares_no_code_with_ours(element, logic, pickup, others):
    result, _ = run_against(logic, text_of(element))
    assert result.outcome == "pass"
    assert {round(each.value / pickup, 2) for each in checks_of(result, "pickup")} == {1.0}
    for quantity, values in others.items():
        assert [each.value for each in checks_of(result, quantity)] == pytest.approx(
            values, abs=0.3
        )


@pytest.mark.parametrize(
    ("element", "change", "failing"),
    [
        (EARTH, "pickup = 0.44", "pickup"),
        (UNBALANCE, "delay_s = 0.3", "operate_time"),
        (RESIDUAL, "pickup = 22", "pickup"),
        (FORWARD, "angle_deg = 53", "sector_middle"),
        (FORWARD_EARTH | {"sector_deg": 160}, "sector_deg = 180", "sector_edge"),
        (BIASED, "slope_percent = 30", "slope"),
    ],
)
def test_a_relay_that_is_set_wrong_fails_the_check_that_it_should(element, change, failing):
    bench = (
        f'[relay]\ndriver = "sim"\n[[relay.element]]\nfunction = "{element["function"]}"\n{change}'
    )
    assert failures(hil.run_plan(parsed_plan(text_of(element)), bench_of(bench))) == {failing}


@pytest.mark.parametrize(
    ("element", "ct"), [(FORWARD, "IB"), (FORWARD_EARTH, "IC"), (BIASED, "IB2")]
)
def test_a_reversed_ct_fails(element, ct):
    bench = bench_of(f'[relay]\ndriver = "sim"\ngains = {{{ct} = -1}}')
    assert hil.run_plan(parsed_plan(text_of(element)), bench).outcome == "fail"


def test_only_a_plan_with_an_87_gives_a_model_the_far_currents():
    plans = (text_of(each | {"tests": ["operate_time"]}) for each in (EARTH, BIASED))
    assert [len(run_against(directional, each)[1].rows) for each in plans] == [6, 9]


def with_start(trip_a, start_a):
    def logic(r):
        amps = r.amps.max(0)
        return {
            "trip": r.pulse(r.over(amps, trip_a, 0.1), 0.1),
            "start": r.over(amps, start_a, 0.005),
        }

    return logic


def test_a_start_contact_gives_the_pickup_and_a_drop_off_that_a_pulse_would_hide():
    element = ONCE | {"function": "50", "pickup": 5.0, "tests": ["pickup", "dropoff"]}
    result, _ = run_against(with_start(5.1, 5.1), text_of(element))
    pickup, dropoff = check_of(result, "pickup"), check_of(result, "dropoff")
    assert (pickup.value, dropoff.value) == pytest.approx((5.1, 0.95 * 5.1), rel=0.003)
    assert pickup.note == dropoff.note == "From the start contact."


@pytest.mark.parametrize("trip_a", [4.5, 5.5])
def test_a_start_contact_cannot_vouch_for_a_trip_that_is_set_otherwise(trip_a):
    result, _ = run_against(
        with_start(trip_a, 5.0),
        text_of(ONCE | {"function": "50", "pickup": 5.0, "tests": ["pickup"]}),
    )
    assert (result.outcome, check_of(result, "pickup").value) == (
        "fail",
        pytest.approx(trip_a, rel=0.002),
    )


def test_a_contact_that_the_plan_watches_must_be_there():
    plan = text_of(EARTH | {"contact": "earth"})
    with pytest.raises(hil.InputError, match="no contact 'earth'"):
        run_against(with_start(5, 5), plan)
    wired = '[source]\ndriver = "visa"\nresource = "x"\n[acquirer]\ndriver = "dataq"\n'
    wired += '[relay]\ndriver = "wired"\n[relay.contact]\nsense = "digital"'
    with pytest.raises(hil.InputError, match=r"\[relay.contacts.earth\]"):
        hil.run_plan(parsed_plan(plan), bench_of(wired))


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ("", []),
        ("breaker_failure = {delay_s = 0.05, current_a = 0.2}", ["fault stays on", "cleared"]),
        ("recloser = {dead_time_s = 0.5, reclaim_s = 0.1}", ["dead time", "locked out"]),
    ],
)
def test_sequences_test_breaker_failure_and_reclosing(change, failing):
    plan = hil.load_plan("feeder")
    idle = {"element": tuple(each.model_copy(update={"tests": ()}) for each in plan.element)}
    result = hil.run_plan(
        plan.model_copy(update=idle), bench_of(f'[relay]\ndriver = "sim"\n{change}')
    )
    assert [each.condition for each in result.checks if each.outcome != "pass"] == failing
