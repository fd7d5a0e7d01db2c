"""How the acquirer's samples lie on the stimulus's time axis."""

from typing import TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from estimators.interface import Floats
from hil.records import Record

Value = TypeVar("Value", float, Floats)

COVERAGE = 3  # standard deviations in a stated uncertainty
# What two free crystals are expected to do, before any marker says more.
_RATIO_SIGMA = 1e-2
_DRIFT_SIGMA_PER_S = 5e-6 / 60
_BEND_SIGMA_PER_S2 = 2e-6 / 3600
# Drift is seen only at the ends of a run. This share of its effect may differ in between.
_WANDER = 0.1


class Timebase(Record):
    """The acquirer's clock reading, from its first sample, as a cubic in stimulus time."""

    sample_rate_hz: float
    coefficients: tuple[float, float, float, float]
    covariance: tuple[tuple[float, ...], ...]
    bias_sigma_s: float = 0.0  # of the delay as a whole, through the path's filters
    span_s: tuple[float, float]  # between the outermost markers that it rests on
    provisional: bool  # the closing markers, which measure the clock ratio, are still to come
    phase_known: bool = True  # false if the source played its own sines, with no marker

    def index(self, time_s: Value) -> Value:
        """Return the fractional sample index at which an instant of the stimulus arrives."""
        start_s, ratio, drift, bend = self.coefficients
        return self.sample_rate_hz * (start_s + time_s * (ratio + time_s * (drift + time_s * bend)))

    def time_s(self, index: Value) -> Value:
        """Return the instant of the stimulus that a sample holds."""
        time_s = (index / self.sample_rate_hz - self.coefficients[0]) / self.coefficients[1]
        for _ in range(2):
            time_s -= (self.index(time_s) - index) / (self.sample_rate_hz * self.rate_ratio(time_s))
        return time_s

    def rate_ratio(self, time_s: Value) -> Value:
        """Return the acquirer's seconds in one second of the stimulus."""
        _, ratio, drift, bend = self.coefficients
        return ratio + time_s * (2 * drift + 3 * bend * time_s)

    def uncertainty(self, until_s: float, derivative: int = 0, *, bias: bool = True) -> float:
        """Return the worst uncertainty from 0 to `until_s`: of time, in seconds, or of the
        clock ratio (`derivative=1`), or of its drift (`derivative=2`)."""
        time_s = np.linspace(0, until_s, 33)
        basis = np.array([Polynomial.basis(k).deriv(derivative)(time_s) for k in range(4)])
        variance = np.einsum("it,ij,jt->t", basis, np.array(self.covariance), basis)
        if bias and derivative == 0:
            variance += self.bias_sigma_s**2
        curve = Polynomial(self.coefficients)
        ends = np.array(self.span_s)
        chord = Polynomial.fit(ends, curve(ends), 1).convert() if np.ptp(ends) else curve
        wander = _WANDER * np.abs((curve - chord).deriv(derivative)(time_s))
        slip_s = self.slip_s if derivative == 0 else 0.0
        return float(np.max(COVERAGE * np.sqrt(np.abs(variance)) + wander)) + slip_s

    @property
    def slip_s(self) -> float:
        """The time gained or lost in mid-run that the ratios at its two ends do not explain."""
        significant = abs(self.coefficients[3]) - COVERAGE * self.covariance[3][3] ** 0.5
        return max(0.0, significant) * (self.span_s[1] - self.span_s[0]) ** 3 / 2

    @property
    def bends_like_a_crystal(self) -> bool:
        return abs(self.coefficients[3]) < 5 * _BEND_SIGMA_PER_S2 / 6


def fit_timebase(
    sent_s: Floats,
    seen_s: Floats,
    sigma_s: Floats,
    *,
    sample_rate_hz: float,
    rate_ratio: float,
    one_clock: bool,
    bias_sigma_s: float,
    provisional: bool,
) -> tuple[Timebase, Floats]:
    """Fit the markers' arrivals, starting from `rate_ratio`. Also return the residuals."""
    free = [_RATIO_SIGMA, _DRIFT_SIGMA_PER_S / 2, _BEND_SIGMA_PER_S2 / 6]
    prior_sigma = np.array([1e3, *([0.0] * 3 if one_clock else free)])
    # In units of the prior's deviations, so that it enters as an identity matrix.
    powers = np.vander(sent_s, 4, increasing=True)
    design = np.vstack([powers * prior_sigma / sigma_s[:, None], np.eye(4)])
    norms = np.linalg.norm(design, axis=0)
    solver = (prior_sigma / norms)[:, None] * np.linalg.pinv(design / norms)
    expected = np.array([seen_s[0] - rate_ratio * sent_s[0], rate_ratio, 0, 0])
    coefficients = expected + solver[:, :-4] @ ((seen_s - powers @ expected) / sigma_s)
    timebase = Timebase(
        sample_rate_hz=sample_rate_hz,
        coefficients=tuple(coefficients),
        covariance=(solver @ solver.T).tolist(),
        bias_sigma_s=bias_sigma_s,
        span_s=(sent_s[0], sent_s[-1]),
        provisional=provisional,
    )
    return timebase, seen_s - powers @ coefficients


def unmarked_timebase(
    start_s: float, rate_ratio: float, ratio_uncertainty: float, sample_rate_hz: float
) -> Timebase:
    """Return a timebase that rests on a stored clock ratio, and knows nothing of phase."""
    return Timebase(
        sample_rate_hz=sample_rate_hz,
        coefficients=(start_s, rate_ratio, 0.0, 0.0),
        covariance=np.diag([0, (ratio_uncertainty / COVERAGE) ** 2, 0, 0]).tolist(),
        span_s=(0.0, 0.0),
        provisional=True,
        phase_known=False,
    )
