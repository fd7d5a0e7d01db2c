"""One estimator's figures in a comparison."""

import math

from hil.checks.outcome import Outcome
from hil.jobs.compare.noise import NoiseError
from hil.jobs.comply.checks import ClassCheck
from hil.jobs.comply.limits import PmuClass
from hil.results.result import Record


class Entry(Record):
    classes: dict[PmuClass, Outcome]
    checks: tuple[ClassCheck, ...]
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
