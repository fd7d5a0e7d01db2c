"""Plans run against models that share no code with the product, whose settings it is not told."""

import pytest

from drivers.errors import InputError
from hil.jobs.relay.plan import load_plan
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import (
    UNDERFREQUENCY,
    check_of,
    checks_of,
    failures,
    model_bench,
    plan_of,
)

ONLY_PICKUP = '\ntests = ["pickup"]\n'
STANDARD_INVERSE = 'function = "51"\npickup = 1\ncurve = "iec-standard-inverse"\n'
STANDARD_INVERSE += "time_multiplier = 0.05\nrepeats = 1\n"


def assert_measures(check, true_value, within):
    assert check.value == pytest.approx(true_value, abs=within)
    assert abs(check.value - true_value) <= check.uncertainty, "the uncertainty must cover it"


def test_a_healthy_relay_passes_the_example_plan(tmp_path):
    bench = model_bench(tmp_path, 'definite("f", low=49.0037, delay_s=0.17)')
    result = run_plan(load_plan("fixtures/plans/underfrequency.toml"), bench)
    assert (result.outcome, result.simulated) == ("pass", True)
    assert_measures(check_of(result, "pickup"), 49.0037, within=0.002)
    assert len(checks_of(result, "no_trip")) == 5


@pytest.mark.parametrize("method", ["auto", "pulses"])
@pytest.mark.parametrize(("true_hz", "delay_s"), [(48.98, 0.2), (49.004, 1.5), (49.6, 0.2)])
def test_frequency_pickup_is_within_2_mhz_whatever_the_delay(tmp_path, method, true_hz, delay_s):
    bench = model_bench(tmp_path, f'definite("f", low={true_hz}, delay_s={delay_s})')
    result = run_plan(plan_of(f'{UNDERFREQUENCY}method = "{method}"{ONLY_PICKUP}'), bench)
    assert_measures(check_of(result, "pickup"), true_hz, within=0.002)


@pytest.mark.parametrize(
    ("element", "model", "true_value"),
    [
        ('function = "27"\npickup = 50', 'definite("VA", low=50.37)', 50.37),
        ('function = "59"\npickup = 70', 'definite("VA", high=73.1)', 73.1),
        ('function = "50"\npickup = 5', 'definite("IA", high=5.11, delay_s=0.001)', 5.11),
        (STANDARD_INVERSE, "inverse(1.013, 0.007, 0.02)", 1.013),
        (STANDARD_INVERSE, "inverse(0.9, 0.5, 1)", 0.9),  # another curve, too
        (STANDARD_INVERSE, "inverse(1.5, 0.007, 0.02)", 1.5),
        (STANDARD_INVERSE, "inverse(1.0, 0.007, 0.02, start=1.1)", 1.1),
        (STANDARD_INVERSE, 'definite("IA", high=1.02)', 1.02),
    ],
)
def test_voltage_and_current_pickups_are_within_a_fifth_of_a_percent(
    tmp_path, element, model, true_value
):
    result = run_plan(plan_of(element + ONLY_PICKUP), model_bench(tmp_path, model))
    assert_measures(check_of(result, "pickup"), true_value, within=0.002 * true_value)


PILOT = 'sample_rate_hz = 48000\n[relay.contact]\nsense = "pilot"\ninput = 7\noutput = 7\n'
SKEWED = '[acquirer]\ndriver = "sim"\nclock_error_ppm = 80\ndelay_s = 0.0137\nnoise_rms_v = 1e-4\n'


@pytest.mark.parametrize(
    ("more", "within_s"),
    [
        ("", 1 / 6000),
        ("sample_rate_hz = 1200\n", 1 / 1200),
        (PILOT, 1e-4),
        (PILOT + "normally_closed = true\n", 1e-4),
        (PILOT + SKEWED, 1e-4),
    ],
    ids=["level", "slow level", "pilot", "normally closed", "two clocks"],
)
def test_contact_times_are_true(tmp_path, more, within_s):
    element = 'function = "50"\npickup = 5\ndelay_s = 0.12\ntests = ["operate_time"]\nrepeats = 1'
    result = run_plan(plan_of(element), model_bench(tmp_path, "stopwatch(0.125)", more))
    assert check_of(result, "operate_time").value == pytest.approx(0.125, abs=within_s)


def test_a_relay_that_trips_on_a_phase_jump_fails_that_check_alone(tmp_path):
    jumpy = 'either(definite("f", low=49), definite("f", high=51, delay_s=0.001))'
    result = run_plan(plan_of(UNDERFREQUENCY, stability=True), model_bench(tmp_path, jumpy))
    assert [c.condition for c in result.checks if c.outcome == "fail"] == ["phase jump +30°"]


def test_a_dead_second_stage_cannot_hide_behind_the_first(tmp_path):
    stages = (
        'function = "59"\npickup = 70\ndelay_s = 1\ntests = ["operate_time"]',
        'function = "59"\npickup = 80\ndelay_s = 0.2',
    )
    result = run_plan(plan_of(*stages), model_bench(tmp_path, 'definite("VA", high=70, delay_s=1)'))
    assert checks_of(result, "operate_time")[0].outcome == "pass"
    assert failures(result) == {"pickup", "operate_time"}


@pytest.mark.parametrize(("true_v", "outcome"), [(76.2, "pass"), (78, "fail")])
def test_a_slower_stage_that_the_plan_omits_is_not_taken_for_the_pickup(tmp_path, true_v, outcome):
    # It trips 2.8 s into any ramp, which is near the middle of each.
    model = f'either(definite("VA", high=70, delay_s=2.8), definite("VA", high={true_v}))'
    element = 'function = "59"\npickup = 76\npickup_tolerance = 1\ndelay_s = 0.2' + ONLY_PICKUP
    result = run_plan(plan_of(element), model_bench(tmp_path, model, "[channels.VA]"))
    assert result.outcome == outcome
    assert_measures(check_of(result, "pickup"), true_v, within=0.002 * true_v)


def test_a_dead_phase_fails_by_itself_whether_or_not_the_plan_names_the_phases(tmp_path):
    element = 'function = "27"\npickup = 50\ndelay_s = 0.2\nrepeats = 1\ntests = ["operate_time"]'
    bench = model_bench(tmp_path, 'definite("VA", low=50)')
    checks = run_plan(plan_of(element), bench).checks
    assert [each.channel for each in checks if each.outcome == "fail"] == ["VB", "VC"]
    result = run_plan(plan_of(element + '\nphases = ["A", "B"]'), bench)
    assert [(c.condition, c.outcome) for c in result.checks] == [("A", "pass"), ("B", "fail")]


def test_a_contact_that_latches_fails(tmp_path):
    result = run_plan(plan_of(UNDERFREQUENCY), model_bench(tmp_path, 'latched(definite("f", 49))'))
    assert (result.outcome, failures(result)) == ("fail", {"reset"})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("lambda rate, names: None", "should return a function"),
        ("lambda rate, names: lambda block: True", "one for each"),
        ("lambda rate, names: lambda block: block[0] + 0.5", "booleans"),
        ("lambda rate, names: lambda block: 1 / 0", r"ZeroDivisionError.*my_relay.py, line 2"),
    ],
)
def test_a_faulty_model_is_named(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        run_plan(plan_of(UNDERFREQUENCY), model_bench(tmp_path, model))
