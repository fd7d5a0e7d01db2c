"""The tables of a relay's result: short ones for the terminal, and full ones for the report."""

import math
from collections.abc import Iterator, Sequence

from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.plan import Plan, ratio_of
from hil.jobs.relay.shot import ShotRecord
from hil.results.document import Table, number

_COLUMNS = ("Check", "Expected", "Measured", "±", "Limits", "Outcome")
_COUNTS = {"trips": "trip", "shots": "seen"}  # units of what must not happen at all


def check_row(check: RelayCheck) -> tuple[str, ...]:
    """Return a check's name, expected and measured values, uncertainty, limits and outcome."""
    if check.unit in _COUNTS:
        return (
            check.name,
            "none",
            _COUNTS[check.unit] if check.value else "none",
            "",
            "",
            check.outcome,
        )
    expected = "" if check.expected is None else number(check.expected, 5)
    return check.name, expected, _measured(check), _uncertainty(check), check.limits, check.outcome


def brief(checks: Sequence[RelayCheck]) -> Iterator[Table]:
    for title, members in _by_subject(checks):
        yield Table(
            title, _COLUMNS, list(map(check_row, members)), _troubles(members), terminal_only=True
        )


def in_full(checks: Sequence[RelayCheck], plan: Plan) -> Iterator[Table]:
    has_ratios = plan.ct_ratio is not None or plan.vt_ratio is not None
    sides = (", primary", ", secondary") if has_ratios else ("",)
    columns = ("Check", *(f"{name}{side}" for name in ("Set", "Measured") for side in sides))
    columns += ("±", "Deviation", "Tolerance", "Outcome")
    for title, members in _by_subject(checks):
        rows = [_full_row(check, _factors(plan, check.unit)[-len(sides) :]) for check in members]
        yield Table(title, columns, rows, _troubles(members), html_only=True)


def _factors(plan: Plan, unit: str) -> tuple[float, float]:
    """Return what turns a value in the plan's terms into primary, and into secondary."""
    vt, ct = (
        math.nan if each is None else ratio_of(each) for each in (plan.vt_ratio, plan.ct_ratio)
    )
    ratio = {"V": vt, "A": ct, "ohm": vt / ct}.get(unit)
    if ratio is None:
        return math.nan, 1.0
    return (1.0, 1 / ratio) if plan.values == "primary" else (ratio, 1.0)


def _full_row(check: RelayCheck, factors: Sequence[float]) -> tuple[str, ...]:
    if check.unit in _COUNTS:
        name, none, seen, *_ = check_row(check)
        blank = [""] * (len(factors) - 1)
        return name, *blank, none, *blank, seen, "", "", "", check.outcome
    expected = math.nan if check.expected is None else check.expected
    set_to = [
        f"{number(expected * k, 5)} {check.unit}" * (not math.isnan(expected * k)) for k in factors
    ]
    measured_as = [_measured(check, k) * (not math.isnan(k)) for k in factors]
    deviation, tolerance = "", f"{check.limits} {check.unit}" * bool(check.limits)
    if not math.isnan(expected):
        in_percent = check.unit in ("V", "A", "ohm")
        scale, unit = (100 / expected, "%") if in_percent else (1.0, check.unit)
        if not math.isnan(check.value):
            places = 2 if in_percent else min(_places(check), 4)
            deviation = (
                f"{round(scale * (check.value - expected), places) + 0.0:+.{places}f} {unit}"
            )
        if check.low is not None and check.high is not None:
            under, over = (number(scale * abs(each - expected)) for each in (check.low, check.high))
            tolerance = f"±{over} {unit}" if under == over else f"−{under} / +{over} {unit}"
    uncertainty = f"{_uncertainty(check)} {check.unit}".strip() * (not math.isnan(check.value))
    return check.name, *set_to, *measured_as, uncertainty, deviation, tolerance, check.outcome


def _places(check: RelayCheck, factor: float = 1.0) -> int:
    """Return as many places as its uncertainty deserves."""
    if not factor * check.uncertainty > 0:
        return 4
    return min(5, max(0, -math.floor(math.log10(factor * check.uncertainty))))


def _measured(check: RelayCheck, factor: float = 1.0) -> str:
    if math.isnan(check.value):
        return "–"
    return f"{factor * check.value:.{_places(check, factor)}f} {check.unit}".strip()


def _uncertainty(check: RelayCheck) -> str:
    words = "" if math.isnan(check.value) else number(check.uncertainty, 2)
    if "e-" in words:
        return f"{check.uncertainty:.{-math.floor(math.log10(check.uncertainty))}f}"
    return words


def _by_subject(checks: Sequence[RelayCheck]) -> Iterator[tuple[str, list[RelayCheck]]]:
    def title(check: RelayCheck) -> str:
        is_step = check.function in ("sequence", "replay")
        return f"{check.function.capitalize()}: {check.element}" if is_step else check.element

    for each in dict.fromkeys(map(title, checks)):
        yield each, [check for check in checks if title(check) == each]


def _troubles(checks: Sequence[RelayCheck]) -> str:
    return "\n".join(
        f"{each.name}"
        + f" ({each.channel})" * bool(each.channel)
        + f": {each.note or each.statement}"
        for each in checks
        if each.outcome.exit_status
    )


def covered(lines: Sequence[str]) -> Table:
    by_subject: dict[str, list[str]] = {}
    for subject, _, what in (line.partition(": ") for line in lines):
        by_subject.setdefault(subject, []).append(what)
    return Table("Also covered", ("Of", "What"), [(k, " ".join(v)) for k, v in by_subject.items()])


def notes(checks: Sequence[RelayCheck]) -> Table:
    rows = [(each.element, each.name, each.note) for each in checks if each.note]
    return Table(
        "How each was measured", ("Element", "Check", "Note"), rows, html_only=True, detail=True
    )


def as_written(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_written, value))
    if isinstance(value, dict):
        return "; ".join(f"{key} = {as_written(each)}" for key, each in value.items())
    return f"{value:g}" if isinstance(value, float) else "" if value is None else str(value)


def settings(plan: Plan) -> Table:
    schemes = {"Breaker failure": plan.breaker_failure, "Recloser": plan.recloser}
    rows = [
        (
            name,
            as_written(
                each.model_dump(mode="json", exclude_unset=True, exclude={"function", "name"})
            ),
        )
        for name, each in (*((e.label, e) for e in plan.element), *schemes.items())
        if each
    ]
    system = plan.system()
    nominal = (
        f"Values are {plan.values}. Nominal: {plan.nominal_hz:g} Hz, "
        f"{system.nominal_voltage_v:g} V {plan.voltages}, "
        f"{system.nominal_current_a:g} A, in the order {plan.phase_order}."
    )
    return Table("Settings", ("Element", "As the plan states them"), rows, nominal, html_only=True)


def shots(records: Sequence[ShotRecord]) -> Table:
    rows = [(str(shot.number), shot.label, shot_answer(shot)) for shot in records]
    note = "Times count from the end of the pre-fault."
    return Table("Shots", ("No.", "Shot", "Contact"), rows, note, html_only=True, detail=True)


def shot_answer(shot: ShotRecord) -> str:
    edges = {"trip": shot.first("trip"), "release": shot.last_release}
    edges |= {name: shot.on(name).first("trip") for name in shot.contacts}
    times = [
        f"{what} at {edge.time_s - shot.bounds_s[0]:.4f} s" for what, edge in edges.items() if edge
    ]
    return ", ".join(times) or "no trip"
