"""Each phase by itself. A balanced shot trips on the best phase, and so hides a dead one.

A relay may measure between phases, or need all three, or have an element that the plan does not
list. Then it answers single phases in a way of its own, but alike on each. So the defect is a
phase that differs from the others.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Covered, Finding, Measured, NotTested, RelayCheck, withheld
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.inverse import Point, timer_runs
from hil.jobs.relay.pickup import just_inside, pulses
from hil.jobs.relay.testset import Refused, TestSet
from hil.jobs.relay.timing import Timing, measure_timing, timing_check, timing_levels

_ALIKE, _ALIKE_S = 0.1, 0.025  # by how much the times of healthy phases may differ


def phase_findings(
    test_set: TestSet, choices: Sequence[Sequence[Injection]], pickup: Measured | None
) -> Iterator[Finding]:
    """`pickup` is the balanced one, if it was measured and has passed."""
    names = ", ".join(each.label for each in choices[0])
    what = f"{choices[0][0].element.label} on each phase by itself ({names})"
    first = len(test_set.history)
    try:
        findings = list(_timed(test_set, choices, pickup, what))
    except Refused:
        findings = [NotTested(f"{what}: it is beyond the bench's limits.")]
    if any(isinstance(each, NotTested) for each in findings):  # then none of these had to trip
        test_set.history[first:] = [(replace(s, due=None), r) for s, r in test_set.history[first:]]
    yield from findings


def _timed(
    test_set: TestSet, choices: Sequence[Sequence[Injection]], pickup: Measured | None, what: str
) -> Iterator[Finding]:
    element, names = choices[0][0].element, ", ".join(each.label for each in choices[0])
    clear = (
        (phases, level)
        for phases in choices
        for level in timing_levels(phases[0])
        if not any(each.rival(level) for each in phases)
    )
    timed, level = next(clear, (None, 0.0))
    if timed is None:
        yield NotTested(f"{what}: another element of the plan trips first.")
        return
    timings = [measure_timing(test_set, each, level, 1) for each in timed]
    checks = [timing_check(test_set, each, pickup) for each in timings]
    wrong = [
        c for c in checks if c.outcome is Outcome.FAIL and (element.is_timed or math.isnan(c.value))
    ]
    near = timed[0].beyond(2 * timed[0].tolerance)
    if wrong and _only_some_trip_and_far_out(test_set, timings, near):
        yield from _compare_thresholds(test_set, timed, what, near)
    elif wrong and not _times_are_alike(timings):
        yield from (_differs(each) for each in wrong)
    elif wrong and timings[0].answered_s:
        yield NotTested(f"{what}: all trip alike, but not in its time. Another element may answer.")
    elif wrong:
        yield from _compare_thresholds(test_set, timed, what, level)
    elif element.is_timed and (unsure := [c for c in checks if c.outcome is Outcome.INCONCLUSIVE]):
        yield from unsure[: not _has_unsure_time(test_set, element.label)]
    elif pickup is None:
        yield Covered(
            element.label, f"Each of {names} trips by itself at {level:g} {element.unit}."
        )
    else:
        yield from _at_the_limit(test_set, [timed, *choices], timings, pickup.value, what)


def _only_some_trip_and_far_out(test_set: TestSet, timings: Sequence[Timing], near: float) -> bool:
    """A relay that measures between phases may pick up, on each, just about where it was timed."""
    tripped = [each for each in timings if each.answered_s]
    return (
        timings[0].injection.unit == "V"
        and 0 < len(tripped) < len(timings)
        and all(pulses(test_set, each.injection, each).answers(near) is False for each in tripped)
    )


def _has_unsure_time(test_set: TestSet, label: str) -> bool:
    return any(c.element == label and c.outcome is Outcome.INCONCLUSIVE for c in test_set.checks)


def _times_are_alike(timings: Sequence[Timing]) -> bool:
    times_s = [time_s for each in timings for time_s in each.answered_s]
    if len(times_s) < len(timings):
        return not times_s
    return max(times_s) - min(times_s) <= min(_ALIKE * max(times_s), 0.3) + _ALIKE_S


def _differs(check: RelayCheck) -> RelayCheck:
    note = f"{check.note.partition(' If ')[0]} This phase differs from the others.".strip()
    return check.model_copy(update={"note": note})


def _at_the_limit(
    test_set: TestSet,
    choices: Sequence[Sequence[Injection]],
    timings: Sequence[Timing],
    pickup: float,
    what: str,
) -> Iterator[Finding]:
    """Bracket each phase's pickup. Balanced shots show one that is too sensitive, but in a sum."""
    first, element = choices[0][0], choices[0][0].element
    own = first.uncertainty(test_set.accuracy, first.setting)
    inside, outside = (first.beyond(first.tolerance + side * own) for side in (-1, 1))
    outside += first.sign * (0.005 * first.setting if element.curve else 2 * first.resolution)

    def is_clear(each: Injection) -> bool:
        return pulses(test_set, each, None).approach.shot([outside], 0.0, "") is not None

    phases = next((each for each in choices if all(map(is_clear, each))), None)
    if phases is None:
        yield NotTested(f"The pickup of {what}: another element of the plan trips first.")
        return
    early = []
    for each, timing in zip(phases, timings, strict=True):
        if _is_early(test_set, each, timing):
            early.append(each)
        elif not (early or element.sums_phases):
            break
    if len(early) == len(phases):
        yield NotTested(f"The pickup of {what}: an element that the plan does not list answers.")
    elif early:
        yield early[0].subject().defect("phases", "It starts under its pickup, and others do not.")
    if early:
        return
    late = [
        (p, t)
        for p, t in zip(phases, timings, strict=True)
        if not _starts(test_set, p, inside, t, pickup)
    ]
    dead = [
        each for each, timing in late if pulses(test_set, each, timing).answers(outside) is False
    ]
    if len(dead) == len(phases):
        yield from _compare_thresholds(test_set, phases, f"The pickup of {what}", outside)
        return
    for each, _ in late:
        note = (
            f"No trip at {outside if each in dead else inside:.5g} {each.unit}, where others trip."
        )
        check = each.subject().defect("phases", note)
        yield check if each in dead else withheld(check, "Its pickup is at the limit of tolerance.")
    if not late:
        names = ", ".join(each.label for each in phases)
        yield Covered(
            element.label,
            f"Each of {names} starts by itself at {inside:.5g} {first.unit}, and trips in time.",
        )


