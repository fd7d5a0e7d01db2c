"""The longest that a meter took to deliver a reading, from the instant that the reading names."""

import math

import numpy as np

from estimators.interface import Flags
from hil.loop.meter.sift import Sifted
from hil.records import Record

_WELL_TIMED_S = 0.006
_ENOUGH = 0.8
HINT = (
    "To time it more closely, keep this computer on UTC and state host_clock_tolerance_s in "
    "[meter]."
)


class Latency(Record):
    """The bounds of the longest. A reading that nobody saw arrive can only raise the lower one."""

    least_s: float = -1.0
    most_s: float = -1.0  # of those that were well timed
    most_of_all_s: float = -1.0
    timed: int = 0

    @classmethod
    def of(cls, sifted: Sifted, which: Flags) -> "Latency":
        latency_s, unseen_s = sifted.latency_s[which], sifted.unseen_s[which]
        most_s, is_timed = latency_s + sifted.latency_window_s, unseen_s < _WELL_TIMED_S
        return cls(
            least_s=np.max(latency_s - unseen_s, initial=-1.0),
            most_s=np.max(most_s[is_timed], initial=-1.0),
            most_of_all_s=np.max(most_s, initial=-1.0),
            timed=is_timed.sum(),
        )

    def __add__(self, other: "Latency") -> "Latency":
        longest = {name: max(value, getattr(other, name)) for name, value in self}
        return Latency.model_validate(longest | {"timed": self.timed + other.timed})

    def measured_s(self, readings: float) -> tuple[float, float]:
        """Return it with its uncertainty. If most of the `readings` that it is to rest on were
        well timed, they stand for the rest."""
        if self.most_of_all_s == -1:
            return math.inf, 0.0
        most_s = self.most_s if self.timed > _ENOUGH * readings else self.most_of_all_s
        most_s = max(most_s, self.least_s)
        return (most_s + self.least_s) / 2, (most_s - self.least_s) / 2
