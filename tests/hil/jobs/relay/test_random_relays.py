"""A relay with random habits passes, and with one defect as well it never does.

For more draws: HIL_DRAWS=300 pytest -s tests/hil/jobs/relay/test_random_relays.py
"""

import os
from collections import Counter

import numpy as np
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from tests.support.relay_bench import text_of
from tests.support.relay_parts import ACB, between_phases, component, lags, run_against

CURVES = {"iec-standard-inverse": (0.14, 0, 0.02), "us-u3": (3.88, 0.0963, 2)}
PICKUPS = {"50": 4.0, "51": 1.5, "50N": 0.5, "46": 0.4, "67": 2.0, "27": 48.0, "59": 72.0}
DEFECTS = (
    "too high",
    "too low",
    "slow",
    "fast",
    "dead phase",
    "blip",
    "chatter",
    "dead contact",
    "misses",
)
OUTPUTS = {
    "plain": lambda r, trip: trip,
    "pulsed": lambda r, trip: r.pulse(trip, 0.12),
    "held": lambda r, trip: trip | r.pulse(trip, 0.3),
    "bouncing": lambda r, trip: trip & (abs(r.age(trip) - 0.003) > 0.001),
    "latched": lambda r, trip: r.stretched(trip, 4.0),
    "locked out": lambda r, trip: r.latch(trip, r.timer((r.volts.max(0) < 1) & ~trip, 0.1)),
    "reconnecting": lambda r, trip: r.reconnecting(trip, (r.volts.min(0) > 58) & ~trip, 4.0),
}


def draw_relay(random):
    """Return a plan, a relay's logic, and its defect, if it has one."""
    function = random.choice(list(PICKUPS))
    output = random.choice([each for each in OUTPUTS if (each, function) != ("locked out", "27")])
    defect = random.choice(DEFECTS) if random.random() < 0.5 else None
    is_voltage, delay_s = function in ("27", "59"), round(random.uniform(0.15, 0.8), 2)
    tolerance = 0.02 if is_voltage else 0.05
    gains = 1 + random.uniform(-0.5, 0.5, (3, 1)) * tolerance
    if defect == "dead phase":
        gains[random.integers(3)] = 1.4 if function == "27" else 0.0
    pickup = PICKUPS[function] * (1 + {"too high": 2, "too low": -2}.get(defect, 0) * tolerance)
    pace = {"slow": 1.6, "fast": 0.4}.get(defect, 1)
    curve, start = random.choice(list(CURVES)), random.choice([1.0, 1.05, 1.1])
    has_earth_element, between = random.random(2) < 0.4
    between = between and defect != "dead phase"

    element = {"function": str(function), "pickup": PICKUPS[function], "delay_s": delay_s}
    if function == "51":
        element |= {
            "curve": str(curve),
            "time_multiplier": 0.3,
            "start_multiple": start,
            "delay_s": 0,
        }
    element |= {"angle_deg": 45} if function == "67" else {}
    top = {"reset_timeout_s": 5, "settle_s": 2} | (
        {"reconnect_s": 4} if output == "reconnecting" else {}
    )

    def operates(r):
        i, v, time_s = gains * r.i, gains * r.v, pace * delay_s - 0.01
        volts = abs(between_phases(v)) / 3**0.5 if between else abs(v)
        match function:
            case "51":
                return r.inverse(abs(i).max(0) / pickup, 0.3 * pace, CURVES[curve], start=start)
            case "27":
                return r.under(volts.min(0), pickup, time_s)
        measured = {
            "50": abs(i).max(0),
            "50N": abs(i.sum(0)),
            "46": abs(component(i, ACB)),
            "67": (abs(i) * lags(i, r.v, 45)).max(0),
            "59": volts.max(0),
        }
        return r.over(measured[function], pickup, time_s, 0.97)

    def logic(r):
        trip = operates(r)
        if has_earth_element and function in ("50", "51", "67"):
            trip = trip | r.over(abs(r.i.sum(0)), 0.3, 0.05)
        if defect == "misses":
            closes = r.rising(trip)
            closes[closes] = random.random(closes.sum()) > 0.4
            trip = r.latch(closes, ~trip)
        contact = OUTPUTS[output](r, trip)
        match defect:
            case "blip":
                return r.pulse(contact, 0.01)
            case "chatter":
                return contact & (r.age(contact) % 0.04 < 0.02)
        return contact & (defect != "dead contact")

    return text_of(element, **top), logic, defect


def test_a_healthy_relay_passes_and_a_defective_one_never_does():
    counts = Counter()

    @settings(
        derandomize=True,
        deadline=None,
        max_examples=int(os.environ.get("HIL_DRAWS", 8)),
        phases=[Phase.generate],
    )
    @example(208)  # a 59 between phases, which one phase alone only just trips
    @given(st.integers(0, 2**32))
    def holds(seed):
        plan, logic, defect = draw_relay(np.random.default_rng(seed))
        result, _ = run_against(logic, plan)
        counts["defective" if defect else "healthy", str(result.outcome)] += 1
        assert (result.outcome == "pass") == (defect is None), (defect, plan, result.summary)

    holds()
    print(dict(counts))
