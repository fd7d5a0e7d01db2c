"""Runs a nonlinear filter along the samples, in whichever way is quickest.

A filter is written once, element by element. It then runs on Python floats for a few streams, where
numpy's cost per call would swamp the arithmetic, and on arrays for many. A long block of a few
streams is cut into pieces, which run side by side as if they were many.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.interface import Floats
from estimators.kalman.small_angles import tan

Number: TypeAlias = Any  # a float for one stream, or an array with an element for each
State: TypeAlias = tuple[Number, ...]
# Takes a state through some samples, passing `RECORDED` numbers to the callback after each. The
# loop is the filter's own, so that the state stays in local variables.
Kernel: TypeAlias = Callable[[State, Iterable[State], Callable[[State], None]], State]

RECORDED = 4

# From this many streams on, arrays beat floats.
_MANY_STREAMS = 24
# A step on arrays costs as much before it starts as it does for this many streams.
_STREAMS_PER_OVERHEAD = 500
# A seam holds if each element agrees to this share of its size: below 1e-7 Hz in frequency.
_SEAM_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Maths:
    """The functions that differ between floats and arrays."""

    sin: Callable[[Number], Number]
    cos: Callable[[Number], Number]
    tan: Callable[[Number], Number]
    sqrt: Callable[[Number], Number]
    clip: Callable[[Number, float, float], Number]
    any: Callable[[Number], Number]
    where: Callable[[Number, Number, Number], Number]


FLOATS = Maths(
    math.sin,
    math.cos,
    math.tan,
    math.sqrt,
    lambda x, low, high: low if x < low else high if x > high else x,
    bool,
    lambda condition, yes, no: yes if condition else no,
)
ARRAYS = Maths(
    np.sin,
    np.cos,
    tan,
    np.sqrt,
    lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.any,
    np.where,
)


class Stepper:
    """Keeps the state of each stream, and takes it through each block.

    `memory` is the number of steps in which the filter forgets its state, if it ever does.
    """

    def __init__(
        self, build: Callable[[Maths], Kernel], start: Sequence[float], memory: int | None = None
    ) -> None:
        self._for_floats = build(FLOATS)
        self._for_arrays = build(ARRAYS)
        self._start = np.array(start, float)[:, None]
        self._state = self._start
        self._memory = memory

    def run(self, inputs: Floats) -> Floats:
        """Take `(inputs, streams, n)` and return the record, `(RECORDED, streams, n)`."""
        _, streams, n = inputs.shape
        state = self._state if self._state.shape[1] == streams else self._state.repeat(streams, 1)
        if self._memory and streams < _MANY_STREAMS and n >= 2 * _MANY_STREAMS * self._memory:
            runs = [
                self._in_pieces(state[:, s], inputs[:, s], self._memory) for s in range(streams)
            ]
            self._state, record = _stack_streams(runs)
        else:
            self._state, record = self._in_order(state, inputs)
        return record

    def _in_order(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        streams = inputs.shape[1]
        if streams >= _MANY_STREAMS:
            return self._on_arrays(state, inputs)
        return _stack_streams([self._on_floats(state[:, s], inputs[:, s]) for s in range(streams)])

    def _on_floats(self, start: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        record: list[float] = []
        try:
            samples = zip(*inputs.tolist(), strict=True)
            state = self._for_floats(tuple(start.tolist()), samples, record.extend)
        except (ArithmeticError, ValueError):
            # The filter has diverged. Floats raise where arrays give NaN, which marks it invalid.
            end, recorded = self._on_arrays(start[:, None], inputs[:, None])
            return end[:, 0], recorded[:, 0]
        flat = np.fromiter(record, float, len(record))
        return np.array(state, float), flat.reshape(-1, RECORDED).T

    def _on_arrays(self, start: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        _, streams, n = inputs.shape
        record = np.empty((RECORDED, n, streams))
        steps = iter(record.transpose(1, 0, 2))

        def keep(values: State) -> None:
            next(steps)[:] = values

        samples = zip(*np.ascontiguousarray(inputs.transpose(0, 2, 1)), strict=True)
        state = self._for_arrays(tuple(start), samples, keep)
        return np.array(state, float), record.transpose(0, 2, 1)

    def _in_pieces(self, start: Floats, inputs: Floats, overlap: int) -> tuple[Floats, Floats]:
        """Run one stream as overlapping pieces, each of which has its overlap to lock on in."""
        n = inputs.shape[1]
        count = (n - overlap) // max(math.isqrt(overlap * n // _STREAMS_PER_OVERHEAD), overlap)
        length = (n - overlap) // count
        pieces = sliding_window_view(inputs, overlap + length, axis=1)[:, ::length][:, :count]

        guesses = np.repeat(start[:, None], count, axis=1)
        locked, lead_in = self._on_arrays(guesses, pieces[..., :overlap])
        ends, record = self._on_arrays(locked, pieces[..., overlap:])

        tolerance = _SEAM_TOLERANCE * np.maximum(
            np.abs(self._start[:, 0]), np.median(np.abs(ends), 1)
        )
        for p in range(1, count):
            if not (np.abs(locked[:, p] - ends[:, p - 1]) <= tolerance).all():
                ends[:, p], record[:, p] = self._on_floats(ends[:, p - 1], pieces[:, p, overlap:])

        end, rest = self._on_floats(ends[:, -1], inputs[:, overlap + count * length :])
        return end, np.concatenate([lead_in[:, 0], record.reshape(RECORDED, -1), rest], axis=1)


def _stack_streams(runs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    states, records = zip(*runs, strict=True)
    return np.array(states).T, np.array(records).transpose(1, 0, 2)
