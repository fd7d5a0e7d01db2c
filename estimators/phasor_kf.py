"""`phasor-kf`: Pankajakshan's linear Kalman filter of rotating phasors and a decaying offset.

The state holds the real and imaginary parts of the fundamental and of each harmonic, then the
offset. The paper's P, c, U, B and M are `F`, `H`, `Q`, `R` and `P0` here.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral

import numpy as np

from estimators import taylor_kf
from estimators.checks import check_number
from estimators.interface import Complexes, Floats, Method, Setup
from estimators.kalman.core import Track
from estimators.kalman.direct import Direct
from estimators.kalman.linear import Gains, LinearFilter, Model, as_real, pair
from estimators.kalman.locked_bank import Bank, LockedBank, design_bank
from estimators.kalman.small_angles import angle
from estimators.kalman.streaming import History

_HIGHEST_ORDER = 50

# The default tuning. It models at least the orders up to 7, and reports those up to 5.
_MODELLED_ORDER = 7
_REPORTED_ORDERS = (2, 3, 4, 5)
_LOCKED_PER_CYCLE = 16
# Two more states take up an offset of unknown decay: one that decays as a typical fault's does,
# driven by one that wanders. Rates are per cycle, and walks are against the noise in a cycle.
_TYPICAL_DECAY = 0.7
_PHASOR_WALK = 10.0
# The walks of the phasors and of the drive. With the second, a step overshoots less.
_WALKS = {"default": (_PHASOR_WALK, 90.0), "protection": (15.0, 70.0)}


def default(
    setup: Setup, *, harmonics: Iterable[int] | None = None, dc_decay_per_s: float | None = 1000.0
) -> Method:
    """`harmonics` are the orders to report: without it, 2 to 5, as far as the rate allows."""
    if harmonics is None:
        harmonics = [order for order in _REPORTED_ORDERS if order <= _highest_order(setup)]
    orders, decay = _check_orders(setup, harmonics), _check_decay(dc_decay_per_s)
    bank = _default_bank(orders, decay, setup.nominal_hz, *_WALKS[setup.tuning])
    # Off nominal the two-state filter's frequency ripples, and protection has no time to smooth it.
    core = taylor_kf.core_builder(setup) if setup.tuning == "protection" else _FrequencyCore
    return LockedBank(setup, bank, core)


def paper(
    setup: Setup,
    *,
    harmonics: Iterable[int] = (),
    dc_decay_per_s: float | None = 1000.0,
    noise_pu: float = 0.01,
    change_pu: float = 0.005,
    spread_pu: float = 0.24,
    transient_pu: float = 0.0,
    transient_decay_per_s: float = 200.0,
    lock: bool = False,
) -> Method:
    """Table 3's three states, unless told otherwise. The deviations are σₙ, σᵥ and √M₀.

    `transient_pu` is more noise at the start, whose variance decays as in section 2.2.
    """
    orders, decay = _check_orders(setup, harmonics), _check_decay(dc_decay_per_s)
    values = (
        check_number("noise_pu", noise_pu, above=0),
        check_number("change_pu", change_pu, above=0),
        check_number("spread_pu", spread_pu, above=0),
        check_number("transient_pu", transient_pu, at_least=0),
        check_number("transient_decay_per_s", transient_decay_per_s, above=0) / setup.nominal_hz,
    )
    if lock not in (True, False):
        raise ValueError(f"lock must be True or False, not {lock!r}.")
    per_cycle = setup.sample_rate_hz / setup.nominal_hz
    decays = () if decay is None else (decay / setup.nominal_hz,)
    if lock:
        model = _paper_model(math.ceil(per_cycle), orders, decays, *values)
        bank = design_bank(model, math.ceil(per_cycle), *_readouts(len(model.F), orders, orders))
        return LockedBank(setup, bank, _FrequencyCore)
    return Direct(
        setup, _PaperCore(setup, _paper_gains(per_cycle, orders, decays, *values), orders)
    )


def _highest_order(setup: Setup) -> int:
    return min(math.ceil(setup.sample_rate_hz / setup.nominal_hz / 2) - 1, _HIGHEST_ORDER)


def _check_orders(setup: Setup, harmonics: Iterable[int]) -> tuple[int, ...]:
    """Return the orders, with the fundamental in front."""
    orders = list(harmonics) if isinstance(harmonics, Iterable) else [None]
    if not all(isinstance(order, Integral) for order in orders) or len(set(orders)) < len(orders):
        raise ValueError(f"harmonics must be distinct whole numbers, as (2, 3), not {harmonics!r}.")
    highest = _highest_order(setup)
    for order in orders:
        if not 2 <= order <= highest:
            allowed = f"orders 2 to {highest} are" if highest > 1 else "no harmonic is"
            raise ValueError(
                f"Harmonic {order} is out of range: {allowed} allowed. A harmonic must be below "
                f"Nyquist, {setup.sample_rate_hz / 2:g} Hz, and of order {_HIGHEST_ORDER} at most."
            )
    return (1, *sorted(map(int, orders)))


def _check_decay(per_s: float | None) -> float | None:
    return None if per_s is None else check_number("dc_decay_per_s", per_s, at_least=0)


def _transition(per_cycle: float, orders: Sequence[int], decays: Sequence[float]) -> Floats:
    """Tables 1 and 2, for any orders, and for offsets that decay at these rates per cycle."""
    size = 2 * len(orders)
    F = np.diag(np.exp(-np.array([*[0.0] * size, *decays]) / per_cycle))
    F[:size, :size] = as_real(np.diag(np.exp(2j * np.pi * np.array(orders) / per_cycle)))
    return F


def _readouts(
    size: int, modelled: Sequence[int], reported: Sequence[int], offsets: int = 1
) -> tuple[dict[int, Complexes], Floats | None]:
    dc = np.zeros(size)
    dc[2 * len(modelled) :][:offsets] = 1
    phasors = {order: pair(modelled.index(order), size) for order in reported}
    return phasors, dc if dc.any() else None


def _measurement(size: int, orders: Sequence[int], offsets: int = 1) -> Floats:
    phasors, dc = _readouts(size, orders, orders, offsets)
    return np.sum([*phasors.values()], axis=0).real + (0 if dc is None else dc)


def _paper_model(
    per_cycle: float,
    orders: Sequence[int],
    decays: Sequence[float],
    noise: float,
    change: float,
    spread: float,
    transient: float = 0.0,
    transient_decay: float = 0.0,
) -> Model:
    F = _transition(per_cycle, orders, decays)
    H, kept = _measurement(len(F), orders), math.exp(-transient_decay / per_cycle)
    # In (5) the changes pass through the same matrix as the state.
    return Model(F, H, change * F, noise**2, spread * np.eye(len(F)), transient**2, kept)


@lru_cache(maxsize=16)
def _paper_gains(
    per_cycle: float, orders: tuple[int, ...], decays: tuple[float, ...], *values: float
) -> Gains:
    return Gains(_paper_model(per_cycle, orders, decays, *values))


@lru_cache(maxsize=16)
def _default_bank(
    orders: tuple[int, ...],
    decay_per_s: float | None,
    nominal_hz: float,
    walk: float,
    drive_walk: float,
) -> Bank:
    modelled = range(1, max(orders[-1], _MODELLED_ORDER) + 1)
    per_cycle = max(_LOCKED_PER_CYCLE, 3 * orders[-1])
    decays = [] if decay_per_s is None else [decay_per_s / nominal_hz, _TYPICAL_DECAY, 0.0]
    F = _transition(per_cycle, modelled, decays)
    walks = np.full(len(F), walk)
    if decays:
        F[-2, -1], walks[-2:] = 1 / per_cycle, (0.0, drive_walk)
    H = _measurement(len(F), modelled, offsets=2)
    model = Model(F, H, np.diag(walks) / math.sqrt(per_cycle), per_cycle, np.eye(len(F)))
    return design_bank(model, per_cycle, *_readouts(len(F), modelled, orders, offsets=2))


class _Rotation:
    """The paper has no frequency state, so frequency is how far the phasor turns in half a cycle.

    Off nominal the phasor ripples at twice the frequency, which that span nearly cancels.
    """

    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        self._nominal_hz = nominal_hz
        span = round(rate_hz / nominal_hz / 2)
        self.span_s = span / rate_hz
        self._before = History(span)

    def frequency_hz(self, rotating: Complexes) -> Floats:
        turn = self._before.delay(rotating)
        np.conjugate(turn, out=turn)
        turn *= rotating
        turn *= np.exp(-2j * np.pi * self._nominal_hz * self.span_s)
        turn += 0j  # This clears the sign of -0.0, whose angle would be π.
        angle_rad = angle(turn)
        angle_rad *= 1 / (2 * math.pi * self.span_s)
        angle_rad += self._nominal_hz
        return angle_rad


class _PaperCore:
    def __init__(self, setup: Setup, gains: Gains, orders: Sequence[int]) -> None:
        self._orders = orders
        phasors, dc = _readouts(len(gains.F), orders, orders)
        self._filter = LinearFilter(gains, [*phasors.values(), *([] if dc is None else [dc])])
        self._rotation = _Rotation(setup.sample_rate_hz, setup.nominal_hz)

    def run(self, samples: Floats) -> Track:
        innovation, outputs = self._filter.run(samples[:, 0])
        dc = outputs.pop() if len(outputs) > len(self._orders) else None
        phasors = dict(zip(self._orders, outputs, strict=True))
        rotating = phasors.pop(1)
        return Track(rotating, self._rotation.frequency_hz(rotating), innovation, None, phasors, dc)


class _FrequencyCore:
    """The two-state filter, made quick. Behind the band-pass, it measures the frequency."""

    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        per_cycle = rate_hz / nominal_hz
        gains = _paper_gains(per_cycle, (1,), (), per_cycle, _PHASOR_WALK, 1.0)
        self._filter = LinearFilter(gains, [pair(0, 2)], settled=True)
        self._rotation = _Rotation(rate_hz, nominal_hz)
        delay_s = gains.delay(pair(0, 2), 2 * math.pi / per_cycle) / rate_hz
        self.lag_s = delay_s + self._rotation.span_s / 2

    def run(self, wave: Floats, level: Floats) -> Track:
        innovation, (rotating,) = self._filter.run(wave)
        rotating[level == 0] = 0
        return Track(rotating, self._rotation.frequency_hz(rotating), innovation)
