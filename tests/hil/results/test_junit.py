"""Every job gives its verdict as checks, and any result can be written as JUnit."""

import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

import hil
from tests.support.benches import run_hil_json, sim_bench, steady, write

KEYS = {"quantity", "value", "unit", "low", "high", "uncertainty", "outcome", "channel"}
SCENARIO = "[limits]\ntve_percent = 1\n[[segment]]\nduration_s = 1"


def suite_of(result, folder):
    hil.write_junit(result, folder / "junit.xml")
    return ET.parse(folder / "junit.xml").find("testsuite")


def test_a_failed_check_names_its_channel(tmp_path):
    scenario = steady(channels=["VA", "VB", "VC"], limits={"tve_percent": 1})
    result = hil.run(scenario, sim_bench(gain=[1, 1.02, 1]), estimators="tone-fit")
    (failed,) = (check for check in result.checks if check.outcome == "fail")
    assert (failed.channel, failed.value, failed.high) == ("VB", pytest.approx(2, abs=0.01), 1)
    assert "on VB" in result.document().summary
    (failure,) = suite_of(result, tmp_path).findall("testcase/failure")
    assert "on VB" in failure.get("message")


def test_run_score_and_comply_print_checks_and_take_junit(tmp_path):
    write(tmp_path, SCENARIO, "tve.toml")
    for words in (
        ("run", "tve.toml", "--estimator", "dft", "--out", "saved"),
        ("score", "saved", "--estimator", "dft"),
        ("comply", "--quick", "--class", "P", "--test", "voltage"),
    ):
        status, printed = run_hil_json(*words, "--junit", "junit.xml", cwd=tmp_path)
        assert (status, printed["outcome"]) == (0, "pass")
        assert all(check.keys() >= KEYS for check in printed["checks"])
        suite = ET.parse(tmp_path / "junit.xml").find("testsuite")
        assert int(suite.get("tests")) - len(printed["not_tested"]) == len(printed["checks"]) > 0
    assert printed["checks"][0].keys() >= {"limit", "margin_percent", "pmu_class", "worst_at"}


@pytest.mark.parametrize(
    ("outcome", "tag"), [("fail", "failure"), ("inconclusive", "failure"), ("error", "error")]
)
def test_a_result_saved_with_no_checks_is_never_written_as_a_pass(tmp_path, outcome, tag):
    saved = hil.load_result(Path(__file__).parents[3] / "fixtures" / "runs" / "format-1")
    changed = saved.model_copy(update={"outcome": hil.Outcome(outcome)})
    assert not saved.checks
    assert len(suite_of(changed, tmp_path).findall(f"testcase/{tag}")) == 1
