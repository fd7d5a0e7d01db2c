"""21: distance zones, mho or quadrilateral."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from drivers.channels import CURRENTS, FACTS, VOLTAGES, Channel
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Complexes, Inputs
from hil.checks.outcome import Outcome
from hil.jobs.relay.charts import points
from hil.jobs.relay.checks import (
    Covered,
    Finding,
    NotTested,
    RelayCheck,
)
from hil.jobs.relay.element import Element, Tolerances
from hil.jobs.relay.evidence import must_not_trip, must_trip
from hil.jobs.relay.injection import Accuracy, Injection
from hil.jobs.relay.pickup import find_pickup, pickup_check
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import timing_level
from hil.results.document import Plot, Series

_DIRECTIONAL_DEG = (-15, 115)  # where a quadrilateral is taken to end; no shot is aimed there
_BEHIND = 1e-9
_TEST_CURRENT_PU, _LARGEST_CURRENT_PU = 2.0, 200
_LARGEST_FAULT_VOLTAGE_PU = 0.8
_LEAST_LOOP_CURRENT_PU = 0.05
_SHARES_BEHIND = (0.5, 0.1)  # of a zone's reach
_SHARES_CLOSE_IN = (0.25, 0.05)
_SHARE_THREE_PHASE = 0.7


class Distance(Element):
    function: Literal["21"]
    unit = "ohm"
    sign = -1
    pickup_quantity = "reach"
    own_keys = frozenset(
        {
            "shape",
            "angle_deg",
            "resistive_reach_ohm",
            "k0",
            "k0_angle_deg",
            "loops",
            "test_current_a",
        }
    )
    usual = Tolerances(0, 5, 0.06)
    habits = Habits(1, 0.5, reset_ratio=1.05)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        """Return the reach at which the zone, scaled as a whole, would just take in a loop."""
        return self._reaches(inputs, system).min(axis=0)

    def may_measure(self, inputs: Inputs, system: System) -> Floats:
        """Zones for ground and for phase loops are often set apart, and do not see each other's."""
        rows = np.repeat([bool(self._loop(to_ground)) for to_ground in (True, False)], 3)
        return self._reaches(inputs, system)[rows].min(axis=0)

    def injections(self, system: System) -> Sequence[Injection]:
        return [_ray(system, self, loop, self.angle_deg) for loop in self.loops]

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0, 1e4

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        """Try its shape off the line's angle, and faults behind it.

        One ground loop and one phase loop are shown. The others are, only if they do not pass.
        """
        shown = [loop for loop in map(self._loop, (True, False)) if loop]
        for loop in shown:
            yield from self._shape_checks(test_set, loop, in_full=True)
        for loop in self.loops:
            if loop not in shown and not test_set.has_failed(self):
                found = list(self._shape_checks(test_set, loop, in_full=False))
                checks = [each for each in found if isinstance(each, RelayCheck)]
                wrong = [each for each in checks if each.outcome is not Outcome.PASS]
                yield from wrong
                if checks and not wrong:
                    yield Covered(self.label, f"On {loop}, its shape passes {len(checks)} checks.")

    def _shape_checks(self, test_set: TestSet, loop: str, *, in_full: bool) -> Iterator[Finding]:
        for angle_deg in self._off_line_angles_deg() * ("pickup" in self.tests):
            ray = _ray(test_set.system, self, loop, angle_deg)
            if timing_level(ray) is None:
                yield NotTested(
                    f"The reach of {self.label} {ray.label}: another element covers it."
                )
            else:
                found = find_pickup(test_set, ray, near=math.nan if in_full else ray.setting)
                yield pickup_check(test_set, ray, found, "reach")
        behind = _Ray(test_set.system, self, loop, self.angle_deg - 180, label=loop)
        for share in _SHARES_BEHIND[: None if in_full else 1] * ("no_trip" in self.tests):
            level = share * self.pickup
            yield must_not_trip(
                test_set, behind, level, f"{level:.3g} ohm behind", self.latest_s(level)
            )

    def extremes(self, test_set: TestSet) -> Iterator[Finding]:
        """Close in, little voltage is left to measure by. A faster zone answers for a slower."""
        if self._loop(to_ground=False):
            fault = _ThreePhase(test_set.system, self, "ABC", self.angle_deg)
            where = f"for a three-phase fault at {_SHARE_THREE_PHASE:.0%} of its reach"
            yield from must_trip(test_set, fault, _SHARE_THREE_PHASE * self.pickup, where)
        for share in _SHARES_CLOSE_IN:
            level, found = share * self.pickup, []
            for ray in self.injections(test_set.system):
                zones = [
                    each for each, _ in ray.surely_tripped(level) if isinstance(each, Distance)
                ]
                tested = [each for each in zones if each.tests and ray.label[:2] in each.loops]
                if self is min(tested, key=lambda each: each.latest_s(level), default=self):
                    found += list(must_trip(test_set, ray, level, f"at {share:.0%} of its reach"))
            yield from (each for each in found if not isinstance(each, Covered))
            if found and all(isinstance(each, Covered) for each in found):
                yield Covered(
                    self.label, f"It trips at {share:.0%} of its reach, on {len(found)} loops."
                )

    def reach_share(self, angle_deg: float) -> float:
        """Return its reach at an angle, as a share of its reach along the line."""
        off_line_rad = math.radians(angle_deg - self.angle_deg)
        if self.resistive_reach_ohm is None:
            return max(math.cos(off_line_rad), _BEHIND)
        if not _DIRECTIONAL_DEG[0] <= angle_deg <= _DIRECTIONAL_DEG[1]:
            return _BEHIND
        to_top = math.sin(math.radians(angle_deg))
        to_side = abs(math.sin(off_line_rad)) * self.pickup / self.resistive_reach_ohm
        return math.sin(math.radians(self.angle_deg)) / max(to_top, to_side)

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        for title, to_ground in (("Ground loops", True), ("Phase loops", False)):
            series: list[Series] = []
            for zone in elements:
                assert isinstance(zone, Distance)
                if zone._loop(to_ground):
                    rim, share = zone._outline(), zone.tolerance / zone.pickup
                    series.append(Series(zone.label, rim.real.tolist(), rim.imag.tolist()))
                    for limit in (rim * (1 - share), rim * (1 + share)):
                        series.append(Series("", limit.real.tolist(), limit.imag.tolist(), "limit"))
            reaches = [
                c for c in checks if c.quantity == "reach" and (c.condition[1] == "G") == to_ground
            ]
            if series:
                yield Plot(
                    title, "R (ohm)", "X (ohm)", [*series, *points(reaches)], equal_axes=True
                )

    def _loop(self, to_ground: bool) -> str | None:
        return next((loop for loop in self.loops if loop.endswith("G") == to_ground), None)

    def _outline(self) -> Complexes:
        first, last = _DIRECTIONAL_DEG
        if self.resistive_reach_ohm is None:
            first, last = round(self.angle_deg) - 90, round(self.angle_deg) + 90
        rim = [
            cmath.rect(self.pickup * self.reach_share(k), math.radians(k))
            for k in range(first, last + 1)
        ]
        return np.array([0, *rim, 0])

    def _off_line_angles_deg(self) -> tuple[float, float]:
        """Return two more rays: for a quadrilateral, to its resistive blinder and to its top."""
        if self.resistive_reach_ohm is None:
            return self.angle_deg - 35, self.angle_deg + 25
        corner = cmath.rect(self.pickup, math.radians(self.angle_deg)) + self.resistive_reach_ohm
        corner_deg = math.degrees(cmath.phase(corner))
        return round(corner_deg / 3), round((corner_deg + self.angle_deg) / 2)

    def _reaches(self, inputs: Inputs, system: System) -> Floats:
        Z, line = self._loop_impedances(inputs, system), np.exp(1j * math.radians(self.angle_deg))
        if self.resistive_reach_ohm is None:
            along = (Z / line).real
            return np.divide(np.abs(Z) ** 2, along, out=np.full(Z.shape, np.inf), where=along > 0)
        along = Z.imag / line.imag
        across = np.abs(Z.real - along * line.real) * self.pickup / self.resistive_reach_ohm
        angle_deg = np.angle(Z, deg=True)
        forward = (_DIRECTIONAL_DEG[0] < angle_deg) & (angle_deg < _DIRECTIONAL_DEG[1])
        return np.where(forward, np.maximum(along, across), np.inf)

    def _loop_impedances(self, inputs: Inputs, system: System) -> Complexes:
        """AG, BG, CG, AB, BC and CA. A loop whose phases carry no fault current is far away."""
        V, I = inputs.phasors("V"), inputs.phasors("I")  # noqa: E741
        V_next, I_next = np.roll(V, -1, axis=0), np.roll(I, -1, axis=0)
        residual, least_a = I.sum(axis=0), _LEAST_LOOP_CURRENT_PU * system.nominal_current_a
        faulted = np.abs(I) > np.maximum(least_a, 0.3 * np.abs(I).max(axis=0))
        to_ground = faulted & (np.abs(residual) > 0.3 * np.abs(I))
        voltages = np.concatenate([V, V - V_next])
        currents = np.concatenate([I + self.residual_factor * residual, I - I_next])
        released = np.concatenate([to_ground, faulted & np.roll(faulted, -1, axis=0)])
        released &= np.abs(currents) > 0
        return np.divide(voltages, currents, out=np.full(voltages.shape, -1e9 + 0j), where=released)

    def problem(self, system: System) -> str | None:
        if (self.test_current_a or 0) > _LARGEST_CURRENT_PU * system.nominal_current_a:
            return f"with a test current over {_LARGEST_CURRENT_PU} times nominal. Lower it."
        return super().problem(system)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.shape == "quadrilateral" and self.resistive_reach_ohm is None:
            raise ValueError("a quadrilateral needs 'resistive_reach_ohm'. Add it.")
        if self.resistive_reach_ohm and self.shape == "mho":
            raise ValueError("'resistive_reach_ohm' needs shape = \"quadrilateral\". Add it.")
        return self


