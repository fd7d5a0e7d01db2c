"""Relays as they are really built: each habit passes, and each defect fails its own check."""

import numpy as np
import pytest

from tests.support.relay_bench import check_of, checks_of, failures, text_of
from tests.support.relay_parts import ACB, between_phases, component, run_against

STANDARD, VERY = (0.14, 0, 0.02), (13.5, 0, 1)
FIFTY = {"function": "50", "pickup": 5.0, "delay_s": 0.1, "repeats": 1}
CURVE = {
    "function": "51",
    "pickup": 1.2,
    "curve": "iec-standard-inverse",
    "time_multiplier": 0.05,
    "repeats": 1,
}
UNDER = {"function": "27", "pickup": 50.0, "delay_s": 0.2, "repeats": 1}
ZONE = {
    "function": "21",
    "pickup": 8.0,
    "k0": 0.67,
    "loops": ["AG"],
    "repeats": 1,
    "tests": ["operate_time"],
}
TIMED = {"tests": ["operate_time"]}


def fifty(r):
    return r.over(r.amps.max(0), 5.0, 0.1)


def curve(r, **keys):
    return r.inverse(r.amps.max(0) / 1.2, 0.05, STANDARD, **keys)


def under(r):
    return r.under(r.volts.min(0), 50.0, 0.2)


def blocked(r):
    return r.under(np.where(r.volts.max(0) < 10, np.inf, r.volts.min(0)), 50.0, 0.2)


def zone(r, delay_s, blind_ohm=0.0):
    inside, ohms = r.mho(8.0, 75, 0.67)
    return r.timer((inside & (ohms > blind_ohm)).any(0), delay_s)


def reconnecting(seconds):
    return lambda r: r.reconnecting(under(r), r.volts.min(0) > 60, seconds)


def misses_the_ninth(r):
    closes = r.rising(trip := fifty(r))
    count = vars(r).get("count", 0) + np.cumsum(closes)
    r.count = count[-1]
    return r.latch(closes & (count != 9), ~trip)


def chatters(r):
    trip = fifty(r)
    return trip & (r.age(trip) % 0.1 < 0.05)


def held(r, trip):
    return trip | r.pulse(trip, 0.5)


