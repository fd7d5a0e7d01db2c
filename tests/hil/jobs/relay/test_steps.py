"""State sequences and record replay."""

from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError
from hil.jobs.relay.plan import load_plan
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import bench_of, checks_of, model_bench, plan_of, plan_text

RECORD = Path(__file__).parents[4] / "fixtures" / "recordings" / "feeder_fault"
FAULT_AND_RECLOSE = """
[[sequence]]
name = "fault"
[[sequence.state]]
name = "load"
duration_s = 0.3
expect = "no-trip"
[[sequence.state]]
current_a = 10
on_wave_deg = 90
dc_time_constant_s = 0.02
duration_s = 5
until = "trip"
expect = "trip"
min_time_s = 0.1
max_time_s = 0.3
[[sequence.state]]
duration_s = 0.5
expect = "release"
max_time_s = 0.1
"""


def test_a_sequence_leaves_a_state_on_the_contact_and_times_trip_and_release(tmp_path):
    bench = model_bench(tmp_path, 'definite("IA", high=5, delay_s=0.2)')
    result = run_plan(plan_of(rest=FAULT_AND_RECLOSE), bench)
    assert result.outcome == "pass"
    _, trip, release = result.checks
    assert 0.2 < trip.value < 0.21
    assert 0.01 < release.value < 0.02  # three quarters of a cycle, for the RMS to halve
    bounds_s = result.shots[0].bounds_s
    assert bounds_s[2] - bounds_s[1] < 1
    assert bounds_s[1] * 50 % 1 == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("model", "outcomes"),
    [
        ('definite("IA", high=5, delay_s=0.5)', ["pass", "fail", "pass"]),
        ('definite("IA", high=50)', ["inconclusive", "fail", "fail"]),
    ],
)
def test_a_sequence_fails_a_slow_or_deaf_relay(tmp_path, model, outcomes):
    result = run_plan(plan_of(rest=FAULT_AND_RECLOSE), model_bench(tmp_path, model))
    assert [check.outcome for check in result.checks] == outcomes


def test_a_trip_that_lasts_into_a_no_trip_state_fails_it(tmp_path):
    states = "[[sequence.state]]\ncurrent_a = 10\nduration_s = 0.5\n"
    plan = plan_of(rest=f'[[sequence]]\n{states}{states}expect = "no-trip"')
    assert run_plan(plan, model_bench(tmp_path, 'definite("IA", high=5)')).outcome == "fail"


def replay_plan(folder, expect, channels='{VA = "U", IA = "I"}', gap_s=0):
    time_s = np.arange(3000) / 5000
    wave = np.sqrt(2) * np.sin(2 * np.pi * 50 * time_s)
    header = "time (s),U (V),I (A)"
    columns = [time_s + gap_s * (time_s > 0.15), 63.5 * wave, np.where(time_s < 0.2, 1, 10) * wave]
    np.savetxt(
        folder / "fault.csv", np.transpose(columns), delimiter=",", header=header, comments=""
    )
    replay = f'[[replay]]\nrecord = "fault.csv"\nexpect = "{expect}"\nchannels = {channels}'
    (folder / "plan.toml").write_text(plan_text(rest=replay))
    return load_plan(folder / "plan.toml")


def test_a_record_is_refused_if_its_fault_current_is_not_wired(tmp_path):
    with pytest.raises(InputError, match="needs IA"):
        run_plan(replay_plan(tmp_path, "no-trip", channels="{}"), bench_of("[channels.VA]"))


def test_a_record_that_is_played_only_in_part_says_so(tmp_path):
    result = run_plan(replay_plan(tmp_path, "no-trip", gap_s=1), bench_of(""))
    assert result.outcome == "inconclusive"
    assert any(warning.startswith("fault.csv: Only 0 to 0.15") for warning in result.warnings)


@pytest.mark.parametrize(
    ("pickup_a", "expect", "outcome"),
    [
        (5, "trip", "pass"),
        (5, "no-trip", "fail"),
        (20, "no-trip", "inconclusive"),
        (20, "trip", "fail"),
    ],
)
def test_a_record_is_replayed_with_an_expected_answer(tmp_path, pickup_a, expect, outcome):
    relay = '[relay]\ndriver = "sim"\n[[relay.element]]\nfunction = "50"\ndelay_s = 0.1\n'
    relay += f"pickup = {pickup_a}"
    result = run_plan(replay_plan(tmp_path, expect), bench_of(relay))
    assert result.outcome == outcome
    if (pickup_a, expect) == (5, "trip"):
        (time,) = checks_of(result, "operate_time")
        assert time.value == pytest.approx(0.104, abs=0.01)
        assert time.uncertainty > 0.005  # the onset was found, not stated


def test_a_record_for_another_system_is_warned_of(tmp_path):
    plan = replay_plan(tmp_path, "no-trip")
    plan = plan.model_copy(update={"nominal_hz": 60.0, "nominal_voltage_v": 230.0})
    warnings = " ".join(run_plan(plan, bench_of("")).warnings)
    assert "at 50 Hz, and the plan at 60 Hz" in warnings
    assert "plays at 63.5 V" in warnings


def test_a_changed_record_is_not_resumed(tmp_path):
    plan = replay_plan(tmp_path, "no-trip")
    run_plan(plan, bench_of(""), out=tmp_path / "out")
    replay_plan(tmp_path, "no-trip", gap_s=1)
    with pytest.raises(InputError, match="saved with another record"):
        run_plan(plan, bench_of(""), out=tmp_path / "out", resume=True)


@pytest.mark.parametrize(
    ("named", "changed", "old", "new"),
    [("a.cfg", "a.Dat", b"1,0,", b"1,0,-"), ("a.Dat", "a.cfg", b"3.490649e-04", b"3.490649e-03")],
)
def test_a_change_in_either_file_of_a_record_is_not_resumed(tmp_path, named, changed, old, new):
    for suffix in (".cfg", ".Dat"):
        (tmp_path / f"a{suffix}").write_bytes(RECORD.with_suffix(suffix.lower()).read_bytes())
    plan = plan_of(rest=f"[[replay]]\nrecord = '{tmp_path / named}'\nexpect = 'no-trip'")
    run_plan(plan, bench_of(""), out=tmp_path / "out")
    (tmp_path / changed).write_bytes((tmp_path / changed).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match="saved with another record"):
        run_plan(plan, bench_of(""), out=tmp_path / "out", resume=True)


def test_a_release_that_does_not_last_fails(tmp_path):
    """The relay lets go of the overcurrent at once, and then trips on the undervoltage."""
    elements = 'function = "50"\npickup = 5', 'function = "27"\npickup = 50\ndelay_s = 0.3'
    relay = "".join(f"[[relay.element]]\n{element}\n" for element in elements)
    state = "[[sequence.state]]\nduration_s = 0.6\n"
    rest = f'[[sequence]]\n{state}current_a = 10\n{state}voltage_v = 30\nexpect = "release"'
    result = run_plan(plan_of(rest=rest), bench_of(f'[relay]\ndriver = "sim"\n{relay}'))
    assert result.outcome == "fail"
    assert "tripped again" in result.checks[0].note
    assert "into state 1, which has no 'expect'" in result.warnings[0]
