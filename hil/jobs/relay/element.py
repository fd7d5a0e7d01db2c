"""One `[[element]]` of a plan: a relay's settings, and how closely it must keep to them.

Each protection function is a subclass, in a file of its own under `functions/`.
"""

import cmath
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.channels import Channel
from drivers.interfaces import Floats
from drivers.relay.curves import CURVES, AnyCurve, Curve, SeriesCurve
from drivers.relay.elements import Habits
from drivers.relay.measuring import Inputs
from drivers.relay.settings import TRIP, ContactName, Seconds
from drivers.settings import Settings
from hil.jobs.relay.system import SteadyInputs, System

if TYPE_CHECKING:
    from hil.jobs.relay.checks import Finding, RelayCheck
    from hil.jobs.relay.injection import Injection
    from hil.jobs.relay.testset import TestSet
    from hil.results.document import Plot

Test = Literal["operate_time", "pickup", "dropoff", "no_trip"]
Phases = Literal["A", "B", "C", "ABC"]
Loop = Literal["AG", "BG", "CG", "AB", "BC", "CA"]
Level = Annotated[float, Field(ge=1e-3, le=1e7)]
Percent = Annotated[float, Field(gt=0, le=50)]
Multiple = Annotated[float, Field(ge=1.1, le=40)]

_DEFAULT_TIME_PERCENT = 5.0
_TIME_KEYS = {"delay_s", "curve", "min_time_s", "max_time_s"}
_CURVE_SHAPE_KEYS = (
    "time_multiplier",
    "multiples",
    "start_multiple",
    "min_operate_s",
    "flat_above_multiple",
)
CURVE_KEYS = frozenset({"curve", "reset_s", *_CURVE_SHAPE_KEYS})
DROPOFF_KEYS = frozenset({"dropoff", "dropoff_tolerance", "method"})


@dataclass(frozen=True)
class Tolerances:
    """Those of an element that states none. The greater of the first two applies."""

    pickup: float
    pickup_percent: float
    time_s: float


