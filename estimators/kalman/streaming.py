"""Small operations along a stream that give the same result however it is cut into blocks."""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from estimators.interface import Complexes, Flags, Floats

_SLAB = 1 << 16  # samples filtered at a time, so that their copy stays in the cache
_TABLE = 7200  # angles that are worked out ahead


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

    def change(self, block: NDArray[Any]) -> NDArray[Any]:
        """Return the stream less its `delay`, with no copy of a long block."""
        length = self._length
        if block.shape[-1] <= 2 * length:
            return block - self.delay(block)
        changes = np.empty_like(block)
        changes[..., :length] = block[..., :length] - self.delay(block[..., :length])
        np.subtract(block[..., length:], block[..., :-length], out=changes[..., length:])
        self._kept = block[..., -length:].copy("K")
        return changes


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
        if block.shape[-1] > _SLAB:
            slabs = np.split(block, range(_SLAB, block.shape[-1], _SLAB), axis=-1)
            return np.concatenate([self.apply(slab) for slab in slabs], axis=-1)
        held = self._history.extend(block)[..., self._skip :]
        m = len(range(self._skip, block.shape[-1], self._stride))
        self._skip += m * self._stride - block.shape[-1]
        *outer, inner = held.strides
        shape = (*held.shape[:-1], m, 1, self._taps.shape[1])
        windows = as_strided(held, shape, (*outer, inner * self._stride, 0, inner))
        filtered = np.empty((len(self._taps), *shape[:-2]))
        np.vecdot(windows, self._taps, out=filtered.transpose(*range(1, filtered.ndim), 0))
        return filtered


class Settling:
    """Says where a stream has had no trouble for `length` samples. Its start counts as trouble."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._last_trouble = np.full((1, 1), -1)  # counted from the block's first sample

    def settled(self, trouble: Flags) -> Flags:
        n = trouble.shape[-1]
        settled = np.ones_like(trouble)
        latest = int(self._last_trouble.max())
        if trouble.any():
            anywhere = trouble[0] if len(trouble) == 1 else trouble.any(axis=0)
            latest = int(np.flatnonzero(anywhere)[-1])
        # Most of a long block lies beyond the reach of its latest trouble.
        if (reach := min(latest + self._length + 1, n)) > 0:
            index = np.arange(reach)
            marks = np.where(trouble[:, :reach], index, self._last_trouble)
            np.maximum.accumulate(marks, axis=-1, out=marks)
            settled[:, :reach] = marks < index - self._length
            self._last_trouble = marks[:, -1:]
        self._last_trouble = self._last_trouble - n
        return settled


def to_synchrophasor(rotating: Complexes, first_index: float, cycles_per_step: float) -> Complexes:
    """Turn rotating peak phasors into RMS phasors at the given frequency, in place.

    Angles come from the index, so they do not drift.
    """
    table = _unwinding(cycles_per_step)[: rotating.shape[-1] or 1]
    # At the usual rates the table holds whole cycles, and so serves the whole block as it is.
    repeats = abs(math.remainder(_TABLE * cycles_per_step, 1)) < 1e-12
    for start in range(0, rotating.shape[-1], len(table)):
        if not (start and repeats):
            cycles = (first_index + start) * cycles_per_step % 1
            factors = table * cmath.rect(math.sqrt(0.5), -2 * math.pi * cycles)
        part = rotating[:, start : start + len(table)]
        part *= factors[: part.shape[-1]]
    return rotating


@lru_cache(maxsize=128)
def _unwinding(cycles_per_step: float) -> Complexes:
    return np.exp(-2j * np.pi * (cycles_per_step * np.arange(_TABLE) % 1))


def hann(half_width: float) -> tuple[Floats, Floats]:
    """Return the offsets and weights of a Hann window that reaches zero at ±`half_width`."""
    reach = math.ceil(half_width) - 1
    offsets = np.arange(-reach, reach + 1.0)
    weights = 1 + np.cos(np.pi * offsets / half_width)
    return offsets, weights / weights.sum()
