"""`reset-ekf`: Routray's extended Kalman filter, as Balaban and others describe it.

The state is c = 2 cos ωT, a = y(k-1) and b = y(k-2). `Pca` is the covariance of c and a, and so on.
The paper divides the covariance by the noise variance and takes R as 1, which gives the same gains.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from estimators.checks import check_number, check_pair
from estimators.interface import Method, Setup
from estimators.kalman.direct import Direct
from estimators.kalman.sinusoid import (
    LOOPS,
    Noise,
    PaperSinusoid,
    Recursion,
    TrackingSinusoid,
    tracking_noise,
)
from estimators.kalman.stepping import Kernel, Maths, State
from estimators.kalman.tracking import Tracker

# The paper's 40 to 60 Hz, as a share of its nominal 50 Hz.
_CLAMP = 0.2
# It gives no initial covariance. The frequency's deviation is the 5 Hz that it says grids stay in.
_SPREAD = 0.1
# The gains count as "very small" once the variance of c has fallen to this share of its start.
_SMALL = 0.01


def default(setup: Setup) -> Method:
    loop = LOOPS[setup.tuning]

    def build_core(rate_hz: float, nominal_hz: float) -> TrackingSinusoid:
        noise = tracking_noise(loop, rate_hz, nominal_hz)
        # The band-pass leaves little noise, so the band can be far narrower than the paper's.
        recursion = _recursion(rate_hz, nominal_hz, noise, (0.01, 0.03), spread_pu=0.2)
        return TrackingSinusoid(recursion, loop, rate_hz, nominal_hz)

    return Tracker(setup, build_core)


def paper(
    setup: Setup, *, noise_pu: float = 0.1, band_pu: Sequence[float] | None = (0.2, 0.6)
) -> Method:
    """`band_pu` is the hysteresis band on the innovation, or None for no reset."""
    noise = Noise(check_number("noise_pu", noise_pu, above=0) ** 2)
    band = (math.inf, math.inf) if band_pu is None else _check_band(band_pu)
    recursion = _recursion(setup.sample_rate_hz, setup.nominal_hz, noise, band, spread_pu=1.0)
    return Direct(setup, PaperSinusoid(recursion, setup.sample_rate_hz))


def _check_band(band_pu: Sequence[float]) -> tuple[float, float]:
    low, high = check_pair("band_pu", band_pu)
    if not 0 <= low <= high:
        raise ValueError(f"band_pu must be (low, high) with 0 ≤ low ≤ high, not {band_pu!r}.")
    return low, high


def _recursion(
    rate_hz: float, nominal_hz: float, noise: Noise, band: tuple[float, float], spread_pu: float
) -> Recursion:
    angle = 2 * math.pi * nominal_hz / rate_hz
    c_per_rad = 2 * math.sin(angle)
    clamp = 2 * math.cos((1 + _CLAMP) * angle), 2 * math.cos((1 - _CLAMP) * angle)
    Pcc0, Paa0 = (c_per_rad * _SPREAD * angle * spread_pu) ** 2, spread_pu**2
    P0 = (Pcc0, 0.0, 0.0, Paa0, 0.0, Paa0)
    build = partial(
        _kernel, noise=noise, Qc=c_per_rad**2 * noise.angle, clamp=clamp, band=band, P0=P0
    )
    start = (2 * math.cos(angle), 0.0, 0.0, 0.0, *P0)
    return Recursion(build, start, noise.R, to_angle=lambda c: np.arccos(c / 2))


def _kernel(
    maths: Maths,
    noise: Noise,
    Qc: float,
    clamp: tuple[float, float],
    band: tuple[float, float],
    P0: tuple[float, ...],
) -> Kernel:
    clip, any_stream, where = maths.clip, maths.any, maths.where
    tracking, usual_R, Qp = noise.tracking, noise.R, noise.phasor
    (least_c, most_c), (low, high), small_Pcc = clamp, band, _SMALL * P0[0]

    def run(state: State, samples: Iterable[State], record: Callable[[State], None]) -> State:
        c, a, b, flag, Pcc, Pca, Pcb, Paa, Pab, Pbb = state
        flag = flag != 0
        for R, y in samples:
            if tracking:
                a, b, R = R * a, R * b, usual_R  # The scale comes in place of R.

            # Correct: (11), (13) and (14), with H = [a, c, -1] and C = P Hᵀ.
            e = y - (c * a - b)
            Cc = Pcc * a + Pca * c - Pcb
            Ca = Pca * a + Paa * c - Pab
            Cb = Pcb * a + Pab * c - Pbb
            S = a * Cc + c * Ca - Cb + R
            Kc, Ka, Kb = Cc / S, Ca / S, Cb / S
            c, a, b = clip(c + Kc * e, least_c, most_c), a + Ka * e, b + Kb * e
            Pcc, Pca, Pcb = Pcc - Kc * Cc, Pca - Kc * Ca, Pcb - Kc * Cb
            Paa, Pab, Pbb = Paa - Ka * Ca, Pab - Ka * Cb, Pbb - Kb * Cb

            # Predict: (15), and (12) from the corrected state where the paper prints the prior.
            Cc = Pcc * a + Pca * c - Pcb
            Ca = Pca * a + Paa * c - Pab
            Cb = Pcb * a + Pab * c - Pbb
            Pcb, Pbb = Pca, Paa
            Pca, Paa, Pab = Cc, a * Cc + c * Ca - Cb, Ca
            a, b = c * a - b, a
            if tracking:
                Pcc, Paa, Pab, Pbb = Pcc + Qc, Paa + Qp, Pab + 0.5 * Qp * c, Pbb + Qp

            # The hysteresis of Figure 1. A missing sample has a huge R, and raises no flag.
            size = abs(e)
            flag = ((size > high) & (usual_R >= R)) | (flag & (size >= low))
            reset = flag & (Pcc < small_Pcc)
            if any_stream(reset):
                pairs = zip(P0, (Pcc, Pca, Pcb, Paa, Pab, Pbb), strict=True)
                Pcc, Pca, Pcb, Paa, Pab, Pbb = [where(reset, fresh, old) for fresh, old in pairs]
                flag = flag ^ reset
            record((c, a, b, e))
        return c, a, b, flag, Pcc, Pca, Pcb, Paa, Pab, Pbb

    return run
