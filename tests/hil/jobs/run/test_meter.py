"""`hil run` on users' meter models: healthy ones with their habits, and ones with defects."""

import json
import math

import pytest

import hil
from drivers.errors import InputError
from hil.files import parse
from hil.scenarios.model import Scenario
from hil.screen.view import View
from tests.support.benches import sim_bench, write
from tests.support.users_meter import model_bench

FE, ALL = {"fe_hz": 0.005}, {"fe_hz": 0.005, "tve_percent": 1.0, "rfe_hz_per_s": 0.4}
STEP = [{"duration_s": 2.5, "frequency_hz": 60.37}, {"duration_s": 2.5, "frequency_hz": 59.21}]
RAMP = [{"duration_s": 2.0, "frequency_hz": 59.0, "rocof_hz_per_s": 1.0}]


def played(bench, limits=FE, segments=STEP, channels=("VA",), **options):
    table = {"segment": segments, "limits": limits, "channels": channels}
    bench = bench.model_copy(update={"sample_rate_hz": 1440})
    return hil.run(
        parse(table, Scenario, "scenario"), bench, **{"estimators": "tone-fit"} | options
    )


def failed(result):
    return {(c.quantity, c.channel) for c in result.checks if c.outcome == "fail"}


@pytest.mark.parametrize(
    ("habits", "limits"),
    [
        ("", ALL),
        ("latency_s=1.2", ALL),
        ("start_up_s=8, while_starting=0.0", ALL),
        ("start_up_s=4, while_starting=np.nan, rate_hz=10", ALL),
        ("rate_hz=1, cycles=60, phasors=False", FE),
        ("stamps=False, phasors=False, rocof=False, rate_hz=1, cycles=60, latency_s=0.5", FE),
        ("stamps=False, smoothing_s=0.7, rate_hz=5", FE),
        ("stamps=False, rate_hz=5, change=lambda r, n: biased(1.1 ** (1 - n))(r, n)", FE),
    ],
)
def test_a_healthy_meter_passes_whatever_its_habits(tmp_path, habits, limits):
    result = played(model_bench(tmp_path, habits), limits)
    assert (result.outcome, result.decided_by[0]) == ("pass", "meter"), result.checks
    assert result.estimators["meter"].max_fe_hz < 0.005


@pytest.mark.parametrize("habits", ["", "stamps=False, rate_hz=2, latency_s=0.4, "])
@pytest.mark.parametrize(
    ("change", "quantity"),
    [
        ("biased(0.008)", "fe_hz"),
        ("lambda r, n: [r | {'frequency_hz': 60.37}]", "fe_hz"),  # right until the step
        ("lambda r, n: [r | {'frequency_hz': np.nan}]", "unusable_readings"),
        ("lambda r, n: []", "unusable_readings"),
        ("lambda r, n: [r] if r['frequency_hz'] > 60 else []", "unusable_readings"),  # it dies
    ],
)
def test_a_defect_fails_its_own_check(tmp_path, habits, change, quantity):
    result = played(model_bench(tmp_path, f"{habits}change={change}"))
    assert (result.outcome, failed(result)) == ("fail", {(quantity, None)})


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ("[r] * (n != 700)", "missing"),
        ("[r] * (1 + (n == 700))", "repeated"),
        ("[r | {'valid': n != 700}]", "flagged"),
        ("[r | {'phasors': {}} if n == 700 else r]", "invalid"),
        ("[r | {'time_s': r['time_s'] + {700: 1, 701: -1}.get(n, 0) / 60}]", "late"),
    ],
)
def test_one_bad_reading_is_counted_and_is_no_pass(tmp_path, change, count):
    result = played(model_bench(tmp_path, f"change=lambda r, n: {change}"))
    assert (result.outcome, getattr(result.meter.counts, count)) == ("fail", 1)


def test_a_wrong_phasor_is_named_and_time_is_never_fitted(tmp_path):
    names = ("VA", "VB", "IA")
    bench = model_bench(tmp_path, "change=scaled(1.012, 'VB')", channels=names)
    assert failed(played(bench, ALL, channels=names)) == {("tve_percent", "VB")}
    late = "change=lambda r, n: [r | {'time_s': r['time_s'] - 0.02}]"
    result = played(model_bench(tmp_path, late), FE, RAMP)
    assert result.estimators["meter"].max_fe_hz == pytest.approx(0.02, abs=0.001)


