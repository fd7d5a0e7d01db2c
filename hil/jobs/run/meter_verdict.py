"""A meter's checks in a run, and its place in the run's result."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hil.checks.accuracy import ERRORS
from hil.checks.check import Check
from hil.checks.outcome import Outcome, judge, overall
from hil.jobs.run.meter_score import MeterScore
from hil.jobs.run.result import METER, EstimatorScore, MeterSummary, RunResult, WorstErrors
from hil.loop.meter.latency import HINT
from hil.loop.meter.sift import BETWEEN_PHASES, Counts, between_phases_limit_deg

_WORST = [name.removeprefix("max_") for name in WorstErrors.model_fields]
_UNSEEN = "No reading could be judged on it: see what was not tested."


def with_meter(result: RunResult, score: MeterScore, also_deciding: tuple[str, ...]) -> RunResult:
    """Add the meter, first. It decides the verdict, with any estimator that the user named."""
    known, counts = score.known, _counts(score)
    checks = [] if result.error else list(_checks(score, counts))
    if not result.complete:
        stopped = {"outcome": Outcome.INCONCLUSIVE, "note": "The run was stopped before its end."}
        checks = [check.model_copy(update=stopped) for check in checks]
    worst = {n: np.nan * each if result.error else each for n, each in score.worst.items()}
    meter = EstimatorScore(
        **{f"max_{name}": np.fmax.reduce(worst[name]) for name in _WORST},
        outcome=Outcome.ERROR if result.error else overall(check.outcome for check in checks),
        remark=f"of its readings, {counts.flaws}" * bool(counts.flaws),
        scored=counts.readings,
        invalid=counts.flagged + counts.invalid,
        channels={
            stream: WorstErrors(**{f"max_{name}": worst[name][row] for name in _WORST})
            for row, stream in enumerate(score.streams)
            if stream in known.reported or not (row or known.reported)
        },
    )
    scores, deciding = {METER: meter} | result.estimators, (METER, *also_deciding)
    summary = MeterSummary(
        counts=counts,
        report_rate_hz=1 / score.interval_s if score.interval_s else math.nan,
        latency_s=_latency_s(score)[0],
        latency_uncertainty_s=_latency_s(score)[1],
        settling_s=score.spans.settling_s if score.spans else math.nan,
        max_angle_between_phases_deg=np.fmax.reduce(worst[BETWEEN_PHASES]),
    )
    return result.model_copy(
        update={
            "outcome": overall(scores[name].outcome for name in deciding),
            "estimators": scores,
            "decided_by": deciding,
            "checks": (*checks, *(c for c in result.checks if c.subject in also_deciding)),
            "traces": result.traces and {METER: score.trace()} | result.traces,
            "uncertainty": result.uncertainty and known.uncertainty,
            "warnings": (*result.warnings, *known.warnings),
            "not_tested": (*_not_tested(score), *result.not_tested),
            "bench": result.bench | known.facts,
            "meter": summary,
        }
    )


def _counts(score: MeterScore) -> Counts:
    """Readings from before it was ready count only once it has had the time that it was given."""
    is_overdue = score.known.start_up_s is not None or math.isinf(score.ready_s)
    return score.counts + score.while_starting if is_overdue else score.counts


def _latency_s(score: MeterScore) -> tuple[float, float]:
    if not (score.known.clock and score.counts.readings):
        return math.nan, 0.0
    return score.latency.measured_s(score.counts.readings)


def _not_tested(score: MeterScore) -> Iterator[str]:
    yield from score.known.not_tested
    scenario = score.truth.scenario
    frequency_hz = score.truth.at(np.linspace(0, scenario.duration_s, 999)).frequency_hz
    if np.abs(frequency_hz - scenario.nominal_hz).max() <= (scenario.limits.fe_hz or -1):
        yield "Whether the meter follows the frequency, which never leaves nominal in this run."
    if score.spans and score.spans.changing:
        yield f"The meter in {_segments(score.spans.changing)}, where the signal is not steady."


def _segments(numbers: list[int]) -> str:
    return f"segment{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:12]))}"


def _checks(score: MeterScore, counts: Counts) -> Iterator[Check]:
    known, scenario = score.known, score.truth.scenario
    if not scenario.has_limits:
        return
    for name, limit in scenario.limits:
        if limit is not None:
            yield from (_phasor_checks if name == "tve_percent" else _rate_checks)(
                score, name, limit
            )
    outcome, note = _verdict_on_readings(score, counts)
    flawed = sum(count for name, count in counts if name != "readings") + score.clock_flagged
    check = partial(Check, subject=METER)
    yield check(
        quantity="unusable_readings", value=flawed, unit="", high=0, outcome=outcome, note=note
    )
    if known.max_latency_s:
        value_s, own_s = _latency_s(score)
        hint = HINT * bool(known.arrival_window_s)
        yield _judged("latency_s", value_s, "s", known.max_latency_s, own_s, hint=hint)
    if known.wrong_seconds:
        outcome, note = known.verdict_on_seconds
        yield check(
            quantity="whole_seconds",
            value=known.wrong_seconds,
            unit="s",
            outcome=outcome,
            note=note,
        )


def _judged(
    quantity: str,
    value: float,
    unit: str,
    limit: float,
    uncertainty: float,
    channel: str | None = None,
    hint: str = "",
) -> Check:
    """What could not be measured is inconclusive. Unusable readings have a check of their own."""
    outcome = judge(value, high=limit, uncertainty=uncertainty)
    note = hint * (outcome is Outcome.INCONCLUSIVE)
    if math.isnan(value):
        outcome, note = Outcome.INCONCLUSIVE, _UNSEEN
    return Check(
        subject=METER,
        channel=channel,
        quantity=quantity,
        value=value,
        unit=unit,
        high=limit,
        uncertainty=uncertainty,
        outcome=outcome,
        note=note,
    )


def _rate_checks(score: MeterScore, name: str, limit: float) -> Iterator[Check]:
    known, value = score.known, score.worst[name][0]
    uncertainty, hint = getattr(known.uncertainty, name), ""
    if name == "fe_hz" and uncertainty and not known.clock:
        hint = "To narrow the uncertainty, check the source's clock: hil calibrate --clock host"
    # A coarse reading can be right by luck, and hide an error of half its step.
    if name == "fe_hz" and value <= limit < known.frequency_step_hz / 2:
        uncertainty += known.frequency_step_hz / 2
        hint = f"It reports in steps of {known.frequency_step_hz:g} Hz, too coarse for this limit."
    yield _judged(name, value, ERRORS[name], limit, uncertainty, hint=hint)


def _phasor_checks(score: MeterScore, name: str, limit: float) -> Iterator[Check]:
    """Without TVE, errors of magnitude and between phases can still show that it is too large."""
    known, own = score.known, score.known.uncertainty.tve_percent
    quantity = name if known.has_tve else "magnitude_error_percent"
    judged = [
        known.settled(
            _judged(quantity, value, "%", limit, own, stream),
            score.worst["magnitude_error_percent"][row],
        )
        for row, stream in enumerate(score.streams)
        if not math.isnan(value := score.worst[quantity][row])
    ]
    yield from judged
    if known.has_tve and judged:
        for kind in known.unjudged_kinds(score.truth.channels):
            note = f"No {kind} was judged: see what was not tested, or play no {kind}."
            yield _judged(name, math.nan, "%", limit, 0.0).model_copy(update={"note": note})
        return
    if not math.isnan(between_deg := np.fmax.reduce(score.worst[BETWEEN_PHASES])):
        limit_deg = between_phases_limit_deg(limit)
        yield _judged(BETWEEN_PHASES, between_deg, "°", limit_deg, known.angle_uncertainty_deg)
    yield _judged(name, math.nan, "%", limit, 0.0)


def _verdict_on_readings(score: MeterScore, counts: Counts) -> tuple[Outcome, str]:
    known, scenario = score.known, score.truth.scenario
    flag = f" Its last flag: {known.flag}." * bool(counts.flagged or score.clock_flagged)
    if counts.model_copy(update={"damaged": 0}).flaws:
        return Outcome.FAIL, f"Of its readings: {counts.flaws}.{flag}"
    if math.isinf(score.ready_s):
        hint = " Check its time stamps too: none may lie in the future." * known.has_stamps
        return (
            Outcome.FAIL,
            f"It made no usable reading. If it starts slowly, state start_up_s.{hint}",
        )
    if score.while_starting.readings or score.ready_s > scenario.lock_on_s + 2 * score.interval_s:
        note = f"Its first usable reading was at {score.ready_s:.2f} s."
        if known.start_up_s is not None:
            return Outcome.FAIL, f"{note} That is later than start_up_s allows."
        return Outcome.INCONCLUSIVE, f"{note} To give it longer, state start_up_s in [meter]."
    if counts.damaged:
        return Outcome.INCONCLUSIVE, f"{counts.damaged} were damaged on the way. Check the link."
    if score.clock_flagged:
        return Outcome.INCONCLUSIVE, f"It flags its own time.{flag} Lock its clock."
    if unseen := score.unseen_segments:
        return Outcome.INCONCLUSIVE, (
            f"It gave no settled reading in {_segments(unseen)}. Play that for longer."
        )
    if score.spans and score.spans.wrong_until_s > scenario.lock_on_s + 2 * score.interval_s:
        return Outcome.INCONCLUSIVE, (
            "It was still wrong after its warm-up. To give it longer, state start_up_s in [meter]."
        )
    if score.spans and (erratic := score.spans.erratic):
        return Outcome.INCONCLUSIVE, (
            f"Its error grew again before it settled in {_segments(erratic)}. "
            "For a verdict, state settling_s in [meter]."
        )
    if untimed := score.untimed_segments:
        return Outcome.INCONCLUSIVE, (
            f"The signal changes in {_segments(untimed)}, where only readings with usable time "
            "stamps can be judged. For a verdict, play steady segments alone."
        )
    return Outcome.PASS, ""