def _ray(system: System, zone: Distance, loop: str, angle_deg: float) -> "_Ray":
    return _Ray(system, zone, loop, angle_deg, label=f"{loop} {angle_deg:g}°")


@dataclass(frozen=True)
class _Ray(Injection):
    """A ray from the origin of the R-X plane, for one fault loop."""

    element: Distance
    loop: str
    angle_deg: float

    def phasors(self, level: float) -> Phasors:
        """Return a fault at constant current, lowered where the voltage would not have dipped."""
        system, zone, to_ground = self.system, self.element, self.loop.endswith("G")
        phasors = system.balanced("V", system.phase_voltage_v)
        # Ground: Z = Va / (Ia + k0 · 3I0), with 3I0 = Ia. Phase: Z = (Va - Vb) / (Ia - Ib).
        per_ampere = self._at(level) * (1 + zone.residual_factor if to_ground else 2)
        first, second = ("ABC".find(phase) for phase in self.loop)
        healthy = phasors[VOLTAGES[first]] - (0 if to_ground else phasors[VOLTAGES[second]])
        current_a = zone.test_current_a or _TEST_CURRENT_PU * system.nominal_current_a
        fault = healthy * min(current_a * abs(per_ampere / healthy), _LARGEST_FAULT_VOLTAGE_PU)
        phasors[CURRENTS[first]] = fault / per_ampere
        if to_ground:
            phasors[VOLTAGES[first]] = fault
        else:
            phasors[CURRENTS[second]] = -fault / per_ampere
            phasors[VOLTAGES[first]] -= (healthy - fault) / 2
            phasors[VOLTAGES[second]] += (healthy - fault) / 2
        return system.through(phasors)

    @property
    def needs(self) -> tuple[Channel, ...]:
        return tuple(name for name in (*VOLTAGES, *CURRENTS) if FACTS[name].phase in self.loop)

    @property
    def setting(self) -> float:
        return self.element.pickup * self.element.reach_share(self.angle_deg)

    @property
    def resolution(self) -> float:
        return self.tolerance / 8

    @property
    def overshoot(self) -> float:
        return self.setting / 2

    @property
    def span(self) -> tuple[float, float]:
        return 3 * self.setting, self.setting / 10

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        return level * (accuracy.of(self.needs, "voltage") + accuracy.of(self.needs, "current"))

    def point(self, level: float) -> tuple[float, float] | None:
        return self._at(level).real, self._at(level).imag

    def _at(self, level: float) -> complex:
        return cmath.rect(level, math.radians(self.angle_deg))


@dataclass(frozen=True)
class _ThreePhase(_Ray):
    def phasors(self, level: float) -> Phasors:
        system = self.system
        current_a = self.element.test_current_a or _TEST_CURRENT_PU * system.nominal_current_a
        fault_v = min(current_a * level, _LARGEST_FAULT_VOLTAGE_PU * system.phase_voltage_v)
        return system.through(
            system.balanced("V", fault_v) | system.balanced("I", fault_v / self._at(level))
        )
