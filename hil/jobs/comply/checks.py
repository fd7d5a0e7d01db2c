"""One limit held against one figure, and the curves from which the figure was read."""

import math
from collections.abc import Iterable

from pydantic import computed_field

from hil.checks.outcome import Outcome, judge
from hil.jobs.comply.limits import PmuClass, Test
from hil.results.result import Figure, Record

# A figure that equals its limit on paper must not fail on the last bit of a float.
_ROUNDING = 1e-9


class Check(Record):
    """The worst value of one quantity in one test. It is NaN if there was none to measure."""

    pmu_class: PmuClass
    test: Test
    quantity: str
    unit: str
    value: Figure
    limit: float
    uncertainty: Figure = 0.0
    worst_at: str = ""
    unusable_reports: int = 0  # invalid or missing; any at all fail the check

    @computed_field  # type: ignore[prop-decorator]
    @property
    def outcome(self) -> Outcome:
        if self.unusable_reports:
            return Outcome.FAIL
        return judge(self.value, high=self.limit * (1 + _ROUNDING), uncertainty=self.uncertainty)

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


def gravest(checks: Iterable[Check]) -> Check:
    """Return the check with the worst outcome, and among those the least margin."""

    def gravity(check: Check) -> tuple[int, float]:
        share = math.inf if math.isnan(check.value) else check.value / check.limit
        return list(Outcome).index(check.outcome), share

    return max(checks, key=gravity)
