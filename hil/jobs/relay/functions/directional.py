"""67: directional phase overcurrent, and the sector that it shares with 67N."""

import cmath
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from drivers.channels import CURRENTS, VOLTAGES, Channel
from drivers.interfaces import Floats
from drivers.relay.elements import Habits
from drivers.relay.measuring import Complexes, Inputs
from hil.checks.outcome import Outcome
from hil.jobs.relay.charts import points, time_characteristic
from hil.jobs.relay.checks import (
    Finding,
    Measured,
    RelayCheck,
    remarked,
    withheld,
)
from hil.jobs.relay.element import Element
from hil.jobs.relay.evidence import must_not_trip, must_trip
from hil.jobs.relay.functions.overcurrent import GENTLE_SHARE, CurrentElement, PhaseCurrent
from hil.jobs.relay.injection import CREEPING_S, Injection
from hil.jobs.relay.search import Approach, Search
from hil.jobs.relay.shot import Due, State
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.testset import TestSet
from hil.jobs.relay.timing import timing_levels
from hil.results.document import Plot, Series

_USUAL_HALF_SECTOR_DEG = 85.0  # of the simulated relay, if the plan states none
_HALF_SECTOR_RANGE_DEG = (30.0, 90.0)  # that any healthy relay has
_EDGE_RESOLUTION_DEG = 0.25
_LEAST_POLARISING_PU = 0.02
_CLOSE_IN_PU = 0.2  # of voltage, left by a fault near the relay
_DIP_PU = 0.08  # of a faulted phase: some relays take their direction from V2
_HEAVY_MULTIPLES = (10, 5)


class DirectionalElement(CurrentElement):
    own_keys = CurrentElement.own_keys | {"direction", "angle_deg"}
    habits = Habits(0.5, 1.0, reset_ratio=0.95)

    direction: Literal["forward", "reverse"] = "forward"  # type: ignore[assignment]
    angle_deg: Annotated[float, Field(ge=-180, le=180)]
    sector_deg: Annotated[float, Field(ge=40, le=190)] | None = None  # its whole width
    angle_tolerance_deg: Annotated[float, Field(gt=0, le=30)] = 5.0

    @property
    def middle_deg(self) -> float:
        """The lag at the middle of the sector in which it trips."""
        return self.angle_deg + 180 * (self.direction == "reverse")

    @abstractmethod
    def operands(self, inputs: Inputs, system: System) -> tuple[Complexes, Complexes]:
        """Return the currents that it measures, and the voltage that polarises each."""

    @abstractmethod
    def injection(self, system: System, lag_deg: float) -> Injection: ...

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return self._within(inputs, system, (self.sector_deg or 2 * _USUAL_HALF_SECTOR_DEG) / 2)

    def may_measure(self, inputs: Inputs, system: System) -> Floats:
        return self._within(inputs, system, self._half_sector_limits_deg[1])

    def injections(self, system: System) -> Sequence[Injection]:
        return [self.injection(system, self.middle_deg)]

    def further_checks(self, test_set: TestSet) -> Iterator[Finding]:
        system = test_set.system
        levels = timing_levels(self.injection(system, self.middle_deg))
        if "pickup" in self.tests and levels:
            yield from self._sector_checks(test_set, levels[-1])
        if "no_trip" in self.tests:
            behind = self.injection(system, self.middle_deg + 180)
            for level in levels[-1:] or [2 * self.threshold]:
                where = (
                    f"of {level:g} A in {'reverse' if self.direction == 'forward' else 'forward'}"
                )
                yield must_not_trip(test_set, behind, level, where, self.latest_s(level))

    def hint(self, measured_share: float, system: System) -> str:
        if math.isnan(measured_share):
            return "Check the polarity of its CTs and VTs, and 'direction' and 'phase_order'."
        return super().hint(measured_share, system)

    @staticmethod
    def plots(elements: Sequence[Element], checks: Sequence[RelayCheck]) -> Iterator[Plot]:
        yield from time_characteristic(elements, checks, "directional current")
        series = []
        for each in elements:
            assert isinstance(each, DirectionalElement)
            own = [
                c
                for c in checks
                if (c.element, c.quantity) == (each.label, "sector_edge") and c.point
            ]
            if len(own) == 2:
                lags_rad = np.radians(np.linspace(own[0].value, own[1].value, 60))
                rim = [0, *(np.hypot(*own[0].point or ()) * np.exp(-1j * lags_rad)), 0]
                series += [Series(each.label, np.real(rim).tolist(), np.imag(rim).tolist())]
        edges = [each for each in checks if each.quantity == "sector_edge"]
        if series:
            axes = ("In phase with its voltage (A)", "Leading (A)")
            yield Plot("Sectors, as measured", *axes, [*series, *points(edges)], equal_axes=True)

    @property
    def _half_sector_limits_deg(self) -> tuple[float, float]:
        low, high = (self.sector_deg / 2,) * 2 if self.sector_deg else _HALF_SECTOR_RANGE_DEG
        return low - self.angle_tolerance_deg, high + self.angle_tolerance_deg

    def _within(self, inputs: Inputs, system: System, half_deg: float) -> Floats:
        currents, polarising = self.operands(inputs, system)
        turned = currents * polarising.conj() * cmath.rect(1, math.radians(self.middle_deg))
        polarised = np.abs(polarising) > _LEAST_POLARISING_PU * system.phase_voltage_v
        return (np.abs(currents) * polarised * (np.abs(np.angle(turned, deg=True)) < half_deg)).max(
            axis=0
        )

    def _sector_checks(self, test_set: TestSet, level: float) -> Iterator[Finding]:
        """Find both edges, and judge each and the middle between them."""
        edges, latest_s = [], self.latest_s(level)
        for side, label in ((-1, "leading edge"), (1, "lagging edge")):
            turn = _Turn(test_set.system, self, level, side, label=label)
            approach = Approach(turn, "trip", 1.2 * latest_s + CREEPING_S, latest_s)
            search = Search(test_set, approach, turn.span, _EDGE_RESOLUTION_DEG)
            found = search.by_pulses(turn.setting, 8.0)
            lag = replace(found, value=self.middle_deg + side * found.value)
            low, high = sorted(
                self.middle_deg + side * each for each in self._half_sector_limits_deg
            )
            expected = self.middle_deg + side * self.sector_deg / 2 if self.sector_deg else None
            check = turn.subject().check(
                "sector_edge", "deg", lag, expected=expected, limits=(low, high)
            )
            if not math.isnan(lag.value):
                tip = cmath.rect(level, -math.radians(lag.value))
                check = check.model_copy(update={"point": (tip.real, tip.imag)})
                edges.append(lag)
            if not self.sector_deg:
                check = remarked(check, "State 'sector_deg' to have the width judged closely.")
            yield withheld(check, lag.note) if math.isnan(lag.uncertainty) else check
        if len(edges) == 2:
            middle = Measured(
                sum(e.value for e in edges) / 2, sum(e.uncertainty for e in edges) / 2
            )
            limits = (
                self.middle_deg - self.angle_tolerance_deg,
                self.middle_deg + self.angle_tolerance_deg,
            )
            subject = replace(turn, label="").subject()
            check = subject.check(
                "sector_middle", "deg", middle, expected=self.middle_deg, limits=limits
            )
            hint = "'angle_deg' is the lag behind its own phase's voltage. Makers' angles differ."
            yield remarked(check, hint) if check.outcome is Outcome.FAIL else check


