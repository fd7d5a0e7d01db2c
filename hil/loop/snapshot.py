"""What a live view is shown: the state of a run or of a monitor, frozen at one moment."""

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators import Estimates
from estimators.interface import Floats
from hil.scenarios.truth import Truth

HISTORY_S = 8.0
_POINTS_PER_S = 50


@dataclass(frozen=True)
class Health:
    level: float = 0.0  # the latest peak, as a share of full scale
    clipped: int = 0
    dropouts: int = 0
    delay_s: float = math.nan
    clock: str = ""


@dataclass(frozen=True)
class Track:
    """One estimator's recent reports, thinned out, with the newest last."""

    name: str
    recent: tuple[Estimates, ...]
    worst: dict[str, Floats] | None = None  # each error so far, for each stream


@dataclass(frozen=True)
class Snapshot:
    title: str
    simulated: bool
    time_s: float
    duration_s: float  # infinite for a monitor with no end
    nominal_hz: float
    streams: tuple[str, ...]
    units: tuple[str, ...]  # of each stream's magnitude
    health: Health
    tracks: tuple[Track, ...] = ()
    truth: Truth | None = None


Watcher = Callable[[Snapshot], bool]
"""Shown a snapshot after every block. It returns false to end the run."""


class History:
    """Keeps the last few seconds of an estimator's reports."""

    def __init__(self) -> None:
        self._blocks: collections.deque[Estimates] = collections.deque()

    def add(self, estimates: Estimates) -> None:
        time_s = estimates.time_s
        if not len(time_s):
            return
        keep = np.append(np.diff(np.floor(time_s * _POINTS_PER_S)) > 0, True)
        fields = ("time_s", "frequency_hz", "rocof_hz_per_s", "phasor", "valid")
        self._blocks.append(Estimates(*(getattr(estimates, name)[..., keep] for name in fields)))
        while self._blocks[0].time_s[-1] < time_s[-1] - HISTORY_S:
            self._blocks.popleft()

    @property
    def recent(self) -> tuple[Estimates, ...]:
        return tuple(self._blocks)
