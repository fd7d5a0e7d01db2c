"""87: biased differential. Currents count into the zone, on both sides."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.channels import CURRENTS, FACTS, Channel, group
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Inputs
from hil.checks.outcome import Outcome
from hil.jobs.relay.charts import points
from hil.jobs.relay.checks import Finding, Measured, NotTested, RelayCheck, remarked, withheld
from hil.jobs.relay.element import Element, Level, Tolerances
from hil.jobs.relay.evidence import must_not_trip, must_trip
from hil.jobs.relay.functions.overcurrent import GENTLE_SHARE, PhaseCurrent
from hil.jobs.relay.injection import Accuracy, Injection
from hil.jobs.relay.pickup import find_pickup
from hil.jobs.relay.shot import State
from hil.jobs.relay.system import FAR_CURRENTS, Phasors, System
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import timing_level
from hil.results.document import Plot, Series

_KNEES = (1.5, 2.5)  # restraints at which the slope is measured, in units of where it begins
_BREAKPOINTS = (1.5, 2.0)  # likewise for the second slope
_THROUGH_PU = (2.0, 10.0)
_HEAVY_PU = 5.0  # a fault inside the zone


class Differential(Element):
    function: Literal["87"]
    slope_percent: Annotated[float, Field(ge=5, le=150)]
    slope_tolerance_percent: Annotated[float, Field(gt=0, le=50)] | None = None  # in points
    second_slope_percent: Annotated[float, Field(ge=5, le=150)] | None = None
    breakpoint_a: Level | None = None  # the restraint from which the second slope rises

    unit = "A"
    own_keys = frozenset()
    usual = Tolerances(0, 5, 0.05)
    habits = Habits(0.5, 0.5, reset_ratio=0.9)
    further_channels = FAR_CURRENTS

    def operate_a(self, restraint_a: Floats) -> Floats:
        """Return the differential current above which it trips."""
        line_a = self.slope_percent / 100 * restraint_a
        if self.second_slope_percent and self.breakpoint_a:
            steeper = (self.second_slope_percent - self.slope_percent) / 100
            line_a = line_a + steeper * np.maximum(restraint_a - self.breakpoint_a, 0)
        return np.maximum(line_a, self.pickup)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        near, far = inputs.phasors("I"), inputs.phasors("I2")
        share = np.abs(near + far) / self.operate_a((np.abs(near) + np.abs(far)) / 2)
        return self.pickup * share.max(axis=0)

    def injections(self, system: System) -> Sequence[Injection]:
        return [_OneSide(system, self, side=side, label=f"side {side}") for side in (1, 2)]

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        ends_a = self._restraints_a()[-1:] + self._restraints_a()[-3:-2]  # of each slope
        biased = [
            [[_Biased(system, self, end_a, each, label=f"{each} at {end_a:g} A") for each in "ABC"]]
            for end_a in ends_a
        ]
        unbiased = [
            [
                [
                    _OneSide(
                        system, self, each, share, side=side, label=f"{each}{'2' * (side - 1)}"
                    )
                    for each in "ABC"
                ]
                for share in (0.0, GENTLE_SHARE)
            ]
            for side in (1, 2)
        ]
        return [*unbiased, *biased]

    def extremes(self, test_set: TestSet) -> Iterator[Finding]:
        """Heavy faults inside the zone, fed from either side and from both, and under restraint."""
        system, restraint_a = test_set.system, self._restraints_a()[-1]
        level = max(_HEAVY_PU * system.nominal_current_a, 3 * self.pickup)
        for each in (*self.injections(system), _BothSides(system, self, label="both sides")):
            yield from must_trip(test_set, each, level, f"at {level:g} A")
        biased = _Biased(system, self, restraint_a)
        level = biased.beyond(biased.setting)
        yield from must_trip(test_set, biased, level, f"under {restraint_a:g} A of restraint")

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0, 20 * system.nominal_current_a

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        system = test_set.system
        if "pickup" in self.tests:
            for restraint_a in self._restraints_a():
                yield self._slope_check(test_set, restraint_a)
        if "no_trip" in self.tests:
            for share in _THROUGH_PU:
                through = _Biased(system, self, share * system.nominal_current_a)
                where = f"of {through.restraint_a:g} A through the zone"
                yield must_not_trip(test_set, through, 0.0, where, self.latest_s(self.pickup))

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        series = []
        for each in elements:
            assert isinstance(each, Differential)
            restraints_a = np.linspace(0, 1.2 * max(each._restraints_a()), 200)
            line_a = each.operate_a(restraints_a)
            band_a = np.where(
                line_a > each.pickup, each.slope_tolerance / 100 * restraints_a, each.tolerance
            )
            series.append(Series(each.label, restraints_a.tolist(), line_a.tolist()))
            series += [
                Series("", restraints_a.tolist(), (line_a + k * band_a).tolist(), "limit")
                for k in (-1, 1)
            ]
        found = [each for each in checks if each.quantity in ("pickup", "slope")]
        yield Plot(
            "Bias characteristic", "Restraint (A)", "Differential (A)", [*series, *points(found)]
        )

    @property
    def slope_tolerance(self) -> float:
        return self.slope_tolerance_percent or max(2.0, 0.1 * self.slope_percent)

    def _restraints_a(self) -> list[float]:
        knee_a, end_a = 100 * self.pickup / self.slope_percent, self.breakpoint_a or math.inf
        first = [each * knee_a for each in _KNEES if each * knee_a <= end_a] or [end_a]
        second = [each * end_a for each in _BREAKPOINTS if self.breakpoint_a]
        return [float(f"{each:.4g}") for each in (*first, *second)]

    def _slope_check(self, test_set: TestSet, restraint_a: float) -> Finding:
        biased = _Biased(
            test_set.system, self, restraint_a, label=f"{restraint_a:g} A of restraint"
        )
        if timing_level(biased) is None:
            return NotTested(
                f"The slope of {self.label} at {biased.label}: another element trips first."
            )
        found, percent = find_pickup(test_set, biased), 100 / restraint_a
        is_second = restraint_a > (self.breakpoint_a or math.inf)
        note = found.note or "Differential over restraint, so between the two slopes." * is_second
        slope = Measured(percent * found.value, percent * found.uncertainty, note)
        low, high = (percent * each for each in biased.limits)
        check = biased.subject().check(
            "slope", "%", slope, expected=percent * biased.setting, limits=(low, high)
        )
        if math.isnan(found.uncertainty):
            return withheld(check, found.note)
        if not math.isnan(found.value):
            check = check.model_copy(update={"point": (restraint_a, found.value)})
        hint = "If a second slope has begun here, state 'second_slope_percent' and 'breakpoint_a'."
        is_steeper = (
            check.outcome is Outcome.FAIL and not slope.value < low and not self.breakpoint_a
        )
        return remarked(check, hint) if is_steeper else test_set.advise(check, biased)

    @model_validator(mode="after")
    def _has_a_whole_second_slope(self) -> Self:
        if (self.second_slope_percent is None) != (self.breakpoint_a is None):
            raise ValueError("'second_slope_percent' and 'breakpoint_a' go together. State both.")
        return self


@dataclass(frozen=True)
class _OneSide(PhaseCurrent):
    """Current into one side alone, as for a fault inside the zone."""

    side: int = 1

    def phasors(self, level: float) -> Phasors:
        return self.system.three_phase(self._group, self.currents(level))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return self.driven or group(self._group)[:1]

    @property
    def driven(self) -> tuple[Channel, ...]:
        return tuple(
            n for n in self.system.wired(group(self._group)) if FACTS[n].phase in self.phase
        )

    def point(self, level: float) -> tuple[float, float] | None:
        return level / 2, level

    @property
    def _group(self) -> str:
        return "I" if self.side == 1 else "I2"


@dataclass(frozen=True)
class _BothSides(Injection):
    def phasors(self, level: float) -> Phasors:
        return self.system.balanced("I", level / 2) | self.system.balanced("I2", level / 2)

    @property
    def needs(self) -> tuple[Channel, ...]:
        return CURRENTS[0], FAR_CURRENTS[0]


@dataclass(frozen=True)
class _Biased(Injection):
    """Current through the zone. Its level is the difference between the two sides."""

    element: Differential
    restraint_a: float
    phase: str = "ABC"  # in which the sides differ

    def phasors(self, level: float) -> Phasors:
        system, through = self.system, self.restraint_a * self.system.rotation
        half = PhaseCurrent(system, self.element, self.phase).currents(level) / 2
        return system.three_phase("I", half + through) | system.three_phase("I2", half - through)

    @property
    def needs(self) -> tuple[Channel, ...]:
        first = "ABC".index(self.phase[0])
        return CURRENTS[first], FAR_CURRENTS[first]

    @property
    def overshoot(self) -> float:
        return super().overshoot if self.phase == "ABC" else 0.7 * self.setting

    @property
    def driven(self) -> tuple[Channel, ...]:
        return self.system.wired((*CURRENTS, *FAR_CURRENTS))

    @property
    def setting(self) -> float:
        return float(self.element.operate_a(np.array([self.restraint_a]))[0])

    @property
    def tolerance(self) -> float:
        return self.element.slope_tolerance / 100 * self.restraint_a

    @property
    def resolution(self) -> float:
        return min(self.tolerance / 8, 0.002 * self.restraint_a)

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, 1.9 * self.restraint_a

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Raise the restraint first, or it would pass through the first slope on its way."""
        return (State((self.hold(0, 2 / self.system.nominal_hz),), "trip", contact=self.contact),)

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        """It is the small difference of two large currents, each of which has its own error."""
        return 2 * self.restraint_a * accuracy.of(self.driven, "current")
