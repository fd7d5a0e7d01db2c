"""Timing two ways of doing the same work, side by side."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import estimators

ROUNDS = 3


@dataclass(frozen=True)
class Row:
    """`ratio` is the peer's cost over ours. The row holds if the two sides also agree."""

    work: str
    against: str
    ratio: float
    least_ratio: float
    difference: float = 0.0
    most_difference: float = 0.0
    unit: str = ""

    @property
    def holds(self):
        return self.ratio >= self.least_ratio and self.difference <= self.most_difference


def race(*sides: Callable, clock=time.process_time):
    """Return each side's least time and its result.

    Sides take turns, so that they share any load. Each runs twice a turn, since the first run pays
    for memory that the system took back in the meantime.
    """
    seconds = np.empty((ROUNDS, len(sides), 2))
    results = [None] * len(sides)
    for turn, side, repeat in np.ndindex(seconds.shape):
        results[side] = None  # so that two results are never held at once
        start = clock()
        results[side] = sides[side]()
        seconds[turn, side, repeat] = clock() - start
    return seconds.min(axis=(0, 2)), results


def mains(rate_hz, frequency_hz, duration_s, *, streams=(), snr_db=40):
    """Return a per-unit sinusoid in seeded noise, with a random phase for each stream."""
    random = np.random.default_rng(0)
    time_s = np.arange(round(rate_hz * duration_s)) / rate_hz
    wave = np.cos(2 * np.pi * frequency_hz * time_s + random.uniform(0, 2 * np.pi, (*streams, 1)))
    return wave + 10 ** (-snr_db / 20) / np.sqrt(2) * random.standard_normal(wave.shape)


def in_blocks(name, samples, block_s, **settings):
    """Feed a new estimator through the public `process`, and return each block's reports."""
    estimator = estimators.create(name, **settings)
    size = round(block_s * settings["sample_rate_hz"])
    starts = range(0, samples.shape[-1], size)
    return [estimator.process(samples[..., start : start + size]) for start in starts]
