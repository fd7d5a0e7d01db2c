"""The unscented and extended Kalman filters as a textbook writes them, for any model.

Nothing here is quick. It is the reference that `ukf` and `ekf` are tested against, and the place to
check them against their paper. The state is `x`, with covariance `P`, and `z` is measured:

    x' = f(x) + noise of covariance Q
    z  = h(x) + noise of covariance R
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.interface import Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Unscented:
    f: Function
    h: Function
    Q: Floats
    R: Floats
    alpha: float = 0.1
    beta: float = 2.0
    kappa: float = 0.0

    def predict(self, x: Floats, P: Floats) -> tuple[Floats, Floats]:
        points, Wm, Wc = self.sigma_points(x, P)
        X = np.array([self.f(point) for point in points])
        x = Wm @ X
        return x, Wc * (X - x).T @ (X - x) + self.Q

    def sigma_points(self, x: Floats, P: Floats) -> tuple[Floats, Floats, Floats]:
        """Return 2n + 1 points, and their weights in a mean and in a covariance."""
        n = len(x)
        lam = self.alpha**2 * (n + self.kappa) - n
        steps = np.linalg.cholesky((n + lam) * P).T
        Wm = np.array([lam, *[0.5] * (2 * n)]) / (n + lam)
        Wc = np.array([Wm[0] + 1 - self.alpha**2 + self.beta, *Wm[1:]])
        return np.vstack([x, x + steps, x - steps]), Wm, Wc

    def update(self, x: Floats, P: Floats, z: Floats) -> tuple[Floats, Floats]:
        X, Wm, Wc = self.sigma_points(x, P)
        Z = np.array([self.h(point) for point in X])
        expected = Wm @ Z
        S = Wc * (Z - expected).T @ (Z - expected) + self.R
        Pxz = Wc * (X - x).T @ (Z - expected)
        K = np.linalg.solve(S, Pxz.T).T
        return x + K @ (z - expected), P - K @ S @ K.T


@dataclass(frozen=True)
class Extended:
    f: Function
    h: Function
    Q: Floats
    R: Floats
    f_jacobian: Function
    h_jacobian: Function

    def predict(self, x: Floats, P: Floats) -> tuple[Floats, Floats]:
        F = self.f_jacobian(x)
        return self.f(x), F @ P @ F.T + self.Q

    def update(self, x: Floats, P: Floats, z: Floats) -> tuple[Floats, Floats]:
        H = self.h_jacobian(x)
        S = H @ P @ H.T + self.R
        K = np.linalg.solve(S, H @ P).T
        return x + K @ (z - self.h(x)), P - K @ S @ K.T
