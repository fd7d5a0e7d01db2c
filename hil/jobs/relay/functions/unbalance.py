"""46: unbalance, on the negative-sequence current I2."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.channels import CURRENTS, Channel
from drivers.interfaces import Floats
from drivers.relay.measuring import Inputs
from hil.jobs.relay.checks import Finding
from hil.jobs.relay.evidence import must_not_trip
from hil.jobs.relay.functions.overcurrent import CurrentElement, PhaseCurrent
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.testset import TestSet


class Unbalance(CurrentElement):
    function: Literal["46"]
    sums_phases = True

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.abs(system.rotation @ inputs.phasors("I")) / 3

    def injections(self, system: System) -> Sequence[Injection]:
        return [_NegativeSequence(system, self)]

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        return [
            [
                [_OnePhase(system, self, each, returned, label=each) for each in "ABC"]
                for returned in (False, True)
            ]
        ]

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        """A relay that took any current for unbalance would pass all the other shots."""
        if "no_trip" in self.tests:
            level, balanced = 2 * self.threshold, PhaseCurrent(test_set.system, self)
            yield must_not_trip(
                test_set, balanced, level, f"of {level:g} A, balanced", self.latest_s(level)
            )

    def hint(self, measured_share: float, system: System) -> str:
        if abs(3 * measured_share - 1) < 0.1:
            return "If the relay is set in 3I2, write a third of that here: 'pickup' is I2."
        if math.isnan(measured_share):
            return "If it is set for the other phase order, state 'phase_order'."
        return super().hint(measured_share, system)


@dataclass(frozen=True)
class _NegativeSequence(Injection):
    def phasors(self, level: float) -> Phasors:
        return self.system.through(
            self.system.three_phase("I", level * self.system.rotation.conj())
        )

    @property
    def needs(self) -> tuple[Channel, ...]:
        return CURRENTS


@dataclass(frozen=True)
class _OnePhase(Injection):
    """A current on one phase, to earth or `returned` through the other two. Its level is I2."""

    phase: str
    returned: bool

    def phasors(self, level: float) -> Phasors:
        faulted = "ABC".index(self.phase)
        shares = 3 * np.eye(3)[faulted] - self.returned
        currents = level * shares * self.system.rotation[faulted]
        return self.system.through(self.system.three_phase("I", currents))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return CURRENTS
