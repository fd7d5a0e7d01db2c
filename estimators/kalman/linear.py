"""A linear Kalman filter with one measurement, whose gains are computed ahead.

The gains do not depend on the data. While they change, the filter takes one sample at a time. Once
they have settled it is time-invariant, and a whole chunk of samples is one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.interface import Complexes, Floats

_CHUNK = 16
_MOST_GAINS = 50_000
_SHORT_START = 128  # samples, up to which the start is cheaper as one product
_NEGLIGIBLE = 1e-17
# A pass takes this many samples of all streams together, to stay in the cache. With restarts it
# takes fewer of each stream, because the work done beyond the next one is wasted.
_SAMPLES_A_PASS = 1 << 16
_RESTART_HORIZON = 4096


@dataclass(frozen=True)
class Model:
    """x' = F x + w and z = H x + v, from x = 0. Q and P0 are given as A, where A Aᵀ is meant."""

    F: Floats
    H: Floats
    Q_root: Floats
    R: float
    P0_root: Floats
    R_transient: float = 0.0  # added to R at the start,
    transient_kept: float = 0.0  # and multiplied by this at each sample


class Gains:
    """The gain `K[k]` and the innovation's deviation `sigma[k]`, k samples after a start."""

    def __init__(self, model: Model, tolerance: float = 1e-12) -> None:
        """The gains have settled when a step changes them by less than the share `tolerance`."""
        self.F, self.H = model.F, model.H
        self.K, self.sigma = _gain_sequence(model, tolerance)
        # Each map takes a row of the state before a chunk, then its samples. `states[:, k]` gives
        # the state after its k-th sample.
        n = len(self.F)
        x, samples = np.eye(n + _CHUNK, n), np.eye(n + _CHUNK)[n:]
        self.states = np.empty((n + _CHUNK, _CHUNK, n))
        self.innovations = np.empty((n + _CHUNK, _CHUNK))
        for k, z in enumerate(samples):
            x, self.innovations[:, k] = self.step(x, z, self.K[-1])
            self.states[:, k] = x

    @cached_property
    def start(self) -> tuple[Floats, Floats]:
        """The maps from the samples before the gain settles to their states and innovations."""
        x, steps = np.zeros((len(self.K) - 1, len(self.F))), []
        for z, K in zip(np.eye(len(x)), self.K, strict=False):
            x, innovation = self.step(x, z, K)
            steps.append((x, innovation))
        states, innovations = zip(*steps, strict=True)
        return np.stack(states, axis=1), np.stack(innovations, axis=1)

    def read(self, row: NDArray[Any]) -> Floats:
        """Return a chunk's map to a readout, with a complex one as pairs of floats."""
        flat = self.states.reshape(-1, len(row)).dot(row[:, None].view(float))
        return flat.reshape(len(self.states), -1)

    def step(self, x: Floats, z: Floats, K: Floats) -> tuple[Floats, Floats]:
        """Predict and correct each row of x. Return the new states and the innovations."""
        x = x.dot(self.F.T)
        innovation = z - x.dot(self.H)
        x += innovation[:, None] * K
        return x, innovation

    def response(self, angle_rad: Floats) -> Complexes:
        """Return the settled state, `(angles, states)`, for the input exp(j angle k), at k = 0."""
        K, identity = self.K[-1], np.eye(len(self.F))
        closed_loop = (identity - np.outer(K, self.H)) @ self.F
        delayed = closed_loop * np.exp(-1j * angle_rad)[:, None, None]
        return np.linalg.solve(identity - delayed, K)

    def delay(self, readout: Complexes, angle_rad: float) -> float:
        """Return the settled group delay of a readout at this frequency, in samples."""
        below, above = self.response(angle_rad + np.array([-1e-6, 1e-6])) @ readout
        return float(np.angle(below / above)) / 2e-6


