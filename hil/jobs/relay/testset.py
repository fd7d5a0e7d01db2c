"""What a test procedure asks of the bench."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from drivers.errors import InputError
from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import Finding, Measured, RelayCheck, remarked
from hil.jobs.relay.element import Element
from hil.jobs.relay.injection import Accuracy, Injection
from hil.jobs.relay.shot import Edge, Shot, ShotRecord
from hil.jobs.relay.system import System

_CLOCK_FIX = (
    "To settle it, check its clock with `hil calibrate --clock host` (or against 1 PPS), or "
    "state clock_tolerance_ppm in the bench file."
)
_LEVEL_FIX = (
    "To settle it, read its level with a meter (`hil calibrate --tone`, then `--meter`), or state "
    "the channel's scale_tolerance_percent in the bench file."
)


class Refused(InputError):
    """A shot that is beyond the bench. Nothing of it was played."""


class TestSet:
    """It plays shots, and remembers them. A subclass says how one is played."""

    def __init__(self, system: System, accuracy: Accuracy, *, live: bool, settle_s: float) -> None:
        self.system, self.accuracy, self.live = system, accuracy, live
        self.settle_s = settle_s  # a pre-fault in which a relay gets over a dead line
        self.history: list[tuple[Shot, ShotRecord]] = []
        self.checks: list[RelayCheck] = []

    def play(self, shot: Shot) -> ShotRecord:
        """Play a shot that the plan cannot do without."""
        record = self._play(shot)
        self.history.append((shot, record))
        return record

    def attempt(self, shot: Shot | None) -> ShotRecord | None:
        """Play a shot that the plan would like, unless it is beyond the bench."""
        with suppress(Refused):
            return self.play(shot) if shot else None
        return None

    def has_failed(self, element: Element) -> bool:
        return any(c.element == element.label and c.outcome is Outcome.FAIL for c in self.checks)

    def has_contact(self, name: str) -> bool:
        return any(name in record.contacts for _, record in self.history[-1:])

    def time_to(self, edge: Edge, from_s: float) -> Measured:
        time_s = edge.time_s - from_s
        return Measured(time_s, edge.uncertainty_s + self.accuracy.clock * abs(time_s))

    def advise(self, check: RelayCheck, injection: Injection) -> RelayCheck:
        """Add to an inconclusive check how the source's own uncertainty can be cut."""
        uncertainty = injection.uncertainty(self.accuracy, injection.setting)
        if check.outcome != Outcome.INCONCLUSIVE or uncertainty < injection.resolution:
            return check
        fix = _CLOCK_FIX if injection.on_the_clock else _LEVEL_FIX
        return remarked(
            check, f"The source is known only to ±{uncertainty:.2g} {injection.unit}. {fix}"
        )

    def _play(self, shot: Shot) -> ShotRecord:
        raise NotImplementedError


Step = Callable[[TestSet], Iterator[Finding]]
"""A part of a plan: it plays its shots, and yields what it finds."""
