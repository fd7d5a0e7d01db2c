"""The power system that a plan describes, in the plan's own volts and amperes."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.channels import CURRENTS, FACTS, Channel
from drivers.channels import group as members
from drivers.relay.measuring import Complexes
from hil.scenarios.model import Segment

if TYPE_CHECKING:
    from hil.jobs.relay.element import Element

Phasors = Mapping[Channel, complex]  # RMS; voltages are phase to neutral
FAR_CURRENTS = members("I2")


@dataclass(frozen=True)
class System:
    nominal_hz: float
    nominal_voltage_v: float
    nominal_current_a: float
    line_to_line: bool
    reversed_order: bool
    load_a: float
    vt_ratio: float  # the plan's volts in one secondary volt; 1 if its values are secondary
    ct_ratio: float
    elements: tuple["Element", ...]
    channels: tuple[Channel, ...]  # those that are wired

    @property
    def phase_share(self) -> float:
        """The phase-to-neutral volts in one of the plan's."""
        return 1 / math.sqrt(3) if self.line_to_line else 1.0

    @property
    def phase_voltage_v(self) -> float:
        return self.phase_share * self.nominal_voltage_v

    @property
    def rotation(self) -> Complexes:
        """Phases A, B and C of a balanced set."""
        return np.exp(2j * np.pi / 3 * np.arange(3) * (1 if self.reversed_order else -1))

    def wired(self, names: tuple[Channel, ...]) -> tuple[Channel, ...]:
        return tuple(name for name in names if name in self.channels)

    def base(self, channel: Channel) -> float:
        return self.phase_voltage_v if FACTS[channel].is_voltage else self.nominal_current_a

    def ratio(self, channel: Channel) -> float:
        return self.vt_ratio if FACTS[channel].is_voltage else self.ct_ratio

    def three_phase(self, name: str, phasors: Complexes) -> dict[Channel, complex]:
        return dict(zip(members(name), phasors.tolist(), strict=True))

    def balanced(self, name: str, phase_a: complex) -> dict[Channel, complex]:
        return self.three_phase(name, phase_a * self.rotation)

    def through(self, phasors: Phasors) -> dict[Channel, complex]:
        """Let the currents leave by the far side, so that no differential element sees them."""
        far = {
            far: -phasors[n] for n, far in zip(CURRENTS, FAR_CURRENTS, strict=True) if n in phasors
        }
        return {**far, **phasors}

    def state(self, phasors: Phasors | None = None) -> dict[Channel, complex]:
        """Return a healthy system but for these phasors. The load gives way to any current."""
        given = phasors or {}
        sets_current = any(not FACTS[name].is_voltage for name in given)
        load = {} if sets_current else self.through(self.balanced("I", self.load_a))
        whole = {**self.balanced("V", self.phase_voltage_v), **load, **given}
        return {name: whole.get(name, 0j) for name in self.channels}

    def segment(self, duration_s: float, phasors: Phasors | None = None, **keys: Any) -> Segment:
        per_unit = {
            name: (abs(phasor) / self.base(name), math.degrees(cmath.phase(phasor)))
            for name, phasor in self.state(phasors).items()
        }
        keys.setdefault("frequency_hz", self.nominal_hz)
        return Segment(duration_s=duration_s, phasors=per_unit, **keys)


class SteadyInputs:
    """The `Inputs` of an ideal relay, at the start of each of some segments."""

    def __init__(self, system: System, *segments: Segment) -> None:
        self._system, self._segments = system, segments
        self._phasors: dict[str, Complexes] = {}
        self.frequency_hz = np.array([each.frequency_hz or system.nominal_hz for each in segments])
        self.rocof_hz_per_s = np.array([each.rocof_hz_per_s for each in segments])
        self.shift_deg = np.array([each.phase_step_deg for each in segments])

    def phasors(self, group: str) -> Complexes:
        if group not in self._phasors:
            names = members(group)
            polar = np.array(
                [[each.phasors.get(n, (0, 0)) for each in self._segments] for n in names]
            )
            size = self._system.base(names[0]) * polar[..., 0]
            self._phasors[group] = size * np.exp(1j * np.radians(polar[..., 1]))
        return self._phasors[group]

    smooth_phasors = phasors
