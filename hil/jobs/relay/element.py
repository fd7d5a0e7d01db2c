"""One `[[element]]` of a plan: a relay's settings, and how closely it must keep to them."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, PositiveFloat, model_validator

from drivers.relay.curves import CURVES
from drivers.relay.protection import Protection, Seconds
from drivers.relay.settings import Function

Test = Literal["operate_time", "pickup", "dropoff", "no_trip"]
Phases = Literal["A", "B", "C", "ABC"]
Loop = Literal["AG", "BG", "CG", "AB", "BC", "CA"]
Percent = Annotated[float, Field(gt=0, le=50)]
Multiple = Annotated[float, Field(ge=1.1, le=40)]

_DEFAULT_TIME_PERCENT = 5.0


@dataclass(frozen=True)
class _Defaults:
    """The tolerances of an element that states none. The greater of the first two applies."""

    pickup: float
    pickup_percent: float
    time_s: float


_DEFAULTS: dict[Function, _Defaults] = {
    "81U": _Defaults(0.02, 0, 0.15),
    "81O": _Defaults(0.02, 0, 0.15),
    "81R": _Defaults(0.05, 5, 0.3),
    "78": _Defaults(1.0, 5, 0.1),
    "27": _Defaults(0, 2, 0.06),
    "59": _Defaults(0, 2, 0.06),
    "50": _Defaults(0, 5, 0.05),
    "51": _Defaults(0, 5, 0.05),
    "21": _Defaults(0, 5, 0.06),
}
_HAVE_DROPOFF: tuple[Function, ...] = ("81U", "81O", "27", "59", "50", "51")
_ONLY_FOR: dict[tuple[Function, ...], tuple[str, ...]] = {
    ("50", "51"): ("curve", "time_multiplier", "reset_s", "multiples"),
    ("27", "59", "50", "51"): ("phases",),
    ("81R", "78"): ("direction",),
    _HAVE_DROPOFF: ("dropoff", "dropoff_tolerance", "method"),
    ("21",): (
        *("shape", "angle_deg", "resistive_reach_ohm", "k0", "k0_angle_deg"),
        *("loops", "test_current_a"),
    ),
}


class Element(Protection):
    """Where a tolerance is given both outright and in percent, the greater applies."""

    pickup_tolerance: PositiveFloat | None = None
    pickup_tolerance_percent: Percent | None = None
    dropoff_tolerance: PositiveFloat | None = None
    time_tolerance_s: PositiveFloat | None = None
    time_tolerance_percent: Percent | None = None
    min_time_s: Seconds | None = None
    max_time_s: Seconds | None = None

    tests: Annotated[tuple[Test, ...], Field(min_length=1)] = get_args(Test)
    method: Literal["auto", "pulses"] = "auto"
    repeats: Annotated[int, Field(ge=1, le=100)] = 3
    # Each is tested in turn. By default, all that are wired are driven together.
    phases: Annotated[tuple[Phases, ...], Field(min_length=1)] | None = None
    multiples: Annotated[tuple[Multiple, ...], Field(min_length=1)] = (2.0, 5.0, 10.0)
    loops: Annotated[tuple[Loop, ...], Field(min_length=1)] = get_args(Loop)
    test_current_a: PositiveFloat | None = None

    @property
    def label(self) -> str:
        return f"{self.function} {self.name}" if self.name else self.function

    @property
    def has_dropoff(self) -> bool:
        return self.function in _HAVE_DROPOFF

    @property
    def states_time(self) -> bool:
        """False if the plan gives limits of the operate time, and no delay."""
        has_limits = bool(self.min_time_s) or self.max_time_s is not None
        return "delay_s" in self.model_fields_set or not has_limits

    @property
    def tolerance(self) -> float:
        """The pickup's tolerance, in its own unit."""
        outright, percent = self.pickup_tolerance, self.pickup_tolerance_percent
        if outright is None and percent is None:
            defaults = _DEFAULTS[self.function]
            outright, percent = defaults.pickup, defaults.pickup_percent
        return max(outright or 0, self.pickup * (percent or 0) / 100)

    @property
    def reset_wait_s(self) -> float:
        """How long its timer may take to run back."""
        if self.curve and "reset_s" not in self.model_fields_set:
            return self.time_multiplier * CURVES[self.curve].reset_s
        return self.reset_s

    def expected_s(self, level: float) -> float:
        """Return the operate time at a level beyond the pickup."""
        if self.curve and level <= self.pickup:
            return math.inf
        if self.curve:
            on_curve_s = CURVES[self.curve].operate_s(level / self.pickup)
            return self.delay_s + self.time_multiplier * on_curve_s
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
        """Return the limits of the operate time at a level."""
        if self.max_time_s is not None or not self.states_time:
            return self.min_time_s or None, self.max_time_s
        expected_s = self.expected_s(level)
        outright_s, percent = self.time_tolerance_s, self.time_tolerance_percent
        if outright_s is None and percent is None:
            outright_s, percent = _DEFAULTS[self.function].time_s, _DEFAULT_TIME_PERCENT
        tolerance_s = max(outright_s or 0, expected_s * (percent or 0) / 100)
        low_s = expected_s - tolerance_s if self.min_time_s is None else self.min_time_s
        return low_s if low_s > 0 else None, expected_s + tolerance_s

    def latest_s(self, level: float) -> float:
        """Return the longest time that passes, or with no such limit, a likely one."""
        high_s = self.window_s(level)[1]
        return 2 * self.expected_s(level) if high_s is None else high_s

    def earliest_s(self, level: float) -> float:
        """Return how soon it could trip at a level, if its pickup is at the edge of tolerance."""
        level += self.sign * self.tolerance
        if self.sign * level <= self.sign * self.pickup:
            return math.inf
        if self.max_time_s is not None and not self.min_time_s:
            return 0.8 * self.expected_s(level)
        return self.window_s(level)[0] or 0.0

    def as_set(self) -> Protection:
        """Return what would be entered into a relay that is to pass."""
        settings = self.model_dump(include=set(Protection.model_fields))
        if not self.curve:
            settings["delay_s"] = self.expected_s(self.pickup)
        return Protection(**settings)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = self.model_fields_set
        for functions, keys in _ONLY_FOR.items():
            if self.function not in functions and (stray := sorted(given.intersection(keys))):
                raise ValueError(f"'{stray[0]}' is for {', '.join(functions)} only. Remove it.")
        for key, needs in (
            ("time_multiplier", "curve"),
            ("multiples", "curve"),
            ("dropoff_tolerance", "dropoff"),
        ):
            if key in given and getattr(self, needs) is None:
                raise ValueError(f"'{key}' needs '{needs}'. Add it.")
        if self.resistive_reach_ohm and self.shape == "mho":
            raise ValueError("'resistive_reach_ohm' needs shape = \"quadrilateral\". Add it.")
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
        if self.dropoff and self.sign * self.dropoff > self.sign * self.pickup:
            raise ValueError("'dropoff' must be on the healthy side of 'pickup'. Swap them.")
        return self
