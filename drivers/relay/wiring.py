"""A relay model between a simulated source's terminals and a simulated acquirer's."""

import bisect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.interfaces import Floats, Signal
from drivers.relay.measuring import Flags

Step = Callable[[Floats], Mapping[str, Flags]]
"""A relay model: `(channels, n)` secondary volts and amperes to n states of each contact."""

_LONGEST_BLOCK_S = 1.0
_MEMORY_S = 10.0  # for inputs that are sampled late or out of turn
_ROUNDING = 1e-6  # of a sample: an acquirer at the model's own rate sees each change at once


@dataclass(frozen=True)
class Feed:
    """How one of the model's channels is fed."""

    output: int | None  # None if it is not wired, and so stays at 0
    scale: float = 1.0  # secondary units in one unit of the output
    rogowski_hz: float | None = None  # for an output that carries di/dt: where `scale` holds


class _InputStage:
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


@dataclass
class _Changes:
    at_first: bool
    samples: list[int] = field(default_factory=list)  # at which it changed

    @property
    def now(self) -> bool:
        return (len(self.samples) % 2 == 1) != self.at_first


class WiredModel:
    """Samples the terminals on an exact clock, as far as its contacts are asked for."""

    def __init__(self, step: Step, feeds: Sequence[Feed], sample_rate_hz: float) -> None:
        self._step, self._sample_rate_hz = step, sample_rate_hz
        self._inputs = _InputStage(feeds, sample_rate_hz)
        self._next_sample: int | None = None
        self.contacts: dict[str, _Changes] = {}  # those that it has returned so far

    def restart(self, feeds: Sequence[Feed]) -> None:
        """Take the next instant that is asked for as the start of time. The model carries on."""
        self._inputs = _InputStage(feeds, self._sample_rate_hz)
        self.contacts = {name: _Changes(each.now) for name, each in self.contacts.items()}
        self._next_sample = None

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
            block = self._inputs.convert(terminals(index / self._sample_rate_hz))
            for name, tripped in self._step(block).items():
                changes = self.contacts.setdefault(name, _Changes(False))
                changes.samples += index[np.diff(tripped, prepend=changes.now)].tolist()
                stale = bisect.bisect(changes.samples, first - _MEMORY_S * self._sample_rate_hz)
                del changes.samples[: stale - stale % 2]
        self._next_sample = max(start, last + 1)

    def tripped(self, contact: str, true_s: Floats) -> Flags:
        """Return a contact's states at instants that it has followed."""
        changes = self.contacts.get(contact, _Changes(False))
        count = np.searchsorted(changes.samples, self._sample_at(true_s), side="right")
        return (count % 2 == 1) != changes.at_first

    def _sample_at(self, true_s: Floats) -> np.ndarray:
        return np.floor(true_s * self._sample_rate_hz + _ROUNDING).astype(int)
