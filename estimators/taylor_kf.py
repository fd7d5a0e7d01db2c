"""`taylor-kf`: the ten-state linear Kalman filter of Wu, Zhao, Chen, Han and Guo.

The signal near the newest sample is Re Σ cₖ (τ/W)ᵏ exp(jω₀τ), for k from 0 to 4, where W is the
window. The real and imaginary parts of the five cₖ are the paper's ten states, rescaled.

The paper restarts its time at each window and keeps the state, which is right only at nominal
frequency. The polynomial has to be re-expanded about the new origin. That is an exact change of
variables, so it may as well be made at every sample, which leaves a time-invariant model.
"""

import math
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import polynomial

from estimators.checks import check_number
from estimators.interface import Floats, Method, Setup
from estimators.kalman.core import Track
from estimators.kalman.direct import Direct
from estimators.kalman.linear import Gains, LinearFilter, Model, as_real, pair
from estimators.kalman.tracking import CoreBuilder, Tracker

_ORDERS = 5
_STATES = 2 * _ORDERS

# The paper gives no Q, R or prior. These suit its noiseless signals within ±1 Hz and ±2 Hz/s.
_NOISE_PU = 1e-5
_RANGE_HZ = 1.0
_RANGE_HZ_PER_S = 2.0
_PRIOR_MARGIN = 10.0
_RESTART_SIGMAS = 8.0

# For real signals: the rate at which every coefficient settles, per cycle.
_TRACKING_RATES = {"default": 3.0, "protection": 4.5}
# The frequency is read this far back along the polynomial, where the noise is much less.
_READ_BACK_CYCLES = 0.5


def default(setup: Setup) -> Method:
    return Tracker(setup, core_builder(setup))


def core_builder(setup: Setup) -> CoreBuilder:
    return partial(_TrackingCore, _TRACKING_RATES[setup.tuning])


def paper(setup: Setup, *, window_s: float = 0.04, noise_pu: float = _NOISE_PU) -> Method:
    window_s = check_number("window_s", window_s, at_least=1 / setup.nominal_hz)
    noise_pu = check_number("noise_pu", noise_pu, above=0)
    gains = _paper_gains(setup.sample_rate_hz, setup.nominal_hz, window_s, noise_pu)
    return Direct(setup, _PaperCore(gains, setup.nominal_hz, window_s))


def _model(
    rate_hz: float, nominal_hz: float, window_s: float, prior: Floats, walks: Floats, R: float
) -> Model:
    """For each cₖ, `prior` is its first deviation and `walks` how far it wanders in a window."""
    step = 1 / (rate_hz * window_s)
    orders = range(_ORDERS)
    shift = np.array([[math.comb(k, j) * step ** max(k - j, 0) for k in orders] for j in orders])
    return Model(
        F=as_real(shift * np.exp(2j * np.pi * nominal_hz / rate_hz)),
        H=pair(0, _STATES).real,
        Q_root=np.diag(walks.repeat(2)) * math.sqrt(step),
        R=R,
        P0_root=np.diag(prior.repeat(2)),
    )


@lru_cache(maxsize=16)
def _paper_gains(rate_hz: float, nominal_hz: float, window_s: float, noise_pu: float) -> Gains:
    # The series of exp(a u + b u²) bounds the coefficients of a signal at the edge of the range.
    a, b = 2 * math.pi * _RANGE_HZ * window_s, math.pi * _RANGE_HZ_PER_S * window_s**2
    bound = [1.0, a]
    for k in range(2, _ORDERS + 1):
        bound.append((a * bound[-1] + 2 * b * bound[-2]) / k)
    # From a zero state and so wide a prior, the first window's steps are the least-squares start,
    # (21) and (22). Some prior is needed, since eight samples cannot fix ten states.
    prior = _PRIOR_MARGIN * np.array(bound[:_ORDERS])
    walks = np.zeros(_ORDERS)
    walks[-1] = _ORDERS * bound[_ORDERS]  # the drift of c₄ that the missing term causes
    return Gains(_model(rate_hz, nominal_hz, window_s, prior, walks, noise_pu**2))


class _PaperCore:
    def __init__(self, gains: Gains, nominal_hz: float, window_s: float) -> None:
        self._nominal_hz = nominal_hz
        # Scaled so that the imaginary parts of the ratios to c₀ are Δf, and ROCOF as in (14).
        readouts = [
            pair(0, _STATES),
            pair(1, _STATES) / (2 * math.pi * window_s),
            pair(2, _STATES) / (math.pi * window_s**2),
        ]
        self._filter = LinearFilter(gains, readouts, restart_sigmas=_RESTART_SIGMAS)

    def run(self, samples: Floats) -> Track:
        innovation, (c0, c1, c2) = self._filter.run(samples[:, 0])
        inverse = c0.conj()
        inverse *= 1 / (c0.real**2 + c0.imag**2 + np.finfo(float).tiny)
        c1 *= inverse
        c2 *= inverse
        return Track(c0, self._nominal_hz + c1.imag, innovation, c2.imag.copy())


@lru_cache(maxsize=16)
def _tracking_gains(tracking_rate: float, rate_hz: float, nominal_hz: float) -> Gains:
    # These walks put all five poles at one rate, so that the filter does not ring.
    walks = np.array(
        [
            math.sqrt(math.comb(_ORDERS, k + 1)) * tracking_rate ** (k + 1) / math.factorial(k)
            for k in range(_ORDERS)
        ]
    )
    R = rate_hz / nominal_hz / 2
    return Gains(_model(rate_hz, nominal_hz, 1 / nominal_hz, walks, walks, R))


class _TrackingCore:
    """Off nominal the series falls short, by an amount that the gains fix and that is undone."""

    def __init__(self, tracking_rate: float, rate_hz: float, nominal_hz: float) -> None:
        self.lag_s = _READ_BACK_CYCLES / nominal_hz
        gains = _tracking_gains(tracking_rate, rate_hz, nominal_hz)
        coefficients = np.array([pair(k, _STATES) for k in range(_ORDERS)])
        envelope = polynomial.polyval(-_READ_BACK_CYCLES, coefficients)
        slope = polynomial.polyval(-_READ_BACK_CYCLES, polynomial.polyder(coefficients))
        readouts = [coefficients[0], envelope, slope * nominal_hz / (2 * math.pi)]
        self._filter = LinearFilter(gains, readouts, settled=True)

        self._true_hz = nominal_hz * np.linspace(0.8, 1.2, 401)
        c0, envelope, slope = readouts @ gains.response(2 * np.pi * self._true_hz / rate_hz).T / 2
        self._read_hz, self._correction = (slope / envelope).imag, 1 / c0

    def run(self, wave: Floats, level: Floats) -> Track:
        innovation, (c0, envelope, slope) = self._filter.run(wave)
        read_hz = np.nan_to_num(np.where(level > 0, (slope / envelope).imag, 0.0))
        rotating = c0 * np.interp(read_hz, self._read_hz, self._correction)
        return Track(rotating, np.interp(read_hz, self._read_hz, self._true_hz), innovation)
