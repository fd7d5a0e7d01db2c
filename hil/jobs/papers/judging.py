"""The rules by which a measurement earns its verdict. A NaN reproduces nothing."""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hil.jobs.papers.result import Verdict

# An error bound is bettered when ours is smaller by this factor.
_BETTER = 10


class Judged(TypedDict):
    verdict: Verdict
    reason: str


class Measured(TypedDict):
    value: float
    interval: float


def mean_of(trials: ArrayLike) -> Measured:
    """Return the mean of independent trials, and its 95 % interval by Student's t."""
    from scipy.special import stdtrit

    values = np.asarray(trials, float)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return {
        "value": float(values.mean()),
        "interval": float(stdtrit(len(values) - 1, 0.975) * error),
    }


def percent_of(outcomes: ArrayLike) -> Measured:
    """Return the share of trials that are true, and the wider side of Wilson's 95 % interval."""
    n, share, z = np.size(outcomes), float(np.mean(np.asarray(outcomes))), 1.96
    centre = (share + z**2 / (2 * n)) / (1 + z**2 / n)
    half = z * math.sqrt(share * (1 - share) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    return {"value": 100 * share, "interval": 100 * (half + abs(centre - share))}


def within(bound: float, value: float, interval: float = 0.0, *, why_not: str = "") -> Judged:
    """Judge the claim that an error's size is within a bound. The whole interval must be.

    No margin betters the paper. That is for conditions in which we could not lose: a noiseless
    signal that our model fits, or a run whose length we chose.
    """
    if abs(value) + interval <= bound:
        return {"verdict": Verdict.REPRODUCED, "reason": "Within the paper's figure."}
    if abs(value) - interval <= bound:
        reason = "Not resolved: the interval reaches both sides of the paper's figure."
    else:
        reason = f"Beyond the paper's figure. {why_not}".strip()
    return {"verdict": Verdict.NOT_REPRODUCED, "reason": reason}


def at_most(bound: float, value: float, interval: float = 0.0) -> Judged:
    """As `within`, for a measurement in the paper's own noise, where a wide margin is earned."""
    if abs(value) + interval <= bound / _BETTER:
        return {"verdict": Verdict.BETTERED, "reason": "Within a tenth of the paper's figure."}
    return within(bound, value, interval)


def holds(is_so: bool, criterion: str, why_not: str = "") -> Judged:
    """Judge a statement by a criterion of ours, which the reason spells out."""
    if is_so:
        return {"verdict": Verdict.REPRODUCED, "reason": f"Meets the test '{criterion}'."}
    reason = f"Misses the test '{criterion}'. {why_not}".strip()
    return {"verdict": Verdict.NOT_REPRODUCED, "reason": reason}


def shortcoming(is_so: bool, criterion: str) -> Judged:
    """Judge a weakness that a paper admits to: not to share it is to better the paper."""
    if is_so:
        return {"verdict": Verdict.REPRODUCED, "reason": f"Ours shares the weakness: {criterion}."}
    return {"verdict": Verdict.BETTERED, "reason": f"Ours is free of the weakness: {criterion}."}
