"""`hil comply` on users' meter models, and resuming it."""

import pytest

import hil
from drivers.errors import InputError
from hil.bench.signals import Interrupted
from tests.support.users_meter import model_bench


def tested(bench, *tests, **options):
    options = {"classes": ["P"], "sample_rate_hz": 1440, "tests": tests or None} | options
    return hil.check_compliance(bench=bench, **options)


tested.__test__ = False


def failed(result):
    return {(c.test, c.quantity) for c in result.checks if c.outcome == "fail"}


def test_a_p_class_model_passes_every_test_on_every_channel(tmp_path):
    bench = model_bench(tmp_path, "start_up_s=5", channels=("VA", "IA"))
    result = tested(bench)
    assert (result.outcome, len(result.checks), result.suite.report_rate_hz) == ("pass", 28, 60)
    (latency,) = (c for c in result.checks if c.quantity == "latency")
    assert latency.value == pytest.approx(1.5 / 60, abs=1e-3)
    assert {c.channel for c in result.checks if c.test == "current"} == {"IA"}


@pytest.mark.parametrize(
    ("defect", "test", "quantities"),
    [
        ("change=scaled(1.012)", "voltage", {"TVE"}),
        ("change=biased(0.008)", "frequency", {"FE"}),
        (
            "change=lambda r, n: [r | {'frequency_hz': round(r['frequency_hz'], 1)}]",
            "frequency",
            {"FE"},
        ),
        ("change=lambda r, n: [r] * (n % 200 > 0)", "voltage", {"TVE"}),
        ("cycles=4, rate_hz=30", "magnitude-step", {"TVE response"}),
        ("latency_s=0.01", "latency", {"latency"}),
    ],
)
def test_a_defect_fails_its_own_check(tmp_path, defect, test, quantities):
    assert failed(tested(model_bench(tmp_path, defect), test)) == {(test, q) for q in quantities}


def test_late_readings_fail_even_where_latency_was_not_asked_for(tmp_path):
    result = tested(model_bench(tmp_path, "latency_s=0.3"), "voltage")
    assert failed(result) == {("latency", "latency")}


def test_half_the_stated_rate_is_missing_readings(tmp_path):
    result = tested(model_bench(tmp_path, "rate_hz=30"), "voltage", report_rate_hz=60)
    assert (result.outcome, result.counts.missing > 90) == ("fail", True)


@pytest.mark.parametrize(
    "habits",
    [
        "stamps=False, rate_hz=1, latency_s=0.5, smoothing_s=0.5, start_up_s=14",
        "phasors=False",
        "rocof=False",
        "rate_hz=2, cycles=30",
    ],
)
def test_a_meter_that_is_no_pmu_gets_no_class_but_is_still_judged(tmp_path, habits):
    healthy = tested(model_bench(tmp_path, habits), "frequency")
    assert (healthy.outcome, {c.outcome for c in healthy.checks} - {"done"}) == (
        "inconclusive",
        {"pass"},
    )
    wrong = tested(model_bench(tmp_path, f"{habits}, change=biased(0.008)"), "frequency")
    assert failed(wrong) == {("frequency", "FE")}


def test_settling_time_is_measured_and_held_to_what_is_stated(tmp_path):
    bench = model_bench(tmp_path, "stamps=False, smoothing_s=0.3", "settling_s = 1.0")
    (check,) = (c for c in tested(bench, "voltage").checks if c.quantity == "settling time")
    assert check.outcome == "fail"
    assert check.value == pytest.approx(1.9, abs=0.25)  # 0.3 s × ln(3 Hz / 5 mHz)


def test_an_interrupted_suite_resumes_to_the_same_checks(tmp_path):
    bench, tests, starts = model_bench(tmp_path), ("frequency", "voltage", "ramp"), []

    def stop_after_one_play(done, total):
        if done:
            raise Interrupted(2)

    with pytest.raises(Interrupted) as stopped:
        tested(bench, *tests, out=tmp_path / "out", progress=stop_after_one_play)
    assert stopped.value.result.outcome == "error"
    with (tmp_path / "out" / "plays.jsonl").open("a") as file:
        file.write('{"known": {"na')  # as a power cut leaves it
    with pytest.raises(InputError, match="another choice of tests"):
        tested(bench, "ramp", out=tmp_path / "out", resume=True)
    resumed = tested(
        bench, *tests, out=tmp_path / "out", resume=True, progress=lambda n, _: starts.append(n)
    )
    whole = tested(bench, *tests)
    assert (resumed.outcome, starts[0]) == ("pass", 7)
    assert [c.value for c in resumed.checks] == pytest.approx(
        [c.value for c in whole.checks], abs=2e-3
    )

    (tmp_path / "model_0.py").write_text((tmp_path / "model_0.py").read_text() + "# mended\n")
    with pytest.raises(InputError, match="another model"):
        tested(bench, *tests, out=tmp_path / "out", resume=True)


@pytest.mark.parametrize(("others", "outcome"), [("{}", "pass"), ("{'AMPS': 9j}", "inconclusive")])
def test_currents_under_an_unknown_name_stand_in_the_way_of_a_class(tmp_path, others, outcome):
    change = f"lambda r, n: [r | {{'phasors': {{'VA': r['phasors']['VA']}} | {others}}}]"
    bench = model_bench(tmp_path, f"change={change}", channels=("VA", "IA"))
    assert tested(bench, "voltage", "current").outcome == outcome


def test_a_silent_meter_fails_whichever_test_is_chosen(tmp_path):
    result = tested(model_bench(tmp_path, "change=lambda r, n: []"), "phase-step")
    assert result.outcome == "fail"
    assert not any("readings have no time stamps" in each for each in result.not_tested)


def test_rare_outliers_do_not_make_every_point_longer(tmp_path):
    change = "lambda r, n: biased(0.1 * (n % 50 == 0))(r, n)"
    result = tested(model_bench(tmp_path, f"change={change}"), "frequency", out=tmp_path / "out")
    survey = (tmp_path / "out" / "plays.jsonl").read_text()
    assert failed(result) == {("frequency", "FE")}
    assert '"hold_s":3.0' in survey.replace(" ", "")


def test_a_current_that_takes_its_angle_from_the_voltage_fails(tmp_path):
    copied = "{'VA': (v := r['phasors']['VA']), 'IA': abs(r['phasors']['IA']) * v / (abs(v) or 1)}"
    change = f"lambda r, n: [r | {{'phasors': {copied}}}]"
    bench = model_bench(tmp_path, f"change={change}", channels=("VA", "IA"))
    assert failed(tested(bench, "current")) == {("current", "TVE")}
