"""The model of Qian and Kezunovic, which `ukf` and `ekf` share.

The state is t = ωΔt, a = x(k) and b = x(k-1). `Pta` is the covariance of t and a, and so on. The
model is linear but for t, so the two filters differ only in how they linearise it about t.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from estimators.checks import check_number, check_pair
from estimators.interface import Setup
from estimators.kalman.direct import Direct
from estimators.kalman.sinusoid import (
    Noise,
    PaperSinusoid,
    Recursion,
    TrackingSinusoid,
    tracking_noise,
)
from estimators.kalman.stepping import Maths, Number, State, Step
from estimators.kalman.tracking import Tracker

# The paper gives no noise level or initial covariance. These suit its 40 dB tests over ±5 Hz.
NOISE_PU = 0.01
START_PU = (1.0, 1.0)
SPREAD_PU = 1.0
SPREAD_HZ = 3.0

# The default tuning holds the frequency within this share of nominal, so that it always pulls in.
_CLAMP = 0.25

# From (t, a, b, Ptt, Pta, Ptb), a function's expected value, its slopes by t and by a, and the
# variance that those slopes leave unexplained.
Linearise = Callable[[Number, Number, Number, Number, Number, Number], State]


@dataclass(frozen=True)
class Linearisation:
    next_sample: Callable[[Maths], Linearise]  # 2a cos t - b, equation (10a)
    quadrature: Callable[[Maths], Linearise]  # (b - a cos t) / sin t, within (10e) and (10f)


def paper_method(
    setup: Setup,
    linearisation: Linearisation,
    noise_pu: float,
    start_pu: Sequence[float],
    spread_pu: float,
    spread_hz: float,
) -> Direct:
    noise = Noise(check_number("noise_pu", noise_pu, above=0) ** 2)
    start = _start(
        setup.sample_rate_hz,
        setup.nominal_hz,
        check_pair("start_pu", start_pu),
        check_number("spread_pu", spread_pu, above=0),
        check_number("spread_hz", spread_hz, above=0),
    )
    build = _three_phase_step if setup.phases == 3 else _one_phase_step
    recursion = Recursion(lambda maths: build(maths, linearisation, noise), start, noise.R)
    return Direct(setup, PaperSinusoid(recursion, setup.sample_rate_hz), three_phase_model=True)


def default_method(setup: Setup, linearisation: Linearisation) -> Tracker:
    def build_core(rate_hz: float, nominal_hz: float) -> TrackingSinusoid:
        noise = tracking_noise(rate_hz, nominal_hz)
        start = _start(rate_hz, nominal_hz, (0.0, 0.0), SPREAD_PU, spread_hz=1e-3 * nominal_hz)
        low, high = (1 - _CLAMP) * start[0], (1 + _CLAMP) * start[0]

        def build(maths: Maths) -> Step:
            step, clip = _one_phase_step(maths, linearisation, noise), maths.clip

            def clamped_step(state: State, sample: Sequence[Number]) -> State:
                state = step(state, sample)
                return (clip(state[0], low, high),) + state[1:]  # noqa: RUF005

            return clamped_step

        return TrackingSinusoid(Recursion(build, start, noise.R), rate_hz, nominal_hz)

    return Tracker(setup, build_core)


def _start(
    rate_hz: float, nominal_hz: float, samples: Sequence[float], spread_pu: float, spread_hz: float
) -> tuple[float, ...]:
    rad_per_hz = 2 * math.pi / rate_hz
    Ptt, Paa = (rad_per_hz * spread_hz) ** 2, spread_pu**2
    return (rad_per_hz * nominal_hz, *samples, 1.0, Ptt, 0.0, 0.0, Paa, 0.0, Paa)


def _one_phase_step(maths: Maths, linearisation: Linearisation, noise: Noise) -> Step:
    predict = _predictor(maths, linearisation, noise)

    def step(state: State, sample: Sequence[Number]) -> State:
        return _observe_sample(predict(state), sample)

    return step


def _three_phase_step(maths: Maths, linearisation: Linearisation, noise: Noise) -> Step:
    """(10d) to (10f), after Clarke's transform.

    That leaves two independent measurements, a and its quadrature, and a zero sequence that says
    nothing about the state. Taking them in turn equals the joint update and inverts no matrix.
    """
    predict = _predictor(maths, linearisation, noise)
    quadrature, sin = linearisation.quadrature(maths), maths.sin

    def step(state: State, sample: Sequence[Number]) -> State:
        R, phase_a, phase_b, phase_c = sample
        R = 2 / 3 * R
        t, a, b, _, Ptt, Pta, Ptb, Paa, Pab, Pbb = predict(state)
        expected, Ht, Ha, unexplained = quadrature(t, a, b, Ptt, Pta, Ptb)
        Hb = 1 / sin(t)

        Ct = Ptt * Ht + Pta * Ha + Ptb * Hb  # C = P Hᵀ
        Ca = Pta * Ht + Paa * Ha + Pab * Hb
        Cb = Ptb * Ht + Pab * Ha + Pbb * Hb
        S = Ht * Ct + Ha * Ca + Hb * Cb + unexplained + R
        Kt, Ka, Kb = Ct / S, Ca / S, Cb / S
        e = (phase_b - phase_c) / math.sqrt(3) - expected
        state = (
            *(t + Kt * e, a + Ka * e, b + Kb * e, e),
            *(Ptt - Kt * Ct, Pta - Kt * Ca, Ptb - Kt * Cb),
            *(Paa - Ka * Ca, Pab - Ka * Cb, Pbb - Kb * Cb),
        )
        return _observe_sample(state, (R, (2 * phase_a - phase_b - phase_c) / 3))

    return step


def _predictor(
    maths: Maths, linearisation: Linearisation, noise: Noise
) -> Callable[[State], State]:
    """(10a) to (10c)."""
    next_sample = linearisation.next_sample(maths)
    Qt, Qp = noise.angle, noise.phasor

    def predict(state: State) -> State:
        t, a, b, e, Ptt, Pta, Ptb, Paa, Pab, Pbb = state
        expected, Ft, Fa, unexplained = next_sample(t, a, b, Ptt, Pta, Ptb)
        Ct = Ft * Ptt + Fa * Pta - Ptb  # the new a's covariances with the old t, a and b
        Ca = Ft * Pta + Fa * Paa - Pab
        Cb = Ft * Ptb + Fa * Pab - Pbb
        variance = Ft * Ct + Fa * Ca - Cb + unexplained
        if Qp:
            # A random walk of the phasor moves both samples, with a correlation of cos t.
            Ptt, variance, Ca, Paa = Ptt + Qt, variance + Qp, Ca + Qp / 2 * Fa, Paa + Qp
        return t, expected, a, e, Ptt, Ct, Pta, variance, Ca, Paa

    return predict


def _observe_sample(state: State, sample: Sequence[Number]) -> State:
    """(10d)."""
    t, a, b, _, Ptt, Pta, Ptb, Paa, Pab, Pbb = state
    R, z = sample
    S = Paa + R
    Kt, Ka, Kb = Pta / S, Paa / S, Pab / S
    e = z - a
    return (
        t + Kt * e, a + Ka * e, b + Kb * e, e,
        Ptt - Kt * Pta, Kt * R, Ptb - Kt * Pab, Ka * R, Kb * R, Pbb - Kb * Pab,
    )  # fmt: skip
