"""Estimates made on a filter's own grid, brought to the instants at which reports are due."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Estimates, Floats, Setup, combine, join

_SLAB = 2048  # values filled in at a time, to stay in the cache


class Reporter:
    """Reports at each sample, or at `k / report_rate_hz`, `latency` samples behind the input.

    The estimates that it is given are `stride` samples apart, and must reach that far.
    """

    def __init__(self, setup: Setup, latency: int = 0, stride: int = 1) -> None:
        self._setup = setup
        self._stride = stride
        self._newest = -latency - 1  # the sample that the newest report may describe
        self._next_report = 0
        self._kept: Estimates | None = None

    def report(self, n_samples: int, estimates: Estimates) -> Estimates:
        """Return the reports that `n_samples` more samples have made due."""
        sample_rate_hz, first_due = self._setup.sample_rate_hz, self._newest + 1
        time_s = self._due(n_samples)
        if self._kept is None:
            # The first estimate stands in for the one before it.
            before_s = estimates.time_s[:1] - self._stride / sample_rate_hz
            known = join([combine(before_s, lambda values: values[:, :1], estimates), estimates])
        else:
            known = join([self._kept, estimates])
        if not len(known.time_s):
            return known

        # A report may yet fall anywhere after the newest sample reported on.
        keep = slice(
            max(int(known.time_s.searchsorted(self._newest / sample_rate_hz)) - 1, 0), None
        )
        self._kept = combine(known.time_s[keep].copy(), lambda a: a[:, keep].copy(), known)
        if self._setup.report_rate_hz:
            return combine(time_s, lambda values: interpolate(time_s, known.time_s, values), known)
        start = first_due - round(known.time_s[0] * sample_rate_hz) - 1
        due = slice(start, start + n_samples)
        return combine(time_s, lambda values: _fill_in(values, self._stride)[:, due], known)

    def _due(self, n_samples: int) -> Floats:
        sample_rate_hz, report_rate_hz = self._setup.sample_rate_hz, self._setup.report_rate_hz
        self._newest += n_samples
        if report_rate_hz is None:
            time_s = np.arange(self._newest - n_samples + 1.0, self._newest + 1)
            return np.divide(time_s, sample_rate_hz, out=time_s)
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
    return np.array([np.interp(at, known_at, row) for row in values])


def _fill_in(values: NDArray[Any], stride: int) -> NDArray[Any]:
    """Interpolate at every sample after the first value: one product, far quicker than a search."""
    earlier, later = values[:, :-1], values[:, 1:]
    if values.dtype == bool:
        return (earlier & later).repeat(stride, axis=1)
    if stride == 1:
        return later
    # Viewed as floats, complex values take one real product too.
    weights = _weights(stride, values.itemsize // 8)
    filled = np.empty((*later.shape, stride), values.dtype)
    for start in range(0, later.shape[1], _SLAB):
        slab = np.s_[:, start : start + _SLAB]
        pairs = np.empty((*later[slab].shape, 2), values.dtype)
        pairs[..., 0], pairs[..., 1] = earlier[slab], later[slab]
        np.matmul(pairs.view(float), weights, out=filled[slab].view(float))
    return filled.reshape(len(values), -1)


@lru_cache
def _weights(stride: int, floats_per_value: int) -> Floats:
    share = np.arange(1, stride + 1) / stride
    return np.kron([1 - share, share], np.eye(floats_per_value)).astype(float)
