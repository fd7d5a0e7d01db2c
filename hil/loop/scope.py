"""The latest raw samples, kept so that they can be looked at."""

import collections
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from drivers.interfaces import Acquirer, Block, Floats

SWEEP_S = 0.1  # what a live view needs, to find a trigger and show three cycles
KEPT_S = 1.0


@dataclass(frozen=True)
class Sweep:
    """Samples as the acquirer gave them, with no scaling or correction."""

    channels: tuple[Channel, ...]
    samples: Floats  # (channels, n)
    first: int  # its place in the stream
    sample_rate_hz: float
    unit: str


class Scope:
    """An observer that keeps the newest block, and the second before it."""

    def __init__(self, acquirer: Acquirer, inputs: Mapping[Channel, int]) -> None:
        self._acquirer, self._inputs = acquirer, inputs
        self._blocks: collections.deque[tuple[int, Floats]] = collections.deque()

    def observe(self, first: int, block: Block) -> None:
        if block.samples.size:
            self._blocks.append((first, block.samples))
            oldest = first - KEPT_S * self._acquirer.sample_rate_hz
            while len(self._blocks) > 1 and self._blocks[1][0] <= oldest:
                self._blocks.popleft()

    def latest(self, stop: float = math.inf, duration_s: float = KEPT_S) -> Sweep | None:
        """Return what came last before the sample `stop`, if anything has come."""
        if not self._blocks:
            return None
        rate_hz = self._acquirer.sample_rate_hz
        stop = int(min(stop, self._blocks[-1][0] + self._blocks[-1][1].shape[1]))
        start = max(stop - round(duration_s * rate_hz), self._blocks[0][0])
        rows = list(self._inputs.values())
        parts = [
            samples[rows, max(0, start - first) : max(0, stop - first)]
            for first, samples in self._blocks
        ]
        return Sweep(
            tuple(self._inputs), np.hstack(parts), start, rate_hz, self._acquirer.device.unit
        )
