"""A way to drive the quantity that an element measures past its pickup.

An injection hides whether its level is a frequency, a current or an impedance, so that one
procedure serves every function. It also knows which other elements a level would set off.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from drivers.channels import FACTS, Channel
from hil.jobs.relay.checks import Subject
from hil.jobs.relay.element import Element
from hil.jobs.relay.shot import Due, State
from hil.jobs.relay.system import Phasors, SteadyInputs, System
from hil.scenarios.model import Segment

CREEPING_S = 0.5  # near its pickup, a relay needs this much longer to be sure
# Shares of the way to a level, each held for so many cycles. The steps come in equal pairs half a
# cycle apart, so that the offsets which they leave in a Rogowski input's integrator cancel.
_STAIRS = ((0.4, 0.5), (0.8, 1.5), (0.89, 0.5), (0.98, 1.5), (0.99, 0.5))
_CLEARANCE_S = 0.02  # between the end of a shot and the earliest trip of another element


@dataclass(frozen=True)
class Accuracy:
    """How far what is played may be from true, as shares of it."""

    clock: float = 0.0
    levels: dict[Channel, float] = field(default_factory=dict)

    def of(self, channels: Sequence[Channel], kind: str) -> float:
        shares = (self.levels.get(name, 0.0) for name in channels if FACTS[name].kind == kind)
        return max(shares, default=0.0)


@dataclass(frozen=True)
class Injection:
    """By default its level is a magnitude that starts from 0."""

    system: System
    element: Element
    label: str = field(default="", kw_only=True)
    read_on: str | None = field(default=None, kw_only=True)  # a contact that any element closes
    # A slower stage, and how long it was seen to take just short of this one's pickup.
    timed_rival: tuple[Element, float] | None = field(default=None, kw_only=True)

    def phasors(self, level: float) -> Phasors:
        """Return what differs from a healthy system."""
        return {}

    def hold(self, level: float, duration_s: float) -> Segment:
        return self.system.segment(duration_s, self.phasors(level))

    @property
    def needs(self) -> tuple[Channel, ...]:
        """The channels that must be wired."""
        return ("VA",)

    @property
    def driven(self) -> tuple[Channel, ...]:
        """The channels that a failed check names."""
        return self.needs

    @property
    def contact(self) -> str:
        return self.read_on or self.element.contact

    @property
    def unit(self) -> str:
        return self.element.unit

    @property
    def sign(self) -> int:
        return self.element.sign

    @property
    def setting(self) -> float:
        return self.element.threshold

    @property
    def tolerance(self) -> float:
        return self.element.tolerance * self.setting / self.element.threshold

    @property
    def limits(self) -> tuple[float, float]:
        return self.setting - self.tolerance, self.setting + self.tolerance

    @property
    def resolution(self) -> float:
        """How closely the pickup is to be found."""
        return min(self.tolerance / 20, 0.0005 * self.setting)

    @property
    def overshoot(self) -> float:
        """How far beyond the pickup it is timed, if no other element is in the way."""
        return max(self.setting, 3 * self.tolerance)

    @property
    def span(self) -> tuple[float, float]:
        """The levels between which a search may go, from the healthy end."""
        return 0.0, 2 * self.setting

    @property
    def slew_hz_per_s(self) -> float | None:
        """The slope that replaces a step of frequency, which would trip the plan's 81R or 78."""
        return None

    @property
    def creeping_s(self) -> float:
        return CREEPING_S

    @property
    def on_the_clock(self) -> bool:
        """Whether its level is as true as the source's clock, and not as its volts and amperes."""
        return False

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        """Return how far a level that is played may be from true."""
        return abs(level) * accuracy.of(self.driven, "voltage" if self.unit == "V" else "current")

    def point(self, level: float) -> tuple[float, float] | None:
        """Return where a pickup stands in the function's plot."""
        return None

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Return what must come between the pre-fault and a step to a level."""
        return ()

    def ramp_to(self, level: float) -> tuple[Segment, ...]:
        """Return the way to a level that is timed, where a step will not do."""
        return ()

    def glide(self, start: float, end: float) -> tuple[Segment, ...]:
        """Return a way from one level to another, where a step would overshoot in a relay."""
        if self.element.curve or not self.element.has_dropoff:
            return ()  # an overshoot adds next to nothing to its timer
        return tuple(
            self.hold(start + share * (end - start), cycles / self.system.nominal_hz)
            for share, cycles in _STAIRS
        )

    def title(self, what: str) -> str:
        """Return a shot's label."""
        where = " ".join(filter(None, (self.element.label, self.label)))
        return f"{where}: {what}" + f", read on {self.read_on}" * bool(self.read_on)

    def subject(self, at: str = "") -> Subject:
        condition = ", ".join(filter(None, (self.label, at)))
        element = self.element
        return Subject(
            element.function, element.label, condition, " ".join(self.driven), element.contact
        )

    def beyond(self, distance: float) -> float:
        """Return the level at a distance past the setting, or short of it if that is negative."""
        return min(max(self.setting + self.sign * distance, min(self.span)), max(self.span))

    def due(self, level: float, state: int, reached_s: float) -> Due | None:
        """Say when a shot must trip that reaches a level so far into a state, if it must."""
        element = self.element
        if self.read_on or self.sign * (level - self.setting) <= self.tolerance:
            return None
        earliest_s, latest_s = element.window_s(level) if element.is_timed else (None, None)
        if latest_s is not None:
            latest_s += reached_s + (0.0 if element.curve else self.creeping_s)
        return Due(self, level, state, earliest_s, latest_s)

    def room_s(self, level: float) -> float:
        """Return how long a level can be held before another element may trip."""
        return min((time_s for _, time_s in self._others(level)), default=math.inf)

    def rival(self, level: float) -> Element | None:
        """Return the element that may trip before this one has to, if there is one."""
        other, time_s = min(self._others(level), key=lambda pair: pair[1], default=(None, math.inf))
        return other if time_s < self.element.latest_s(level) else None

    def surely_tripped(self, level: float) -> Iterator[tuple[Element, float]]:
        """Yield each element on its contact that a level is beyond, and what that measures."""
        inputs = SteadyInputs(self.system, self.hold(level, 1.0))
        for each in self.system.elements:
            seen = float(each.measure(inputs, self.system)[0])
            if (
                each.contact == self.contact
                and each.sign * (seen - each.threshold) > each.tolerance
            ):
                yield each, seen

    def _others(self, level: float) -> Iterator[tuple[Element, float]]:
        others = [each for each in self.system.elements if each is not self.element]
        inputs = SteadyInputs(self.system, self.hold(level, 1.0)) if others else None
        for other in others:
            # Any element closes a start contact at once, but for one that the plan puts there.
            if inputs is None or (other.contact == self.contact) == bool(self.read_on):
                continue
            time_s = other.earliest_s(float(other.may_measure(inputs, self.system)[0]))
            if self.timed_rival and other is self.timed_rival[0]:
                time_s = max(time_s, self.timed_rival[1])
            if time_s < math.inf:
                time_s = 0.0 if self.read_on else time_s - self._spent_s(other, level)
                yield other, time_s - _CLEARANCE_S

    def _spent_s(self, other: Element, level: float) -> float:
        """Return how long another element's timer has run by the time a level is reached."""
        return 0.0


AnyInjection = TypeVar("AnyInjection", bound=Injection)


def clearest(choices: Sequence[AnyInjection]) -> AnyInjection:
    """Return the first that sets no other element off, or else the one that leaves most time."""
    first = choices[0]
    far, near = first.beyond(first.overshoot), first.beyond(2 * first.tolerance)

    def room(each: Injection) -> tuple[float, ...]:
        # Rounded, so that the last bit of a float does not displace the usual choice.
        return each.rival(near) is None, round(each.room_s(far), 6), round(each.room_s(near), 6)

    return max(choices, key=room)
