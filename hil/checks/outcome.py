"""Outcomes, and how a measurement with an uncertainty earns one."""

import math
from collections.abc import Iterable
from enum import StrEnum

BAD_INPUT_STATUS = 2


class Outcome(StrEnum):
    """From the mildest to the gravest."""

    DONE = "done"  # measured, with no limit to judge by
    PASS = "pass"
    INCONCLUSIVE = "inconclusive"  # within the bench's uncertainty of a limit
    FAIL = "fail"
    ERROR = "error"  # the bench's fault, which says nothing about the device

    @property
    def exit_status(self) -> int:
        return {"done": 0, "pass": 0, "fail": 1, "error": 3, "inconclusive": 4}[self]


def judge(
    value: float, *, low: float | None = None, high: float | None = None, uncertainty: float = 0.0
) -> Outcome:
    """Pass or fail a value only if it is beyond its uncertainty of the limits. NaN fails."""
    if low is None and high is None:
        return Outcome.DONE
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    # Each test asks "inside?", because every comparison with NaN is false.
    if low <= value - uncertainty and value + uncertainty <= high:
        return Outcome.PASS
    if math.isfinite(value) and not (value + uncertainty < low or value - uncertainty > high):
        return Outcome.INCONCLUSIVE
    return Outcome.FAIL


def overall(outcomes: Iterable[Outcome]) -> Outcome:
    """Return the gravest outcome. With none at all, nothing has passed."""
    return max(outcomes, key=list(Outcome).index, default=Outcome.DONE)
