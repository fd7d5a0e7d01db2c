"""A plan that is beyond the bench is refused before anything plays."""

import pytest

from drivers.errors import InputError
from drivers.sim.source import SimSource
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import UNDERFREQUENCY, bench_of, check_of, plan_of

AMPLIFIER = """
[channels.VA]
[channels.IA]
scale = 10
peak_limit = 30
continuous_rms = 5
overload_s = 1.0
rest_s = 0.001
"""
AUDIO = '[source]\ndriver = "audio"\ndevice = "x"\n[acquirer]\ndriver = "audio"\ndevice = "x"\n'
UNTIL_TRIP = """
[[sequence]]
[[sequence.state]]
frequency_hz = 48
duration_s = 1
until = "trip"
[[sequence.state]]
duration_s = 1
"""


@pytest.fixture
def starts(monkeypatch):
    started, start = [], SimSource.start
    monkeypatch.setattr(SimSource, "start", lambda self: (started.append(1), start(self)))
    return started


@pytest.mark.parametrize(
    ("element", "bench", "message"),
    [
        ('function = "21"\npickup = 8', AMPLIFIER, r"needs VB, IB.*\[channels.VB\]"),
        ('function = "50"\npickup = 20', AMPLIFIER, "peak_limit of 30"),
        ('function = "50"\npickup = 8\ndelay_s = 2', AMPLIFIER, "allows 1 s"),
        ('function = "59"\npickup = 100', "[channels.VA]\nscale = 12", "reaches 10"),
        ('function = "50"\npickup = 1', AUDIO, r"has no \[relay\]"),
        ('function = "50"\npickup = 1', AUDIO + '[relay]\ndriver = "sim"', "no wire joins"),
        (
            'function = "50"\npickup = 1',
            '[relay]\ndriver = "sim"\n[relay.contact]\nsense = "level"\ninput = 2',
            "the contact and VB share input 2",
        ),
        (
            'function = "50"\npickup = 1',
            '[relay]\ndriver = "wired"\n[relay.contact]\nsense = "digital"',
            "wires a relay to simulated drivers",
        ),
    ],
)
def test_it_is_refused_before_an_earlier_element_plays(starts, element, bench, message):
    with pytest.raises(InputError, match=message):
        run_plan(plan_of(UNDERFREQUENCY, element), bench_of(bench))
    assert not starts


def test_with_no_trip_a_shot_ends_at_the_outputs_time_limit():
    bench = bench_of(AMPLIFIER + '[relay]\ndriver = "sim"\nstuck = "open"')
    plan = plan_of(
        'function = "50"\npickup = 8\ndelay_s = 0.3\ntests = ["operate_time"]\nrepeats = 1'
    )
    result = run_plan(plan, bench)
    start_s, end_s = result.shots[0].bounds_s
    assert 0.9 < end_s - start_s <= 1.0
    assert check_of(result, "operate_time").outcome == "fail"


def test_a_shot_ends_soon_after_the_trip():
    plan = plan_of(
        'function = "50"\npickup = 8\ndelay_s = 2\ntests = ["operate_time"]\nrepeats = 1'
    )
    (shot,) = run_plan(plan, bench_of("[channels.VA]\n[channels.IA]")).shots
    assert shot.bounds_s[-1] - shot.first("trip").time_s < 0.51  # one block of samples


def test_a_source_that_plays_a_shot_whole_runs_an_element_but_refuses_steering(monkeypatch, starts):
    monkeypatch.setattr(SimSource, "live", False)
    with pytest.raises(InputError, match="plays a shot whole"):
        run_plan(plan_of(UNDERFREQUENCY, rest=UNTIL_TRIP), bench_of(""))
    assert not starts
    result = run_plan(plan_of(UNDERFREQUENCY), bench_of(""))
    assert result.outcome == "pass"
    assert check_of(result, "dropoff").value == pytest.approx(49.02, abs=0.002)
