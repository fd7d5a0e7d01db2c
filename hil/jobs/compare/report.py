"""A comparison as tables and plots."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from hil.checks.outcome import Outcome
from hil.jobs.compare.cost import BLOCK_S
from hil.jobs.compare.entry import Entry
from hil.jobs.compare.noise import (
    OFF_NOMINAL_HZ,
    RUN_S,
    SCORED_FROM_S,
    SNRS_DB,
    least_fe_hz,
    least_tve_percent,
)
from hil.jobs.compare.trust_report import trust_tables
from hil.jobs.comply.checks import ClassCheck, gravest
from hil.jobs.comply.limits import ERRORS, STEP_TESTS, Test
from hil.jobs.comply.report import named_tests, shown
from hil.jobs.comply.suite import Suite
from hil.results.document import Document, Plot, Section, Series, Table, number

Entries = Mapping[str, Entry]

_BOUND_CYCLES = (3, 12)
_ERROR_TESTS = (Test.FREQUENCY, Test.HARMONICS, Test.OUT_OF_BAND, Test.AM, Test.PM, Test.RAMP)
_MARKS = "* over the limit.  ! some reports were invalid or missing, which fails."


def compare_document(entries: Entries, suite: Suite, runs: int) -> Document:
    sections: list[Section] = [
        _ranking(entries),
        *(_worst_errors(entries, quantity) for quantity in ERRORS),
        _steps(entries),
        *trust_tables(entries, runs),
        _noise_table(entries, suite, runs),
        _failures(entries),
        *_noise_plots(entries, suite),
        _trade_off(entries),
    ]
    both = [name for name, e in entries.items() if set(e.classes.values()) == {Outcome.PASS}]
    summary = f"Passing both classes: {', '.join(both) or 'none'}. At {suite.conditions}."
    return Document("Estimators side by side", summary, sections)


def _worst(entry: Entry, pmu_class: str, tests: Sequence[Test], quantity: str) -> ClassCheck | None:
    own = [
        check
        for check in entry.checks
        if (check.pmu_class, check.quantity) == (pmu_class, quantity) and check.test in tests
    ]
    return gravest(own) if own else None


def _cell(check: ClassCheck | None) -> str:
    if check is None:
        return "–"
    mark = "!" if check.unusable_reports else "" if check.outcome is Outcome.PASS else "*"
    return shown(check.value, check.unit).split()[0] + mark


def _side_by_side(
    title: str, entries: Entries, columns: Mapping[str, Callable[[Entry], ClassCheck | None]]
) -> Table:
    """Return a row of checks for each estimator under a row of limits, for the checks made."""
    first = next(iter(entries.values()))
    made = {name: check for name, pick in columns.items() if (check := pick(first))}
    limits = ["(limit)", *(shown(check.limit, check.unit).split()[0] for check in made.values())]
    rows = [[name, *(_cell(columns[c](entry)) for c in made)] for name, entry in entries.items()]
    return Table(title, ["Estimator", *made], [limits, *rows], note=_MARKS)


def _ranking(entries: Entries) -> Table:
    rows = [
        [
            name,
            entry.classes["P"],
            entry.classes["M"],
            f"{entry.limits_met}/{len(entry.checks)}",
            f"{entry.disturbances_met}/{len(entry.disturbances)}" if entry.disturbances else "–",
            _cell(_worst(entry, "P", [Test.LATENCY], "latency")),
            number(100 * entry.core_share, 2),
        ]
        for name, entry in entries.items()
    ]
    return Table(
        "Ranking",
        [
            "Estimator",
            "P class",
            "M class",
            "Limits met",
            "Disturbances met",
            "Latency (ms)",
            "CPU (% of a core)",
        ],
        rows,
        note="The order is by limits and disturbances met, together.  "
        f"* over the P class limit. CPU is for one live stream in {BLOCK_S:g} s blocks.",
    )


def _worst_errors(entries: Entries, quantity: str) -> Table:
    columns = {
        test.value: partial(_worst, pmu_class="M", tests=[test], quantity=quantity)
        for test in _ERROR_TESTS
    }
    unit = shown(1, ERRORS[quantity]).split()[1]
    return _side_by_side(f"Worst {quantity} ({unit}), M class", entries, columns)


def _steps(entries: Entries) -> Table:
    names = {f"{error} (ms)": f"{error} response" for error in ERRORS}
    names |= {"delay (ms)": "delay", "overshoot (%)": "overshoot"}
    columns = {
        name: partial(_worst, pmu_class="P", tests=STEP_TESTS, quantity=quantity)
        for name, quantity in names.items()
    }
    return _side_by_side("Worst step response, P class", entries, columns)


def _failures(entries: Entries) -> Table:
    def failed(entry: Entry, pmu_class: str) -> str:
        own = [check for check in entry.checks if check.pmu_class == pmu_class]
        return named_tests(own, Outcome.FAIL) or "none"

    rows = [[name, failed(entry, "P"), failed(entry, "M")] for name, entry in entries.items()]
    return Table("Tests failed", ["Estimator", "P class", "M class"], rows)


def _bound_spans_s(suite: Suite) -> dict[str, float]:
    spans_s = {f"{cycles} cycles": cycles / suite.nominal_hz for cycles in _BOUND_CYCLES}
    return spans_s | {f"{RUN_S:g} s": RUN_S}


def _noise_table(entries: Entries, suite: Suite, runs: int) -> Table:
    rows = [
        [name, *(number(1e3 * e.fe_hz) + ("!" if e.valid_share < 1 else "") for e in entry.noise)]
        for name, entry in entries.items()
    ]
    rows += [
        [f"(bound, {name})", *(number(1e3 * least_fe_hz(suite, db, span_s)) for db in SNRS_DB)]
        for name, span_s in _bound_spans_s(suite).items()
    ]
    return Table(
        "RMS FE (mHz) against SNR",
        ["Estimator", *(f"{db} dB" for db in SNRS_DB)],
        rows,
        note=f"{runs} steady signals within {OFF_NOMINAL_HZ:g} Hz of nominal, from "
        f"{SCORED_FROM_S:g} to {RUN_S:g} s. The bounds are Cramér-Rao's, for an estimator that "
        "sees that much of the signal.  ! some reports were invalid, and are left out.",
    )


def _noise_plots(entries: Entries, suite: Suite) -> Iterator[Plot]:
    spans_s = _bound_spans_s(suite)
    for quantity, unit, scale, field, least in (
        ("FE", "mHz", 1e3, "fe_hz", least_fe_hz),
        ("TVE", "%", 1, "tve_percent", least_tve_percent),
    ):
        series = [
            Series(name, SNRS_DB, [scale * getattr(e, field) for e in entry.noise], "line+points")
            for name, entry in entries.items()
        ]
        series += [
            Series("", SNRS_DB, [scale * least(suite, db, span_s) for db in SNRS_DB], "truth")
            for span_s in spans_s.values()
        ]
        yield Plot(
            f"RMS {quantity} against SNR",
            "SNR (dB)",
            f"{quantity} ({unit})",
            series,
            log_y=True,
            note=f"Grey, from the top: the Cramér-Rao bound for {', '.join(spans_s)}.",
        )


def _trade_off(entries: Entries) -> Plot:
    """Draw the two demands that pull against each other: P class speed and M class rejection."""
    series, limits = [], []
    for name, entry in entries.items():
        speed = _worst(entry, "P", STEP_TESTS, "TVE response")
        rejection = _worst(entry, "M", [Test.OUT_OF_BAND], "TVE")
        if speed and rejection and math.isfinite(speed.value + rejection.value):
            series.append(Series(name, [1e3 * speed.value], [max(rejection.value, 1e-3)], "points"))
            limits = [1e3 * speed.limit, rejection.limit]
    return Plot(
        "Speed against rejection",
        "TVE response to a step (ms)",
        "out-of-band TVE (%)",
        series,
        limits=limits[1:],
        shaded=[(0, limit) for limit in limits[:1]],
        log_y=True,
        note="Shaded: fast enough for P class. Below the line: selective enough for M class. "
        "An estimator with no figure for either is left out.",
    )
