"""Operate times: repeated shots at different points on the wave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Measured, RelayCheck, remarked, withheld, worst
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.shot import Due, Shot, State
from hil.jobs.relay.testset import TestSet

_WATCH_S = 0.45  # for how long the fault outlasts the first trip, to show chatter


@dataclass(frozen=True)
class Timing:
    """The operate times at one level."""

    injection: Injection
    level: float
    times: tuple[Measured, ...]
    waited_s: float
    shots: tuple[int, ...]

    @property
    def answered_s(self) -> list[float]:
        return [time.value for time in self.times if not math.isnan(time.value)]


def patience_s(latest_s: float) -> float:
    """Return how long to wait for a trip, so that a slow relay's time is measured too."""
    return latest_s + min(2 * latest_s + 2, max(30, latest_s / 2))


def timing_level(injection: Injection) -> float | None:
    """Return a level well beyond the pickup, and clear of any faster element."""
    tolerance, room = injection.tolerance, None
    for distance in np.linspace(1.2 * tolerance, 2 * injection.overshoot, 50).tolist():
        level = injection.beyond(distance)
        if injection.room_s(level) < injection.element.latest_s(level):
            break
        room = distance
    if room is None:
        return None
    distance = max(room / 2, min(3 * tolerance, room - tolerance / 5), 1.1 * tolerance)
    return float(f"{injection.beyond(min(distance, injection.overshoot)):.6g}")


def timing_levels(injection: Injection) -> list[float]:
    """Return the levels at which it can be timed: for a curve, those of its multiples."""
    element = injection.element
    if not element.curve:
        return [level] if (level := timing_level(injection)) is not None else []
    levels = [multiple * element.pickup for multiple in sorted(set(element.multiples))]
    edge = injection.limits[1]
    return [each for each in levels if each > edge and not injection.rival(each)]


def timed_shot(injection: Injection, level: float, on_wave_deg: float = 0.0) -> Shot:
    """Return a step from healthy to a level, which waits for the trip."""
    latest_s = injection.element.latest_s(level)
    hold_s = min(patience_s(latest_s), injection.room_s(level))
    lead_in = injection.lead_in(level, hold_s)
    segments = (*injection.ramp_to(level), injection.hold(level, hold_s))
    return Shot(
        injection.title(f"time at {level:g} {injection.unit}, {on_wave_deg:.0f}° on the wave"),
        (*lead_in, State(segments, "trip", on_wave_deg, injection.contact)),
        injection.needs,
        spare_s=hold_s - latest_s,
        due=Due(injection, level, len(lead_in)),
    )


def measure_timing(
    test_set: TestSet, injection: Injection, level: float, repeats: int, *, first: bool = False
) -> Timing:
    """The `first` of an element shows most: its contact is watched longer, on a settled relay."""
    crossing_s = 0.0
    if slew := injection.slew_hz_per_s:
        crossing_s = abs(injection.setting - injection.span[0]) / slew
    times, waited_s = [], 0.0
    for repeat in range(repeats):
        shot = timed_shot(injection, level, 180 * repeat / repeats)
        if first and not repeat:
            shot = replace(
                shot, hold_s=_WATCH_S, prefault_s=test_set.settle_s * (not test_set.live)
            )
        record = test_set.play(shot).on(injection.contact)
        start_s, end_s = record.bounds_s[-2:]
        trip = record.first("trip")
        times.append(test_set.time_to(trip, start_s + crossing_s) if trip else Measured())
        waited_s = max(waited_s, end_s - start_s - crossing_s)
    numbers = tuple(record.number for _, record in test_set.history[-repeats:])
    return Timing(injection, level, tuple(times), waited_s, numbers)


def timing_check(test_set: TestSet, timing: Timing, pickup: Measured | None) -> RelayCheck:
    """Judge the repeat that came off worst."""
    injection, level, element = timing.injection, timing.level, timing.injection.element
    limits, expected_s = element.window_s(level), element.expected_s(level)
    level_uncertainty = injection.uncertainty(test_set.accuracy, level)
    shift_s, uncertainty_s, notes = 0.0, 0.0, []
    if element.curve:
        uncertainty_s = element.expected_s(level - level_uncertainty) - expected_s
        uncertainty_s = min(uncertainty_s, patience_s(expected_s))
    if slew := injection.slew_hz_per_s:
        if pickup is None or math.isnan(pickup.value):
            pickup = Measured(injection.setting, injection.tolerance)
        shift_s = element.sign * (pickup.value - injection.setting) / slew
        uncertainty_s = pickup.uncertainty / slew
        notes.append(f"From where a ramp of {slew:g} Hz/s crosses the pickup.")
    times = [Measured(t.value - shift_s, t.uncertainty + uncertainty_s) for t in timing.times]
    if any(time.value + time.uncertainty < 0 for time in times):
        limits = (limits[0] or 0.0, limits[1])  # a trip ahead of its cause meets no time limit
    answered_s = [time_s - shift_s for time_s in timing.answered_s]
    if missed := len(times) - len(answered_s):
        notes = [f"No trip within {timing.waited_s:.3g} s, in {missed} of {len(times)} shots."]
    elif len(times) > 1:
        notes.append(
            f"{len(times)} shots: {min(answered_s):.4f} to {max(answered_s):.4f} s, "
            f"mean {np.mean(answered_s):.4f} s."
        )
    chosen = worst(times, limits)
    measured = replace(chosen, note=" ".join(notes))
    at = f"{level / element.pickup:g} × pickup" if element.curve else f"{level:.4g} {element.unit}"
    check = injection.subject(at if element.curve or not injection.label else "").check(
        "operate_time",
        "s",
        measured,
        expected=expected_s if element.states_time else None,
        limits=limits,
    )
    if level_uncertainty > abs(level - injection.setting):
        check = withheld(check, "The level played may not have been beyond the pickup.")
    if check.outcome.exit_status:
        shots = [n for n, time in zip(timing.shots, times, strict=True) if time is chosen]
        check = check.model_copy(update={"shots": tuple(shots)})
    if not missed:
        check = check.model_copy(update={"point": (level, measured.value)})
    if check.outcome is Outcome.FAIL:
        check = remarked(check, _hint(timing, check))
    return test_set.advise(check, injection)


def _hint(timing: Timing, check: RelayCheck) -> str:
    """Name the key that would declare a habit which this looks like."""
    element, times_s = timing.injection.element, timing.answered_s
    if not times_s:
        return element.hint(math.nan, timing.injection.system)
    if not element.curve:
        return ""
    if check.value < (check.low or 0):
        return "If its timer runs back slowly, as a disc does, state 'reset_s'."
    flat = " or 'flat_above_multiple' if it goes flat" * (timing.level >= 15 * element.pickup)
    return f"State 'min_operate_s' if the curve has a floor{flat}." * (
        timing.level >= 4 * element.pickup
    )
