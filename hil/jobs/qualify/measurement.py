"""A measured figure, the range in which the acquirer's own lies, and the verdict that follows."""

import math

import numpy as np

from hil.checks.check import Check
from hil.checks.outcome import Outcome
from hil.jobs.qualify.limits import QUANTITIES
from hil.records import Figure, Record

_FLOOR = 1e-15


class Measurement(Record):
    channel: str
    quantity: str
    value: Figure
    unit: str
    # The acquirer's own figure, whatever the source added within its tolerances. NaN is no bound.
    least: Figure = math.nan
    most: Figure = math.nan
    repeatability: Figure = math.nan  # three standard deviations, on this very bench
    how: str = ""  # where it was measured, or why it was not
    hint: str = ""  # what would narrow the range

    def check(self, limit: float | None) -> Check:
        low, high = QUANTITIES[self.quantity].bounds(limit)
        floor, ceiling = -math.inf if low is None else low, math.inf if high is None else high
        least = -math.inf if math.isnan(self.least) else self.least
        most = math.inf if math.isnan(self.most) else self.most
        if limit is None:
            outcome = Outcome.DONE
        elif math.isnan(self.value) or self.unit != QUANTITIES[self.quantity].unit:
            outcome = Outcome.INCONCLUSIVE
        elif floor <= least and most <= ceiling:
            outcome = Outcome.PASS
        else:
            outcome = Outcome.FAIL if most < floor or least > ceiling else Outcome.INCONCLUSIVE
        # The range is often lopsided, so the uncertainty given is that towards the nearer limit.
        below, above = self.value - least, most - self.value
        if limit is None:
            uncertainty = min(below, above)
        else:
            nearer = min(floor, ceiling, key=lambda bound: abs(bound - self.value))
            uncertainty = above if nearer >= self.value else below
        return Check(
            subject="acquirer",
            channel=self.channel,
            quantity=self.quantity,
            value=self.value,
            unit=self.unit,
            low=low,
            high=high,
            uncertainty=uncertainty if math.isfinite(uncertainty) else math.nan,
            outcome=outcome,
            note=f"{self.how} {self.hint * (outcome is Outcome.INCONCLUSIVE)}".strip(),
        )


def measured(
    channel: str,
    quantity: str,
    value: float,
    bounds: tuple[float, float],
    repeatability: float,
    *,
    how: str = "",
    hint: str = "",
    unit: str | None = None,
) -> Measurement:
    least, most = (each if math.isfinite(each) else math.nan for each in bounds)
    return Measurement(
        channel=channel,
        quantity=quantity,
        value=value,
        unit=unit or QUANTITIES[quantity].unit,
        least=np.minimum(least, value),
        most=np.maximum(most, value),
        repeatability=repeatability,
        how=how,
        hint=hint,
    )


def measured_in_db(
    channel: str,
    quantity: str,
    ratio: float,
    bounds: tuple[float, float],
    repeatability: float,
    *,
    how: str,
    hint: str,
) -> Measurement:
    """Take a share of something unwanted. Where more is better, the figure is its inverse."""
    value = decibels(ratio)
    least, most = (decibels(each) if each > 0 else -math.inf for each in bounds)
    if QUANTITIES[quantity].limit == "at least":
        value, least, most = -value, -most, -least
    # Down in the noise, a figure may be anything the next time.
    spread = -decibels(1 - repeatability / ratio) if repeatability < ratio else math.nan
    return measured(channel, quantity, value, (least, most), spread, how=how, hint=hint)


def not_measured(channel: str, quantity: str, why: str) -> Measurement:
    unit = QUANTITIES[quantity].unit
    return Measurement(channel=channel, quantity=quantity, value=math.nan, unit=unit, how=why)


def decibels(ratio: float) -> float:
    return 20 * math.log10(max(ratio, _FLOOR))


def ratio_of(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 20)
