"""81U and 81O: under- and overfrequency."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import FREQUENCY_CYCLES, Inputs
from hil.jobs.relay.charts import time_characteristic
from hil.jobs.relay.checks import Finding, RelayCheck
from hil.jobs.relay.element import DROPOFF_KEYS, Element, Tolerances
from hil.jobs.relay.evidence import must_trip
from hil.jobs.relay.injection import CREEPING_S, Accuracy, Injection
from hil.jobs.relay.system import System
from hil.jobs.relay.testset import TestSet
from hil.results.document import Plot
from hil.scenarios.model import Segment

_FAR_HZ = 1.5  # beyond the pickup
_TRACKED_SHARE = 0.09  # of nominal, within which any relay follows the frequency
_GLIDE_S = 0.3
_EASE_S, _EASED_SHARE = 0.2, 0.02
_LONGEST_AVERAGE_S = 8.0


class _Frequency(Element):
    unit = "Hz"
    own_keys = DROPOFF_KEYS
    usual = Tolerances(0.02, 0, 0.15)
    habits = Habits(2, FREQUENCY_CYCLES + 0.2, reset_ratio=1.0, hysteresis=0.02)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return inputs.frequency_hz

    def injections(self, system: System) -> Sequence[Injection]:
        return [_Injection(system, self)]

    def extremes(self, test_set: TestSet) -> Iterator[Finding]:
        """The last stage must trip far beyond its pickup too. A ramp would trip it on the way."""
        system, injection = test_set.system, _Injection(test_set.system, self)
        level = self.pickup + self.sign * _FAR_HZ
        stages = [each.pickup for each in system.elements if each.function == self.function]
        is_last = self.sign * self.pickup == max(self.sign * each for each in stages)
        is_tracked = abs(level / system.nominal_hz - 1) < _TRACKED_SHARE
        if is_last and is_tracked and not injection.slew_hz_per_s:
            yield from must_trip(test_set, injection, level, f"at {level:g} Hz")

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0.5 * system.nominal_hz, 1.5 * system.nominal_hz

    def hint(self, measured_share: float, system: System) -> str:
        return "If it is set for the other phase order, state 'phase_order'." * math.isnan(
            measured_share
        )

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        return time_characteristic(elements, checks, "frequency")


class Underfrequency(_Frequency):
    function: Literal["81U"]
    sign = -1


class Overfrequency(_Frequency):
    function: Literal["81O"]


@dataclass(frozen=True)
class _Injection(Injection):
    def hold(self, level: float, duration_s: float) -> Segment:
        return self.system.segment(duration_s, frequency_hz=level)

    @property
    def resolution(self) -> float:
        return min(self.tolerance / 20, 0.0005)

    @property
    def overshoot(self) -> float:
        return max(0.5, 3 * self.tolerance)

    @property
    def span(self) -> tuple[float, float]:
        return self.system.nominal_hz, self.setting + self.sign * 4 * min(self.overshoot, 2)

    @property
    def slew_hz_per_s(self) -> float | None:
        slopes = (each.steepest_ramp_hz_per_s() for each in self.system.elements)
        return min((each for each in slopes if each < math.inf), default=None)

    @property
    def creeping_s(self) -> float:
        """Much of the time may be an average, which takes far longer to settle than to cross."""
        return CREEPING_S + min(4 * self.element.latest_s(self.setting), _LONGEST_AVERAGE_S)

    @property
    def on_the_clock(self) -> bool:
        return True

    def uncertainty(self, accuracy: Accuracy, level: float) -> float:
        return level * accuracy.clock

    def ramp_to(self, level: float) -> tuple[Segment, ...]:
        slew, start = self.slew_hz_per_s, self.span[0]
        return (self._slope(start, level, abs(level - start) / slew),) if slew else ()

    def glide(self, start: float, end: float) -> tuple[Segment, ...]:
        near = end + _EASED_SHARE * (start - end)
        duration_s = max(_GLIDE_S, abs(near - start) / (self.slew_hz_per_s or math.inf))
        eased_s = max(_EASE_S, abs(end - near) / (self.slew_hz_per_s or math.inf))
        return self._slope(start, near, duration_s), self._slope(near, end, eased_s)

    def _slope(self, start: float, end: float, duration_s: float) -> Segment:
        rocof = (end - start) / duration_s
        return self.system.segment(duration_s, frequency_hz=start, rocof_hz_per_s=rocof)

    def _spent_s(self, other: Element, level: float) -> float:
        if self.slew_hz_per_s is None:
            return 0.0
        return (abs(level - other.pickup) + other.tolerance) / self.slew_hz_per_s + _EASE_S
