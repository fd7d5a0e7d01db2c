"""The ways in which a quantity is driven past an element's pickup.

An axis hides whether the level is a frequency, a current or an impedance, so that one procedure
serves every function. It also knows which other elements of the plan a level would set off.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.channels import CURRENTS, VOLTAGES, Channel
from hil.jobs.relay.checks import Subject
from hil.jobs.relay.element import Element, Phases
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import State, balanced, segment
from hil.jobs.relay.zones import loop_fault, reach_share
from hil.scenarios.model import Segment

_GLIDE_S = 0.3
_EASE_S, _EASED_SHARE = 0.2, 0.02
# Shares of the way to a level, each held for so many cycles. The steps come in equal pairs half a
# cycle apart, so that the offsets which they leave in a Rogowski input's integrator cancel.
_STAIRS = ((0.4, 0.5), (0.8, 1.5), (0.89, 0.5), (0.98, 1.5), (0.99, 0.5))
_CLEARANCE_S = 0.02  # between the end of a shot and the earliest trip of another element
_OPEN_ROOM_HZ = 5.0  # how far a ramp may go where no frequency element stands in its way


@dataclass(frozen=True)
class Axis:
    plan: Plan
    element: Element

    def hold(self, level: float, duration_s: float) -> Segment:
        raise NotImplementedError

    @property
    def label(self) -> str:
        return ""

    @property
    def needs(self) -> tuple[Channel, ...]:
        return ("VA",)

    @property
    def setting(self) -> float:
        return self.element.pickup

    @property
    def tolerance(self) -> float:
        return self.element.tolerance * self.setting / self.element.pickup

    @property
    def resolution(self) -> float:
        """How closely the pickup is to be found."""
        return self.tolerance / 20

    @property
    def overshoot(self) -> float:
        """How far beyond the pickup it is timed, if no other element is in the way."""
        return self.setting

    @property
    def span(self) -> tuple[float, float]:
        """The levels between which a search may go, from the healthy end."""
        return 0.0, 2 * self.setting

    def title(self, what: str) -> str:
        """Return a shot's label."""
        return f"{self.element.label} {self.label}".strip() + f": {what}"

    def subject(self, at: str = "") -> Subject:
        condition = ", ".join(filter(None, (self.label, at)))
        return Subject(self.element.function, self.element.label, condition, " ".join(self.needs))

    @property
    def slew_hz_per_s(self) -> float | None:
        """The slope that replaces a step of frequency, which would trip the plan's 81R or 78."""
        return None

    def beyond(self, distance: float) -> float:
        """Return the level at a distance past the setting, or short of it if that is negative."""
        return min(max(self.setting + self.element.sign * distance, min(self.span)), max(self.span))

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Return what must come between the pre-fault and a step to a level."""
        return ()

    def glide(self, start: float, end: float) -> tuple[Segment, ...]:
        """Return a way from one level to another, where a step would overshoot in a relay."""
        return ()

    def seen_by(self, other: Element, level: float) -> float | None:
        """Return what another element measures at a level, if that can set it off."""
        held = self.hold(level, 1.0)
        volts, amperes = (
            [held.phasors[name][0] * self.plan.base(name) for name in names]
            for names in (VOLTAGES, CURRENTS)
        )
        return {
            self.element.function: level,
            "81U": held.frequency_hz,
            "81O": held.frequency_hz,
            "27": min(volts),
            "59": max(volts),
            "50": max(amperes),
            "51": max(amperes),
        }.get(other.function)

    def room_s(self, level: float) -> float:
        """Return how long a level can be held before another element may trip."""
        return min((time_s for _, time_s in self._others(level)), default=math.inf)

    def rival(self, level: float) -> Element | None:
        """Return the element that may trip before this one has to, if there is one."""
        other, time_s = min(self._others(level), key=lambda pair: pair[1], default=(None, math.inf))
        return other if time_s < self.element.latest_s(level) else None

    def _others(self, level: float) -> Iterator[tuple[Element, float]]:
        for other in self.plan.element:
            if other is not self.element and (seen := self.seen_by(other, level)) is not None:
                yield other, other.earliest_s(seen) - self._spent_s(other, level) - _CLEARANCE_S

    def _spent_s(self, other: Element, level: float) -> float:
        """Return how long another element's timer has run by the time a level is reached."""
        return 0.0


