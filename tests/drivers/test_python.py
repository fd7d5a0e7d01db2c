"""A user's own source and acquirer."""

import sys
from pathlib import Path

import pytest

import hil
from tests.support import users_rig
from tests.support.benches import run_hil_json, steady, write
from tests.support.relay_bench import check_of, plan_of

RIG = Path(users_rig.__file__).read_text()
LIMITS = {"tve_percent": 0.1}


def rig(folder, source="", acquirer="", more="", code=RIG):
    write(folder, code, "my_rig.py")
    return write(
        folder,
        f'[source]\ndriver = "python"\nfactory = "my_rig:Source"\noptions = {{{source}}}\n'
        f'[acquirer]\ndriver = "python"\nfactory = "my_rig:Acquirer"\noptions = {{{acquirer}}}\n'
        + more,
    )


def calls_in(folder):
    return next(
        module.calls
        for module in list(sys.modules.values())
        if vars(module).get("__file__") == str(folder / "my_rig.py")
    )


def test_it_calibrates_and_then_runs_within_a_tenth_of_a_percent(tmp_path):
    bench = rig(tmp_path, acquirer="gain = 1.02")
    assert hil.run(steady(limits=LIMITS), bench, estimators="tone-fit").outcome == "fail"
    hil.calibrate(bench)
    result = hil.run(steady(limits=LIMITS), bench, estimators="tone-fit")
    assert (result.outcome, result.simulated) == ("pass", True)
    assert "±20 ppm" in result.bench["Frequency reference"]


def test_a_read_that_returns_nothing_or_one_sample_changes_no_result(tmp_path):
    usual, *others = (
        hil.run(steady(), rig(tmp_path, acquirer=f"sizes = {sizes}"), estimators="tone-fit")
        for sizes in ([600], [1], [0, 0, 7], [6000])
    )
    assert [each.estimators for each in others] == [usual.estimators] * 3


def test_it_serves_the_other_jobs(tmp_path):
    bench = rig(tmp_path)
    assert hil.check_compliance(bench=bench, classes=["P"], tests=["voltage"]).outcome == "pass"
    assert "outputs are off" in hil.safe(bench)
    assert hil.monitor_input(bench, duration_s=1.5).error.startswith("No signal")
    wired = '[channels.VA]\nscale = 40\n[relay]\ndriver = "wired"\n'
    wired += '[relay.contact]\nsense = "level"\ninput = 2'
    bench = rig(tmp_path, acquirer=f"trips_above_v = {70.3 * 2**0.5 / 40}", more=wired)
    result = hil.run_plan(plan_of('function = "59"\npickup = 70\ntests = ["pickup"]'), bench)
    assert check_of(result, "pickup").value == pytest.approx(70.3, abs=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "clock_tolerance_ppm, level_tolerance_percent = 20, 0.1",
            "",
            "lacks clock_tolerance_ppm, level",
        ),
        ("def stop", "def halt", r"lacks stop\(\)"),
        ("full_scale_v = 6000, 5.0\n", "full_scale_v = 6000, -5\n", "full_scale_v = -5"),
        ("dead_s=(0, 0)", "dead_s", "'options'"),
    ],
)
def test_what_it_lacks_is_bad_input_by_name(tmp_path, old, new, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run(steady(), rig(tmp_path, code=RIG.replace(old, new)))


def test_an_exception_names_the_users_line_and_leaves_the_outputs_off(tmp_path):
    result = hil.run(steady(), rig(tmp_path, acquirer="breaks_at_s = 2"))
    line = 1 + next(k for k, text in enumerate(RIG.splitlines()) if "beneath the driver" in text)
    assert result.outcome == "error"
    assert f"(my_rig.py, line {line})" in result.error
    assert calls_in(tmp_path)[:3] == ["play", "off", "stop"]


def test_an_exception_as_it_opens_is_a_bench_error(tmp_path):
    bench = rig(tmp_path, source="dead_s = 1")
    status, printed = run_hil_json("run", "steady", "--bench", bench)
    assert status == 3
    assert "my_rig.py, line" in printed["error"]


@pytest.mark.parametrize(
    ("returned", "message"), [("volts.T", "should be (2, n)"), ("volts * np.nan", "NaN")]
)
def test_samples_that_cannot_be_used_are_a_bench_error(tmp_path, returned, message):
    bench = rig(tmp_path, code=RIG.replace("self.gain * volts", returned))
    assert message in hil.run(steady(), bench).error
