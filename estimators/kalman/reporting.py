"""Estimates made on a filter's own grid, brought to the instants at which reports are due."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Estimates, Floats, Setup, combine, join


class Reporter:
    """Reports at each sample, or at `k / report_rate_hz`, `latency` samples behind the input.

    The estimates that it is given must reach that far, and begin with the first sample.
    """

    def __init__(self, setup: Setup, latency: int) -> None:
        self._setup = setup
        self._newest = -latency - 1  # the sample that the newest report may describe
        self._next_report = 0
        self._kept: list[Estimates] = []

    def report(self, n_samples: int, estimates: Estimates) -> Estimates:
        """Return the reports that `n_samples` more samples have made due."""
        time_s = self._due(n_samples)
        known = join([*self._kept, estimates])
        # A report may yet fall anywhere after the newest sample reported on.
        newest_s = self._newest / self._setup.sample_rate_hz
        first = max(int(known.time_s.searchsorted(newest_s)) - 1, 0)
        self._kept = [combine(known.time_s[first:].copy(), lambda a: a[:, first:].copy(), known)]
        return combine(time_s, lambda values: interpolate(time_s, known.time_s, values), known)

    def _due(self, n_samples: int) -> Floats:
        sample_rate_hz, report_rate_hz = self._setup.sample_rate_hz, self._setup.report_rate_hz
        self._newest += n_samples
        if report_rate_hz is None:
            return np.arange(self._newest - n_samples + 1.0, self._newest + 1) / sample_rate_hz
        newest_s = self._newest / sample_rate_hz
        numbers = np.arange(self._next_report, math.floor(newest_s * report_rate_hz) + 2)
        time_s = numbers / report_rate_hz
        time_s = time_s[time_s <= newest_s]
        self._next_report += len(time_s)
        return time_s


def interpolate(at: Floats, known_at: Floats, values: NDArray[Any]) -> NDArray[Any]:
    """Interpolate each stream linearly. A flag is true only between two that are."""
    if not len(at):
        return values[:, :0]
    if values.dtype == bool:
        if values.all():
            return np.ones((len(values), len(at)), bool)
        return interpolate(at, known_at, (~values).astype(float)) == 0
    rows = [np.interp(at, known_at, row) for row in values]
    return rows[0][None] if len(rows) == 1 else np.array(rows)
