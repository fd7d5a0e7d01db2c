"""Band-limited interpolation: the value of a sampled signal between its samples."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.interfaces import Floats

HALF_WIDTH = 16  # samples on each side; errors stay near 1e-5 up to 0.4 times the sample rate
_KAISER_BETA = 10.0
_PHASES = 512
_CHUNK = 4096  # positions handled at a time, which bounds the memory


@functools.cache
def _kernels() -> Floats:
    """One row of taps for each fraction of a sample, 0 and 1 included."""
    fractions = np.arange(_PHASES + 1)[:, None] / _PHASES
    offsets = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / HALF_WIDTH) ** 2))
    taps = np.sinc(offsets) * window
    return taps / taps.sum(axis=1, keepdims=True)


def interpolate(samples: Floats, positions: Floats) -> Floats:
    """Evaluate `(..., n)` samples at `(m,)` fractional indices. Beyond its ends the signal is 0."""
    values = np.zeros((*samples.shape[:-1], len(positions)))
    for start in range(0, len(positions), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        values[..., chunk] = _interpolate_chunk(samples, positions[chunk])
    return values


def _interpolate_chunk(samples: Floats, positions: Floats) -> Floats:
    count = samples.shape[-1]
    positions = np.clip(positions, -HALF_WIDTH - 1, count + HALF_WIDTH)
    first = math.floor(positions.min()) + 1 - HALF_WIDTH
    stop = math.floor(positions.max()) + 1 + HALF_WIDTH
    padded = np.zeros((*samples.shape[:-1], stop - first))
    held = samples[..., max(first, 0) : max(stop, 0)]
    padded[..., max(-first, 0) :][..., : held.shape[-1]] = held

    whole = np.floor(positions)
    phase, blend = np.divmod((positions - whole) * _PHASES, 1)
    row = np.minimum(phase.astype(int), _PHASES - 1)
    blend += phase - row
    kernels = _kernels()
    taps = kernels[row] + blend[:, None] * (kernels[row + 1] - kernels[row])
    windows = sliding_window_view(padded, 2 * HALF_WIDTH, axis=-1)
    return np.einsum("...mk,mk->...m", windows[..., (whole - whole.min()).astype(int), :], taps)
