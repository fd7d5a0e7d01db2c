"""The model of Qian and Kezunovic, which `ukf` and `ekf` share.

The state is t = ωΔt, a = x(k) and b = x(k-1). `Pta` is the covariance of t and a, and so on. The
model is linear but for t, so the two filters differ only in how they linearise it about t.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from estimators.checks import check_number, check_pair
from estimators.interface import Setup
from estimators.kalman.direct import Direct
from estimators.kalman.sinusoid import (
    LOOPS,
    Noise,
    PaperSinusoid,
    Recursion,
    TrackingSinusoid,
    tracking_noise,
)
from estimators.kalman.stepping import Kernel, Maths, Number, State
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
    build = partial(_kernel, linearisation=linearisation, noise=noise, phases=setup.phases)
    recursion = Recursion(build, start, noise.R)
    return Direct(setup, PaperSinusoid(recursion, setup.sample_rate_hz), three_phase_model=True)


def default_method(setup: Setup, linearisation: Linearisation) -> Tracker:
    loop = LOOPS[setup.tuning]

    def build_core(rate_hz: float, nominal_hz: float) -> TrackingSinusoid:
        noise = tracking_noise(loop, rate_hz, nominal_hz)
        start = _start(rate_hz, nominal_hz, (0.0, 0.0), SPREAD_PU, spread_hz=1e-3 * nominal_hz)
        clamp = (1 - _CLAMP) * start[0], (1 + _CLAMP) * start[0]
        build = partial(_kernel, linearisation=linearisation, noise=noise, clamp=clamp)
        return TrackingSinusoid(Recursion(build, start, noise.R), loop, rate_hz, nominal_hz)

    return Tracker(setup, build_core)


def _start(
    rate_hz: float, nominal_hz: float, samples: Sequence[float], spread_pu: float, spread_hz: float
) -> tuple[float, ...]:
    rad_per_hz = 2 * math.pi / rate_hz
    Ptt, Paa = (rad_per_hz * spread_hz) ** 2, spread_pu**2
    return (rad_per_hz * nominal_hz, *samples, Ptt, 0.0, 0.0, Paa, 0.0, Paa)


def _kernel(
    maths: Maths,
    linearisation: Linearisation,
    noise: Noise,
    phases: int = 1,
    clamp: tuple[float, float] = (-math.inf, math.inf),
) -> Kernel:
    next_sample = linearisation.next_sample(maths)
    observe_quadrature = _quadrature_observer(maths, linearisation)
    tracking, Qt, Qp, clip = noise.tracking, noise.angle, noise.phasor, maths.clip

    def run(state: State, samples: Iterable[State], record: Callable[[State], None]) -> State:
        t, a, b, Ptt, Pta, Ptb, Paa, Pab, Pbb = state
        for sample in samples:
            if tracking:
                R, (scale, z) = noise.R, sample
                a, b = scale * a, scale * b

            # Predict: (10a) to (10c). Ct, Ca and Cb are the new a's covariances with the old state.
            expected, Ft, Fa, unexplained = next_sample(t, a, b, Ptt, Pta, Ptb)
            Ct = Ft * Ptt + Fa * Pta - Ptb
            Ca = Ft * Pta + Fa * Paa - Pab
            Cb = Ft * Ptb + Fa * Pab - Pbb
            b, Ptb, Pbb = a, Pta, Paa
            a, Pta, Pab = expected, Ct, Ca
            Paa = Ft * Ct + Fa * Ca - Cb + unexplained

            if tracking:
                # A random walk of the phasor moves both samples, with a correlation of cos t.
                Ptt, Paa, Pab, Pbb = Ptt + Qt, Paa + Qp, Pab + 0.5 * Qp * Fa, Pbb + Qp
            elif phases == 1:
                R, z = sample
            else:
                R, z, z_quadrature = _clarke(*sample)
                state = (t, a, b, Ptt, Pta, Ptb, Paa, Pab, Pbb)
                t, a, b, Ptt, Pta, Ptb, Paa, Pab, Pbb = observe_quadrature(state, R, z_quadrature)

            # Correct: (10d).
            e = z - a
            S = Paa + R
            Kt, Ka, Kb = Pta / S, Paa / S, Pab / S
            t, a, b = t + Kt * e, a + Ka * e, b + Kb * e
            Ptt, Ptb, Pbb = Ptt - Kt * Pta, Ptb - Kt * Pab, Pbb - Kb * Pab
            Pta, Paa, Pab = Kt * R, Ka * R, Kb * R

            if tracking:
                t = clip(t, *clamp)
            record((t, a, b, e))
        return t, a, b, Ptt, Pta, Ptb, Paa, Pab, Pbb

    return run


def _clarke(R: Number, phase_a: Number, phase_b: Number, phase_c: Number) -> State:
    """Turn (10d) to (10f) into a variance, and independent measurements of a and its quadrature.

    What is left, the zero sequence, says nothing about the state. Taking the two in turn equals
    the joint update, and inverts no matrix.
    """
    return 2 / 3 * R, (2 * phase_a - phase_b - phase_c) / 3, (phase_b - phase_c) / math.sqrt(3)


def _quadrature_observer(
    maths: Maths, linearisation: Linearisation
) -> Callable[[State, Number, Number], State]:
    quadrature, sin = linearisation.quadrature(maths), maths.sin

    def observe(state: State, R: Number, z: Number) -> State:
        t, a, b, Ptt, Pta, Ptb, Paa, Pab, Pbb = state
        expected, Ht, Ha, unexplained = quadrature(t, a, b, Ptt, Pta, Ptb)
        Hb = 1 / sin(t)
        Ct = Ptt * Ht + Pta * Ha + Ptb * Hb  # C = P Hᵀ
        Ca = Pta * Ht + Paa * Ha + Pab * Hb
        Cb = Ptb * Ht + Pab * Ha + Pbb * Hb
        S = Ht * Ct + Ha * Ca + Hb * Cb + unexplained + R
        Kt, Ka, Kb = Ct / S, Ca / S, Cb / S
        e = z - expected
        Ptt, Pta, Ptb = Ptt - Kt * Ct, Pta - Kt * Ca, Ptb - Kt * Cb
        Paa, Pab, Pbb = Paa - Ka * Ca, Pab - Ka * Cb, Pbb - Kb * Cb
        return t + Kt * e, a + Ka * e, b + Kb * e, Ptt, Pta, Ptb, Paa, Pab, Pbb

    return observe
