"""One estimator's figures in a comparison."""

import math

from hil.compare.noise import NoiseError
from hil.comply.checks import Check
from hil.comply.limits import PmuClass
from hil.results import Record
from hil.verdict import Outcome


class Entry(Record):
    classes: dict[PmuClass, Outcome]
    checks: tuple[Check, ...]
    noise: tuple[NoiseError, ...]
    core_share: float  # timed, and so the one figure that differs from run to run

    @property
    def limits_met(self) -> int:
        return sum(check.outcome is Outcome.PASS for check in self.checks)

    @property
    def rank_key(self) -> tuple[int, float]:
        """Most limits met first, and then the nearest to meeting the worst of the others."""
        shares = [check.value / check.limit for check in self.checks]
        return -self.limits_met, max(math.inf if math.isnan(s) else s for s in shares)
