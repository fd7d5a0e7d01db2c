"""Qian and Kezunovic's UKF compiled by Numba: a peer that shows what staying in numpy costs.

It is the textbook filter with all seven sigma points, in plain loops that allocate nothing. It
gives the states alone, where ours also gives phasors, ROCOF and validity.
"""

import math

import numba
import numpy as np

ALPHA, BETA, KAPPA, R = 0.1, 2.0, 0.0, 0.01**2
LAMBDA = ALPHA**2 * (3 + KAPPA) - 3
WM = np.array([LAMBDA, *[0.5] * 6]) / (3 + LAMBDA)
WC = np.array([WM[0] + 1 - ALPHA**2 + BETA, *WM[1:]])


@numba.njit
def _sigma_points(x, P, L, X):
    for j in range(3):
        for i in range(j, 3):
            rest = (3 + LAMBDA) * P[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            L[i, j] = math.sqrt(rest) if i == j else rest / L[j, j]
    for i in range(3):
        X[0, i] = x[i]
        for j in range(3):
            X[1 + j, i], X[4 + j, i] = x[i] + L[i, j], x[i] - L[i, j]


@numba.njit
def _predict(x, P, X):
    for s in range(7):
        X[s, 1], X[s, 2] = 2 * X[s, 1] * math.cos(X[s, 0]) - X[s, 2], X[s, 1]
    for i in range(3):
        x[i] = 0.0
        for s in range(7):
            x[i] += WM[s] * X[s, i]
    for i in range(3):
        for j in range(i + 1):
            total = 0.0
            for s in range(7):
                total += WC[s] * (X[s, i] - x[i]) * (X[s, j] - x[j])
            P[i, j] = P[j, i] = total


@numba.njit
def _run(xs, Ps, samples):
    states = np.empty((*samples.shape, 3))
    L, X, K = np.zeros((3, 3)), np.empty((7, 3)), np.empty(3)
    for stream in range(len(samples)):
        x, P = xs[stream], Ps[stream]
        for n in range(samples.shape[1]):
            _sigma_points(x, P, L, X)
            _predict(x, P, X)
            S, innovation = P[1, 1] + R, samples[stream, n] - x[1]
            for i in range(3):
                K[i] = P[i, 1] / S
            for i in range(3):
                x[i] += K[i] * innovation
                states[stream, n, i] = x[i]
                for j in range(3):
                    P[i, j] -= K[i] * S * K[j]
    return states


def in_blocks(samples, size, rate_hz, nominal_hz):
    """Take `(streams, n)`, and return the states of each block."""
    rad_per_hz = 2 * math.pi / rate_hz
    xs = np.tile([nominal_hz * rad_per_hz, 1.0, 1.0], (len(samples), 1))
    Ps = np.tile(np.diag([(3 * rad_per_hz) ** 2, 1.0, 1.0]), (len(samples), 1, 1))
    starts = range(0, samples.shape[1], size)
    return [_run(xs, Ps, samples[:, start : start + size]) for start in starts]
