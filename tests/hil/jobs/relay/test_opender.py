"""The IEEE 1547 plan against the trip logic of EPRI's opender.

That model takes RMS and frequency, so simple meters stand in front of it.
"""

import pytest

from hil.jobs.relay.plan import Stability, load_plan
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import checks_of, model_bench

# Its trip times are the clearing times themselves. The meters add up to three cycles, and the
# model up to two of its steps.
STEP_S, METERING_S = 0.01, 3 / 56


def run_stages(folder, category, names, sooner_s=0.0, reconnect_s=0):
    plan = load_plan(f"ieee1547-{category.lower()}")
    tested = {"tests": ("pickup", "operate_time"), "repeats": 1}
    elements = [
        e.model_copy(update=tested if e.name in names else {"tests": ()}) for e in plan.element
    ]
    changes = {"element": tuple(elements), "sequence": (), "stability": Stability(enabled=False)}
    bench = model_bench(
        folder, f'der("CAT_{category}", {STEP_S}, {sooner_s}, {reconnect_s})', "[channels.VA]"
    )
    return run_plan(plan.model_copy(update=changes), bench)


def test_a_unit_passes_only_if_it_is_set_to_leave_time_for_its_meters(tmp_path):
    assert run_stages(tmp_path, "III", ["OF2"]).outcome == "fail"
    assert run_stages(tmp_path, "III", ["OF2"], sooner_s=0.06).outcome == "pass"


@pytest.mark.parametrize(
    ("category", "stages"),
    [
        ("I", {"UV1": (84, 2)}),
        ("II", {"UV2": (54, 0.16), "UF2": (56.5, 0.16)}),
        ("III", {"OV2": (144, 0.16), "UV2": (60, 2)}),
    ],
)
def test_the_plans_settings_are_openders(tmp_path, category, stages):
    result = run_stages(tmp_path, category, stages)
    pickups, times = checks_of(result, "pickup"), checks_of(result, "operate_time")
    assert len(pickups) == len(stages)
    for pickup, time in zip(pickups, times, strict=True):
        level, clearing_s = stages[pickup.element.split()[1]]
        assert pickup.value == pytest.approx(
            level, abs=0.002 * (1 if pickup.unit == "Hz" else level)
        )
        assert pickup.outcome == "pass"
        assert clearing_s - STEP_S <= time.value <= clearing_s + METERING_S + 2 * STEP_S
        assert time.high == clearing_s


def test_its_reconnection_delay_is_waited_for_only_after_real_trips(tmp_path):
    prompt, slow = (run_stages(tmp_path, "II", ["OF2"], 0.06, each) for each in (0, 8))
    trips = sum(bool(shot.first("trip")) for shot in slow.shots)
    assert (slow.outcome, trips < len(slow.shots)) == ("pass", True)
    assert 5 * trips < slow.signal_time_s - prompt.signal_time_s <= 8 * trips
