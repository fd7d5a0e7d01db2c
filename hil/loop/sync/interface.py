"""What the loop asks of a way to tie the stream to the time of the truth."""

from collections.abc import Callable, Mapping
from typing import Protocol

from drivers.channels import Channel
from drivers.interfaces import Accepted, Floats
from hil.bench.limits import Stimulus
from hil.bench.rig import RUN_IN_S as RUN_IN_S
from hil.bench.rig import Rig
from hil.loop.listen import Observer
from hil.loop.readback import Readback
from hil.loop.sync.timebase import Timebase


class Tracker(Observer, Protocol):
    """Follows one stream. It raises `BenchError` if it cannot find the time, or loses it."""

    @property
    def timebase(self) -> Timebase | None:
        """There before the stimulus's run-in arrives, and refined later."""

    @property
    def trusted_from(self) -> float:
        """The first sample in which a fault matters; infinite until that is known."""

    @property
    def done(self) -> bool:
        """It has seen all that it needs to."""

    @property
    def warnings(self) -> tuple[str, ...]: ...


class Sync(Protocol):
    """The signal, if any, that one play carries for its timing."""

    lead_s: float  # from the source's start to time 0 of the stimulus
    tail_s: float  # from the end of the stimulus to the source's
    bandwidth_hz: float

    def add_signal(self, wave_pu: Floats, time_s: Floats) -> None:
        """Add its signal to the stimulus's `(channels, n)` samples, in place."""

    def confirm(self, at_s: float) -> float:
        """Confirm the time of an endless stimulus, which from `at_s` on is as it was before 0.

        Return until when it must stay so. The timebase is confirmed once that instant has come
        back. A request that has not begun to play is dropped for the next one.
        """

    def track(
        self, readbacks: Mapping[Channel, Readback], accepted: Accepted, rate_ratio: float
    ) -> Tracker:
        """`rate_ratio` is the acquirer's seconds in one of the stimulus, if the clocks agree."""


MakeSync = Callable[[Rig, Stimulus, float], Sync]
"""The number is the highest RMS level, in per unit, that its signal may have."""
