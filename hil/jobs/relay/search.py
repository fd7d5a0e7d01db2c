"""Finding the level at which the contact changes, by staircase ramps or by pulses.

A ramp needs one operation of the relay for each pass, which suits a long delay. Pulses need many,
but each is too short for a slower stage to trip, and they assume nothing of the relay's timer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.jobs.relay.checks import Measured
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.shot import Shot, ShotRecord, State, Until
from hil.jobs.relay.testset import TestSet

_STEPS = 40
_WIDENING = 1.5  # the next pass covers this many times the last one's uncertainty
_SPARE_STEPS = 4  # by which a control outlasts its ramp
_CONTROL_MARGIN = 3  # resolutions
_GALLOP = 4
_FINER_AT_A_LIMIT = 8


@dataclass(frozen=True)
class Approach:
    """How levels are put to the relay: towards its pickup, or from a trip towards its drop-off."""

    injection: Injection
    until: Until
    hold_s: float  # for how long the last level is held, if nothing else is in the way
    least_hold_s: float
    tripping: tuple[float, float] | None = None  # the level and the time that trip it first

    @property
    def direction(self) -> int:
        return self.injection.sign * (1 if self.until == "trip" else -1)

    def shot(self, levels: Sequence[float], dwell_s: float, what: str) -> Shot | None:
        """Return a staircase, or a pulse if it has one level. None if another element is faster."""
        injection = self.injection
        start = self.tripping[0] if self.tripping else injection.span[0]
        steps = tuple(injection.hold(level, dwell_s) for level in levels[:-1])
        room_s = self._room_s(levels) - dwell_s * len(steps)
        glide = injection.glide(start, levels[0])
        glide_s = sum(each.duration_s for each in glide)
        if not injection.slew_hz_per_s and room_s < glide_s + self.hold_s:
            glide = ()  # there is no time for it
        elif (
            self.tripping or not injection.slew_hz_per_s
        ):  # a slew from nominal is already allowed for
            room_s -= glide_s
        if room_s < self.least_hold_s:
            return None
        hold_s = min(self.hold_s, room_s)
        segments = (*glide, *steps, injection.hold(levels[-1], hold_s))
        last = State(segments, self.until, contact=injection.contact)
        opening = self._opening(levels[-1], hold_s)
        due = injection.due(levels[-1], len(opening), last.duration_s - hold_s)
        if due and steps:
            due = replace(due, is_staircase=True)
        if self.tripping:
            due = injection.due(self.tripping[0], 0, opening[0].duration_s - self.tripping[1])
        words = " to ".join(dict.fromkeys(f"{level:.7g}" for level in (levels[0], levels[-1])))
        return Shot(
            injection.title(f"{'drop-off ' * bool(self.tripping)}{what} {words} {injection.unit}"),
            (*opening, last),
            injection.needs,
            spare_s=0.0 if self.tripping else hold_s - self.least_hold_s,
            due=due,
        )

    def _opening(self, level: float, hold_s: float) -> tuple[State, ...]:
        injection = self.injection
        if self.tripping is None:
            return injection.lead_in(level, hold_s)
        slew = (
            injection.glide(injection.span[0], self.tripping[0]) if injection.slew_hz_per_s else ()
        )
        return (State((*slew, injection.hold(*self.tripping))),)

    def _room_s(self, levels: Sequence[float]) -> float:
        room_s = min(self.injection.room_s(levels[0]), self.injection.room_s(levels[-1]))
        if self.tripping is None or math.isinf(room_s):
            return room_s
        level, duration_s = self.tripping
        return room_s * (1 - duration_s / max(self.injection.room_s(level), duration_s))


@dataclass(frozen=True)
class Search:
    test_set: TestSet
    approach: Approach
    span: tuple[float, float]  # the levels that bound it: no answer is expected at the first
    resolution: float
    limits: tuple[float, ...] = ()  # near these it goes on to a finer resolution

    def by_ramp(self, middle: float, reach: float, delay: Measured) -> Measured:
        """Ramp over ever narrower spans, taking the relay's delay off the instant of its answer.

        Each pass must land inside the span that the last one gave, or pulses take over. So an
        error in the delay costs time, and not accuracy.
        """
        direction, dwell_s = self.approach.direction, delay.uncertainty
        while True:
            ends = [self._clip(middle + direction * side * reach) for side in (-1, 1)]
            levels = np.linspace(ends[0], ends[1], _STEPS + 1).tolist()
            shot = self.approach.shot(levels, dwell_s, "ramp")
            record = self._record(shot)
            time_s = (
                record.time_to(self.approach.until, len(record.bounds_s) - 2) if record else None
            )
            if shot is None or time_s is None:
                return self.by_pulses(middle, reach / _WIDENING)
            glide_s = sum(each.duration_s for each in shot.states[-1].segments[: -len(levels)])
            # The answer set off from the start of a step, so the level lies in the step before.
            place = (time_s - delay.value - glide_s) / dwell_s - 0.5
            if not 1.5 <= place <= _STEPS - 0.5:
                return self.by_pulses(middle, reach / _WIDENING)
            step = levels[1] - levels[0]
            found = Measured(levels[0] + place * step, 1.5 * abs(step), "By ramp.")
            if self._is_fine(found):
                just_short = found.value - direction * _CONTROL_MARGIN * self.resolution
                if self._stays_quiet(just_short, time_s - glide_s + _SPARE_STEPS * dwell_s):
                    return found
                return self.by_pulses(middle, reach)
            middle, reach = found.value, _WIDENING * found.uncertainty

    def _stays_quiet(self, level: float, hold_s: float) -> bool:
        """The control for a ramp, whose answer may have come of time and not of level.

        A slower stage, of which the plan may not know, ends every pass at the same place,
        and a long average makes every answer late.
        """
        control = replace(
            self.approach, hold_s=max(hold_s, self.approach.hold_s), least_hold_s=hold_s
        )
        return replace(self, approach=control).answers(level) is False

    def by_pulses(self, middle: float, reach: float, *, required: bool = False) -> Measured:
        """Widen a span until the relay answers at one end and not at the other, then halve it."""
        direction = self.approach.direction
        quiet = answering = None
        # Lopsided, so that no pulse falls on the very setting, where a relay may dither.
        level = self._clip(middle + direction * reach * 1.03)
        while quiet is None or answering is None:
            answered = self.answers(level, required=required and quiet is answering is None)
            if answered is None or level == self.span[0 if answered else 1]:
                return self._not_found(
                    level if answered else answering, quiet if answered is None else level
                )
            quiet, answering = (quiet, level) if answered else (level, answering)
            if direction * (level - middle) < 0 or not answered:
                reach *= _GALLOP
            level = self._clip(middle + direction * reach * (-0.9 if answered else 1))
        return self._halve(quiet, answering)

    def between(self, quiet: float, answering: float) -> Measured | None:
        """Find it between two levels, unless it proves not to lie there."""
        if self.answers(answering) is not True or self.answers(quiet) is not False:
            return None
        return self._halve(quiet, answering)

    def _halve(self, quiet: float, answering: float) -> Measured:
        while True:
            found = Measured((quiet + answering) / 2, abs(answering - quiet) / 2, "By pulses.")
            answered = None if self._is_fine(found) else self.answers(found.value)
            if answered is None:
                return found
            quiet, answering = (quiet, found.value) if answered else (found.value, answering)

    def answers(self, level: float, *, required: bool = False) -> bool | None:
        """Say whether the contact changes at a level; None if that cannot be tried."""
        record = self._record(self.approach.shot([level], 0.0, "pulse at"), required=required)
        if record is None:
            return None
        if self.approach.until == "trip":
            return record.first("trip") is not None
        if not record.tripped_at(record.bounds_s[1]):
            return None
        return not record.tripped_at(record.bounds_s[-1])

    def _record(self, shot: Shot | None, *, required: bool = False) -> ShotRecord | None:
        record = self.test_set.play(shot) if shot and required else self.test_set.attempt(shot)
        return record.on(self.approach.injection.contact) if record else None

    def _not_found(self, answering: float | None, quiet: float | None) -> Measured:
        unit, until = self.approach.injection.unit, self.approach.until
        if answering is not None:
            return Measured(
                note=f"A {until} came at every level, as far as {answering:.6g} {unit}."
            )
        if quiet is not None:
            return Measured(note=f"No {until} came, as far as {quiet:.6g} {unit}.")
        return Measured(uncertainty=math.nan, note="Another element, or a limit, is in the way.")

    def _is_fine(self, found: Measured) -> bool:
        at_a_limit = any(abs(found.value - limit) <= found.uncertainty for limit in self.limits)
        return found.uncertainty <= self.resolution / (_FINER_AT_A_LIMIT if at_a_limit else 1)

    def _clip(self, level: float) -> float:
        return min(max(level, min(self.span)), max(self.span))