@dataclass(frozen=True)
class Frequency(Axis):
    def hold(self, level: float, duration_s: float) -> Segment:
        return segment(self.plan, duration_s, frequency_hz=level)

    @property
    def resolution(self) -> float:
        return min(self.tolerance / 20, 0.0005)

    @property
    def overshoot(self) -> float:
        return max(0.5, 3 * self.tolerance)

    @property
    def span(self) -> tuple[float, float]:
        return self.plan.nominal_hz, self.setting + self.element.sign * 4 * min(self.overshoot, 2)

    @property
    def slew_hz_per_s(self) -> float | None:
        slopes = [each.pickup / 2 for each in self.plan.having("81R")]
        return min([*slopes, *(0.5 for _ in self.plan.having("78"))], default=None)

    def slope(self, start: float, end: float, duration_s: float) -> Segment:
        rocof = (end - start) / duration_s
        return segment(self.plan, duration_s, frequency_hz=start, rocof_hz_per_s=rocof)

    def glide(self, start: float, end: float) -> tuple[Segment, ...]:
        near = end + _EASED_SHARE * (start - end)
        duration_s = max(_GLIDE_S, abs(near - start) / (self.slew_hz_per_s or math.inf))
        eased_s = max(_EASE_S, abs(end - near) / (self.slew_hz_per_s or math.inf))
        return self.slope(start, near, duration_s), self.slope(near, end, eased_s)

    def _spent_s(self, other: Element, level: float) -> float:
        if self.slew_hz_per_s is None:
            return 0.0
        return (abs(level - other.pickup) + other.tolerance) / self.slew_hz_per_s + _EASE_S


@dataclass(frozen=True)
class Magnitude(Axis):
    """A voltage or a current, on some phases or on all that are wired."""

    phases: Phases | None

    def hold(self, level: float, duration_s: float) -> Segment:
        phasors = balanced(level, level)
        driven = [self.element.unit.replace("A", "I") + p for p in self.phases or "ABC"]
        return segment(self.plan, duration_s, {k: v for k, v in phasors.items() if k in driven})

    @property
    def label(self) -> str:
        return self.phases or ""

    @property
    def needs(self) -> tuple[Channel, ...]:
        names = VOLTAGES if self.element.unit == "V" else CURRENTS
        return tuple(name for name in names if name[1] in (self.phases or "A"))

    @property
    def resolution(self) -> float:
        return min(self.tolerance / 20, 0.0005 * self.setting)

    @property
    def overshoot(self) -> float:
        share = 0.1 if self.element.unit == "V" else 1.0
        return max(share * self.setting, 3 * self.tolerance)

    @property
    def span(self) -> tuple[float, float]:
        if self.element.unit == "A":
            return 0.0, 2 * self.setting
        return self.plan.nominal_voltage_v, self.setting * (1 + 0.5 * self.element.sign)

    def glide(self, start: float, end: float) -> tuple[Segment, ...]:
        if self.element.curve:
            return ()  # an overshoot adds next to nothing to its timer
        return tuple(
            self.hold(start + share * (end - start), cycles / self.plan.nominal_hz)
            for share, cycles in _STAIRS
        )

    def seen_by(self, other: Element, level: float) -> float | None:
        if other.function == "21" and self.element.unit == "A" and level > 0:
            return self.plan.nominal_voltage_v / level / reach_share(other, 0.0)
        return super().seen_by(other, level)


