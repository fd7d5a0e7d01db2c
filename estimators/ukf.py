"""`ukf`: the unscented Kalman filter of Qian and Kezunovic.

This is `kalman.textbook.Unscented` on the model in `kalman.qian`, with its sums done by hand.
With t first in the Cholesky factor, only two of the seven sigma points differ from the mean in t.
The model is linear along the others, so the sums (13) reduce exactly to a slope, a shift of the
mean and a little more variance, all from those two points.
"""

import math
from collections.abc import Sequence

from estimators.checks import check_number
from estimators.interface import Method, Setup
from estimators.kalman import qian
from estimators.kalman.stepping import Maths, Number, State

_STATES = 3


def default(setup: Setup, *, alpha: float = 0.1, beta: float = 2.0, kappa: float = 0.0) -> Method:
    return qian.default_method(setup, _unscented(alpha, beta, kappa))


def paper(
    setup: Setup,
    *,
    alpha: float = 0.1,
    beta: float = 2.0,
    kappa: float = 0.0,
    noise_pu: float = qian.NOISE_PU,
    start_pu: Sequence[float] = qian.START_PU,
    spread_pu: float = qian.SPREAD_PU,
    spread_hz: float = qian.SPREAD_HZ,
) -> Method:
    linearisation = _unscented(alpha, beta, kappa)
    return qian.paper_method(setup, linearisation, noise_pu, start_pu, spread_pu, spread_hz)


def _unscented(alpha: float, beta: float, kappa: float) -> qian.Linearisation:
    alpha = check_number("alpha", alpha, above=0)
    beta = check_number("beta", beta, at_least=0)
    kappa = check_number("kappa", kappa, above=-_STATES)
    # n + λ. The paper prints λ without its "- n", which would leave α almost no effect.
    spread_squared = alpha**2 * (_STATES + kappa)
    spread = math.sqrt(spread_squared)
    # What the weights (14) make of the square of the mean's shift.
    shift_weight = spread_squared + beta - alpha**2

    def next_sample(maths: Maths) -> qian.Linearise:
        tan, sqrt = maths.tan, maths.sqrt

        def linearise(
            t: Number, a: Number, b: Number, Ptt: Number, Pta: Number, _: Number
        ) -> State:
            dt = spread * sqrt(Ptt)
            slope = Pta / Ptt  # of a by t, along those two points
            # One tangent costs less than a sine and a cosine.
            h = tan(0.5 * t)
            over = 2.0 / (1.0 + h * h)
            sin_t, cos_t = h * over, over - 1.0
            # 2 cos(t ± dt) = 2 cos t + even ± odd, in a form that does not cancel for a tiny dt.
            half = tan(0.5 * dt)
            chord = -4.0 * half / (1.0 + half * half)
            even, odd = cos_t * chord * half, sin_t * chord
            shift = (a * even + slope * dt * odd) / spread_squared
            Fa = cos_t + cos_t
            return Fa * a - b + shift, a * odd / dt + slope * even, Fa, shift_weight * shift * shift

        return linearise

    def quadrature(maths: Maths) -> qian.Linearise:
        sin, cos, sqrt = maths.sin, maths.cos, maths.sqrt

        def linearise(
            t: Number, a: Number, b: Number, Ptt: Number, Pta: Number, Ptb: Number
        ) -> State:
            dt = spread * sqrt(Ptt)
            da, db = dt * Pta / Ptt, dt * Ptb / Ptt
            Hb = 1.0 / sin(t)
            Ha = -Hb * cos(t)
            centre = Ha * a + Hb * b
            above = (b + db - (a + da) * cos(t + dt)) / sin(t + dt)
            below = (b - db - (a - da) * cos(t - dt)) / sin(t - dt)
            shift = (0.5 * (above + below) - centre) / spread_squared
            Ht = (0.5 * (above - below) - Ha * da - Hb * db) / dt
            return centre + shift, Ht, Ha, shift_weight * shift * shift

        return linearise

    return qian.Linearisation(next_sample, quadrature)
