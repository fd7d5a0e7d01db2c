"""An element of the simulated relay: a comparator with hysteresis, and a timer."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.interfaces import Floats
from drivers.relay.logic import Age, Latch
from drivers.relay.measuring import TICKS_PER_CYCLE, Flags, Inputs

_ROUNDING = 1e-9  # else a delay of whole ticks depends on how the samples are cut


@dataclass(frozen=True)
class Habits:
    """How a function measures and lets go."""

    measuring_cycles: float  # its usual time to pick up, which is taken off the delay
    security_cycles: float  # the least that it stays picked up before it trips
    reset_ratio: float
    hysteresis: float = 0.0  # beyond that ratio, in its own unit
    memory_s: float = 0.0  # for what is over in a few cycles: how long it is remembered


@dataclass(frozen=True)
class Characteristic:
    contact: str
    measure: Callable[[Inputs], Floats]
    sign: int  # +1 if it trips above its pickup, and -1 if below
    pickup: float
    dropoff: float | None
    operate_s: Callable[[Floats], Floats]  # at each of these levels
    reset_s: float
    habits: Habits


class SimElement:
    def __init__(self, settings: Characteristic, nominal_hz: float) -> None:
        self.contact, self._settings, habits = settings.contact, settings, settings.habits
        self._tick_s = 1 / (TICKS_PER_CYCLE * nominal_hz)
        usual = settings.pickup * habits.reset_ratio - settings.sign * habits.hysteresis
        self._dropoff = settings.dropoff or usual
        self._security_s = habits.security_cycles / nominal_hz
        self._measuring_s = habits.measuring_cycles / nominal_hz
        self._comparator, self._since_picked_up = Latch(), Age(self._tick_s, np.inf)
        self._travel = 0.0  # the share of its time that has run

    def block(self) -> None:
        """Forget how long it has been picked up."""
        self._travel = 0.0

    def step(self, inputs: Inputs) -> tuple[Flags, Flags]:
        """Say at which ticks it is picked up, and at which it calls for a trip."""
        settings, sign = self._settings, self._settings.sign
        value = settings.measure(inputs)
        picked_up = self._comparator(
            sign * value > sign * settings.pickup, ~(sign * value > sign * self._dropoff)
        )
        if settings.habits.memory_s:
            lasts_s = settings.operate_s(value) + settings.habits.memory_s
            picked_up = self._since_picked_up(~picked_up) < lasts_s
        return picked_up, self._time(picked_up, value)

    def _time(self, picked_up: Flags, value: Floats) -> Flags:
        tripped = np.zeros(len(picked_up), dtype=bool)
        changes = np.flatnonzero(picked_up[1:] != picked_up[:-1]) + 1
        for first, stop in itertools.pairwise([0, *changes, len(picked_up)]):
            if picked_up[first]:
                time_s = self._settings.operate_s(value[first:stop]) - self._measuring_s
                travel = self._travel + np.cumsum(
                    self._tick_s / np.maximum(time_s, self._security_s)
                )
                tripped[first:stop] = travel >= 1 - _ROUNDING
                self._travel = min(travel[-1], 1.0)
            elif reset_s := self._settings.reset_s:
                multiple = value[first:stop] / self._settings.pickup
                run_back = self._tick_s * np.sum(1 - multiple**2) / reset_s
                self._travel = max(self._travel - run_back, 0.0)
            else:
                self._travel = 0.0
        return tripped
