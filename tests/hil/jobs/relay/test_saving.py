"""Saved shots, resuming, JSON, JUnit and the report."""

import shutil
import signal
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

from drivers.errors import InputError
from hil.bench.signals import Interrupted
from hil.jobs.relay.run import run_plan
from hil.results.document import Plot
from hil.results.junit import write_junit
from hil.results.result import load_result
from tests.support.benches import run_hil, run_hil_json
from tests.support.relay_bench import UNDERFREQUENCY, bench_of, model_bench, plan_of, plan_text

PLAN = plan_of(UNDERFREQUENCY)
FORMAT_1 = Path(__file__).parents[4] / "fixtures" / "plans" / "format-1"


def interrupt(folder, after_shots):
    def show(progress):
        if len(progress.shots) == after_shots:
            raise Interrupted(signal.SIGINT)

    with pytest.raises(Interrupted):
        run_plan(PLAN, bench_of(""), out=folder, show=show)


@pytest.mark.parametrize("torn_bytes", [0, 40])
def test_an_interrupted_plan_resumes_to_the_same_checks(tmp_path, torn_bytes):
    interrupt(tmp_path, after_shots=4)
    assert load_result(tmp_path).outcome == "error"
    saved = (tmp_path / "shots.jsonl").read_bytes()
    (tmp_path / "shots.jsonl").write_bytes(saved[: len(saved) - torn_bytes])
    played = set()
    resumed = run_plan(
        PLAN, bench_of(""), out=tmp_path, resume=True, show=lambda p: played.add(len(p.shots) + 1)
    )
    whole = run_plan(PLAN, bench_of(""))
    assert played == set(range(4 if torn_bytes else 5, len(whole.shots) + 1))
    assert [c.outcome for c in resumed.checks] == [c.outcome for c in whole.checks]
    assert [c.value for c in resumed.checks] == pytest.approx(
        [c.value for c in whole.checks], abs=1e-3
    )
    assert load_result(tmp_path) == resumed
    assert f"the first {min(played) - 1} shots" in resumed.warnings[-1]


def test_a_plan_saved_in_format_1_opens_and_says_why_it_cannot_be_resumed(tmp_path):
    saved = load_result(FORMAT_1)
    assert (saved.outcome, len(saved.shots)) == ("pass", 1)
    assert saved.checks[0].value == pytest.approx(0.209, abs=0.001)
    assert saved.document().sections[-1].shaded
    shutil.copytree(FORMAT_1, tmp_path / "out")
    with pytest.raises(InputError, match="began on a dead line"):
        run_plan(saved.plan, bench_of(""), out=tmp_path / "out", resume=True)
    assert load_result(tmp_path / "out") == saved
    again = run_plan(saved.plan, bench_of("")).checks[0]
    assert again.value == pytest.approx(0.20875, abs=0.0011)  # the relay decides once a millisecond


def test_an_earlier_pass_does_not_stand_for_a_plan_that_never_ends(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    broken = model_bench(tmp_path, "lambda rate, names: lambda block: 1 / 0")
    with pytest.raises(InputError):
        run_plan(PLAN, broken, out=tmp_path / "out")
    assert load_result(tmp_path / "out").outcome == "error"
    assert load_result(tmp_path / "out" / "result-1.json").outcome == "pass"


def test_shots_of_another_plan_or_relay_are_not_resumed(tmp_path):
    interrupt(tmp_path, after_shots=1)
    with pytest.raises(InputError, match="another plan"):
        run_plan(plan_of(UNDERFREQUENCY + "repeats = 2"), bench_of(""), out=tmp_path, resume=True)
    with pytest.raises(InputError, match="another relay"):
        run_plan(
            PLAN, bench_of('[relay]\ndriver = "sim"\nstuck = "open"'), out=tmp_path, resume=True
        )
    with pytest.raises(InputError, match="no saved shots"):
        run_plan(PLAN, bench_of(""), out=tmp_path / "other", resume=True)


def test_junit_counts_an_inconclusive_check_as_a_failure(tmp_path):
    plan = plan_of(UNDERFREQUENCY + 'name = "<&\\u0001>"\ntests = ["pickup", "operate_time"]')
    write_junit(run_plan(plan, bench_of("clock_tolerance_ppm = 500")), tmp_path / "junit.xml")
    suite = ET.parse(tmp_path / "junit.xml").find("testsuite")
    assert "SIMULATED" in suite.get("name")
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["4", "1", "2"]
    assert suite.find("testcase/failure").get("type") == "inconclusive"


def test_junit_keeps_the_warnings_and_no_earlier_pass(tmp_path):
    quiet = '[[sequence]]\n[[sequence.state]]\nduration_s = 0.1\nexpect = "no-trip"'
    path = tmp_path / "junit.xml"
    write_junit(run_plan(plan_of(rest=quiet), bench_of("")), path)
    assert "never changed" in ET.parse(path).find("testsuite/system-err").text
    assert run_hil("test", tmp_path / "missing.toml", "--junit", path).returncode == 2
    assert ET.parse(path).find("testsuite").get("errors") == "1"


def test_the_report_plots_the_curve_the_zone_and_every_shot():
    curve = 'function = "51"\npickup = 4\ncurve = "iec-very-inverse"\ntime_multiplier = 0.05\n'
    curve += 'multiples = [2]\nrepeats = 1\ntests = ["operate_time"]'
    zone = 'function = "21"\npickup = 1\nloops = ["AG"]\ntests = ["pickup"]'
    result = run_plan(plan_of(curve, zone), bench_of(""))
    times, plane, *shots = (s for s in result.document().sections if isinstance(s, Plot))
    assert (times.series[-1].x, times.series[-1].y) == ([8], [pytest.approx(0.675, abs=0.02)])
    assert abs(complex(plane.series[-1].x[0], plane.series[-1].y[0])) == pytest.approx(1, abs=0.01)
    assert len(shots) == len(result.shots)
    ((tripped_s, _),) = shots[0].shaded
    assert tripped_s == pytest.approx(times.series[-1].y[0])


def test_the_command_prints_json_and_exits_with_the_verdict(tmp_path):
    (tmp_path / "plan.toml").write_text(plan_text(UNDERFREQUENCY))
    (tmp_path / "bench.toml").write_text('[relay]\ndriver = "sim"\nstuck = "open"')
    status, printed = run_hil_json("test", "plan.toml", "--junit", "junit.xml", cwd=tmp_path)
    assert (status, printed["outcome"], printed["simulated"]) == (1, "fail", True)
    expected = {"function": "81U", "quantity": "pickup", "value": None, "unit": "Hz"}
    expected |= {"low": 48.99, "high": 49.01, "uncertainty": 0, "outcome": "fail"}
    assert expected.items() <= printed["checks"][0].items()
    assert ET.parse(tmp_path / "junit.xml").find("testsuite").get("failures") == "3"