def _is_early(test_set: TestSet, injection: Injection, timing: Timing) -> bool:
    """Whether it starts short of its tolerance band. On a curve, the trip would be long coming."""
    if just_inside(test_set, injection).value:
        return True
    element = injection.element
    if not (element.curve and element.sums_phases and timing.answered_s):
        return False
    own = injection.uncertainty(test_set.accuracy, injection.setting)
    level = injection.beyond(-1.1 * injection.tolerance - own)
    at = Point(level, element.expected_s(injection.limits[1]))
    known = Point(timing.level, timing.answered_s[0])
    return timer_runs(test_set, injection, at, known, timing.injection) is True


def _starts(
    test_set: TestSet, injection: Injection, level: float, timing: Timing, pickup: float
) -> bool:
    element = injection.element
    if element.curve and timing.answered_s:
        slowest_s = max(element.expected_s(level * k) for k in (1, element.threshold / pickup))
        known = Point(timing.level, timing.answered_s[0])
        if timer_runs(test_set, injection, Point(level, slowest_s), known, timing.injection):
            return True
    return pulses(test_set, injection, timing).answers(level) is True


def _compare_thresholds(
    test_set: TestSet, phases: Sequence[Injection], what: str, quiet: float
) -> Iterator[Finding]:
    """No phase trips at `quiet`. Find where the first does, and bracket the others there."""
    first, far = phases[0], phases[0].span[1]
    searches = [
        replace(pulses(test_set, each, None), resolution=each.tolerance / 2, limits=())
        for each in phases
    ]
    found = None if first.element.curve else searches[0].between(quiet, far)
    for each, search in zip(phases[1:], searches[1:], strict=True):
        if found is None:
            differs = not first.element.curve and search.answers(far) is True
        else:
            # Where one phase counts for a third of what is measured, so does its error.
            reach = first.sign * (found.uncertainty + 3 * first.tolerance)
            short, past = (
                min(max(found.value + k * reach, min(each.span)), max(each.span)) for k in (-1, 1)
            )
            differs = search.answers(short) is True or search.answers(past) is False
        if differs:
            note = f"Alone, it does not pick up where {first.label} does."
            yield each.subject().defect("phases", note)
            return
    how = f"each trips at about {found.value:.3g} {first.unit}" if found else "none trips there"
    yield NotTested(f"{what}: alone, {how}, as if the relay measured them together.")
