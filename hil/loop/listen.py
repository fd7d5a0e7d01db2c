"""The one loop that reads an acquirer. All that comes back reaches its observers from here."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from drivers.interfaces import Acquirer, Block, Floats


class Observer(Protocol):
    """What it concludes must not depend on how the stream is cut into blocks."""

    def observe(self, first: int, block: Block) -> None:
        """Take the block that starts at sample `first`. Raise `BenchError` to end the stream."""


def listen(acquirer: Acquirer, observers: Sequence[Observer] = ()) -> Iterator[tuple[int, Block]]:
    """Yield each block of a started stream, with its first index, once the observers have it."""
    first = 0
    while True:
        block = acquirer.read()
        for observer in observers:
            observer.observe(first, block)
        yield first, block
        first += block.samples.shape[1]


class Windows:
    """Cuts a stream into windows of one size, however it arrives."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._held: Floats | None = None

    def cut(self, samples: Floats) -> Floats:
        """Take `(..., n)` samples, and return the `(..., count, size)` that they complete."""
        held = samples if self._held is None else np.concatenate([self._held, samples], axis=-1)
        count = held.shape[-1] // self.size
        self._held = held[..., count * self.size :]
        return held[..., : count * self.size].reshape(*held.shape[:-1], count, self.size)