class Directional(DirectionalElement):
    function: Literal["67"]
    block_below_v: Annotated[float, Field(ge=0)] = 0.0  # its least polarising voltage

    def operands(self, inputs: Inputs, system: System) -> tuple[Complexes, Complexes]:
        positive = system.rotation.conj() @ inputs.phasors("V") / 3
        return inputs.phasors("I"), np.outer(system.rotation, positive)

    def injection(self, system: System, lag_deg: float) -> Injection:
        return _Polarised(system, self, lag_deg=lag_deg)

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        choices = [
            [
                _Polarised(system, self, each, share, self.middle_deg, dip_pu, label=each)
                for each in "ABC"
            ]
            for dip_pu in (_DIP_PU, 0.0)
            for share in (0.0, GENTLE_SHARE)
        ]
        return [choices]

    def extremes(self, test_set: TestSet) -> Iterator[Finding]:
        """A fault close in leaves little voltage, and a heavy one behind may outrun direction."""
        system, level = test_set.system, 2 * self.threshold
        left_pu = min(max(_CLOSE_IN_PU, 1.1 * self.block_below_v / system.phase_voltage_v), 1)
        near = _Polarised(system, self, lag_deg=self.middle_deg, dip_pu=1 - left_pu)
        for found in must_trip(test_set, near, level, f"at {left_pu:.0%} of nominal voltage"):
            hint = "If it is meant to need more voltage, state 'block_below_v'."
            yield remarked(found, hint) if isinstance(found, RelayCheck) else found
        behind = self.injection(system, self.middle_deg + 180)
        clear = [k * self.pickup for k in _HEAVY_MULTIPLES if not behind.rival(k * self.pickup)]
        for level in clear[:1] * ("no_trip" in self.tests):
            where = f"of {level:g} A the other way"
            yield must_not_trip(test_set, behind, level, where, self.latest_s(level))

    def largest_load_a(self) -> float:
        return self.threshold - self.tolerance


@dataclass(frozen=True)
class _Polarised(PhaseCurrent):
    dip_pu: float = 0.0  # of the phases that carry the fault

    def phasors(self, level: float) -> Phasors:
        system = self.system
        dip = PhaseCurrent(system, self.element, self.phase).currents(self.dip_pu)
        voltages = system.three_phase("V", system.phase_voltage_v * (system.rotation - dip))
        return system.through(voltages | system.three_phase("I", self.currents(level)))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return (*VOLTAGES, *CURRENTS)


@dataclass(frozen=True)
class _Turn(Injection):
    """A current of one size. Its level is how far it is turned from the middle of the sector."""

    element: DirectionalElement
    current_a: float
    side: int

    def phasors(self, level: float) -> Phasors:
        return self._at(level).phasors(self.current_a)

    @property
    def needs(self) -> tuple[Channel, ...]:
        return self._at(0).needs

    @property
    def driven(self) -> tuple[Channel, ...]:
        return self._at(0).driven

    @property
    def unit(self) -> str:
        return "deg"

    @property
    def sign(self) -> int:
        return -1

    @property
    def setting(self) -> float:
        return (self.element.sector_deg or 2 * _USUAL_HALF_SECTOR_DEG) / 2

    @property
    def span(self) -> tuple[float, float]:
        return 175.0, 5.0

    def lead_in(self, level: float, hold_s: float) -> tuple[State, ...]:
        """Start under the pickup, since a relay misreads the angle as a current sets in."""
        small = self._at(level).phasors(0.8 * (self.element.threshold - self.element.tolerance))
        steady = self.system.segment(2 / self.system.nominal_hz, small)
        return (State((steady,), "trip", contact=self.contact),)

    def due(self, level: float, state: int, reached_s: float) -> Due | None:
        return None

    def _at(self, level: float) -> Injection:
        return self.element.injection(self.system, self.element.middle_deg + self.side * level)
