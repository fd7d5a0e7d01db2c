"""A relay model between a simulated source's terminals and a simulated acquirer's."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.interfaces import Floats, Signal
from drivers.relay.measuring import Flags

Step = Callable[[Floats], Flags]
"""A relay model: `(channels, n)` secondary volts and amperes to n states, true while tripped."""

_LONGEST_BLOCK_S = 1.0
_MEMORY_S = 10.0  # for inputs that are sampled late or out of turn
_ROUNDING = 1e-6  # of a sample: an acquirer at the model's own rate sees each change at once


@dataclass(frozen=True)
class Feed:
    """How one of the model's channels is fed."""

    output: int | None  # None if it is not wired, and so stays at 0
    scale: float = 1.0  # secondary units in one unit of the output
    rogowski_hz: float | None = None  # for an output that carries di/dt: where `scale` holds


class Inputs:
    """The model's input stage: from the outputs' levels to secondary volts and amperes."""

    def __init__(self, feeds: Sequence[Feed], sample_rate_hz: float) -> None:
        self._feeds, self._sample_rate_hz = feeds, sample_rate_hz
        self._integrators = np.zeros((len(feeds), 1))

    def convert(self, levels: Floats) -> Floats:
        block = np.zeros((len(self._feeds), levels.shape[1]))
        for row, feed in enumerate(self._feeds):
            if feed.output is not None:
                block[row] = feed.scale * levels[feed.output]
            if feed.rogowski_hz:
                block[row] = self._integrate(row, block[row], feed.rogowski_hz)
        return block

    def _integrate(self, row: int, slope: Floats, at_hz: float) -> Floats:
        """The trapezoidal rule, exact at `at_hz`, with a slow leak as in a real integrator."""
        from scipy.signal import lfilter

        gain = math.tan(math.pi * at_hz / self._sample_rate_hz)
        leak = 1 - 1 / self._sample_rate_hz
        current, self._integrators[row] = lfilter(
            [gain, gain], [1, -leak], slope, zi=self._integrators[row]
        )
        return current


class WiredModel:
    """Samples the terminals on an exact clock, as far as its contact is asked for."""

    def __init__(self, step: Step, feeds: Sequence[Feed], sample_rate_hz: float) -> None:
        self._step, self._sample_rate_hz = step, sample_rate_hz
        self._inputs = Inputs(feeds, sample_rate_hz)
        self._next_sample: int | None = None
        self._tripped_at_first = False
        self._changes: list[int] = []  # the samples at which the contact changed

    def restart(self, feeds: Sequence[Feed]) -> None:
        """Take the next instant that is asked for as the start of time. The model carries on."""
        self._inputs = Inputs(feeds, self._sample_rate_hz)
        self._tripped_at_first, self._changes, self._next_sample = self._tripped_now, [], None

    def follow(self, terminals: Signal, true_s: Floats) -> None:
        """Feed the model up to the last of these instants."""
        if not len(true_s):
            return
        first, last = self._sample_at(true_s[[0, -1]])
        size = round(_LONGEST_BLOCK_S * self._sample_rate_hz)
        # After a pause in which nobody watched, only its last span is caught up on.
        start = first if self._next_sample is None else max(self._next_sample, first - size)
        for begin in range(start, last + 1, size):
            index = np.arange(begin, min(begin + size, last + 1))
            tripped = self._step(self._inputs.convert(terminals(index / self._sample_rate_hz)))
            self._changes += index[np.diff(tripped, prepend=self._tripped_now)].tolist()
        self._next_sample = max(start, last + 1)
        stale = bisect.bisect(self._changes, first - _MEMORY_S * self._sample_rate_hz)
        del self._changes[: stale - stale % 2]

    def tripped(self, true_s: Floats) -> Flags:
        """Return the model's output at instants that it has followed."""
        changes = np.searchsorted(self._changes, self._sample_at(true_s), side="right")
        return (changes % 2 == 1) != self._tripped_at_first

    @property
    def _tripped_now(self) -> bool:
        return (len(self._changes) % 2 == 1) != self._tripped_at_first

    def _sample_at(self, true_s: Floats) -> np.ndarray:
        return np.floor(true_s * self._sample_rate_hz + _ROUNDING).astype(int)