def test_without_stamps_tve_is_null_and_what_is_left_is_still_judged(tmp_path):
    names = ("VA", "VB")

    def result(change):
        bench = model_bench(tmp_path, f"stamps=False, change={change}", channels=names)
        return played(bench, ALL, channels=names)

    healthy = result("scaled(1)")
    assert json.loads(healthy.to_json())["estimators"]["meter"]["max_tve_percent"] is None
    assert (healthy.outcome, "TVE" in healthy.not_tested[0]) == ("inconclusive", True)
    assert failed(result("scaled(1.012, 'VB')")) == {("magnitude_error_percent", "VB")}
    assert failed(result("scaled(np.exp(0.03j), 'VB')")) == {("angle_between_phases_deg", None)}


@pytest.mark.parametrize(
    ("habits", "keys", "segments", "outcome"),
    [
        ("stamps=False", "", RAMP, "inconclusive"),
        ("stamps=False", "", STEP[:1] + RAMP, "inconclusive"),
        ("stamps=False, smoothing_s=0.5", "settling_s = 1.0", STEP, "fail"),
        ("stamps=False, smoothing_s=0.1", "settling_s = 1.0", STEP, "pass"),
        ("stamps=False, smoothing_s=1.2", "", STEP, "inconclusive"),
        ("start_up_s=12", "", STEP, "inconclusive"),
        ("start_up_s=12", "start_up_s = 13.0", STEP, "pass"),
        ("start_up_s=4", "start_up_s = 2.0", STEP, "fail"),
        ("latency_s=0.03", "max_latency_s = 0.05", RAMP, "fail"),
        ("latency_s=0.02", "max_latency_s = 0.05", RAMP, "pass"),
    ],
)
def test_what_the_bench_file_states_is_a_limit(tmp_path, habits, keys, segments, outcome):
    assert played(model_bench(tmp_path, habits, keys), FE, segments).outcome == outcome


@pytest.mark.parametrize(
    ("planted", "quantity", "value"),
    [
        ({"gain": 1.012}, "tve_percent", 1.2),
        ({"time_error_s": 40e-6}, "tve_percent", 100 * math.tau * 60 * 40e-6),
        ({"frequency_error_hz": 0.008}, "fe_hz", 0.008),
    ],
)
def test_the_simulated_meter_shows_what_is_planted(planted, quantity, value):
    bench = sim_bench({"meter": {"driver": "sim", **planted}}, clock_error_ppm=80, delay_s=0.01)
    (check,) = [c for c in played(bench, ALL, STEP[:1]).checks if c.outcome == "fail"]
    assert (check.subject, check.quantity) == ("meter", quantity)
    assert check.value == pytest.approx(value, rel=0.02)


def test_a_saved_run_scores_the_same_and_damage_to_it_is_no_verdict(tmp_path):
    result = played(model_bench(tmp_path, "change=biased(0.008)"), out=tmp_path / "run")
    again = hil.score(tmp_path / "run")
    assert (again.outcome, again.checks) == ("fail", tuple(result.checks[:2]))
    assert hil.load_result(tmp_path / "run").meter.counts == result.meter.counts
    write(tmp_path / "run", "short", "readings.bin")
    with pytest.raises(InputError, match="damaged"):
        hil.score(tmp_path / "run")