@dataclass(frozen=True)
class _Signed(Axis):
    polarity: int

    def seen_by(self, other: Element, level: float) -> float | None:
        is_alike = other.function == self.element.function
        return level if is_alike and self.polarity in other.polarities else None


@dataclass(frozen=True)
class Rocof(_Signed):
    def hold(self, level: float, duration_s: float) -> Segment:
        rocof = self.polarity * level
        return segment(self.plan, duration_s, frequency_hz=None, rocof_hz_per_s=rocof)

    @property
    def label(self) -> str:
        return "rising" if self.polarity > 0 else "falling"

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Back away slowly, where the ramp would otherwise run into a frequency element."""
        back_hz = level * hold_s - self._room_hz(self.polarity)
        if back_hz <= 0:
            return ()
        slow = min(each.pickup for each in self.plan.having("81R")) / 2
        return (State((self.hold(-slow, back_hz / slow), self.hold(0, 1.0)), until="trip"),)

    def room_s(self, level: float) -> float:
        ramp_s = (self._room_hz(1) + self._room_hz(-1)) / level if level else math.inf
        return min(ramp_s, super().room_s(level))

    def _room_hz(self, polarity: int) -> float:
        rooms_hz = [
            0.95 * (abs(each.pickup - self.plan.nominal_hz) - each.tolerance)
            for each in self.plan.having("81O" if polarity > 0 else "81U")
        ]
        needed_hz = min(2 * self.setting * (self.element.latest_s(self.setting) + 0.5), 30)
        return min(rooms_hz, default=max(_OPEN_ROOM_HZ, needed_hz))


@dataclass(frozen=True)
class Shift(_Signed):
    def hold(self, level: float, duration_s: float) -> Segment:
        return segment(self.plan, duration_s, phase_step_deg=self.polarity * level)

    @property
    def label(self) -> str:
        return "forward" if self.polarity > 0 else "backward"


@dataclass(frozen=True)
class Impedance(Axis):
    """A ray from the origin of the R-X plane, for one fault loop."""

    loop: str
    angle_deg: float

    def at(self, level: float) -> complex:
        return cmath.rect(level, math.radians(self.angle_deg))

    def hold(self, level: float, duration_s: float) -> Segment:
        fault = loop_fault(self.plan, self.element, self.loop, self.at(level))
        return segment(self.plan, duration_s, fault)

    @property
    def label(self) -> str:
        return f"{self.loop} {self.angle_deg:g}°"

    @property
    def needs(self) -> tuple[Channel, ...]:
        return tuple(name for name in (*VOLTAGES, *CURRENTS) if name[1] in self.loop)

    @property
    def setting(self) -> float:
        return self.element.pickup * reach_share(self.element, self.angle_deg)

    @property
    def resolution(self) -> float:
        return self.tolerance / 8

    @property
    def overshoot(self) -> float:
        return self.setting / 2

    @property
    def span(self) -> tuple[float, float]:
        return 3 * self.setting, self.setting / 10

    def seen_by(self, other: Element, level: float) -> float | None:
        if other.function != "21":
            return super().seen_by(other, level)
        # Zones for ground and for phase loops are often set apart, and do not see each other's.
        if self.loop.endswith("G") not in {loop.endswith("G") for loop in other.loops}:
            return None
        return level / reach_share(other, self.angle_deg)


def axes_of(plan: Plan, element: Element) -> list[Axis]:
    """Return the axes along which an element is tested in full."""
    match element.function:
        case "81U" | "81O":
            return [Frequency(plan, element)]
        case "81R":
            return [Rocof(plan, element, polarity) for polarity in element.polarities]
        case "78":
            return [Shift(plan, element, polarity) for polarity in element.polarities]
        case "21":
            return [Impedance(plan, element, loop, element.angle_deg) for loop in element.loops]
        case _:
            return [Magnitude(plan, element, phases) for phases in element.phases or [None]]
