"""One estimator's figures in a comparison."""

import math

from hil.checks.outcome import Outcome
from hil.jobs.compare.noise import NoiseError
from hil.jobs.compare.trust import Trust
from hil.jobs.comply.checks import ClassCheck
from hil.jobs.comply.limits import PmuClass
from hil.records import Record


class Entry(Record):
    classes: dict[PmuClass, Outcome]
    checks: tuple[ClassCheck, ...]
    noise: tuple[NoiseError, ...]
    core_share: float  # timed, and so the one figure that differs from run to run
    disturbances: tuple[Trust, ...] = ()

    @property
    def limits_met(self) -> int:
        return sum(check.outcome is Outcome.PASS for check in self.checks)

    @property
    def disturbances_met(self) -> int:
        return sum(trust.met for trust in self.disturbances)

    @property
    def rank_key(self) -> tuple[float, ...]:
        """Most limits and disturbances met first.

        Ties go to the least time wrong but valid, then to the least time withheld, and then to the
        nearest to meeting its worst limit.
        """
        shares = [check.value / check.limit for check in self.checks]
        return (
            -self.limits_met - self.disturbances_met,
            sum(trust.wrong_s for trust in self.disturbances),
            sum(trust.withheld_s for trust in self.disturbances),
            max(math.inf if math.isnan(s) else s for s in shares),
        )
