"""The simulated relay's elements: each is a comparator with hysteresis, and a timer."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.curves import CURVES
from drivers.relay.measuring import (
    FREQUENCY_CYCLES,
    ROCOF_CYCLES,
    TICKS_PER_CYCLE,
    Complexes,
    Flags,
    Measurements,
)
from drivers.relay.protection import Protection
from drivers.relay.settings import Function

_FREQUENCY_HYSTERESIS_HZ = 0.02
_LARGEST_MULTIPLE = 30  # a curve is flat from here on
_ROUNDING = 1e-9  # else a delay of whole ticks depends on how the samples are cut
_SHIFT_PULSE_S = 0.1
_LEAST_LOOP_CURRENT_PU = 0.05
_DIRECTIONAL_DEG = (-15, 115)


@dataclass(frozen=True)
class _Habits:
    """How a function measures and lets go."""

    measuring_cycles: float  # its usual time to pick up, which is taken off the delay
    security_cycles: float  # the least that it stays picked up before it trips
    reset_ratio: float


_FREQUENCY = _Habits(2, FREQUENCY_CYCLES + 0.2, 1.0)
_HABITS: dict[Function, _Habits] = {
    "81U": _FREQUENCY,
    "81O": _FREQUENCY,
    "81R": _Habits(4, ROCOF_CYCLES * 0.75, 0.9),
    "78": _Habits(2, 0.2, 0.9),
    "27": _Habits(1, 1, 1.02),
    "59": _Habits(1, 1, 0.98),
    "50": _Habits(0.5, 0.2, 0.95),
    "51": _Habits(0.5, 0.2, 0.95),
    "21": _Habits(1, 0.5, 1.05),
}


class SimElement:
    """One element. `step` says at which ticks it calls for a trip."""

    def __init__(self, settings: Protection, nominal_hz: float, nominal_current_a: float) -> None:
        self._settings = settings
        self._least_current_a = _LEAST_LOOP_CURRENT_PU * nominal_current_a
        self._tick_s = 1 / (TICKS_PER_CYCLE * nominal_hz)
        habits = _HABITS[settings.function]
        self._dropoff = settings.dropoff or settings.pickup * habits.reset_ratio
        if habits is _FREQUENCY and not settings.dropoff:
            self._dropoff -= settings.sign * _FREQUENCY_HYSTERESIS_HZ
        self._security_s = habits.security_cycles / nominal_hz
        self._delay_s = settings.delay_s - habits.measuring_cycles / nominal_hz
        self._picked_up = False
        self._travel = 0.0  # the share of its time that has run
        self._since_shift = math.inf  # in ticks

    def step(self, measured: Measurements) -> Flags:
        value = self._quantity(measured)
        picked_up = self._compare(value)
        if self._settings.function == "78":
            picked_up = self._hold(picked_up)
        return self._time(picked_up, value)

    def _quantity(self, measured: Measurements) -> Floats:
        settings = self._settings
        match settings.function:
            case "81U" | "81O":
                return measured.frequency_hz
            case "81R":
                return np.outer(settings.polarities, measured.rocof_hz_per_s).max(axis=0)
            case "78":
                return np.outer(settings.polarities, measured.shift_deg).max(axis=0)
            case "27":
                return measured.voltages_v.min(axis=0)
            case "59":
                return measured.voltages_v.max(axis=0)
            case "50" | "51":
                return np.abs(measured.phasors[3:]).max(axis=0)
            case "21":
                loops = _loop_impedances(measured.phasors, settings, self._least_current_a)
                return _least_reach(loops, settings).min(axis=0)

    def _compare(self, value: Floats) -> Flags:
        """Between pickup and drop-off, it stays as it was."""
        sign = self._settings.sign
        beyond = np.append(self._picked_up, sign * value > sign * self._settings.pickup)
        decided = beyond | np.append(True, ~(sign * value > sign * self._dropoff))
        picked_up = beyond[np.maximum.accumulate(np.where(decided, np.arange(len(beyond)), 0))]
        self._picked_up = bool(picked_up[-1])
        return picked_up[1:]

    def _hold(self, picked_up: Flags) -> Flags:
        """A shift is over in a few cycles, so it is remembered for the delay and a pulse."""
        ticks = np.arange(len(picked_up))
        last = np.maximum.accumulate(np.where(picked_up, ticks, -1.0 - self._since_shift))
        self._since_shift = ticks[-1] - last[-1]
        return (ticks - last) * self._tick_s < self._settings.delay_s + _SHIFT_PULSE_S

    def _time(self, picked_up: Flags, value: Floats) -> Flags:
        tripped = np.zeros(len(picked_up), dtype=bool)
        changes = np.flatnonzero(picked_up[1:] != picked_up[:-1]) + 1
        for first, stop in itertools.pairwise([0, *changes, len(picked_up)]):
            multiple = value[first:stop] / self._settings.pickup
            if picked_up[first]:
                travel = self._travel + np.cumsum(self._tick_s / self._operate_s(multiple))
                tripped[first:stop] = travel >= 1 - _ROUNDING
                self._travel = min(travel[-1], 1.0)
            elif reset_s := self._settings.reset_s:
                run_back = self._tick_s * np.sum(1 - multiple**2) / reset_s
                self._travel = max(self._travel - run_back, 0.0)
            else:
                self._travel = 0.0
        return tripped

    def _operate_s(self, multiple: Floats) -> Floats:
        settings = self._settings
        time_s = np.full(len(multiple), self._delay_s)
        if settings.curve:
            on_curve = np.clip(multiple, 1 + 1e-9, _LARGEST_MULTIPLE)
            time_s += settings.time_multiplier * CURVES[settings.curve].operate_s(on_curve)
        return np.maximum(time_s, self._security_s)


def _loop_impedances(phasors: Complexes, settings: Protection, least_a: float) -> Complexes:
    """AG, BG, CG, AB, BC and CA. A loop whose phases carry no fault current is far away."""
    V, I = phasors[:3], phasors[3:]  # noqa: E741
    V_next, I_next = np.roll(V, -1, axis=0), np.roll(I, -1, axis=0)
    residual = I.sum(axis=0)
    faulted = np.abs(I) > np.maximum(least_a, 0.3 * np.abs(I).max(axis=0))
    to_ground = faulted & (np.abs(residual) > 0.3 * np.abs(I))
    voltages = np.concatenate([V, V - V_next])
    currents = np.concatenate([I + settings.residual_factor * residual, I - I_next])
    released = np.concatenate([to_ground, faulted & np.roll(faulted, -1, axis=0)])
    released &= np.abs(currents) > 0
    return np.divide(voltages, currents, out=np.full(voltages.shape, -1e9 + 0j), where=released)


def _least_reach(Z: Complexes, settings: Protection) -> Floats:
    """The reach setting at which the zone, scaled as a whole, would just take in Z."""
    line = np.exp(1j * math.radians(settings.angle_deg))
    if settings.shape == "mho":
        along = (Z / line).real
        return np.divide(np.abs(Z) ** 2, along, out=np.full(Z.shape, np.inf), where=along > 0)
    assert settings.resistive_reach_ohm is not None
    along = Z.imag / line.imag
    across = np.abs(Z.real - along * line.real) * settings.pickup / settings.resistive_reach_ohm
    angle_deg = np.angle(Z, deg=True)
    forward = (_DIRECTIONAL_DEG[0] < angle_deg) & (angle_deg < _DIRECTIONAL_DEG[1])
    return np.where(forward, np.maximum(along, across), np.inf)
