"""What a live view is shown: the state of a run or of a monitor, frozen at one moment."""

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators import Estimates
from estimators.interface import Flags, Floats
from hil.loop.scope import Sweep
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
    counts: tuple[tuple[str, int], ...] = ()  # of a meter's readings, which have no `level`


@dataclass(frozen=True)
class Track:
    """One estimator's reports, block by block, with the newest last."""

    name: str
    recent: tuple[Estimates, ...]  # the last few seconds, thinned out
    latest: tuple[Estimates, ...]  # the last few blocks, whole
    worst: dict[str, Floats] | None  # each error so far, for each stream
    has_tve: bool = True  # false for a meter whose angles cannot be held against the truth


@dataclass(frozen=True)
class Snapshot:
    title: str
    simulated: bool
    time_s: float
    duration_s: float  # infinite for a monitor with no end
    streams: tuple[str, ...]
    units: tuple[str, ...]  # of each stream's magnitude
    health: Health
    tracks: tuple[Track, ...] = ()
    truth: Truth | None = None
    sweep: Sweep | None = None  # the latest raw samples, where the device gives any


Display = Callable[[Snapshot], bool]
"""Shown a snapshot after every block. It returns false to end the run."""


def select(estimates: Estimates, which: Flags | slice) -> Estimates:
    """Return some of the reports, with only the fields that every estimator has."""
    fields = ("time_s", "frequency_hz", "rocof_hz_per_s", "phasor", "valid", "phasor_valid")
    return Estimates(**{name: getattr(estimates, name)[..., which] for name in fields})


class History:
    """Keeps the last few seconds of an estimator's reports."""

    def __init__(self) -> None:
        self._blocks: collections.deque[Estimates] = collections.deque()
        self._whole: collections.deque[Estimates] = collections.deque(maxlen=3)

    def add(self, estimates: Estimates) -> None:
        time_s = estimates.time_s
        if not len(time_s):
            return
        keep = np.append(np.diff(np.floor(time_s * _POINTS_PER_S)) > 0, True)
        self._blocks.append(select(estimates, keep))
        self._whole.append(select(estimates, slice(None)))
        while self._blocks[0].time_s[-1] < time_s[-1] - HISTORY_S:
            self._blocks.popleft()

    def track(self, name: str, worst: dict[str, Floats] | None = None) -> Track:
        return Track(name, tuple(self._blocks), tuple(self._whole), worst)
