"""A check: one measured value against its limits, with the bench's uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import model_validator

from drivers.relay.settings import TRIP
from hil.checks.check import Check
from hil.checks.outcome import Outcome, judge

_WORDS = {"dropoff": "drop-off", "operate_time": "time", "release_time": "release"}


class RelayCheck(Check):
    function: str  # such as "81U"; "sequence" and "replay" for those steps
    element: str  # the function with the name that the plan gives it
    condition: str = ""  # at which level, loop or disturbance
    contact: str = TRIP
    expected: float | None = None
    point: tuple[float, float] | None = None  # for plots: amperes and seconds, or R and X
    shots: tuple[int, ...] = ()  # if it did not pass, the last shots that led to it

    @model_validator(mode="before")
    @classmethod
    def _about_its_element(cls, keys: Any) -> Any:
        return {"subject": keys.get("element")} | keys if isinstance(keys, dict) else keys

    @property
    def name(self) -> str:
        quantity = _WORDS.get(self.quantity, self.quantity.replace("_", " "))
        return f"{quantity}, {self.condition}" if self.condition else quantity


@dataclass(frozen=True)
class NotTested:
    what: str


@dataclass(frozen=True)
class Caution:
    warning: str


@dataclass(frozen=True)
class Covered:
    """What was tried and found in order, where there is no figure to give."""

    element: str
    what: str


Finding = RelayCheck | NotTested | Caution | Covered


@dataclass(frozen=True)
class Measured:
    value: float = math.nan
    uncertainty: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class Subject:
    """What a check is about."""

    function: str
    element: str
    condition: str = ""
    channel: str | None = None
    contact: str = TRIP

    def check(
        self,
        quantity: str,
        unit: str,
        measured: Measured,
        *,
        expected: float | None = None,
        limits: tuple[float | None, float | None] = (None, None),
    ) -> RelayCheck:
        # Rounded, so that 49 - 0.01 reads as 48.99.
        low, high = (None if limit is None else round(limit, 9) for limit in limits)
        return RelayCheck(
            function=self.function,
            element=self.element,
            condition=self.condition,
            channel=self.channel,
            contact=self.contact,
            quantity=quantity,
            unit=unit,
            expected=expected,
            value=measured.value,
            uncertainty=measured.uncertainty,
            low=low,
            high=high,
            outcome=judge(measured.value, low=low, high=high, uncertainty=measured.uncertainty),
            note=measured.note,
        )

    def defect(self, quantity: str, note: str, count: int = 1) -> RelayCheck:
        """Count shots in which the relay did what a healthy one never does."""
        return self.check(quantity, "shots", Measured(count, note=note), expected=0, limits=(0, 0))

    def no_trip(self, after_s: float | None) -> RelayCheck:
        """Count a trip that should not have come, given when it came."""
        note = "" if after_s is None else f"It tripped after {after_s:.3f} s."
        measured = Measured(float(after_s is not None), note=note)
        return self.check("no_trip", "trips", measured, expected=0, limits=(0, 0))


def withheld(check: RelayCheck, why: str) -> RelayCheck:
    """Withhold the verdict of a check that the bench could not make."""
    return check.model_copy(update={"outcome": Outcome.INCONCLUSIVE, "note": why})


def remarked(check: RelayCheck, remark: str) -> RelayCheck:
    return check.model_copy(update={"note": f"{check.note} {remark}".strip()})


def worst(repeats: Sequence[Measured], limits: tuple[float | None, float | None]) -> Measured:
    """Return the repeat that is nearest to a limit, or furthest beyond one."""
    low = -math.inf if limits[0] is None else limits[0]
    high = math.inf if limits[1] is None else limits[1]

    def room(each: Measured) -> float:
        if math.isnan(each.value):
            return -math.inf
        return min(each.value - low, high - each.value) - each.uncertainty

    return min(repeats, key=room)
