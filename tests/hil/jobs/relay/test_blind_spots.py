"""Relays that pass balanced shots at twice their pickup, and are wrong elsewhere."""

import numpy as np
import pytest

from tests.support.relay_bench import checks_of, failures, text_of
from tests.support.relay_parts import ABC, ACB, component, lags, run_against

ONCE = {"delay_s": 0.1, "repeats": 1, "tests": ["pickup", "operate_time", "no_trip"]}
PHASE = ONCE | {"function": "50", "pickup": 2.0}
FORWARD = ONCE | {"function": "67", "pickup": 2.0, "angle_deg": 45}
FORWARD_EARTH = ONCE | {"function": "67N", "pickup": 0.4, "angle_deg": 60}
BIASED = ONCE | {"function": "87", "pickup": 0.3, "slope_percent": 25, "delay_s": 0.02}
ZONE = ONCE | {"function": "21", "pickup": 8.0, "loops": ["AG", "BG", "AB"]}


def on_b(usual, other):
    return np.array([[usual], [other], [usual]])


def all_three(r):
    return r.over(r.amps.min(0), 2.0, 0.1)


def forward(r, also=False, unless=False):
    sees = lags(r.i, component(r.v, ABC) * ABC, 45) & ~np.array(unless) | also
    return r.over((r.amps * sees).max(0), 2.0, 0.1)


def forward_if_unsure(r):
    residual, polarising = r.i.sum(0), -r.v.sum(0)
    sees = lags(residual, polarising, 60) | (abs(polarising) < 2)
    return r.over(abs(residual) * sees, 0.4, 0.1)


def biased(r, slope=0.25, unless=False):
    share = abs(r.i + r.i_far) / np.maximum(0.3, slope * (r.amps + abs(r.i_far)) / 2)
    return r.over((share * ~np.array(unless)).max(0), 1, 0.015)


def zone(r, bg_angle_deg=75, bg_behind=False, unless=False):
    inside = r.mho(8, 75, 0)[0]
    inside[1] = r.mho(8 / np.cos(np.radians(75 - bg_angle_deg)), bg_angle_deg, 0)[0][1]
    inside[1] |= r.mho(8, 255, 0)[0][1] & bg_behind
    faulted = r.amps > 0.5
    inside[3:] &= faulted & np.roll(faulted, -1, 0)
    return r.timer(inside.any(0) & ~np.array(unless), 0.09)


def slope_either_way(r):
    hertz = r.frequency()
    return r.over(abs(hertz - r.delayed(hertz, 120)) / 0.1, 1.0, 0.2)


DEFECTS = {
    "50N reads one phase high": (
        ONCE | {"function": "50N", "pickup": 0.4},
        lambda r: r.over(abs((on_b(1, 1.12) * r.i).sum(0)), 0.4, 0.1),
        "phases",
    ),
    "46 reads one phase low": (
        ONCE | {"function": "46", "pickup": 0.3},
        lambda r: r.over(abs(component(on_b(1, 0.88) * r.i, ACB)), 0.3, 0.1),
        "phases",
    ),
    "67 is blind close in": (FORWARD, lambda r: forward(r, unless=r.volts < 23), "operate_time"),
    "67 has no direction in heavy faults": (FORWARD, lambda r: forward(r, r.amps > 10), "no_trip"),
    "67N trips with no voltage": (FORWARD_EARTH, forward_if_unsure, "no_trip"),
    "87 is steep on one phase": (BIASED, lambda r: biased(r, on_b(0.25, 0.33)), "phases"),
    "87 is blind when both sides feed": (
        BIASED,
        lambda r: biased(r, unless=(r.i * r.i_far.conj()).real > 0.01),
        "operate_time",
    ),
    "21 has one loop turned": (ZONE, lambda r: zone(r, bg_angle_deg=55), "reach"),
    "21 has one loop that looks behind": (ZONE, lambda r: zone(r, bg_behind=True), "no_trip"),
    "21 is blind to three phases": (
        ZONE,
        lambda r: zone(r, unless=abs(component(r.i, ACB)) < 0.1),
        "operate_time",
    ),
    "81R trips the wrong way too": (
        ONCE | {"function": "81R", "pickup": 1.0, "delay_s": 0.3, "direction": "negative"},
        slope_either_way,
        "no_trip",
    ),
    "81U is blind far down": (
        ONCE | {"function": "81U", "pickup": 49.0, "delay_s": 0.2},
        lambda r: r.timer(abs(r.frequency() - 48.6) < 0.4, 0.2),
        "operate_time",
    ),
}


@pytest.mark.parametrize(("element", "logic", "failing"), DEFECTS.values(), ids=DEFECTS)
def test_it_fails_where_it_is_wrong(element, logic, failing):
    assert failures(run_against(logic, text_of(element))[0]) == {failing}


@pytest.mark.parametrize(
    ("element", "logic"),
    [
        (FORWARD_EARTH | {"needs_voltage": False}, forward_if_unsure),
        (FORWARD | {"block_below_v": 23}, lambda r: forward(r, unless=r.volts < 23)),
        (ZONE, zone),
    ],
)
def test_it_passes_if_the_plan_says_that_it_is_meant(element, logic):
    assert run_against(logic, text_of(element))[0].outcome == "pass"


def test_an_overcurrent_element_that_needs_all_three_phases_passes_and_says_so():
    result, _ = run_against(all_three, text_of(PHASE))
    assert result.outcome == "pass"
    assert any("alone, none trips" in what for what in result.not_tested)


STAGES = text_of(
    PHASE | {"delay_s": 0.12}, PHASE | {"name": "high", "pickup": 8.0, "delay_s": 0.04}
)


def test_stages_whose_time_bands_overlap_are_told_apart_by_their_real_times():
    def both(r):
        return r.over(r.amps.max(0), 2.0, 0.13) | r.over(r.amps.max(0), 8.2, 0.03)

    result, _ = run_against(both, STAGES)
    assert result.outcome == "pass"
    assert [each.value for each in checks_of(result, "pickup")] == pytest.approx(
        [2, 8.2], rel=0.005
    )


def test_a_dead_fast_stage_fails_behind_a_slower_one():
    result, _ = run_against(lambda r: r.over(r.amps.max(0), 2.0, 0.11), STAGES)
    assert {each.element for each in result.checks if each.outcome == "fail"} == {"50 high"}
