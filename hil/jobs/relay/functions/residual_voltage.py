"""59N: residual overvoltage, on 3V0."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.channels import VOLTAGES, Channel
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Inputs
from hil.jobs.relay.charts import time_characteristic
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.element import DROPOFF_KEYS, Element, Tolerances
from hil.jobs.relay.injection import Accuracy, Injection, clearest
from hil.jobs.relay.system import Phasors, System
from hil.results.document import Plot


class ResidualVoltage(Element):
    function: Literal["59N"]
    unit = "V"
    own_keys = DROPOFF_KEYS
    usual = Tolerances(0, 5, 0.06)
    habits = Habits(1, 1, reset_ratio=0.96)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.abs(inputs.smooth_phasors("V").sum(axis=0))

    def injections(self, system: System) -> Sequence[Injection]:
        """Take the way of making 3V0 that leaves each phase furthest from a 27 or a 59."""
        ways = ((-1 / 3,) * 3, (1 / 3,) * 3, (-1, 0, 0), (1, 0, 0))
        return [clearest([_Displacement(system, self, shares) for shares in ways])]

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0.005 * system.phase_voltage_v, 3 * system.phase_voltage_v

    def hint(self, measured_share: float, system: System) -> str:
        hint = "If the relay is set in V0, write three times that here: 'pickup' is 3V0."
        return hint * (measured_share > 1.9 or math.isnan(measured_share))

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        return time_characteristic(elements, checks, "residual voltage")


@dataclass(frozen=True)
class _Displacement(Injection):
    shares: tuple[float, ...]  # of 3V0 that each phase is moved by, along VA

    def phasors(self, level: float) -> Phasors:
        healthy = self.system.phase_voltage_v * self.system.rotation
        return self.system.three_phase("V", healthy + level * np.array(self.shares))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return VOLTAGES

    @property
    def overshoot(self) -> float:
        return max(0.3 * self.setting, 3 * self.tolerance)

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        """It is the small sum of three large voltages, each of which has its own error."""
        return sum(
            abs(v) * accuracy.levels.get(name, 0.0) for name, v in self.phasors(level).items()
        )
