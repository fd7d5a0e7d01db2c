"""The simulated relay's front end: from samples to what its elements compare with a setting."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.channels import Channel
from drivers.channels import group as members
from drivers.interfaces import Floats

Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

TICKS_PER_CYCLE = 20  # how often the elements decide

# How many cycles a quantity remembers, and so for how long a phase jump can upset it.
FREQUENCY_CYCLES = 4
_ROCOF_SPAN_CYCLES = 4
ROCOF_CYCLES = FREQUENCY_CYCLES + _ROCOF_SPAN_CYCLES
_SHIFT_SPAN_CYCLES = 4
_HISTORY_TICKS = 12 * TICKS_PER_CYCLE
_BLOCKING_PU = 0.2  # under this voltage, a phase angle is not trusted


class Inputs(Protocol):
    """What an element can measure, at each of n instants. Phasors are RMS."""

    def phasors(self, group: str) -> Complexes:
        """Return phases A, B and C of a group, `(3, n)`. One that is not wired is 0."""

    def smooth_phasors(self, group: str) -> Complexes:
        """Likewise, but slower, and with no ripple off nominal."""

    @property
    def frequency_hz(self) -> Floats: ...

    @property
    def rocof_hz_per_s(self) -> Floats: ...

    @property
    def shift_deg(self) -> Floats: ...


class FrontEnd:
    """Turns each channel down to nominal frequency, and averages it over each tick.

    `healthy_v` is each wired voltage's phasor in a healthy system.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        channels: Sequence[Channel],
        nominal_hz: float,
        healthy_v: Mapping[Channel, complex],
    ) -> None:
        self.samples_per_tick, rest = divmod(
            round(sample_rate_hz), TICKS_PER_CYCLE * int(nominal_hz)
        )
        if rest or not self.samples_per_tick:
            raise ValueError(f"{sample_rate_hz:g} Hz is not a multiple of 6000 Hz.")
        self._channels, self._nominal_hz = channels, nominal_hz
        self._positive_sequence = np.array(
            [1 / (len(healthy_v) * healthy_v[n]) if n in healthy_v else 0j for n in channels]
        )
        self._held: Floats = np.zeros((len(channels), 0))
        self._history: Complexes = np.zeros((len(channels), _HISTORY_TICKS), dtype=complex)
        self._ticks = 0

    @property
    def pending(self) -> int:
        """How many samples wait for their tick to end."""
        return self._held.shape[1]

    def process(self, block: Floats) -> "Measurements":
        samples = np.concatenate([self._held, block], axis=1)
        size = self.samples_per_tick
        count = samples.shape[1] // size
        self._held = samples[:, count * size :]
        by_tick = samples[:, : count * size].reshape(len(samples), count, size)
        within = 2 * np.pi * np.arange(size) / (size * TICKS_PER_CYCLE)
        turned = by_tick @ np.cos(within) - 1j * (by_tick @ np.sin(within))
        tick = (self._ticks + np.arange(count)) % TICKS_PER_CYCLE
        fresh = turned * np.exp(-2j * np.pi * tick / TICKS_PER_CYCLE)
        fresh *= math.sqrt(2) / size
        baseband = np.concatenate([self._history, fresh], axis=1)
        self._history = baseband[:, -_HISTORY_TICKS:]
        self._ticks += count
        positive_pu = self._positive_sequence @ baseband
        return Measurements(baseband, positive_pu, count, self._channels, self._nominal_hz)


class Measurements:
    """Each quantity at the newest `count` ticks, worked out when an element first asks for it."""

    def __init__(
        self,
        baseband: Complexes,
        positive_pu: Complexes,
        count: int,
        channels: Sequence[Channel],
        nominal_hz: float,
    ) -> None:
        self.count = count
        self._baseband, self._positive_pu = baseband, positive_pu
        self._channels, self._nominal_hz = channels, nominal_hz

    def phasors(self, group: str) -> Complexes:
        return self._of(group, self._one_cycle)

    def smooth_phasors(self, group: str) -> Complexes:
        return self._of(group, self._two_cycles)

    @property
    def frequency_hz(self) -> Floats:
        return self._newest(self._frequency_hz)

    @property
    def rocof_hz_per_s(self) -> Floats:
        change_hz = _change(self._frequency_hz, _ROCOF_SPAN_CYCLES)
        return self._newest(change_hz * self._nominal_hz / _ROCOF_SPAN_CYCLES)

    @property
    def shift_deg(self) -> Floats:
        """How far the angle has run ahead of where the cycles before were taking it."""
        shift_rad = _change(_change(self._angle_rad, _SHIFT_SPAN_CYCLES), _SHIFT_SPAN_CYCLES)
        return np.degrees(self._newest(shift_rad))

    @functools.cached_property
    def _angle_rad(self) -> Floats:
        """The positive sequence's angle: NaN, on which nothing picks up, while it is blocked."""
        one_cycle = _cycle_mean(self._positive_pu)
        alive = np.abs(one_cycle) > _BLOCKING_PU
        trusted = _cycle_mean(_cycle_mean(alive.astype(float))) > 1 - 1e-9
        return np.where(trusted, np.unwrap(np.angle(_cycle_mean(_cycle_mean(one_cycle)))), np.nan)

    @functools.cached_property
    def _frequency_hz(self) -> Floats:
        return self._nominal_hz * (1 + _change(self._angle_rad, 1) / (2 * np.pi))

    @functools.cached_property
    def _one_cycle(self) -> Complexes:
        return _cycle_mean(self._baseband)

    @functools.cached_property
    def _two_cycles(self) -> Complexes:
        return _cycle_mean(self._one_cycle)

    def _of(self, group: str, filtered: Complexes) -> Complexes:
        phasors = np.zeros((3, self.count), dtype=complex)
        for phase, name in enumerate(members(group)):
            if name in self._channels:
                phasors[phase] = self._newest(filtered[self._channels.index(name)])
        return phasors

    def _newest(self, values: np.ndarray) -> np.ndarray:
        return values[..., values.shape[-1] - self.count :]


def _cycle_mean(values: np.ndarray) -> np.ndarray:
    sums = np.cumsum(values, axis=-1)
    return _change(sums, 1) / TICKS_PER_CYCLE


def _change(values: np.ndarray, cycles: int) -> np.ndarray:
    ticks = cycles * TICKS_PER_CYCLE
    return values[..., ticks:] - values[..., :-ticks]
