import json
import math

import pytest

from drivers.errors import InputError
from hil.jobs.comply.limits import Requirements, Test
from hil.jobs.comply.points import points_of
from hil.jobs.comply.run import check_compliance
from hil.jobs.comply.suite import Suite
from hil.results.document import Plot
from hil.results.result import load_result, save_result

DEFECTS = "tests.support.defects:"


def by_name(result):
    return {(check.test, check.quantity): check for check in result.checks}


def quickly(estimator, *tests, **more):
    settings = {"sample_rate_hz": 960, "quick": True, "classes": "P"} | more
    return check_compliance(estimator, tests=tests or None, **settings)


@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize(("rate_hz", "snr_db"), [(720, None), (720, 70), (6000, None), (6000, 60)])
def test_the_default_passes_both_classes(nominal_hz, rate_hz, snr_db):
    quick = (rate_hz, snr_db) == (6000, None)  # the full grid with noise is the harder test
    result = check_compliance(
        nominal_hz=nominal_hz, sample_rate_hz=rate_hz, snr_db=snr_db, quick=quick
    )
    assert result.classes == {"P": "pass", "M": "pass"}
    assert {check.test for check in result.checks} == set(Test)


@pytest.mark.parametrize("rate_hz", [10, 12, 15, 20, 30, 60])
def test_the_reference_filters_meet_their_phasor_limits_at_every_rate(rate_hz):
    settings = {"phases": 3, "report_rate_hz": rate_hz}
    assert quickly("iec-p", **settings).outcome == "pass"
    checks = quickly("iec-m", classes="M", **settings).checks
    assert all(check.outcome == "pass" for check in checks if "FE" not in check.quantity)


@pytest.mark.parametrize(
    ("name", "pmu_class", "phases", "outcome", "figures"),
    [
        # The standard's reference model, written separately from its equations.
        ("iec-p", "P", 3, "pass", {"frequency TVE": 0.0018, "pm TVE": 0.036, "pm FE": 0.00073}),
        ("iec-p", "P", 1, "fail", {"frequency TVE": 0.044, "frequency FE": 0.032}),
        ("iec-m", "M", 3, "pass", {"frequency TVE": 0.073, "out-of-band FE": 0.007}),
        (
            "iec-m",
            "M",
            3,
            "pass",
            {"phase-step TVE response": 0.067, "phase-step FE response": 0.171},
        ),
        ("iec-m", "M", 1, "fail", {"frequency FE": 0.049, "phase-step FE response": math.inf}),
    ],
)
def test_the_suite_agrees_with_the_reference_model(name, pmu_class, phases, outcome, figures):
    result = check_compliance(name, classes=pmu_class, phases=phases, sample_rate_hz=960)
    assert result.outcome == outcome
    values = {f"{check.test} {check.quantity}": check.value for check in result.checks}
    assert {key: values[key] for key in figures} == pytest.approx(figures, rel=0.03)


def test_step_figures_match_the_arithmetic_of_a_one_cycle_window():
    checks = by_name(quickly("dft", "magnitude-step", "latency", phases=3, sample_rate_hz=6000))
    # TVE is over 1 % from a tenth of the way through the window until 0.09 of it is left.
    assert checks["magnitude-step", "TVE response"].value == pytest.approx(0.81 / 60, rel=0.02)
    assert checks["magnitude-step", "delay"].value < 1 / 6000
    assert checks["magnitude-step", "overshoot"].value < 1e-6
    assert checks["latency", "latency"].value == pytest.approx(1 / 60)


@pytest.mark.parametrize(
    ("defect", "pmu_class", "test", "quantity"),
    [
        (DEFECTS + "stretched_frequency", "P", "frequency", "FE"),
        (DEFECTS + "compressed", "P", "voltage", "TVE"),
        (DEFECTS + "compressed", "P", "current", "TVE"),
        (DEFECTS + "distorting", "M", "harmonics", "TVE"),
        ("dft", "M", "out-of-band", "TVE"),
        (DEFECTS + "flat_magnitude", "P", "am", "TVE"),
        (DEFECTS + "reversed_rocof", "P", "pm", "RFE"),
        (DEFECTS + "late_frequency", "P", "ramp", "FE"),
        (DEFECTS + "late_magnitude", "P", "magnitude-step", "delay"),
        (DEFECTS + "ringing_magnitude", "P", "magnitude-step", "overshoot"),
        (DEFECTS + "flat_magnitude", "P", "magnitude-step", "delay"),
        (DEFECTS + "late_angle", "P", "phase-step", "delay"),
        (DEFECTS + "late_angle", "P", "phase-step", "TVE response"),
        (DEFECTS + "ringing_angle", "P", "phase-step", "overshoot"),
        ("iec-m", "P", "phase-step", "FE response"),
        ("iec-m", "P", "phase-step", "RFE response"),
        (DEFECTS + "buffered", "P", "latency", "latency"),
    ],
)
def test_a_planted_defect_fails_its_test(defect, pmu_class, test, quantity):
    result = quickly(defect, test, classes=pmu_class)
    assert result.outcome == by_name(result)[test, quantity].outcome == "fail"


