"""The simulated relay, healthy and with planted defects."""

import pytest

import hil
from drivers.errors import InputError
from hil.jobs.relay.plan import load_plan
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import (
    UNDERFREQUENCY,
    bench_of,
    check_of,
    checks_of,
    failures,
    plan_of,
)

SIM = '[relay]\ndriver = "sim"\n'
CURVE = (
    'function = "51"\npickup = 1\ncurve = "iec-very-inverse"\ntime_multiplier = 0.05\nrepeats = 1'
)
ZONE = 'function = "21"\npickup = 8\nk0 = 0.5\nloops = ["AG", "BC"]\nrepeats = 1'


def set_wrong(change):
    return bench_of(f"{SIM}[[relay.element]]\n{change}")


@pytest.mark.parametrize("name", ["g99", "overcurrent", "distance", "feeder", "transformer"])
def test_a_healthy_relay_passes_a_built_in_plan_and_says_that_it_is_simulated(name):
    result = run_plan(name, bench_of(""))
    assert (result.outcome, result.simulated) == ("pass", True)
    assert "No real relay was tested" in result.document().summary
    assert result.not_tested == ()
    assert hil.dry_run(name, bench_of("")).expected_time_s == pytest.approx(
        result.signal_time_s, rel=0.1
    )


def test_a_healthy_relay_passes_ieee_1547_with_a_300_s_stage():
    plan = load_plan("ieee1547-i")
    # One long stage is timed, and no more, to keep the test short.
    quick = {"OF1": ("operate_time",), "UF1": ()}
    elements = [e.model_copy(update={"tests": quick.get(e.name, e.tests)}) for e in plan.element]
    result = run_plan(plan.model_copy(update={"element": tuple(elements)}), bench_of(""))
    assert result.outcome == "pass"
    assert 280 < max(check.value for check in checks_of(result, "operate_time")) < 300


@pytest.mark.parametrize(
    ("element", "change", "failing"),
    [
        (UNDERFREQUENCY, 'function = "81U"\npickup = 48.98', {"pickup"}),
        (UNDERFREQUENCY, 'function = "81U"\npickup = 49.02', {"pickup", "no_trip"}),
        (UNDERFREQUENCY, 'function = "81U"\ndelay_s = 0.4', {"operate_time"}),
        (UNDERFREQUENCY, 'function = "81U"\ndelay_s = 0.05', {"operate_time"}),
        (UNDERFREQUENCY + "dropoff = 49.05", 'function = "81U"\ndropoff = 49.1', {"dropoff"}),
        ('function = "59"\npickup = 70', 'function = "78"\npickup = 10', {"no_trip"}),
        (CURVE, 'function = "51"\ncurve = "iec-extremely-inverse"', {"operate_time"}),
        (ZONE, 'function = "21"\npickup = 7.2', {"reach"}),
        (ZONE, 'function = "21"\nk0 = 0.3', {"reach"}),
        (
            'function = "81R"\npickup = 1\ndelay_s = 0.3',
            'function = "81R"\npickup = 1.1',
            {"pickup"},
        ),
        ('function = "78"\npickup = 12', 'function = "78"\npickup = 14', {"pickup"}),
    ],
)
def test_a_defect_fails_the_check_that_it_should(element, change, failing):
    plan = plan_of(
        element.replace("time_tolerance_s = 0.1", "time_tolerance_s = 0.05"), stability=True
    )
    result = run_plan(plan, set_wrong(change))
    assert (result.outcome, failures(result)) == ("fail", failing)


def test_a_contact_that_never_closes_fails():
    result = run_plan(plan_of(UNDERFREQUENCY), bench_of(SIM + 'stuck = "open"'))
    assert failures(result) == {"pickup", "operate_time"}
    assert "never changed" in result.warnings[0]


def test_a_contact_stuck_closed_fails_before_any_shot():
    result = run_plan(plan_of(UNDERFREQUENCY), bench_of(SIM + 'stuck = "closed"'))
    assert (result.outcome, failures(result), result.shots) == ("fail", {"reset"}, ())


def test_a_dropout_in_a_shot_is_the_benchs_error():
    bench = bench_of('[acquirer]\ndriver = "sim"\ndropouts_at_s = [2.7]')
    result = run_plan(plan_of(UNDERFREQUENCY), bench)
    assert (result.outcome, result.checks) == ("error", ())
    assert "Dropout" in result.error


