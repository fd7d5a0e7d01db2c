"""Operate times: repeated shots at different points on the wave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.jobs.relay.axes import Axis, Frequency
from hil.jobs.relay.checks import Measured, RelayCheck, withheld, worst
from hil.jobs.relay.shot import Shot, State, segment
from hil.jobs.relay.tester import Tester
from hil.scenarios.model import Segment

_LONGEST_RELEASE_S = 3.0


@dataclass(frozen=True)
class Timing:
    """The operate times at one level, and the longest that the contact took to release."""

    level: float
    times: tuple[Measured, ...]
    waited_s: float
    release_s: float | None  # None if it was not watched for; infinite if it did not come

    @property
    def answered_s(self) -> list[float]:
        return [time.value for time in self.times if not math.isnan(time.value)]


def patience_s(latest_s: float) -> float:
    """Return how long to wait for a trip, so that a slow relay's time is measured too."""
    return latest_s + min(2 * latest_s + 2, max(30, latest_s / 2))


def timing_level(axis: Axis) -> float | None:
    """Return a level well beyond the pickup, and clear of any faster element."""
    room = None
    for distance in np.linspace(1.2 * axis.tolerance, 2 * axis.overshoot, 50).tolist():
        level = axis.beyond(distance)
        if axis.room_s(level) < axis.element.latest_s(level):
            break
        room = distance
    if room is None:
        return None
    distance = max(
        room / 2, min(3 * axis.tolerance, room - axis.tolerance / 5), 1.1 * axis.tolerance
    )
    return float(f"{axis.beyond(min(distance, axis.overshoot)):.6g}")


def measure_timing(
    tester: Tester, axis: Axis, level: float, repeats: int, *, with_release: bool
) -> Timing:
    element = axis.element
    latest_s = element.latest_s(level)
    hold_s = min(patience_s(latest_s), axis.room_s(level))
    ramp: tuple[Segment, ...] = ()
    crossing_s = 0.0
    if isinstance(axis, Frequency) and (slew := axis.slew_hz_per_s):
        ramp = (axis.slope(axis.span[0], level, abs(level - axis.span[0]) / slew),)
        crossing_s = abs(axis.setting - axis.span[0]) / slew
    lead_in = axis.lead_in(level, hold_s)
    healthy = State((segment(axis.plan, _LONGEST_RELEASE_S),), until="release")
    times, releases_s, waited_s = [], [], hold_s
    for repeat in range(repeats):
        # Once only: a change of state is slower than switching off, and prolongs the fault.
        watches_release = with_release and tester.live and not repeat
        on_wave_deg = 180 * repeat / repeats
        fault = State((*ramp, axis.hold(level, hold_s)), "trip", on_wave_deg)
        shot = Shot(
            axis.title(f"time at {level:g} {element.unit}, {on_wave_deg:.0f}° on the wave"),
            (*lead_in, fault, *[healthy] * watches_release),
            axis.needs,
            spare_s=hold_s - latest_s,
        )
        record = tester.play(shot)
        start_s, end_s = record.bounds_s[len(lead_in) :][:2]
        trip = record.first("trip")
        if trip is None or trip.time_s >= end_s:
            times.append(Measured())
            waited_s = end_s - start_s - crossing_s
            continue
        times.append(tester.accuracy.time_to(trip, start_s + crossing_s))
        if watches_release:
            stuck = record.tripped_at(record.bounds_s[-1])
            releases_s.append(
                math.inf if stuck else record.time_to("release", len(lead_in) + 1) or 0
            )
    return Timing(level, tuple(times), waited_s, max(releases_s, default=None))


def timing_check(tester: Tester, axis: Axis, timing: Timing, pickup: Measured | None) -> RelayCheck:
    """Judge the repeat that came off worst."""
    element, level = axis.element, timing.level
    limits, expected_s = element.window_s(level), element.expected_s(level)
    level_uncertainty = tester.accuracy.of_level(axis, level)
    shift_s, uncertainty_s, notes = 0.0, 0.0, []
    if element.curve:
        uncertainty_s = min(
            element.expected_s(level - level_uncertainty) - expected_s, timing.waited_s
        )
    if slew := axis.slew_hz_per_s:
        if pickup is None or math.isnan(pickup.value):
            pickup = Measured(axis.setting, axis.tolerance)
        shift_s = element.sign * (pickup.value - axis.setting) / slew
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
    measured = replace(worst(times, limits), note=" ".join(notes))
    at = f"{level / axis.setting:g} × pickup" if element.curve else f"{level:.4g} {element.unit}"
    check = axis.subject(at if element.curve or not axis.label else "").check(
        "operate_time",
        "s",
        measured,
        expected=expected_s if element.states_time else None,
        limits=limits,
    )
    if level_uncertainty > abs(level - axis.setting):
        check = withheld(check, "The level played may not have been beyond the pickup.")
    if element.unit == "A":
        check = check.model_copy(update={"point": (level, measured.value)} if not missed else {})
    return tester.accuracy.advise(check, axis)
