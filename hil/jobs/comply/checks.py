"""One limit held against one figure, and the curves from which the figure was read."""

import math
from collections.abc import Iterable
from typing import Any

from pydantic import computed_field, model_validator

from hil.checks.check import Check
from hil.checks.outcome import Outcome, judge
from hil.jobs.comply.limits import PmuClass, Test
from hil.records import Figure, Record

# A figure that equals its limit on paper must not fail on the last bit of a float.
_ROUNDING = 1e-9


class ClassCheck(Check):
    """The worst value of one quantity in one of the standard's tests."""

    pmu_class: PmuClass
    test: Test
    limit: float
    worst_at: str = ""
    unusable_reports: int = 0  # invalid or missing; any at all fail the check

    @model_validator(mode="before")
    @classmethod
    def _under_its_limit(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return {"subject": f"{keys.get('pmu_class')} class", "high": keys.get("limit")} | keys

    @property
    def name(self) -> str:
        return f"{self.test}, {self.quantity}"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def margin_percent(self) -> float:
        """The share of the limit that is left."""
        return 100 * (1 - self.value / self.limit)


class Curve(Record):
    """A quantity over what a test sweeps, or over time."""

    pmu_class: PmuClass
    test: Test
    quantity: str
    series: str
    x: tuple[float, ...]
    y: tuple[Figure, ...]


def class_check(
    *, value: float, limit: float, uncertainty: float = 0.0, unusable_reports: int = 0, **keys: Any
) -> ClassCheck:
    outcome = judge(value, high=limit * (1 + _ROUNDING), uncertainty=uncertainty)
    return ClassCheck(
        value=value,
        limit=limit,
        uncertainty=uncertainty,
        unusable_reports=unusable_reports,
        outcome=Outcome.FAIL if unusable_reports else outcome,
        note="Some reports were invalid or missing." * bool(unusable_reports),
        **keys,
    )


def gravest(checks: Iterable[ClassCheck]) -> ClassCheck:
    """Return the check with the worst outcome, and among those the least margin."""

    def gravity(check: ClassCheck) -> tuple[int, float]:
        share = math.inf if math.isnan(check.value) else check.value / check.limit
        return list(Outcome).index(check.outcome), share

    return max(checks, key=gravity)