class Element(Settings):
    """Where a tolerance is given both outright and in percent, the greater applies."""

    unit: ClassVar[str]
    sign: ClassVar[int] = 1  # +1 if it trips above its pickup, and -1 if below
    own_keys: ClassVar[frozenset[str]]  # those below that are for some functions only
    usual: ClassVar[Tolerances]
    habits: ClassVar[Habits]  # of the simulated relay
    pickup_quantity: ClassVar[str] = "pickup"
    sums_phases: ClassVar[bool] = False  # then a shot on all three shows only their mean
    further_channels: ClassVar[tuple[Channel, ...]] = ()  # that it needs beyond the usual six

    function: str
    name: str | None = None
    contact: ContactName = TRIP
    pickup: Level  # for 21, the reach at `angle_deg`
    delay_s: Seconds = 0.0  # with a curve, it is added to the curve's time
    pickup_tolerance: PositiveFloat | None = None
    pickup_tolerance_percent: Percent | None = None
    time_tolerance_s: PositiveFloat | None = None
    time_tolerance_percent: Percent | None = None
    min_time_s: Seconds | None = None
    max_time_s: Seconds | None = None
    tests: Annotated[tuple[Test, ...], Field(min_length=1)] = get_args(Test)
    repeats: Annotated[int, Field(ge=1, le=100)] = 3

    # For some functions only. A key that only one new function needs goes in its own class.
    dropoff: Level | None = None
    dropoff_tolerance: PositiveFloat | None = None
    method: Literal["auto", "pulses"] = "auto"
    phases: Annotated[tuple[Phases, ...], Field(min_length=1)] | None = None
    curve: AnyCurve | None = None
    time_multiplier: Annotated[float, Field(ge=0.001, le=100)] = 1.0
    multiples: Annotated[tuple[Multiple, ...], Field(min_length=1)] = (2.0, 5.0, 10.0)
    start_multiple: Annotated[float, Field(ge=1, le=1.5)] = 1.0
    min_operate_s: Seconds = 0.0
    flat_above_multiple: Annotated[float, Field(ge=2)] | None = None
    reset_s: Seconds = 0.0  # for a curve's timer to run back from a trip, with no current
    direction: Literal["both", "positive", "negative"] = "both"
    shape: Literal["mho", "quadrilateral"] = "mho"
    angle_deg: Annotated[float, Field(ge=30, le=90)] = 75.0
    resistive_reach_ohm: Level | None = None
    k0: Annotated[NonNegativeFloat, Field(le=10)] = 0.0  # (Z0 - Z1) / 3 Z1
    k0_angle_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    loops: Annotated[tuple[Loop, ...], Field(min_length=1)] = get_args(Loop)
    test_current_a: PositiveFloat | None = None

    # What a function provides.

    @abstractmethod
    def measure(self, inputs: Inputs, system: System) -> Floats:
        """Return what it compares with its pickup."""

    @abstractmethod
    def injections(self, system: System) -> Sequence["Injection"]:
        """Return the ways in which it is tested in full."""

    @abstractmethod
    def pickup_range(self, system: System) -> tuple[float, float]:
        """Return the settings that can be meant, and that the bench can test."""

    def problem(self, system: System) -> str | None:
        """Say why its pickup cannot be meant, in words that follow its value."""
        unit = self.unit
        healthy = float(self.measure(SteadyInputs(system, system.segment(1.0)), system)[0])
        if self.sign * (self.threshold - healthy) <= 1.2 * self.tolerance:
            return (
                f"so {self.function} may trip at the nominal {healthy:.6g} {unit}. Write it in "
                f"{unit}, {'above' if self.sign > 0 else 'below'} that by more than its tolerance."
            )
        low, high = self.pickup_range(system)
        if not low <= self.pickup <= high:
            return (
                f"outside {low:g} to {high:g} {unit}. Write it in {unit}, not per unit, and check "
                "the plan's nominal values, and whether its 'values' are primary."
            )
        return None

    def may_measure(self, inputs: Inputs, system: System) -> Floats:
        """Return the nearest to a trip that a healthy one might read, apart from its tolerance."""
        return self.measure(inputs, system)

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence["Injection"]]]:
        """Return sets of injections that it must answer alike, such as one for each phase.

        Each entry lists the sets that would do, of which the first that is clear is taken.
        """
        return ()

    def further_checks(self, test_set: "TestSet") -> Iterator["Finding"]:
        """Play the shots of its own, such as those around a zone."""
        return iter(())

    def extremes(self, test_set: "TestSet") -> Iterator["Finding"]:
        """Play where relays go blind. It is left out if the element has already failed."""
        return iter(())

    def last_checks(self, test_set: "TestSet") -> Iterator["Finding"]:
        """Play what a relay may take long to get over, once all else has been played."""
        return iter(())

    def hint(self, measured_share: float, system: System) -> str:
        """Name a key that would explain a pickup of this share of the setting; NaN for none."""
        return ""

    def largest_load_a(self) -> float:
        """Return the balanced through current under which it must stay at rest."""
        return math.inf

    def steepest_ramp_hz_per_s(self) -> float:
        """Return how fast the frequency may be moved past it, if a step would trip it."""
        return math.inf

    def largest_jump_deg(self) -> float:
        """Return the largest jump of phase that it is meant to ride through."""
        return math.inf

    def deepest_sag_pu(self, system: System) -> float:
        """Return the lowest balanced voltage that it is meant to ride through."""
        return 0.0

    @staticmethod
    def plots(elements: Sequence["Element"], checks: Sequence["RelayCheck"]) -> Iterator["Plot"]:
        """Draw all the elements whose functions share this method, with their checks."""
        return iter(())

    # What follows from its settings.

    @property
    def label(self) -> str:
        return f"{self.function} {self.name}" if self.name else self.function

    @property
    def has_dropoff(self) -> bool:
        return "dropoff" in self.own_keys

    @property
    def polarities(self) -> tuple[int, ...]:
        """The signs of the slopes or jumps on which it trips."""
        return {"positive": (1,), "negative": (-1,)}.get(self.direction, (1, -1))

    @property
    def residual_factor(self) -> complex:
        return cmath.rect(self.k0, math.radians(self.k0_angle_deg))

    @property
    def threshold(self) -> float:
        """The level at which it starts, which is the pickup that is measured."""
        return self.pickup * self.start_multiple

    @property
    def states_time(self) -> bool:
        """False if the plan gives limits of the operate time, and no delay."""
        has_limits = bool(self.min_time_s) or self.max_time_s is not None
        return "delay_s" in self.model_fields_set or not has_limits

    @property
    def is_timed(self) -> bool:
        """Whether the plan says or asks anything of its operate time."""
        return "operate_time" in self.tests or bool(self.model_fields_set & _TIME_KEYS)

    @property
    def tolerance(self) -> float:
        """The pickup's tolerance, in its own unit."""
        outright, percent = self.pickup_tolerance, self.pickup_tolerance_percent
        if outright is None and percent is None:
            outright, percent = self.usual.pickup, self.usual.pickup_percent
        return max(outright or 0, self.threshold * (percent or 0) / 100)

    @property
    def reset_wait_s(self) -> float:
        """How long its timer may take to run back."""
        if self._curve and "reset_s" not in self.model_fields_set:
            return self.time_multiplier * self._curve.reset_s
        return self.reset_s

    def operate_s(self, levels: Floats) -> Floats:
        """Return the time that it is set to at levels beyond the pickup."""
        if not self._curve:
            return np.full(len(levels), self.expected_s(self.pickup))
        multiples = np.clip(levels / self.pickup, 1 + 1e-9, self.flat_above_multiple)
        on_curve_s = self.delay_s + self.time_multiplier * self._curve.operate_s(multiples)
        return np.maximum(on_curve_s, self.min_operate_s)

    def expected_s(self, level: float) -> float:
        """Return the operate time at a level beyond the pickup."""
        if self.curve:
            return math.inf if level <= self.pickup else float(self.operate_s(np.array([level]))[0])
        if self.states_time:
            return self.delay_s
        # With only limits to go by: a relay is set between them, or a little inside the one.
        low_s, high_s = self.min_time_s or 0.0, self.max_time_s
        if high_s is None:
            return max(1.05 * low_s, low_s + 0.05)
        if self.min_time_s is None:
            return max(0.0, min(0.95 * high_s, high_s - 0.05))
        return (low_s + high_s) / 2

    def window_s(self, level: float) -> tuple[float | None, float | None]:
        """Return the limits of the operate time at a level.

        On a curve they allow for the current's tolerance too, as makers declare it.
        """
        if self.max_time_s is not None or not self.states_time:
            return self.min_time_s or None, self.max_time_s
        outright_s, percent = self.time_tolerance_s, self.time_tolerance_percent
        if outright_s is None and percent is None:
            outright_s, percent = self.usual.time_s, _DEFAULT_TIME_PERCENT
        share = self.tolerance / self.threshold
        soonest_s, latest_s = (self.expected_s(level / (1 + side * share)) for side in (-1, 1))
        early_s, late_s = (
            max(outright_s or 0, t * (percent or 0) / 100) for t in (soonest_s, latest_s)
        )
        low_s = soonest_s - early_s if self.min_time_s is None else self.min_time_s
        return low_s if low_s > 0 else None, latest_s + late_s if latest_s < math.inf else None

    def latest_s(self, level: float) -> float:
        """Return the longest time that passes, or with no such limit, a likely one."""
        high_s = self.window_s(level)[1]
        return 2 * self.expected_s(level) if high_s is None else high_s

    def earliest_s(self, level: float) -> float:
        """Return how soon it could trip at a level, if its pickup is at the edge of tolerance."""
        if not self.sign * (level - self.threshold) > -self.tolerance:
            return math.inf
        if self.max_time_s is not None and not self.min_time_s:
            return 0.8 * self.expected_s(level)
        return self.window_s(level)[0] or 0.0

    def as_set(self) -> "Element":
        """Return what would be entered into a relay that is to pass."""
        delay_s = self.delay_s if self.curve else self.expected_s(self.pickup)
        return self.model_copy(update={"delay_s": delay_s, "min_time_s": None, "max_time_s": None})

    @property
    def _curve(self) -> Curve | SeriesCurve | None:
        return CURVES[self.curve] if isinstance(self.curve, str) else self.curve

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needs = dict.fromkeys(_CURVE_SHAPE_KEYS, "curve") | {"dropoff_tolerance": "dropoff"}
        for key in self.model_fields_set & self.own_keys & needs.keys():
            if getattr(self, needs[key]) is None:
                raise ValueError(f"'{key}' needs '{needs[key]}'. Add it.")
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        has_bounds = self.min_time_s is not None or self.max_time_s is not None
        if has_bounds and (self.time_tolerance_s or self.time_tolerance_percent or self.curve):
            raise ValueError(
                "'min_time_s' and 'max_time_s' go with neither a time tolerance nor a curve. "
                "Keep one or the other."
            )
        if has_bounds and self.latest_s(self.pickup) <= (self.min_time_s or 0):
            raise ValueError("'max_time_s' must be above 'min_time_s', and above 0. Raise it.")
        if self.tolerance > self.pickup / 2:
            raise ValueError(
                f"a tolerance of {self.tolerance:g} {self.unit} is over half the pickup. "
                "For a share of it, write 'pickup_tolerance_percent'."
            )
        if self.dropoff and self.sign * self.dropoff > self.sign * self.threshold:
            raise ValueError("'dropoff' must be on the healthy side of 'pickup'. Swap them.")
        return self