DEFECTS = {
    "a missed trip": (
        misses_the_ninth,
        {k: v for k, v in FIFTY.items() if k != "repeats"} | TIMED,
        "operate_time",
    ),
    "a blip": (lambda r: r.pulse(fifty(r), 0.008), FIFTY | TIMED, "trip_pulse"),
    "chatter": (chatters, FIFTY | TIMED, "chatter"),
    "a dead phase": (lambda r: r.over(r.amps[:2].max(0), 5.0, 0.1), FIFTY | TIMED, "operate_time"),
    "one phase 8 % low": (
        lambda r: r.over((r.amps * [[1], [0.92], [1]]).max(0), 5, 0.1),
        FIFTY,
        "phases",
    ),
    "a dead contact": (
        lambda r: np.zeros(r.n, bool),
        FIFTY | {"tests": ["no_trip"]},
        "operate_time",
    ),
    "blind close in": (
        lambda r: zone(r, 0.03, blind_ohm=0.8),
        ZONE | {"max_time_s": 0.08},
        "operate_time",
    ),
    "slow near its pickup": (
        lambda r: r.inverse(
            r.amps.max(0) / 1.2, np.where(r.amps.max(0) < 2.2, 0.1, 0.05), STANDARD
        ),
        CURVE,
        "operate_time",
    ),
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_a_defect_fails(defect):
    logic, element, quantity = DEFECTS[defect]
    result, _ = run_against(logic, text_of(element))
    assert (result.outcome, failures(result)) == ("fail", {quantity})


HABITS = {
    "switch on to fault": (
        lambda r: zone(r, 0.4) | (r.stretched(r.went_dead(0.2), 5.0) & zone(r, 0.01)),
        text_of(ZONE | {"delay_s": 0.4}),
    ),
    "fuse failure after the shots of a 27": (
        lambda r: (
            under(r)
            | zone(r, 0.03)
            & ~r.latch(
                (r.volts.min(0) < 55) & r.timer(r.amps.max(0) < 0.1, 0.1),
                r.timer(r.volts.min(0) > 55, 5),
            )
        ),
        text_of(UNDER | TIMED, ZONE | {"max_time_s": 0.08}),
    ),
    "an earth-fault element": (
        lambda r: fifty(r) | r.over(abs(r.i.sum(0)), 0.2, 0.02),
        text_of(FIFTY),
    ),
    "current supervision": (
        lambda r: under(r) & (r.amps.max(0) > 0.2),
        text_of(UNDER | TIMED, load_current_a=0.5),
    ),
    "blocking that the plan states": (blocked, text_of(UNDER | TIMED | {"block_below_v": 10})),
    "a floor": (lambda r: curve(r, floor_s=0.3), text_of(CURVE | TIMED | {"min_operate_s": 0.3})),
    "a flat end": (
        lambda r: r.inverse(r.amps.max(0) / 1.2, 0.5, VERY, flat=20),
        text_of(
            CURVE
            | TIMED
            | {
                "curve": "iec-very-inverse",
                "time_multiplier": 0.5,
                "multiples": [30],
                "flat_above_multiple": 20,
            }
        ),
    ),
    "reading low, inside its tolerance": (
        lambda r: r.inverse(0.96 * r.amps.max(0) / 1.2, 0.1, VERY),
        text_of(CURVE | TIMED | {"curve": "iec-very-inverse", "time_multiplier": 0.1}),
    ),
    "the order ACB": (
        lambda r: r.under(r.frequency(order=ACB), 49.0, 0.2, 1.0004),
        text_of(
            {"function": "81U", "pickup": 49.0, "delay_s": 0.2, "repeats": 1} | TIMED,
            phase_order="ACB",
        ),
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_passes(habit):
    result, _ = run_against(*HABITS[habit])
    assert result.outcome == "pass", [each.statement for each in result.checks]


def test_a_blocked_27_fails_until_its_plan_says_so_and_the_check_names_the_key():
    result, _ = run_against(blocked, text_of(UNDER | TIMED))
    assert (result.outcome, result.checks[-1].condition) == ("fail", "on a dead grid")
    assert "block_below_v" in result.checks[-1].note
    assert run_against(under, text_of(UNDER | TIMED | {"block_below_v": 10}))[0].outcome == "fail"


def test_the_highest_current_that_the_plan_names_must_trip_the_fastest_stage():
    def blind(r):
        return (curve(r) | r.over(r.amps.max(0), 10.0, 0.02)) & (r.amps.max(0) < 20)

    stages = (
        CURVE | TIMED | {"multiples": [2, 20]},
        FIFTY | TIMED | {"pickup": 10.0, "delay_s": 0.02},
    )
    result, _ = run_against(blind, text_of(*stages))
    assert [each.condition for each in result.checks if each.outcome == "fail"] == [
        "at 20 × pickup"
    ]


def test_the_relay_sees_no_dip_between_shots():
    lowest_v = []

    def watching(r):
        lowest_v.append(r.volts.min() if r.seen > 2 * r.rate_hz else np.inf)
        return fifty(r)

    assert run_against(watching, text_of(FIFTY))[0].outcome == "pass"
    assert 0.99 * 63.5 < min(lowest_v) < 63.5


@pytest.mark.parametrize(
    ("logic", "dropoff_a"),
    [
        (lambda r: held(r, fifty(r)), 4.75),
        (lambda r: r.pulse(fifty(r), 0.1), None),
        (lambda r: r.pulse(fifty(r), 1.2), None),
        (lambda r: r.stretched(fifty(r), 5.0), None),
    ],
    ids=["least time", "pulsed", "a long pulse", "latched"],
)
def test_a_drop_off_is_right_or_is_not_given(logic, dropoff_a):
    result, _ = run_against(logic, text_of(FIFTY | {"tests": ["dropoff"], "dropoff": 4.75}))
    check = check_of(result, "dropoff")
    assert check.outcome == ("pass" if dropoff_a else "inconclusive")
    assert check.value == pytest.approx(dropoff_a or np.nan, rel=0.002, nan_ok=True)


def test_a_lock_out_gets_silence_and_only_after_it_was_waited_for():
    def lock_out(r):
        return r.latch(fifty(r), r.timer(r.volts.max(0) < 1, 0.1))

    result, _ = run_against(lock_out, text_of(FIFTY | TIMED, reset_timeout_s=10, settle_s=1))
    assert result.outcome == "pass"
    assert [each.silenced for each in result.shots] == [True] * 4
    assert result.shots[0].last_release is None


def test_a_reconnection_is_waited_for_once_for_each_trip_and_is_judged():
    plan = text_of(UNDER | {"tests": ["operate_time", "no_trip"]}, reconnect_s=20)
    result, _ = run_against(reconnecting(20), plan)
    trips = sum(bool(each.first("trip")) for each in result.shots)
    assert check_of(result, "reconnect_time").value == pytest.approx(20, abs=0.05)
    assert result.outcome == "pass"
    assert result.signal_time_s < 20 * (trips + 1) + 3 * len(result.shots)
    assert failures(run_against(reconnecting(10), plan)[0]) == {"reconnect_time"}
    assert "reconnect_s" in run_against(reconnecting(5), text_of(UNDER | TIMED))[0].warnings[0]


@pytest.mark.parametrize(
    ("start", "keys", "outcome"),
    [(1.1, {"start_multiple": 1.1}, "pass"), (1.02, {}, "pass"), (1.1, {}, "fail")],
)
def test_a_curves_pickup_is_where_it_really_starts(start, keys, outcome):
    plan = text_of(CURVE | {"tests": ["pickup"]} | keys)
    pickup = check_of(
        run_against(lambda r: curve(r, start=start), plan, "[channels.IA]")[0], "pickup"
    )
    assert (pickup.value, pickup.outcome) == (pytest.approx(1.2 * start, rel=0.002), outcome)
    assert ("start_multiple = 1.10" in pickup.note) == (outcome == "fail")


def test_a_long_average_does_not_bias_a_frequency():
    element = {"function": "81U", "pickup": 49.0, "pickup_tolerance": 0.01, "max_time_s": 2}
    plan = text_of(element | {"tests": ["pickup"], "method": "pulses"})
    result, _ = run_against(lambda r: r.under(r.frequency(cycles=100), 49.0, 0.1, 1.0004), plan)
    assert check_of(result, "pickup").value == pytest.approx(49, abs=0.001)


@pytest.mark.parametrize(
    "logic",
    [
        lambda r: r.under(abs(between_phases(r.v)).min(0), 50 * 3**0.5, 0.2),
        lambda r: r.under(r.volts.max(0), 50.0, 0.2),
        lambda r: under(r) | r.over(abs(r.v.sum(0)), 5.0, 0.05),
    ],
    ids=["between phases", "all three", "an element that the plan does not list"],
)
def test_phases_that_answer_alike_pass_and_are_listed_as_not_tested(logic):
    result, _ = run_against(logic, text_of(UNDER | {"tests": ["pickup", "operate_time"]}))
    assert result.outcome == "pass"
    assert any("each phase by itself" in what for what in result.not_tested)


def test_settings_are_taken_and_given_back_as_they_stand_on_the_sheet():
    def relay(r):
        return r.over(80 * r.amps.max(0), 600, 0.1) | r.over(
            100 * abs(between_phases(r.v)).max(0), 12_100, 0.1
        )

    sheet = {
        "values": "primary",
        "ct_ratio": "400/5",
        "vt_ratio": "11000/110",
        "voltages": "line-to-line",
    }
    elements = (FIFTY | {"pickup": 600.0}, FIFTY | {"function": "59", "pickup": 12_100.0})
    plan = text_of(
        *(each | {"tests": ["pickup"]} for each in elements), nominal_voltage_v=11_000, **sheet
    )
    result, _ = run_against(relay, plan)
    assert result.outcome == "pass"
    assert "Each of AB, BC, CA" in " ".join(result.covered)
    assert [c.value for c in checks_of(result, "pickup")] == pytest.approx([600, 12_100], rel=0.001)


def test_an_unlisted_46_does_not_fail_single_phase_shots():
    result, _ = run_against(
        lambda r: curve(r) | r.over(abs(component(r.i, ACB)), 0.3, 0.1), text_of(CURVE | TIMED)
    )
    assert result.outcome == "pass"
