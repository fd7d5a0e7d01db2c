"""Plans over a virtual cable, in real time, against a relay in another process."""

import os
import signal
import time

import numpy as np
import pytest

from drivers.errors import InputError
from hil.jobs.relay import live
from hil.jobs.relay.run import run_plan
from hil.jobs.setup.digital_relay import serve_on_interface
from tests.support import process_bus
from tests.support.process_bus import RELAY, emulated_relay, pacers
from tests.support.recordings import sine, write_table
from tests.support.relay_bench import bench_of, check_of, checks_of

# A test machine stalls for more than a real relay's 3 ms too often, so this one waits longer.
PATIENT = ("--max-lateness", 0.03)
TOP = """
nominal_hz = 50
ct_ratio = "400/1"
vt_ratio = 1000
prefault_s = 0.3
settle_s = 1.2
stability = { enabled = false }
"""
ELEMENT = '[[element]]\nfunction = "50"\npickup = 5.0\ndelay_s = 0.2\n'
REPLAY = """
[[replay]]
record = "fault.csv"
channels = { VA = "U", IA = "I" }
expect = "trip"
fault_at_s = 0.2
min_time_s = 0.1
max_time_s = 0.3
"""


def sequence(current_a, expect, duration_s=0.5, more=""):
    state = f'duration_s = {duration_s}\ncurrent_a = {current_a}\nexpect = "{expect}"\n{more}'
    return f'[[sequence]]\nname = "{current_a} A"\n[[sequence.state]]\n{state}\n'


def plan_in(folder, text, name="plan.toml"):
    (folder / name).write_text(TOP + text)
    return folder / name


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relay")
    with process_bus.cable(), emulated_relay(plan_in(folder, ELEMENT), folder, *PATIENT) as path:
        yield path


def stall(duration_s):
    senders = pacers()
    for each in senders:
        os.kill(each, signal.SIGSTOP)
    time.sleep(duration_s)
    for each in senders:
        os.kill(each, signal.SIGCONT)
    return senders


def test_pickup_and_time_are_those_of_the_same_relay_with_no_network(bench, tmp_path):
    time_s = np.arange(3000) / 5000
    current = sine(time_s) * np.where(time_s < 0.2, 1, 10)
    write_table(tmp_path / "fault.csv", time_s, {"U (V)": sine(time_s, rms=63.5), "I (A)": current})
    steps = sequence(4.98, "no-trip") + sequence(5.02, "trip") + REPLAY  # 0.4 % on each side
    plan = plan_in(tmp_path, steps)
    result = run_plan(plan, bench, arm=True)
    model = '[relay]\ndriver = "sim"\n' + ELEMENT.replace("element", "relay.element")
    in_process = run_plan(plan, bench_of(model))
    assert (result.outcome, result.simulated) == ("pass", True), result.error
    assert "CT ratio 400, VT ratio 1000" in result.bench["Source"]
    assert not any("never answered" in each for each in result.warnings)
    ours, true = (checks_of(each, "operate_time")[-1] for each in (result, in_process))
    assert ours.value == pytest.approx(true.value, abs=0.002)
    assert pacers() == []


def test_a_relay_that_is_set_wrong_fails_and_one_that_never_answers_is_explained(bench, tmp_path):
    result = run_plan(plan_in(tmp_path, sequence(4.5, "trip")), bench, arm=True)
    assert result.outcome == "fail", result.error
    assert any("LPHD.Sim" in each and "smpSynch" in each for each in result.warnings)


def test_a_stall_that_delays_a_trip_has_only_its_shot_played_again(bench, tmp_path):
    """The stall blocks this relay, which then trips 0.6 s late."""
    stalled, at_the_trip = [], []

    def show(progress):
        if not (stalled or progress.moment.in_prefault):
            stalled.extend(stall(0.3))
        if progress.moment.tripped and not at_the_trip:
            at_the_trip.extend(pacers())

    plan = plan_in(tmp_path, sequence(6, "trip", 3, "max_time_s = 0.3"))
    result = run_plan(plan, bench, arm=True, show=show)
    assert result.outcome == "pass", result.error
    assert len(result.shots) == 1
    assert any(each.startswith("Played again: shot 1.") for each in result.warnings)
    assert at_the_trip == stalled  # the stream stayed up


def test_stalls_that_keep_coming_are_a_bench_error(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_TRIES_AFTER_LAPSES", 2)
    due_s = [0.0]

    def show(_):
        if time.monotonic() > due_s[0]:
            stall(0.05)
            due_s[0] = time.monotonic() + 0.4

    result = run_plan(plan_in(tmp_path, sequence(1, "no-trip", 60)), bench, arm=True, show=show)
    assert (result.outcome, result.checks) == ("error", ())
    assert "spoilt 2 times" in result.error
    assert "max_lateness_s" in result.error


def test_lateness_that_the_relay_puts_up_with_goes_into_the_uncertainty(bench, tmp_path):
    stalled = []

    def show(progress):
        if progress.moment.in_prefault:
            stalled.clear()
        elif not stalled:
            stalled.append(stall(0.01))

    steps = sequence(1, "no-trip", 2) + "[[sequence.state]]\nduration_s = 0.5\ncurrent_a = 9\n"
    result = run_plan(plan_in(tmp_path, steps + 'expect = "trip"'), bench, arm=True, show=show)
    assert 0.009 < check_of(result, "operate_time").uncertainty < 0.031


def test_the_emulator_publishes_only_on_a_bare_virtual_cable(bench):
    for interface, words in (("lo", "serves only on a veth pair"), (RELAY + "x", "ip link add")):
        with pytest.raises(InputError, match=words):
            serve_on_interface("overcurrent", interface, 0.003, print)