def test_2_mhz_on_an_unchecked_clock_is_inconclusive_and_says_how_to_settle_it():
    plan = plan_of(UNDERFREQUENCY.replace("0.01", "0.002"))
    pickup = check_of(run_plan(plan, bench_of("clock_tolerance_ppm = 100")), "pickup")
    assert pickup.outcome == "inconclusive"
    assert pickup.uncertainty == pytest.approx(0.005, abs=2e-4)
    assert "hil calibrate --clock" in pickup.note
    assert run_plan(plan, bench_of("clock_tolerance_ppm = 5")).outcome == "pass"


def test_a_level_that_is_not_known_settles_nothing():
    bench = bench_of("[channels.VA]\nscale = 20\nscale_tolerance_percent = 15")
    result = run_plan(plan_of('function = "59"\npickup = 70'), bench)
    assert {check.outcome for check in result.checks} == {"inconclusive", "done"}


def test_a_stage_that_another_hides_is_inconclusive():
    fast, slow = 'function = "50"\npickup = 2', 'function = "50"\npickup = 5\ndelay_s = 1'
    result = run_plan(plan_of(fast + '\ntests = ["no_trip"]', slow), bench_of(""))
    assert result.outcome == "inconclusive"
    assert "may trip first" in result.checks[-1].note


def test_a_ramp_gives_way_to_pulses_where_a_slower_stage_would_trip_first():
    stages = [f'function = "59"\npickup = {v}\ndelay_s = {s}' for v, s in ((70, 1), (80, 0.2))]
    result = run_plan(plan_of(*(each + '\ntests = ["pickup"]' for each in stages)), bench_of(""))
    found = [(round(check.value), check.note) for check in result.checks]
    assert found == [(70, "By ramp."), (80, "By pulses.")]


def test_dropoff_and_its_ratio_are_measured():
    bench = set_wrong('function = "50"\ndropoff = 4.4')
    result = run_plan(plan_of('function = "50"\npickup = 5\ndelay_s = 0.1'), bench)
    assert check_of(result, "dropoff").value == pytest.approx(4.4, rel=0.002)
    assert check_of(result, "reset_ratio").value == pytest.approx(0.88, rel=0.003)


def test_a_rogowski_input_sees_the_same_current():
    bench = bench_of("[channels.VA]\n[channels.IA]\nscale = 10\nrogowski = true")
    plan = plan_of('function = "50"\npickup = 5\ndelay_s = 0.1\ntests = ["pickup"]')
    assert check_of(run_plan(plan, bench), "pickup").value == pytest.approx(5, rel=0.002)


def test_a_curves_timer_runs_back_between_shots():
    element = CURVE.replace("repeats = 1", 'reset_s = 8\nmultiples = [5]\ntests = ["operate_time"]')
    times_s = [shot.time_to_trip() for shot in run_plan(plan_of(element), bench_of("")).shots]
    assert max(times_s) - min(times_s) < 0.005


def test_a_dead_relay_does_not_pass_for_having_no_drop_off():
    plan = plan_of(UNDERFREQUENCY + 'tests = ["dropoff"]', stability=True)
    result = run_plan(plan, bench_of(SIM + 'stuck = "open"'))
    assert failures(result) == {"operate_time"}
    assert not result  # so that a bare assert fails too


def test_the_default_contact_is_spared_the_acquirers_coupling_and_skew():
    plan = plan_of(UNDERFREQUENCY + "dropoff = 49.02")
    imperfect = '[acquirer]\ndriver = "sim"\nac_coupling_hz = 7\nskew_s = 0.0002\n'
    ideal, result = (run_plan(plan, bench_of(text)) for text in ("", imperfect))
    assert result.outcome == "pass"
    for quantity in ("dropoff", "operate_time"):
        expected = check_of(ideal, quantity).value
        assert check_of(result, quantity).value == pytest.approx(expected, abs=2e-4)
    stated = f'{imperfect}{SIM}[relay.contact]\nsense = "level"\ninput = 7'
    with pytest.raises(InputError, match="passes no steady level"):
        run_plan(plan, bench_of(stated))


def test_a_zone_is_tried_with_faults_far_and_close_behind_it():
    result = run_plan(plan_of(ZONE + '\ntests = ["no_trip"]'), bench_of(""))
    conditions = {check.condition for check in result.checks if check.outcome == "pass"}
    assert {"AG, 4 ohm behind", "AG, 0.8 ohm behind", "BC, 0.8 ohm behind"} <= conditions
