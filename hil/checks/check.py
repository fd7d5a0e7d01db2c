"""The one record of a verdict: a measured value against its limits."""

import math
from collections.abc import Iterable

from hil.checks.outcome import Outcome
from hil.records import Figure, Record


class Check(Record):
    """A job may add keys that say where it was measured. What writes a result needs only these."""

    subject: str = ""  # what was judged: an estimator, an element of a relay, a class of PMU
    channel: str | None = None
    quantity: str
    value: Figure  # NaN if there was nothing to measure
    unit: str
    low: float | None = None
    high: float | None = None
    uncertainty: Figure = 0.0  # the bench's own; NaN if nothing is known of it
    outcome: Outcome
    note: str = ""  # the reason for the outcome, or how it was measured

    @property
    def name(self) -> str:
        """What tells it from the other checks of its subject."""
        return self.quantity + (f" on {self.channel}" if self.channel else "")

    @property
    def limits(self) -> str:
        if self.low is not None and self.high is not None:
            return f"{self.low:.5g} – {self.high:.5g}"
        if self.high is not None:
            return f"≤ {self.high:.5g}"
        return "" if self.low is None else f"≥ {self.low:.5g}"

    @property
    def statement(self) -> str:
        """Its figures and its reason, in one line."""
        value = "Not measured" if math.isnan(self.value) else f"{self.value:.6g}"
        if not math.isnan(self.value):
            value += (
                f" ± {self.uncertainty:.2g}" * (self.uncertainty > 0) + f" {self.unit}".rstrip()
            )
        where = f" on {self.channel}" if self.channel else ""
        limits = f", against {self.limits}" if self.limits else ""
        return f"{value}{where}{limits}. {self.note}".strip()


def troubled(checks: Iterable[Check]) -> list[Check]:
    """Return those that stand in the way of a pass, the gravest first."""
    order = list(reversed(Outcome))
    return sorted(
        (c for c in checks if c.outcome.exit_status), key=lambda c: order.index(c.outcome)
    )
