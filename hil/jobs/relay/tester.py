"""What a test procedure asks of the bench."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from drivers.channels import Channel
from hil.bench.rig import Rig
from hil.checks.outcome import Outcome
from hil.jobs.relay.axes import Axis, Magnitude
from hil.jobs.relay.checks import Finding, Measured, RelayCheck
from hil.jobs.relay.shot import Edge, Shot, ShotRecord

_CLOCK_FIX = (
    "To settle it, check its clock with `hil calibrate --clock host` (or against 1 PPS), or "
    "state clock_tolerance_ppm in the bench file."
)
_LEVEL_FIX = (
    "To settle it, read its level with a meter (`hil calibrate --tone`, then `--meter`), or state "
    "the channel's scale_tolerance_percent in the bench file."
)


@dataclass(frozen=True)
class Accuracy:
    """How far what is played may be from true, as shares of it."""

    clock: float
    levels: dict[Channel, float]

    @classmethod
    def of(cls, rig: Rig) -> "Accuracy":
        levels = {name: rig.scale_tolerance_percent(name) / 100 for name in rig.bench.wiring}
        return cls(rig.clock_tolerance_ppm * 1e-6, levels)

    def of_level(self, axis: Axis, level: float) -> float:
        """Return the uncertainty of a level along an axis."""
        phases = (isinstance(axis, Magnitude) and axis.phases) or "ABC"
        voltage, current = (
            max((v for k, v in self.levels.items() if k[0] == kind and k[1] in phases), default=0)
            for kind in "VI"
        )
        shares = {"Hz": self.clock, "Hz/s": 2 * self.clock, "deg": 0.0, "V": voltage, "A": current}
        return abs(level) * shares.get(axis.element.unit, voltage + current)

    def time_to(self, edge: Edge, from_s: float) -> Measured:
        time_s = edge.time_s - from_s
        return Measured(time_s, edge.uncertainty_s + self.clock * abs(time_s))

    def advise(self, check: RelayCheck, axis: Axis) -> RelayCheck:
        """Add to an inconclusive check how the source's own uncertainty can be cut."""
        uncertainty = self.of_level(axis, axis.setting)
        if check.outcome != Outcome.INCONCLUSIVE or uncertainty < axis.resolution:
            return check
        fix = _CLOCK_FIX if axis.element.unit.startswith("Hz") else _LEVEL_FIX
        why = f"The source is known only to ±{uncertainty:.2g} {axis.element.unit}. {fix}"
        return check.model_copy(update={"note": f"{check.note} {why}".strip()})


class Tester(Protocol):
    accuracy: Accuracy
    channels: tuple[Channel, ...]
    live: bool

    def play(self, shot: Shot) -> ShotRecord:
        """Play a shot that the plan cannot do without."""

    def attempt(self, shot: Shot) -> ShotRecord | None:
        """Play a shot that a search would like, unless it is beyond the bench."""


Step = Callable[[Tester], Iterator[Finding]]
"""A part of a plan: it plays its shots, and yields what it finds."""
