"""`ekf`: the extended Kalman filter that Qian and Kezunovic compare with, on the same model.

This is `kalman.textbook.Extended` on the model in `kalman.qian`, with its products done by hand.
"""

from collections.abc import Sequence

from estimators.interface import Method, Setup
from estimators.kalman import qian
from estimators.kalman.stepping import Maths, Number, State


def default(setup: Setup) -> Method:
    return qian.default_method(setup, _JACOBIANS)


def paper(
    setup: Setup,
    *,
    noise_pu: float = qian.NOISE_PU,
    start_pu: Sequence[float] = qian.START_PU,
    spread_pu: float = qian.SPREAD_PU,
    spread_hz: float = qian.SPREAD_HZ,
) -> Method:
    return qian.paper_method(setup, _JACOBIANS, noise_pu, start_pu, spread_pu, spread_hz)


def _next_sample(maths: Maths) -> qian.Linearise:
    sin, cos = maths.sin, maths.cos

    def linearise(t: Number, a: Number, b: Number, _tt: Number, _ta: Number, _tb: Number) -> State:
        Fa = 2.0 * cos(t)
        return Fa * a - b, -2.0 * a * sin(t), Fa, 0.0

    return linearise


def _quadrature(maths: Maths) -> qian.Linearise:
    sin, cos = maths.sin, maths.cos

    def linearise(t: Number, a: Number, b: Number, _tt: Number, _ta: Number, _tb: Number) -> State:
        sin_t, cos_t = sin(t), cos(t)
        return (b - a * cos_t) / sin_t, (a - b * cos_t) / (sin_t * sin_t), -cos_t / sin_t, 0.0

    return linearise


_JACOBIANS = qian.Linearisation(_next_sample, _quadrature)
