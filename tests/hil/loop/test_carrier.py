"""In a play that never goes dead, the time still holds, and a slip that nobody reports shows."""

import numpy as np
import pytest

import hil
from drivers.sim.digitiser import Digitiser
from tests.support.benches import sim_bench
from tests.support.relay_bench import check_of, parsed_plan, text_of

PLAN = text_of(
    {"function": "50", "pickup": 5, "delay_s": 0.1, "tests": ["operate_time"], "repeats": 1},
    settle_s=1,
)
BENCHES = {
    "on a voltage": {"channels": {"VA": {}, "IA": {}}},
    "on a dead channel": {"channels": {"IA": {}}},
}


@pytest.mark.parametrize("wiring", BENCHES)
@pytest.mark.parametrize("lost", [1, 120, 360, 1200], ids=lambda lost: f"{lost / 120:.2g} cycles")
def test_samples_lost_unreported_are_noticed_and_the_shot_is_played_again(
    monkeypatch, wiring, lost
):
    whole, take, losses = (
        hil.run_plan(parsed_plan(PLAN), sim_bench(BENCHES[wiring])),
        Digitiser.take,
        [lost],
    )

    def lossy(self, count):
        if self.taken >= 15_000 and losses:
            take(self, losses.pop())
        return take(self, count)

    monkeypatch.setattr(Digitiser, "take", lossy)
    result = hil.run_plan(parsed_plan(PLAN), sim_bench(BENCHES[wiring], noise_rms_v=1e-4))
    if result.outcome == "error":  # the current came so early that its source seemed dead
        assert lost > 120
        assert result.error.startswith("No signal")
    else:
        assert any("out of step" in each for each in result.warnings)
        assert check_of(result, "operate_time").value == pytest.approx(
            check_of(whole, "operate_time").value, abs=1e-3
        )


def test_two_drifting_clocks_keep_a_long_time_true():
    plan = parsed_plan(
        text_of(
            {
                "function": "59",
                "pickup": 70,
                "delay_s": 100,
                "tests": ["operate_time"],
                "repeats": 2,
            }
        )
    )
    top = {"channels": {"VA": {}}}
    true_s = check_of(hil.run_plan(plan, sim_bench(top)), "operate_time").value
    drifting = sim_bench(
        top, clock_error_ppm=300, clock_drift_ppm_per_min=2, noise_rms_v=1e-3, bits=12
    )
    result = hil.run_plan(plan, drifting)
    time = check_of(result, "operate_time")
    assert not any("out of step" in each for each in result.warnings)
    assert np.abs(time.value - true_s) < time.uncertainty < 0.002