def test_latency_is_the_longest_wait_and_not_the_usual_one():
    # 23 samples of window, then up to 47 for a packet; reports 16 apart meet it 40 short.
    (check,) = quickly(DEFECTS + "buffered", "latency").checks
    assert check.value == pytest.approx((23 + 40) / 960)


@pytest.mark.parametrize("defect", ["invalid_once", "nan_once", "missing_once"])
def test_one_bad_report_fails(defect):
    result = quickly(DEFECTS + defect, "voltage")
    (check,) = result.checks
    assert (check.outcome, check.unusable_reports) == ("fail", 2)  # one at each of two points
    assert check.value < 0.01


def test_an_estimator_that_reports_nothing_passes_nothing(tmp_path):
    result = quickly(DEFECTS + "mute")
    assert {check.outcome for check in result.checks} == {"fail"}
    assert all(check["value"] is None for check in json.loads(result.to_json())["checks"])
    opened = load_result(save_result(result, tmp_path))
    assert "P class fails" in opened.document().summary


def test_a_factory_without_a_report_rate_is_scored_at_its_own_tags():
    result = quickly(DEFECTS + "every_sample", "frequency", "latency", phases=1)
    assert by_name(result)["latency", "latency"].value == pytest.approx(1 / 60)
    assert "not at k / 60 s" in result.warnings[0]


def test_the_noise_is_at_the_stated_snr():
    # A one-cycle DFT of N samples has an RMS TVE of σ·√(2/N); the worst of 120 is 2 to 3 times it.
    (check,) = quickly("dft", "voltage", snr_db=40).checks
    assert 1.8 < check.value / (100 * 0.01 / 0.8 * math.sqrt(2 / 16)) < 3


def test_what_was_not_tested_is_listed():
    listed = " ".join(quickly("dft", "harmonics", sample_rate_hz=720).not_tested)
    for words in ("order 6 to 50", "not chosen: frequency", "full grid"):
        assert words in listed


def test_m_class_cannot_pass_without_its_interference_test():
    result = quickly("tone-fit", "voltage", "out-of-band", classes="PM", report_rate_hz=120)
    assert result.classes == {"P": "pass", "M": "inconclusive"}


def test_every_plot_has_its_limit_drawn_in(tmp_path):
    result = load_result(save_result(quickly("dft", classes="PM"), tmp_path))
    plots = [section for section in result.document().sections if isinstance(section, Plot)]
    # Latency has no plot, and a step's delay and overshoot share one.
    assert len(plots) == len(result.checks) - 2 - 4
    assert all(plot.limits and plot.series for plot in plots)


@pytest.mark.parametrize(
    ("pmu_class", "rate_hz", "fe_hz", "rfe_hz_per_s"),
    [("P", 10, 0.03, 0.6), ("P", 60, 0.06, 2.3), ("M", 20, 0.24, 9.0), ("M", 60, 0.30, 14)],
)
def test_modulation_limits_round_to_the_published_table(pmu_class, rate_hz, fe_hz, rfe_hz_per_s):
    limits = Requirements(pmu_class, 60, rate_hz).error_limits(Test.PM)
    assert limits == pytest.approx((3, fe_hz, rfe_hz_per_s), rel=0.06)


def test_the_full_grid_spans_the_standards_ranges():
    points = points_of(Suite.checked(classes="M", nominal_hz=50, report_rate_hz=25), 0.1)

    def swept(test):
        return sorted({point.x for point in points if point.test == test})

    assert swept("frequency") == pytest.approx([45 + k / 10 for k in range(101)])
    assert swept("out-of-band") == [*range(10, 38), 37.5, 62.5, *range(63, 101)]
    assert swept("am") == pytest.approx([0.1, *(k / 5 for k in range(1, 26))])
    for point in (point for point in points if point.test in ("frequency", "am")):
        assert point.scored_s[1] - point.scored_s[0] >= max(5, 2 / point.x) - 1e-9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "iec_p"}, "Did you mean 'iec-p'"),
        ({"tests": ["rmap"]}, "Did you mean 'ramp'"),
        ({"classes": "X"}, "no class 'X'"),
        ({"nominal_hz": 55}, "50 or 60"),
        ({"nominal_hz": 50, "report_rate_hz": 60}, "10, 25, 50, 100"),
        ({"sample_rate_hz": math.nan}, "sample rate"),
        ({"phases": 2}, "1 or 3"),
        ({"snr_db": math.nan}, "SNR"),
        ({"seed": -1}, "seed"),
        ({"classes": "P", "tests": ["out-of-band"], "quick": True}, "M class only"),
    ],
)
def test_bad_input_says_what_is_allowed(settings, message):
    with pytest.raises(InputError, match=message):
        check_compliance(**settings)
