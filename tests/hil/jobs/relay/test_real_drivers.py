"""Plans through the real drivers, in real time, with the simulated relay behind them."""

import subprocess
import time

import pytest

from drivers.errors import InputError
from hil.jobs.relay.run import run_plan
from hil.jobs.setup.emulation import emulate
from hil.results.result import load_result
from tests.support.benches import HIL, run_hil_json
from tests.support.pulse import pulse_cable
from tests.support.relay_bench import UNDERFREQUENCY, bench_of, check_of, plan_of, plan_text

BRIEF = UNDERFREQUENCY + 'repeats = 1\ntests = ["pickup", "operate_time", "no_trip"]'
TIMED = UNDERFREQUENCY + 'repeats = 1\ntests = ["operate_time"]'
NO_DIP = 'function = "27"\npickup = 60\nrepeats = 1\ntests = ["no_trip"]'  # 5.5 % down, at once
TICK_S = 0.001  # how often the relay decides, and so how much its time varies


def simulated_time_s():
    return check_of(run_plan(plan_of(TIMED), bench_of("")), "operate_time").value


def test_a_plan_passes_through_portaudio_with_the_relay_in_another_process(tmp_path):
    (tmp_path / "plan.toml").write_text(
        "reconnect_s = 1\nsettle_s = 2\n" + plan_text(BRIEF, NO_DIP)
    )
    serve = [
        "emulate",
        "--relay",
        "plan.toml",
        "--sound-card",
        "pulse",
        "--write-bench",
        "bench.toml",
    ]
    with pulse_cable(rewinds=False) as environment:
        where = {"cwd": tmp_path, "env": environment}
        relay = subprocess.Popen([*HIL, *serve], **where)
        try:
            while not (tmp_path / "bench.toml").exists():
                assert relay.poll() is None
                time.sleep(0.1)
            # A busy host loses samples. That is a bench error, from which the plan goes on.
            for resume in ([], *[["--resume"]] * 6):
                status, result = run_hil_json("test", "plan.toml", "--out", "out", *resume, **where)
                if status != 3 or not result["error"].startswith("Dropout"):
                    break
        finally:
            relay.kill()
            relay.wait()
    assert (result["outcome"], result["simulated"]) == ("pass", True), result["error"]
    pickup, operate, no_trip, _, reconnection = result["checks"]
    assert reconnection["value"] >= 1
    # A dip would trip the 27. So the contact may move only in a shot, and once to come back.
    for shot in load_result(tmp_path / "out").shots:
        assert len(shot.edges) == (2 if shot.first("trip") else 0), shot.label
    assert pickup["value"] == pytest.approx(49, abs=0.002)
    assert pickup["uncertainty"] > 0.0049  # the card's clock is unchecked
    assert no_trip["condition"] == "49.015 Hz"  # the tolerance, and 100 ppm for an unchecked clock
    assert operate["value"] == pytest.approx(simulated_time_s(), abs=TICK_S + 2e-4)


def test_a_plan_runs_on_a_generator_and_an_adc_and_one_too_long_is_refused(tmp_path):
    (tmp_path / "plan.toml").write_text(plan_text(TIMED))
    with emulate("tektronix-afg3000", "dataq-di2108", relay=tmp_path / "plan.toml") as running:
        with pytest.raises(InputError, match="81U: "):
            run_plan(plan_of(TIMED.replace("delay_s = 0.2", "delay_s = 3000")), running.bench)
        result = run_plan(tmp_path / "plan.toml", running.bench)
    assert (result.outcome, result.simulated) == ("pass", True), result.error
    operate = check_of(result, "operate_time")
    assert operate.value == pytest.approx(
        simulated_time_s(), abs=TICK_S + operate.uncertainty + 2e-4
    )
    start_s, end_s = result.shots[0].bounds_s
    assert end_s - start_s < 1.5  # switched off at the trip, and not after its 2.9 s
