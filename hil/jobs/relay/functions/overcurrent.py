"""50 and 51: phase overcurrent, with a definite time or a curve."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.channels import CURRENTS, FACTS, Channel
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Complexes, Inputs
from hil.jobs.relay.charts import time_characteristic
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.element import CURVE_KEYS, DROPOFF_KEYS, Element, Tolerances
from hil.jobs.relay.injection import Injection, clearest
from hil.jobs.relay.system import Phasors, System
from hil.results.document import Plot

_LARGEST_PU = 400
GENTLE_SHARE = 0.85  # of the pickup, on the other two phases
_LAGS_DEG = (0, 45, 135, 225, 315)  # of which one may keep out of a directional element's sector


class CurrentElement(Element):
    """What all the functions that time a current have in common."""

    unit = "A"
    own_keys = CURVE_KEYS | DROPOFF_KEYS
    usual = Tolerances(0, 5, 0.05)
    habits = Habits(0.5, 0.2, reset_ratio=0.95)

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0, _LARGEST_PU * system.nominal_current_a / (
            max(self.multiples) if self.curve else 2
        )

    def hint(self, measured_share: float, system: System) -> str:
        start = measured_share * self.start_multiple
        if self.curve and 0.98 < start < 1.35:
            return (
                f"If its curve is meant to start there, state start_multiple = {max(start, 1):.2f}."
            )
        if measured_share < 0.6:
            return "If another element answers these shots, add it to the plan."
        return ""

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        return time_characteristic(elements, checks, "current")


class Overcurrent(CurrentElement):
    function: Literal["50", "51"]
    own_keys = CurrentElement.own_keys | {"phases"}

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.abs(inputs.phasors("I")).max(axis=0)

    def injections(self, system: System) -> Sequence[Injection]:
        return [clearest(self._choices(system, each)) for each in self.phases or [""]]

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        wired = [FACTS[name].phase for name in system.wired(CURRENTS)]
        if self.phases or len(wired) < 2:
            return ()
        return [list(zip(*(self._choices(system, each) for each in wired), strict=True))]

    def largest_load_a(self) -> float:
        return self.threshold - self.tolerance

    def _choices(self, system: System, phase: str) -> list["PhaseCurrent"]:
        return [
            PhaseCurrent(system, self, phase or "ABC", share, lag_deg, label=phase)
            for lag_deg in _LAGS_DEG
            for share in (0.0, GENTLE_SHARE)
        ]


@dataclass(frozen=True)
class PhaseCurrent(Injection):
    """Three balanced currents, or one that returns through the other two phases.

    Those then carry -I/2 each, which spares an earth-fault element. With `others_share` of the
    pickup they are nearer to balance, which spares a negative-sequence element as well.
    """

    phase: str = "ABC"
    others_share: float = 0.0
    lag_deg: float = 0.0

    def currents(self, level: float) -> Complexes:
        rotation = self.system.rotation * cmath.rect(1, -math.radians(self.lag_deg))
        if self.phase == "ABC":
            return level * rotation
        others = min(level, max(level / 2, self.others_share * self.setting))
        across = math.sqrt(max(others**2 - level**2 / 4, 0.0))
        turned = rotation / rotation["ABC".index(self.phase)]
        return (level * turned.real + 1j * across * np.sign(turned.imag.round(9))) * rotation[
            "ABC".index(self.phase)
        ]

    def phasors(self, level: float) -> Phasors:
        return self.system.through(self.system.three_phase("I", self.currents(level)))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return tuple(name for name in CURRENTS if FACTS[name].phase in (self.label or "A"))

    @property
    def driven(self) -> tuple[Channel, ...]:
        return tuple(
            name for name in self.system.wired(CURRENTS) if FACTS[name].phase in self.phase
        )

    @property
    def overshoot(self) -> float:
        """At twice the pickup, the other two phases would trip in the place of a dead one."""
        return super().overshoot if self.phase == "ABC" else 0.7 * self.setting
