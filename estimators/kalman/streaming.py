"""Small operations along a stream that give the same result however it is cut into blocks."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from estimators.interface import Complexes, Flags, Floats


class History:
    """The last `length` values of a stream, which is taken to have been `fill` before it began."""

    def __init__(self, length: int, fill: complex = 0.0) -> None:
        self._length = length
        self._fill = fill
        self._kept: NDArray[Any] | None = None

    def extend(self, block: NDArray[Any]) -> NDArray[Any]:
        """Return the block with the values before it in front."""
        if self._kept is None:
            self._kept = np.full((*block.shape[:-1], self._length), self._fill, block.dtype)
        joined = np.concatenate([self._kept, block], axis=-1)
        self._kept = joined[..., block.shape[-1] :].copy()
        return joined

    def delay(self, block: NDArray[Any]) -> NDArray[Any]:
        """Return the stream as it was `length` values earlier."""
        return self.extend(block)[..., : block.shape[-1]]


class Fir:
    """A bank of FIR filters, evaluated at every `stride`-th sample from the first.

    `taps` is `(filters, width)`, oldest sample first.
    """

    def __init__(self, taps: Floats, stride: int = 1, fill: float = 0.0) -> None:
        self._taps = np.ascontiguousarray(taps)
        self._stride = stride
        self._history = History(taps.shape[1] - 1, fill)
        self._skip = 0

    def apply(self, block: Floats) -> Floats:
        """Take `(..., n)` and return `(filters, ..., m)`."""
        held = self._history.extend(block)[..., self._skip :]
        m = len(range(self._skip, block.shape[-1], self._stride))
        self._skip += m * self._stride - block.shape[-1]
        *outer, inner = held.strides
        shape = (*held.shape[:-1], m, 1, self._taps.shape[1])
        windows = as_strided(held, shape, (*outer, inner * self._stride, 0, inner))
        return np.moveaxis(np.vecdot(windows, self._taps), -1, 0)


class Settling:
    """Says where a stream has had no trouble for `length` samples. Its start counts as trouble."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._last_trouble: NDArray[np.int64] | int = -1  # counted from the block's first sample

    def settled(self, trouble: Flags) -> Flags:
        index = np.arange(trouble.shape[-1])
        last = np.broadcast_to(self._last_trouble, (len(trouble), 1))
        settled = index > last + self._length
        last = last.copy()
        if len(troubled := np.flatnonzero(trouble.any(axis=-1))):
            marks = np.where(trouble[troubled], index, last[troubled])
            marks = np.maximum.accumulate(marks, axis=-1)
            settled[troubled] = index > marks + self._length
            last[troubled] = marks[:, -1:]
        self._last_trouble = last - len(index)
        return settled


def unwinding(first_index: float, count: int, cycles_per_step: float) -> Complexes:
    """Return exp(-jωk) for `count` values of k, which refers a rotating phasor to nominal.

    Angles come from the index, so they do not drift. A coarse table times a fine one needs only
    2√count exponentials.
    """
    width = math.isqrt(count) + 1
    steps = np.arange(width)
    coarse = np.exp(-2j * np.pi * ((first_index + width * steps) * cycles_per_step % 1))
    fine = np.exp(-2j * np.pi * cycles_per_step * steps)
    return (coarse[:, None] * fine).ravel()[:count]


def hann(half_width: float) -> tuple[Floats, Floats]:
    """Return the offsets and weights of a Hann window that reaches zero at ±`half_width`."""
    reach = math.ceil(half_width) - 1
    offsets = np.arange(-reach, reach + 1.0)
    weights = 1 + np.cos(np.pi * offsets / half_width)
    return offsets, weights / weights.sum()
