"""A suite's checks as tables, and its curves as plots with the limits drawn in."""

import math
from collections.abc import Iterator, Mapping, Sequence

from hil.checks.outcome import Outcome
from hil.jobs.comply.checks import ClassCheck, Curve
from hil.jobs.comply.limits import ERRORS, STEP_TESTS, PmuClass, Requirements, Test
from hil.jobs.comply.steps import STEPPED
from hil.jobs.comply.suite import Suite
from hil.results.document import Document, Plot, Section, Series, Table, number

_TITLES = {
    Test.FREQUENCY: ("frequency range", "frequency (Hz)"),
    Test.VOLTAGE: ("voltage magnitude", "magnitude (pu)"),
    Test.CURRENT: ("current magnitude", "magnitude (pu)"),
    Test.HARMONICS: ("harmonics", "order"),
    Test.OUT_OF_BAND: ("out-of-band interference", "interferer (Hz)"),
    Test.AM: ("amplitude modulation", "modulation (Hz)"),
    Test.PM: ("phase modulation", "modulation (Hz)"),
    Test.RAMP: ("frequency ramp", "time from the ramp's start (s)"),
    Test.MAGNITUDE_STEP: ("magnitude step", "time from the step (ms)"),
    Test.PHASE_STEP: ("phase step", "time from the step (ms)"),
}
_SHOWN_AS = {"Hz": ("mHz", 1e3), "s": ("ms", 1e3)}

# Errors are drawn on a logarithmic scale, from this share of the limit up.
_PLOT_FLOOR = 1e-4


def comply_document(
    estimator: str,
    suite: Suite,
    classes: Mapping[PmuClass, Outcome],
    checks: Sequence[ClassCheck],
    curves: Sequence[Curve],
) -> Document:
    sections: list[Section] = [_table(name, checks) for name in suite.classes if checks]
    for requirements in suite.requirements:
        sections += _plots(requirements, curves)
    verdicts = "; ".join(_verdict(name, outcome, checks) for name, outcome in classes.items())
    scope = "" if len(suite.tests) == len(Test) else " Only some tests were chosen."
    return Document(
        f"IEC/IEEE 60255-118-1 pre-compliance: {estimator}",
        f"{verdicts}. At {suite.conditions}.{scope}",
        sections,
    )


def shown(value: float, unit: str) -> str:
    """Write a figure with its unit, in mHz and ms where those read better."""
    if not math.isfinite(value):
        return "never" if unit == "s" else "–"
    unit, scale = _SHOWN_AS.get(unit, (unit, 1))
    return f"{number(round(value * scale, 4))} {unit}"


def named_tests(checks: Sequence[ClassCheck], outcome: Outcome) -> str:
    """List the tests in which some check had this outcome."""
    return ", ".join(dict.fromkeys(check.test for check in checks if check.outcome is outcome))


def _verdict(pmu_class: PmuClass, outcome: Outcome, checks: Sequence[ClassCheck]) -> str:
    own = [c for c in checks if c.pmu_class == pmu_class and c.outcome is not Outcome.DONE]
    if outcome is Outcome.ERROR:
        return f"{pmu_class} class was cut short"
    if failed := named_tests(own, Outcome.FAIL):
        return f"{pmu_class} class fails on {failed}"
    if unsure := named_tests(own, Outcome.INCONCLUSIVE):
        return f"{pmu_class} class is within the bench's uncertainty of a limit on {unsure}"
    if not own:
        return f"{pmu_class} class was not tested"
    short = ", but lacks points that a pass needs" if outcome is Outcome.INCONCLUSIVE else ""
    return f"{pmu_class} class meets all {len(own)} limits tested{short}"


def _table(pmu_class: PmuClass, checks: Sequence[ClassCheck]) -> Table:
    own = [check for check in checks if check.pmu_class == pmu_class]
    columns = {
        "Test": [check.test.value for check in own],
        "Quantity": [check.quantity for check in own],
        "Worst": [shown(check.value, check.unit) for check in own],
        "±": [shown(check.uncertainty, check.unit).replace("never", "–") for check in own],
        "Limit": ["–" if c.outcome is Outcome.DONE else shown(c.limit, c.unit) for c in own],
        "Margin": [_margin(check) for check in own],
        "At": [_place(check) for check in own],
        "Outcome": [check.outcome for check in own],
    }
    if len({check.channel for check in own}) > 2 or any(check.channel is None for check in own):
        columns["Quantity"] = [f"{c.quantity} {c.channel or ''}".strip() for c in own]
    if not any(check.uncertainty for check in own):
        del columns["±"]
    return Table(f"{pmu_class} class", list(columns), list(zip(*columns.values(), strict=True)))


def _margin(check: ClassCheck) -> str:
    if check.unusable_reports or check.outcome is Outcome.DONE or not math.isfinite(check.value):
        return "–"
    return f"{math.floor(round(check.margin_percent, 6))} %"


def _place(check: ClassCheck) -> str:
    if check.unusable_reports:
        return f"{check.worst_at}; {check.unusable_reports} invalid or missing"
    return check.worst_at


def _plots(requirements: Requirements, curves: Sequence[Curve]) -> Iterator[Plot]:
    groups: dict[tuple[Test, str], list[Curve]] = {}
    for curve in curves:
        if curve.pmu_class == requirements.pmu_class:
            groups.setdefault((curve.test, curve.quantity), []).append(curve)
    for (test, quantity), group in groups.items():
        title = f"{requirements.pmu_class} class, {_TITLES[test][0]}: {quantity}"
        draw = _stepped_plot if quantity == STEPPED else _error_plot
        yield draw(title, group, requirements)


def _error_plot(title: str, curves: Sequence[Curve], requirements: Requirements) -> Plot:
    test, quantity = curves[0].test, curves[0].quantity
    row = list(ERRORS).index(quantity)
    limit = requirements.error_limits(test)[row]
    assert limit is not None
    unit, scale = _SHOWN_AS.get(ERRORS[quantity], (ERRORS[quantity], 1))
    is_step = test in STEP_TESTS
    series = [
        Series(
            curve.series,
            [x * 1e3 for x in curve.x] if is_step else curve.x,
            [scale * max(y, _PLOT_FLOOR * limit) for y in curve.y],
            "line" if is_step or test is Test.RAMP else "points",
        )
        for curve in curves
    ]
    allowed_s = requirements.response_times_s[row]
    # A gap in a curve is an invalid report, which counts as over the limit.
    over_s = [x for c in curves for x, y in zip(c.x, c.y, strict=True) if not y <= limit]
    shaded = [(1e3 * min(over_s), 1e3 * (min(over_s) + allowed_s))] if is_step and over_s else []
    return Plot(
        title,
        _TITLES[test][1],
        f"{quantity} ({unit})",
        series,
        limits=[scale * limit],
        shaded=shaded,
        log_y=True,
        note=f"Shaded: the {shown(allowed_s, 's')} allowed over the limit." if shaded else "",
    )


def _stepped_plot(title: str, curves: Sequence[Curve], requirements: Requirements) -> Plot:
    overshoot, delay_ms = requirements.overshoot_percent, 1e3 * requirements.delay_s
    return Plot(
        title,
        _TITLES[curves[0].test][1],
        "share of the step (%)",
        [Series(c.series, [1e3 * x for x in c.x], [100 * y for y in c.y]) for c in curves],
        limits=[-overshoot, 100 + overshoot],
        shaded=[(-delay_ms, delay_ms)],
        note="Shaded: where it must pass 50 %.",
    )
