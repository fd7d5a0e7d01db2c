"""27 and 59: under- and overvoltage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from drivers.channels import FACTS, VOLTAGES, Channel
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Inputs
from hil.jobs.relay.charts import time_characteristic
from hil.jobs.relay.checks import Finding, NotTested, RelayCheck, remarked
from hil.jobs.relay.element import DROPOFF_KEYS, Element, Tolerances
from hil.jobs.relay.evidence import must_not_trip, must_trip
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.testset import TestSet
from hil.results.document import Plot

_LEAST_BLOCKED_TIME_S = 0.06  # a faster one may trip as the voltage falls through its range


class _Voltage(Element):
    unit = "V"
    own_keys = DROPOFF_KEYS | {"phases"}
    usual = Tolerances(0, 2, 0.06)

    def injections(self, system: System) -> Sequence[Injection]:
        return [
            _Injection(system, self, each or "ABC", label=each or "")
            for each in self.phases or [None]
        ]

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        wired = [FACTS[name].phase for name in system.wired(VOLTAGES)]
        if self.phases or len(wired) < (3 if system.line_to_line else 2):
            return ()
        labels = ("AB", "BC", "CA") if system.line_to_line else wired
        return [[[_Injection(system, self, each[0], label=each) for each in labels]]]

    def pickup_range(self, system: System) -> tuple[float, float]:
        return 0.02 * system.nominal_voltage_v, 3 * system.nominal_voltage_v

    def hint(self, measured_share: float, system: System) -> str:
        if any(abs(measured_share / 3**power - 1) < 0.05 for power in (0.5, -0.5)):
            return "That is √3 from the setting. Check 'voltages' against the relay's own terms."
        if math.isnan(measured_share) and not system.load_a:
            return "If it is supervised by current, state 'load_current_a'."
        return ""

    def _magnitudes(self, inputs: Inputs, system: System) -> Floats:
        """Return what each wired phase reads, in the plan's terms."""
        phasors, rows = (
            inputs.smooth_phasors("V"),
            [VOLTAGES.index(n) for n in system.wired(VOLTAGES)],
        )
        if system.line_to_line and len(rows) == 3:
            return np.abs(phasors - np.roll(phasors, -1, axis=0))
        return np.abs(phasors[rows]) / system.phase_share

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        return time_characteristic(elements, checks, "voltage")


class Overvoltage(_Voltage):
    function: Literal["59"]
    habits = Habits(1, 1, reset_ratio=0.98)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return self._magnitudes(inputs, system).max(axis=0, initial=0.0)


class Undervoltage(_Voltage):
    function: Literal["27"]
    block_below_v: NonNegativeFloat = 0.0
    sign = -1
    habits = Habits(1, 1, reset_ratio=1.02)

    def measure(self, inputs: Inputs, system: System) -> Floats:
        magnitudes = self._magnitudes(inputs, system)
        return magnitudes.min(axis=0, initial=np.inf, where=magnitudes >= self.block_below_v)

    def deepest_sag_pu(self, system: System) -> float:
        return (self.pickup + self.tolerance) / system.nominal_voltage_v + 0.03

    def last_checks(self, test_set: TestSet) -> Iterator[Finding]:
        """Go down to where it is blocked, and to a dead grid. The fastest stage answers for all."""
        system = test_set.system
        stages = [
            each
            for each in system.elements
            if isinstance(each, Undervoltage) and each.contact == self.contact
        ]
        tested = [each for each in stages if {"pickup", "operate_time"} & set(each.tests)]
        if self not in tested or any(map(test_set.has_failed, stages)):
            return
        injection = _Injection(system, self, "ABC")
        if self.block_below_v:
            level = float(f"{injection.lowest:.4g}")
            yield from must_trip(
                test_set, injection, level, f"at {level:g} V, just above 'block_below_v'"
            )
        if self is not min(tested, key=lambda each: (each.block_below_v > 0, each.latest_s(0))):
            return
        if not all(each.block_below_v for each in stages):
            for finding in must_trip(test_set, injection, 0.0, "on a dead grid"):
                hint = "If it is blocked there on purpose, state 'block_below_v'."
                yield remarked(finding, hint) if isinstance(finding, RelayCheck) else finding
        elif min(each.earliest_s(0) for each in stages) >= _LEAST_BLOCKED_TIME_S:
            yield must_not_trip(test_set, injection, 0.0, "to a dead grid", self.latest_s(0))
        else:
            yield NotTested(f"That {self.label} is blocked: it may trip as the voltage falls.")

    @model_validator(mode="after")
    def _is_not_all_blocked(self) -> Self:
        if 1.1 * self.block_below_v > self.pickup - 3 * self.tolerance:
            raise ValueError("'block_below_v' must be well under 'pickup'. Lower it.")
        return self


@dataclass(frozen=True)
class _Injection(Injection):
    """All phases, or one. In a plan of line-to-line voltages, one is it and the next."""

    phases: str

    def phasors(self, level: float) -> Phasors:
        system, first = self.system, "ABC".index(self.phases[0])
        healthy = system.phase_voltage_v * system.rotation
        if self.phases == "ABC":
            return system.balanced("V", level * system.phase_share)
        if not system.line_to_line:
            return {VOLTAGES[first]: level * complex(system.rotation[first])}
        second = (first + 1) % 3
        change = (healthy[first] - healthy[second]) * (level / system.nominal_voltage_v - 1) / 2
        return {
            VOLTAGES[first]: healthy[first] + change,
            VOLTAGES[second]: healthy[second] - change,
        }

    @property
    def needs(self) -> tuple[Channel, ...]:
        return tuple(self.phasors(1)) if self.label else VOLTAGES[:1]

    @property
    def driven(self) -> tuple[Channel, ...]:
        return self.system.wired(tuple(self.phasors(1)))

    @property
    def overshoot(self) -> float:
        return max(0.1 * self.setting, 3 * self.tolerance)

    @property
    def lowest(self) -> float:
        """The lowest voltage at which it must still work."""
        blocked_v = self.element.block_below_v if isinstance(self.element, Undervoltage) else 0
        return blocked_v and blocked_v + max(0.1 * blocked_v, self.tolerance)

    @property
    def span(self) -> tuple[float, float]:
        return self.system.nominal_voltage_v, max(self.setting * (1 + 0.5 * self.sign), self.lowest)
