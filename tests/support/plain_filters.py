"""The papers' filters as plain matrices on filterpy, written from the papers' equations.

They share no code with `estimators`. Each takes per-unit samples and returns its state after every
sample, `(n, states)`.
"""

import math

import numpy as np
from filterpy.kalman import (
    ExtendedKalmanFilter,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)
from scipy.linalg import block_diag

COS_120, SIN_120 = -0.5, math.sqrt(3) / 2


def qian_transition(state, _dt=None):
    """(10a) to (10c), with the angle first."""
    angle, x1, x2 = state
    return np.array([angle, 2 * x1 * math.cos(angle) - x2, x1])


def qian_one_phase(state):
    return state[1:2]


def qian_three_phases(state):
    """(10d) to (10f)."""
    angle, x1, x2 = state
    term = (x1 * np.cos(angle) - x2) / np.sin(angle) * SIN_120
    return np.array([x1, x1 * COS_120 - term, x1 * COS_120 + term])


def _qian_start(kf, rate_hz, nominal_hz, phases):
    rad_per_hz = 2 * math.pi / rate_hz
    kf.x = np.array([nominal_hz * rad_per_hz, 1.0, 1.0])
    kf.P = np.diag([(3 * rad_per_hz) ** 2, 1.0, 1.0])
    kf.Q = np.zeros((3, 3))
    kf.R = 0.01**2 * np.eye(phases)


def qian_ukf(samples, rate_hz, nominal_hz, alpha=0.1, beta=2.0, kappa=0.0):
    samples = np.atleast_2d(samples)
    measure = qian_three_phases if len(samples) == 3 else qian_one_phase
    points = MerweScaledSigmaPoints(3, alpha, beta, kappa)
    kf = UnscentedKalmanFilter(3, len(samples), 1 / rate_hz, measure, qian_transition, points)
    _qian_start(kf, rate_hz, nominal_hz, len(samples))
    states = []
    for z in samples.T:
        kf.predict()
        kf.update(z)
        if len(z) == 3:
            _redo_covariance(kf)
        states.append(kf.x)
    return np.array(states)


def _redo_covariance(kf):
    """Solve where filterpy inverts: S of three phases is near singular, which costs it 1e-4 Hz."""
    Pxz = kf.cross_variance(kf.x_prior, kf.Wm @ kf.sigmas_h, kf.sigmas_f, kf.sigmas_h)
    kf.P = kf.P_prior - Pxz @ np.linalg.solve(kf.S, Pxz.T)


class _NonlinearEkf(ExtendedKalmanFilter):
    def __init__(self, transition, phases):
        super().__init__(3, phases)
        self.transition = transition

    def predict_x(self, u=0):
        self.x = self.transition(self.x)


def _three_phase_jacobian(state):
    """By the complex step, which is exact to rounding."""
    return np.array([qian_three_phases(state + 1e-30j * e).imag / 1e-30 for e in np.eye(3)]).T


def qian_jacobians(phases):
    """Return the Jacobians of the transition and of the measurement, as functions of the state."""

    def of_transition(state):
        angle, x1, _ = state
        return np.array(
            [[1, 0, 0], [-2 * x1 * math.sin(angle), 2 * math.cos(angle), -1], [0, 1, 0]]
        )

    H = np.array([[0.0, 1.0, 0.0]])
    return of_transition, _three_phase_jacobian if phases == 3 else lambda _: H


def qian_ekf(samples, rate_hz, nominal_hz):
    samples = np.atleast_2d(samples)
    F, H = qian_jacobians(len(samples))
    measure = qian_three_phases if len(samples) == 3 else qian_one_phase
    kf = _NonlinearEkf(qian_transition, len(samples))
    _qian_start(kf, rate_hz, nominal_hz, len(samples))
    states = []
    for z in samples.T:
        kf.F = F(kf.x)
        kf.predict()
        kf.update(z, H, measure)
        states.append(kf.x)
    return np.array(states)