@pytest.mark.parametrize("habits", ["", "stamps=False, phasors=False, rocof=False"])
def test_the_live_view_shows_the_meter_beside_the_estimators(tmp_path, habits):
    from rich.console import Console

    view, console = View(), Console(width=120, height=40)
    played(model_bench(tmp_path, habits), segments=STEP[:1], watch=view.watch)
    with console.capture() as drawn:
        console.print(view.draw(120, 40))
    rows = [line for line in drawn.get().splitlines() if "60.370" in line]
    assert [any(name in row for row in rows) for name in ("commanded", "▸meter", "tone-fit")] == [
        1
    ] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("[{'frequency': 60}]", "Did you mean 'frequency_hz'"),
        ("[r | {'phasors': [1]}]", "'phasors' is list"),
        ("[r | {'frequency_hz': '60'}]", "should be one number"),
        ("1 / 0", r"ZeroDivisionError.*line \d"),
    ],
)
def test_a_slip_in_a_model_is_bad_input(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        played(model_bench(tmp_path, f"change=lambda r, n: {change}"))


def test_an_outlier_as_judging_begins_is_not_taken_for_start_up(tmp_path):
    change = "lambda r, n: biased(0.2 * (n == 20))(r, n)"  # the first after the warm-up
    bench = model_bench(tmp_path, f"stamps=False, rate_hz=2, change={change}")
    assert failed(played(bench, FE, STEP[:1])) == {("fe_hz", None)}


def test_an_outlier_after_right_readings_is_not_taken_for_settling(tmp_path):
    # The step is at 12.5 s, and it is allowed 2 s and two intervals.
    change = "lambda r, n: biased(0.2 * (n == 31))(r, n)"
    bench = model_bench(tmp_path, f"stamps=False, rate_hz=2, change={change}")
    result = played(bench, FE, [STEP[0], STEP[1] | {"duration_s": 4.5}])
    assert failed(result) == {("fe_hz", None)}


def test_an_error_that_levels_off_outside_the_limit_fails(tmp_path):
    change = "lambda r, n: [r | {'frequency_hz': 59.23 + 0.8 ** (n - 63)} if n > 62 else r]"
    bench = model_bench(tmp_path, f"stamps=False, rate_hz=5, change={change}")
    result = played(bench, FE, [STEP[0], STEP[1] | {"duration_s": 10}])
    assert failed(result) == {("fe_hz", None)}


def test_a_limit_on_tve_is_not_met_by_voltages_alone_where_currents_play(tmp_path):
    names, change = ("VA", "IA"), "lambda r, n: [r | {'phasors': {'VA': r['phasors']['VA']}}]"
    bench = model_bench(tmp_path, f"change={change}", channels=names)
    assert played(bench, ALL, STEP[:1], channels=names).outcome == "inconclusive"
    assert played(bench, ALL, STEP[:1]).outcome == "pass"


def test_a_magnitude_among_phasors_is_not_taken_for_an_angle_of_zero(tmp_path):
    names = ("VA", "IA")
    change = "lambda r, n: [r | {'phasors': r['phasors'] | {'IA': abs(r['phasors']['IA'])}}]"
    bench = model_bench(tmp_path, f"change={change}", channels=names)
    assert played(bench, ALL, STEP[:1], channels=names).outcome == "inconclusive"


@pytest.mark.parametrize("named", ["tone-fit", None])
def test_the_acquirers_calibration_is_missed_only_where_its_samples_are_judged(named):
    bench = sim_bench({"meter": {"driver": "sim"}}, gain=1.001)
    result = played(bench, FE, [{"duration_s": 0.8}], estimators=named)
    assert any("phase errors" in each for each in result.warnings) == bool(named)


@pytest.mark.parametrize(
    ("error_hz", "outcome", "hint"),
    [
        ("0.03 * (n < 58)", "inconclusive", "start_up_s"),  # long after its warm-up
        ("(n > 62) * 0.8 ** (n - 63) + (n == 80)", "inconclusive", "settling_s"),
        ("(n > 62) * (0.93 ** (n - 63) + 0.004 * (-1) ** n)", "inconclusive", "longer"),  # noisy
        ("(n > 62) * (0.8 ** (n - 63) + 0.001 * (-1) ** n)", "pass", ""),
    ],
)
def test_only_an_error_that_keeps_falling_is_taken_for_settling(tmp_path, error_hz, outcome, hint):
    change = f"lambda r, n: biased({error_hz})(r, n)"
    bench = model_bench(tmp_path, f"stamps=False, rate_hz=5, change={change}")
    result = played(bench, FE, [STEP[0], STEP[1] | {"duration_s": 7}])
    assert (result.outcome, hint in result.checks[1].note) == (outcome, True)
