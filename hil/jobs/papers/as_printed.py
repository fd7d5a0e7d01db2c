"""Three of the filters exactly as their papers print them, to show what our corrections change."""

import math

import numpy as np

from estimators.interface import Complexes, Floats


def wu(samples: Floats, rate_hz: float, nominal_hz: float, window_s: float, Q: Floats) -> Complexes:
    """Keep Φ = I while t restarts. Return the envelope's first three coefficients, `(3, n)`.

    They are sine-referenced, in powers of seconds from the window's start. The paper leaves open
    the start's length, which is two windows here, and the diagonal of Q.
    """
    length = round(window_s * rate_hz)
    u = np.arange(2 * length) / length
    carrier_rad = 2 * np.pi * nominal_hz * window_s * u
    # (5), with time scaled by the window: the same model, within reach of double precision.
    H = np.column_stack([u**k * wave(carrier_rad) for k in range(5) for wave in (np.sin, np.cos)])
    solution = np.linalg.pinv(H)
    Y, P = solution @ samples[: 2 * length], solution @ solution.T  # (21) and (22)
    states = []
    for k, z in enumerate(samples):
        h = H[k % length]
        K = P @ h / (h @ P @ h + 1)  # (16)
        Y = Y + K * (z - h @ Y)  # (18)
        P = P - np.outer(K, h @ P) + np.diag(Q)  # (17) and (20)
        states.append(Y)
    return np.array(states).view(complex).T[:3] / window_s ** np.arange(3)[:, None]


def pankajakshan(samples: Floats, rate_hz: float, nominal_hz: float) -> Floats:
    """Run two states with (9) as printed, Z = I - k c M. Return the peak amplitudes."""
    angle = 2 * math.pi * nominal_hz / rate_hz
    P = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    x, M, amplitudes = np.zeros(2), 0.24**2 * np.eye(2), []
    for z in samples:
        k = M[:, 0] / (M[0, 0] + 0.01**2)  # (8), with c = [1, 0]
        x = x + k * (z - x[0])
        Z = np.eye(2) - np.outer(k, M[0])
        amplitudes.append(math.hypot(*x))
        x, M = P @ x, P @ (Z + 0.005**2 * np.eye(2)) @ P.T
    return np.array(amplitudes)


def balaban(
    samples: Floats, rate_hz: float, nominal_hz: float, *, corrected: bool = False
) -> tuple[Floats, Floats]:
    """Run (11) to (15) with no reset. Return the frequencies, and the diagonals of P, `(n, 3)`.

    As printed, (12) carries the uncorrected state forward, so nothing that is learnt is kept.
    """
    angle = 2 * math.pi * nominal_hz / rate_hz
    prior = np.array([2 * math.cos(angle), 0.0, 0.0])
    P = np.diag([(0.2 * angle * math.sin(angle)) ** 2, 1.0, 1.0]) / 0.1**2
    first_states, diagonals = [], []
    for y in samples:
        c, y1, y2 = prior
        G = np.array([y1, c, -1.0])
        K = P @ G / (G @ P @ G + 1)  # (13)
        x = prior + K * (y - (c * y1 - y2))  # (11)
        F = np.array([[1, 0, 0], [x[1], x[0], -1], [0, 1, 0]])
        P = F @ (P - np.outer(K, G @ P)) @ F.T  # (14) and (15)
        c, y1, y2 = x if corrected else prior
        prior = np.array([c, c * y1 - y2, y1])  # (12)
        first_states.append(x[0])
        diagonals.append(P.diagonal())
    angles = np.arccos(np.clip(np.array(first_states) / 2, -1, 1))
    return angles * rate_hz / (2 * math.pi), np.array(diagonals)