def _gain_sequence(model: Model, tolerance: float) -> tuple[Floats, Floats]:
    """Run the covariance in square-root form: it can span more digits than a double holds."""
    n = len(model.F)
    root, transient = model.P0_root, model.R_transient
    gains, sigmas = [np.zeros(n)], []
    while len(gains) <= _MOST_GAINS:
        # One QR factorisation turns [[√R, H A], [0, A]] into [[σ, 0], [K σ, the corrected A]].
        before = np.zeros((1 + root.shape[1], 1 + n))
        before[0, 0] = np.sqrt(model.R + transient)
        before[1:, 0], before[1:, 1:] = model.H @ root, root.T
        after = np.transpose(np.linalg.qr(before, mode="r"))
        gains.append(after[1:, 0] / after[0, 0])
        sigmas.append(abs(after[0, 0]))
        if np.abs(gains[-1] - gains[-2]).max() <= tolerance * np.abs(gains[-1]).max():
            break
        root = np.hstack([model.F @ after[1:, 1:], model.Q_root])
        transient *= model.transient_kept
    return np.array(gains[1:]), np.array(sigmas)


class LinearFilter:
    """Filters each stream, and returns `readouts`: real or complex rows that multiply the state.

    It starts afresh wherever an innovation exceeds `restart_sigmas` deviations. With `settled` it
    uses the final gain from the first sample.
    """

    def __init__(
        self,
        gains: Gains,
        readouts: Sequence[NDArray[Any]],
        *,
        restart_sigmas: float | None = None,
        settled: bool = False,
    ) -> None:
        self._gains = gains
        self._dtypes = [np.dtype(float), *(row.dtype for row in readouts)]
        self._restart_sigmas = restart_sigmas
        # Viewed as floats, a complex row gives real and imaginary parts from one real product.
        self._readouts = [row[:, None].view(float) for row in readouts]
        self._maps = [gains.innovations, *(gains.read(row) for row in readouts)]
        self._last_age = len(gains.K) - 1
        self._x = np.zeros((1, len(gains.F)))
        self._age = np.array([self._last_age if settled else 0])

    def run(self, samples: Floats) -> tuple[Floats, list[NDArray[Any]]]:
        """Take `(streams, n)`, and return the innovations and the readouts.

        Gains computed ahead cannot skip a sample, so a missing one is taken as 0. The innovation is
        NaN there, and at a restart.
        """
        missing = np.isnan(samples)
        if missing.any():
            samples = np.where(missing, 0.0, samples)
        streams, n = samples.shape
        if len(self._x) != streams:
            self._x, self._age = self._x.repeat(streams, axis=0), self._age.repeat(streams)
        outputs = self._allocate(streams, n + _CHUNK)
        done, horizon = 0, _CHUNK * max(_SAMPLES_A_PASS // (_CHUNK * streams), _CHUNK)
        if self._restart_sigmas is not None:
            horizon = min(horizon, _RESTART_HORIZON)
        while done < n:
            rest, views = samples[:, done:][:, :horizon], [out[:, done:] for out in outputs]
            taken = self._by_chunks(rest, views) if self._age.min() == self._last_age else 0
            done += taken or self._by_samples(rest, views)
        innovation, *readouts = (
            output.view(dtype)[:, :n, 0]
            for output, dtype in zip(outputs, self._dtypes, strict=True)
        )
        innovation[missing] = np.nan
        return innovation, readouts

    def _allocate(self, streams: int, n: int) -> list[Floats]:
        """Return `(streams, n, 1 or 2)` for each output, cut from one array.

        Fresh memory costs more than the arithmetic, and one large piece is the cheapest to get.
        """
        edges = [0, *accumulate(dtype.itemsize // 8 for dtype in self._dtypes)]
        memory = np.empty((edges[-1], streams * n))
        return [memory[first:stop].reshape(streams, n, -1) for first, stop in pairwise(edges)]

    def _by_samples(self, samples: Floats, outputs: list[Floats]) -> int:
        """Step until every stream has the final gain. Return the number of samples taken."""
        gains, x, age = self._gains, self._x, self._age
        n = min(samples.shape[1], max(self._last_age - int(age.min()), 1))
        if self._restart_sigmas is None and not age.any() and n == self._last_age <= _SHORT_START:
            return self._whole_start(samples[:, :n], outputs)
        states = np.empty((len(x), n, x.shape[1]))
        for k, z in enumerate(samples.T[:n]):
            x, innovation = gains.step(x, z, gains.K.take(age, axis=0, mode="clip"))
            if self._restart_sigmas is not None:
                limit = self._restart_sigmas * gains.sigma.take(age, mode="clip")
                if (restart := np.abs(innovation) > limit).any():
                    x[restart], age[restart] = np.outer(z[restart], gains.K[0]), 0
                    innovation[restart] = np.nan
            age += 1
            states[:, k], outputs[0][:, k, 0] = x, innovation
        self._x, self._age = x, np.minimum(age, self._last_age)
        for output, row in zip(outputs[1:], self._readouts, strict=True):
            output[:, :n] = states @ row
        return n

    def _whole_start(self, samples: Floats, outputs: list[Floats]) -> int:
        """Take all the samples for which the gain is still changing, in one product."""
        (streams, n), (to_states, to_innovations) = samples.shape, self._gains.start
        states = (samples @ to_states.reshape(n, -1)).reshape(streams, n, -1)
        outputs[0][:, :n, 0] = samples @ to_innovations
        for output, row in zip(outputs[1:], self._readouts, strict=True):
            output[:, :n] = states @ row
        self._x, self._age = states[:, -1], self._age + n
        return n

    def _by_chunks(self, samples: Floats, outputs: list[Floats]) -> int:
        """Run up to the first restart. Return the number of samples taken."""
        streams, n = samples.shape
        rows = self._chunk_rows(samples)
        count = rows.shape[1]
        for output, chunk_map in zip(outputs, self._maps, strict=True):
            np.matmul(rows, chunk_map, out=output[:, : count * _CHUNK].reshape(streams, count, -1))
        if self._restart_sigmas is not None:
            large = np.abs(outputs[0][:, :n, 0]) > self._restart_sigmas * self._gains.sigma[-1]
            if large.any():
                n = int(large.any(axis=0).argmax())
        if n:
            chunk, k = divmod(n - 1, _CHUNK)
            self._x = rows[:, chunk] @ self._gains.states[:, k]
        return n

    def _chunk_rows(self, samples: Floats) -> Floats:
        """Return a row for each chunk of each stream: the state before it, then its samples."""
        (streams, n), size = samples.shape, self._x.shape[1]
        count = -(-n // _CHUNK)
        whole, part = divmod(n, _CHUNK)
        rows = np.zeros((streams, count, size + _CHUNK))
        rows[:, :whole, size:] = samples[:, : n - part].reshape(streams, whole, _CHUNK)
        rows[:, -1, size : size + part] = samples[:, n - part :]

        across, driven = self._gains.states[:size, -1], self._gains.states[size:, -1]
        x = np.empty((streams, count, size))
        x[:, 0] = self._x
        np.matmul(rows[:, :-1, size:], driven, out=x[:, 1:])
        # x[c] += x[c - 1] @ across for each c in turn, done in passes that double their reach.
        reach = 1
        while reach < count and np.abs(across).max() > _NEGLIGIBLE:
            x[:, reach:] += x[:, :-reach] @ across
            across, reach = across @ across, 2 * reach
        rows[..., :size] = x
        return rows


def as_real(matrix: Complexes) -> Floats:
    """Return the matrix that does to (real, imaginary) pairs what this one does to numbers."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def pair(index: int, size: int) -> Complexes:
    """Return the readout of the complex number held in the index-th pair of states."""
    row = np.zeros(size, complex)
    row[2 * index : 2 * index + 2] = 1, 1j
    return row