def balaban_ekf(samples, rate_hz, nominal_hz):
    """(9) to (15), with the covariance divided by a noise variance of 0.1²."""
    angle = 2 * math.pi * nominal_hz / rate_hz
    P0 = np.diag([(2 * math.sin(angle) * 0.1 * angle) ** 2, 1.0, 1.0]) / 0.1**2
    least, most = 2 * math.cos(1.2 * angle), 2 * math.cos(0.8 * angle)
    kf = _NonlinearEkf(lambda x: np.array([x[0], x[0] * x[1] - x[2], x[1]]), 1)
    kf.x, kf.P, kf.Q = np.array([2 * math.cos(angle), 0.0, 0.0]), P0, np.zeros((3, 3))
    flag, states = False, []
    for z in samples:
        kf.update(z, lambda x: np.array([[x[1], x[0], -1.0]]), lambda x: x[:1] * x[1] - x[2])
        kf.x[0] = min(max(kf.x[0], least), most)
        kf.F = np.array([[1, 0, 0], [kf.x[1], kf.x[0], -1], [0, 1, 0]])
        kf.predict()
        if abs(kf.y[0]) > 0.6:
            flag = True
        elif abs(kf.y[0]) < 0.2:
            flag = False
        if flag and kf.P[0, 0] < 0.01 * P0[0, 0]:
            kf.P, flag = P0, False
        states.append(kf.x)
    return np.array(states)


def two_sample_phasor(angle, newest, previous):
    """Return the rotating peak phasor of the sinusoid through two samples."""
    return newest + 1j * (previous - newest * np.cos(angle)) / np.sin(angle)


def pankajakshan_model(rate_hz, nominal_hz, harmonics, decay_per_s):
    """Return P, c, Q U Qᵀ, B and M of Tables 1 to 3."""
    angles = [2 * math.pi * order * nominal_hz / rate_hz for order in (1, *harmonics)]
    blocks = [[[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]] for a in angles]
    if decay_per_s is not None:
        blocks.append([[math.exp(-decay_per_s / rate_hz)]])
    P = block_diag(*blocks)
    c = np.resize([1.0, 0.0], (1, len(P)))
    return P, c, 0.005**2 * P @ P.T, np.array([[0.01**2]]), 0.24**2 * np.eye(len(P))


def pankajakshan_kf(samples, rate_hz, nominal_hz, harmonics=(), decay_per_s=1000.0, R=None):
    """`R` gives the noise variance at each sample, where it is not the paper's constant."""
    F, H, Q, B, P = pankajakshan_model(rate_hz, nominal_hz, harmonics, decay_per_s)
    kf = KalmanFilter(len(F), 1)
    kf.F, kf.H, kf.Q, kf.R, kf.P = F, H, Q, B, P
    states = []
    for k, z in enumerate(samples):
        kf.update(z, None if R is None else R[k])
        states.append(kf.x[:, 0])
        kf.predict()
    return np.array(states)


def _re_expansion(u):
    """Move the origin of a quartic, as five (real, imaginary) pairs, on by u."""
    shift = [[math.comb(k, j) * u ** max(k - j, 0) for k in range(5)] for j in range(5)]
    return np.kron(shift, np.eye(2))


def wu_kf(samples, rate_hz, nominal_hz, window_s=0.04):
    """The paper's own form: Φ = I, H(t) as in (5), and t restarted each window, with the shift.

    Returns the complex envelope's first three coefficients, in powers of time over the window.
    """
    length = round(window_s * rate_hz)
    a, b = 2 * math.pi * window_s, 2 * math.pi * window_s**2  # 1 Hz and 2 Hz/s
    bound = [
        sum(
            a ** (k - 2 * j) / math.factorial(k - 2 * j) * b**j / math.factorial(j)
            for j in range(k // 2 + 1)
        )
        for k in range(6)
    ]
    walk = np.diag([0.0] * 8 + [(5 * bound[5]) ** 2 / length] * 2)
    times = np.arange(length) / length
    to_now = [_re_expansion(u)[:6] for u in times]
    Q = [_re_expansion(-u) @ walk @ _re_expansion(-u).T for u in times]
    carriers = np.exp(2j * np.pi * nominal_hz * window_s * times)
    H = [
        np.kron(u ** np.arange(5), [c.real, -c.imag])[None]
        for u, c in zip(times, carriers, strict=True)
    ]
    identity, shift = np.eye(10), _re_expansion(1.0)

    kf = KalmanFilter(10, 1)
    kf.P, kf.R = np.diag(np.repeat(10 * np.array(bound[:5]), 2) ** 2), np.array([[1e-10]])
    states = []
    for index, z in enumerate(samples):
        k = index % length
        if index:
            kf.predict(F=identity if k else shift, Q=Q[k])
        kf.update(z, H=H[k])
        states.append(to_now[k] @ kf.x[:, 0])
    return np.array(states).view(complex)
