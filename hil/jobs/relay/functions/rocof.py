"""81R: rate of change of frequency."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import ROCOF_CYCLES, Inputs
from hil.jobs.relay.checks import Finding
from hil.jobs.relay.element import Element, Tolerances
from hil.jobs.relay.evidence import wrong_way
from hil.jobs.relay.injection import Accuracy, Injection
from hil.jobs.relay.shot import State
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import TestSet
from hil.scenarios.model import Segment

_OPEN_ROOM_HZ = 5.0  # how far a ramp may go where no frequency element stands in its way


class Rocof(Element):
    function: Literal["81R"]
    unit = "Hz/s"
    own_keys = frozenset({"direction"})
    usual = Tolerances(0.05, 5, 0.3)
    habits = Habits(4, ROCOF_CYCLES * 0.75, reset_ratio=0.9)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.outer(self.polarities, inputs.rocof_hz_per_s).max(axis=0)

    def injections(self, system: System) -> Sequence[Injection]:
        words = {1: "rising", -1: "falling"}
        return [_Ramp(system, self, each, label=words[each]) for each in self.polarities]

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        if "no_trip" in self.tests and self.direction != "both":
            yield wrong_way(test_set, _Ramp(test_set.system, self, -self.polarities[0]))

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0, 20

    def steepest_ramp_hz_per_s(self) -> float:
        return self.pickup / 2


@dataclass(frozen=True)
class _Ramp(Injection):
    polarity: int

    def hold(self, level: float, duration_s: float) -> Segment:
        return self.system.segment(
            duration_s, frequency_hz=None, rocof_hz_per_s=self.polarity * level
        )

    @property
    def resolution(self) -> float:
        return self.tolerance / 20

    @property
    def overshoot(self) -> float:
        return self.setting

    @property
    def on_the_clock(self) -> bool:
        return True

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        return 2 * level * accuracy.clock

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Back away slowly, where the ramp would otherwise run into a frequency element."""
        back_hz = level * hold_s - self._room_hz(self.polarity)
        if back_hz <= 0:
            return ()
        slow = min(each.steepest_ramp_hz_per_s() for each in self.system.elements)
        segments = (self.hold(-slow, back_hz / slow), self.hold(0, 1.0))
        return (State(segments, "trip", contact=self.contact),)

    def room_s(self, level: float) -> float:
        ramp_s = (self._room_hz(1) + self._room_hz(-1)) / level if level else math.inf
        return min(ramp_s, super().room_s(level))

    def _room_hz(self, polarity: int) -> float:
        rooms_hz = [
            0.95 * (abs(each.pickup - self.system.nominal_hz) - each.tolerance)
            for each in self.system.elements
            if each.unit == "Hz" and each.sign == polarity
        ]
        needed_hz = min(2 * self.setting * (self.element.latest_s(self.setting) + 0.5), 30)
        return min(rooms_hz, default=max(_OPEN_ROOM_HZ, needed_hz))
