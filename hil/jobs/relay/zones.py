"""Distance zones in the R-X plane, and the faults that put a loop at a given impedance."""

import cmath
import math

from drivers.channels import CURRENTS, VOLTAGES
from drivers.relay.protection import Protection
from hil.jobs.relay.element import Element
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import Phasors, balanced

_DIRECTIONAL_DEG = (-15, 115)  # where a quadrilateral is taken to end; no shot is aimed there
_BEHIND = 1e-9
_TEST_CURRENT_PU = 2.0
_LARGEST_FAULT_VOLTAGE_PU = 0.8


def reach_share(zone: Protection, angle_deg: float) -> float:
    """Return a zone's reach at an angle, as a share of its reach along the line."""
    off_line_rad = math.radians(angle_deg - zone.angle_deg)
    if zone.resistive_reach_ohm is None:
        return max(math.cos(off_line_rad), _BEHIND)
    if not _DIRECTIONAL_DEG[0] <= angle_deg <= _DIRECTIONAL_DEG[1]:
        return _BEHIND
    to_top = math.sin(math.radians(angle_deg))
    to_side = abs(math.sin(off_line_rad)) * zone.pickup / zone.resistive_reach_ohm
    return math.sin(math.radians(zone.angle_deg)) / max(to_top, to_side)


def outline(zone: Protection) -> list[complex]:
    """Return the boundary of a zone, for a plot."""
    first, last = _DIRECTIONAL_DEG
    if zone.resistive_reach_ohm is None:
        first, last = round(zone.angle_deg) - 90, round(zone.angle_deg) + 90
    rim = [
        cmath.rect(zone.pickup * reach_share(zone, angle_deg), math.radians(angle_deg))
        for angle_deg in range(first, last + 1)
    ]
    return [0, *rim, 0]


def off_line_angles_deg(zone: Protection) -> tuple[float, float]:
    """Return two more rays: for a quadrilateral, to its resistive blinder and to its top."""
    if zone.resistive_reach_ohm is None:
        return zone.angle_deg - 35, zone.angle_deg + 25
    corner = cmath.rect(zone.pickup, math.radians(zone.angle_deg)) + zone.resistive_reach_ohm
    corner_deg = math.degrees(cmath.phase(corner))
    return round(corner_deg / 3), round((corner_deg + zone.angle_deg) / 2)


def loop_fault(plan: Plan, zone: Element, loop: str, impedance: complex) -> Phasors:
    """Return a fault at constant current, lowered where the voltage would not have dipped."""
    phasors = balanced(plan.nominal_voltage_v)
    to_ground = loop.endswith("G")
    # Ground: Z = Va / (Ia + k0 · 3I0), with 3I0 = Ia. Phase: Z = (Va - Vb) / (Ia - Ib), Ib = -Ia.
    per_ampere = impedance * (1 + zone.residual_factor if to_ground else 2)
    first, second = ("ABC".find(phase) for phase in loop)
    healthy = phasors[VOLTAGES[first]] - (0 if to_ground else phasors[VOLTAGES[second]])
    current_a = zone.test_current_a or _TEST_CURRENT_PU * plan.nominal_current_a
    fault = healthy * min(current_a * abs(per_ampere / healthy), _LARGEST_FAULT_VOLTAGE_PU)
    phasors[CURRENTS[first]] = fault / per_ampere
    if to_ground:
        phasors[VOLTAGES[first]] = fault
    else:
        phasors[CURRENTS[second]] = -fault / per_ampere
        phasors[VOLTAGES[first]] -= (healthy - fault) / 2
        phasors[VOLTAGES[second]] += (healthy - fault) / 2
    return phasors
