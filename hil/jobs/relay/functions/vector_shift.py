"""78: vector shift."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Inputs
from hil.jobs.relay.checks import Finding
from hil.jobs.relay.element import Element, Tolerances
from hil.jobs.relay.evidence import wrong_way
from hil.jobs.relay.injection import Accuracy, Injection
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import TestSet
from hil.scenarios.model import Segment


class VectorShift(Element):
    function: Literal["78"]
    unit = "deg"
    own_keys = frozenset({"direction"})
    usual = Tolerances(1.0, 5, 0.1)
    habits = Habits(2, 0.2, reset_ratio=0.9, memory_s=0.1)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.outer(self.polarities, inputs.shift_deg).max(axis=0)

    def injections(self, system: System) -> Sequence[Injection]:
        words = {1: "forward", -1: "backward"}
        return [_Jump(system, self, each, label=words[each]) for each in self.polarities]

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        if "no_trip" in self.tests and self.direction != "both":
            yield wrong_way(test_set, _Jump(test_set.system, self, -self.polarities[0]))

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0, 90

    def steepest_ramp_hz_per_s(self) -> float:
        return 0.5

    def largest_jump_deg(self) -> float:
        return 0.0  # it has no-trip shots of its own


@dataclass(frozen=True)
class _Jump(Injection):
    polarity: int

    def hold(self, level: float, duration_s: float) -> Segment:
        return self.system.segment(duration_s, phase_step_deg=self.polarity * level)

    @property
    def resolution(self) -> float:
        return self.tolerance / 20

    @property
    def overshoot(self) -> float:
        return self.setting

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        return 0.0
