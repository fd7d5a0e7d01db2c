"""The normal equations of a fit of harmonics, without ever forming the harmonics' samples.

The basis is a constant, then the cosines of orders 1 to H, then their sines. A product of two of
them is a sum of two more, so every entry follows from sums against e^(jkωt), for k up to 2H.
"""

import math

import numpy as np

from estimators.interface import Complexes, Flags, Floats


def harmonic_sums(signals: Floats, cycles_a_sample: Floats, highest: int) -> Complexes:
    """Return Σ x·e^(jkωt) for k from 0 to `highest`, with t = 0 at the middle of each row.

    `signals` is `(rows, s, n)`, with one ω for each row, and the result is `(rows, s, k)`.
    A sample's turn is that of its block times that of its place in the block, so that the tables
    hold about 2√n turns and not n.
    """
    rows, count, n = signals.shape
    size = math.isqrt(n - 1) + 1
    blocks, rest = divmod(n, size)
    places = np.r_[np.arange(size), size * np.arange(blocks + 1) - (n - 1) / 2]
    turns = np.empty((highest + 1, rows, len(places)), dtype=complex)
    turns[0], turns[1] = 1, np.exp(2j * np.pi * cycles_a_sample[:, None] * places)
    for order in range(2, highest + 1):
        np.multiply(turns[order - 1], turns[1], out=turns[order])
    turns = np.ascontiguousarray(turns.transpose(1, 2, 0))[:, None]
    within, of_block = turns[:, :, :size].view(float), turns[:, :, size:]
    whole = signals[..., : n - rest].reshape(rows, count, blocks, size) @ within
    last = signals[..., None, n - rest :] @ within[:, :, :rest]
    sums = np.einsum("rsbk,rbk->rsk", whole.view(complex), of_block[:, 0, :-1])
    return sums + last.view(complex)[:, :, 0] * of_block[:, :, -1]


def presence_sums(present: Flags, cycles_a_sample: Floats, highest: int) -> Complexes:
    """Return the sums of p, t·p and t²·p, where p is 1 if a sample is present.

    t counts samples from the middle.
    """
    n = present.shape[1]
    if not present.all() or highest * cycles_a_sample.max() > 0.99:
        powers = (np.arange(n) - (n - 1) / 2) ** np.arange(3)[:, None]
        return harmonic_sums(present[:, None] * powers, cycles_a_sample, highest)
    # With none missing, they are the Dirichlet kernel and its first two derivatives.
    half = np.pi * np.outer(cycles_a_sample, np.arange(1, highest + 1))
    kernel, cotangent = np.sin(n * half) / np.sin(half), 1 / np.tan(half)
    slope = (n * np.cos(n * half) / np.sin(half) - kernel * cotangent) / 2
    sums = np.empty((len(present), 3, highest + 1), dtype=complex)
    sums[:, :, 0] = n, 0, (n**3 - n) / 12
    sums[:, 0, 1:], sums[:, 1, 1:] = kernel, -1j * slope
    sums[:, 2, 1:] = kernel * (n**2 - 1) / 4 + slope * cotangent
    return sums


def against_basis(sums: Complexes, harmonics: int) -> Floats:
    """Return a signal's product with each member of the basis, `(rows, 1 + 2H)`."""
    return np.hstack([sums[:, : harmonics + 1].real, sums[:, 1 : harmonics + 1].imag])


def gram(sums: Complexes, harmonics: int) -> Floats:
    """Return the basis's products with itself, each sample weighted by the signal in `sums`."""
    both_ways = np.hstack([sums[:, :0:-1].conj(), sums]) / 2
    middle, size = sums.shape[1] - 1, harmonics + 1
    runs = np.lib.stride_tricks.sliding_window_view(both_ways, size, axis=1)
    total = runs[:, middle : middle + size]  # at [h, k], the sum of order h + k
    apart = runs[:, middle - harmonics : middle + 1, ::-1]  # and that of order h - k
    matrix = np.empty((len(sums), size + harmonics, size + harmonics))
    matrix[:, :size, :size] = apart.real + total.real
    matrix[:, size:, size:] = (apart.real - total.real)[:, 1:, 1:]
    matrix[:, size:, :size] = (total.imag + apart.imag)[:, 1:]
    matrix[:, :size, size:] = matrix[:, size:, :size].swapaxes(1, 2)
    return matrix


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve for `(rows, 1 + 2H, m)`. The small ridge makes an empty row solvable."""
    size = (matrix.shape[1] + 1) // 2
    ridge = 1e-11 * (matrix[:, :1, :1] + 1)
    # With no sample missing the cosines are orthogonal to the sines, and two halves are quicker.
    split = size > 10 and np.all(np.abs(matrix[:, size:, :size]) < ridge)
    halves = (slice(size), slice(size, None)) if split else (slice(None),)
    blocks = ((matrix[:, half, half], right[:, half]) for half in halves)
    return np.hstack([np.linalg.solve(a + ridge * np.eye(a.shape[1]), b) for a, b in blocks])
