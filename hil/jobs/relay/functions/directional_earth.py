"""67N: directional earth fault, on 3I0 against -3V0."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers.channels import CURRENTS, FACTS, VOLTAGES, Channel
from drivers.relay.measuring import Complexes, Inputs
from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Finding, RelayCheck, remarked
from hil.jobs.relay.evidence import must_not_trip
from hil.jobs.relay.functions.directional import DirectionalElement
from hil.jobs.relay.injection import Injection, clearest
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.testset import TestSet

_DIPS_PU = (0.3, 0.12)  # of the faulted phase, and so of 3V0
_GENTLE_PU = (0.3, 0.1)


class DirectionalEarth(DirectionalElement):
    function: Literal["67N"]
    needs_voltage: bool = True  # false for a relay that is meant to trip with no 3V0

    sums_phases = True

    def operands(self, inputs: Inputs, system: System) -> tuple[Complexes, Complexes]:
        current, voltage = (inputs.phasors(each).sum(axis=0, keepdims=True) for each in "IV")
        return current, -voltage

    def injection(self, system: System, lag_deg: float) -> Injection:
        """A fault on one phase, as a relay expects it, unless other elements would trip first."""
        faults = [
            _EarthFault(system, self, "A", self.middle_deg, each, spread=False) for each in _DIPS_PU
        ]
        spread = [
            _EarthFault(system, self, "A", self.middle_deg, each, spread=True)
            for each in _GENTLE_PU
        ]
        return replace(clearest([*faults, *spread]), lag_deg=lag_deg)

    def extremes(self, test_set: TestSet) -> Iterator[Finding]:
        """With no 3V0 it cannot know where the fault is."""
        if self.needs_voltage and "no_trip" in self.tests:
            level = 2 * self.threshold
            fault = _EarthFault(test_set.system, self, "A", self.middle_deg, 0.0, spread=True)
            where = f"of {level:g} A with no 3V0"
            found = must_not_trip(test_set, fault, level, where, self.latest_s(level))
            if isinstance(found, RelayCheck) and found.outcome is Outcome.FAIL:
                found = remarked(found, "If that is meant, state needs_voltage = false.")
            yield found

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        return [
            [
                [
                    _EarthFault(system, self, each, self.middle_deg, dip_pu, False, label=each)
                    for each in "ABC"
                ]
                for dip_pu in _DIPS_PU
            ]
        ]


@dataclass(frozen=True)
class _EarthFault(Injection):
    phase: str
    lag_deg: float
    residual_pu: float  # 3V0
    spread: bool  # over all three phases, as zero sequence alone

    def phasors(self, level: float) -> Phasors:
        system, faulted = self.system, "ABC".index(self.phase)
        along = system.rotation[faulted] * (
            np.full(3, 1 / 3) if self.spread else np.eye(3)[faulted]
        )
        voltages = system.phase_voltage_v * (system.rotation - self.residual_pu * along)
        currents = cmath.rect(level, -math.radians(self.lag_deg)) * along
        return system.through(system.three_phase("V", voltages) | system.three_phase("I", currents))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return (*VOLTAGES, *self.driven)

    @property
    def driven(self) -> tuple[Channel, ...]:
        return tuple(name for name in CURRENTS if self.spread or FACTS[name].phase == self.phase)
