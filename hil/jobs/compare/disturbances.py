"""Signals that the standard leaves out and that real systems make, in random draws.

Each is in closed form, per unit, and starts as a steady wave within 2 Hz of nominal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from estimators.interface import Complexes, Floats

LOCK_ON_S, RUN_S = 0.6, 2.0
_RECTIFIER = {3: 0.8, 5: 0.55, 7: 0.3}

# Adds to the wave. It is given the time, the fundamental's angle and the phase's own shift.
Extra = Callable[[Floats, Floats, float], Floats]
# How far the frequency has moved, some time after an event: in cycles, hertz and hertz a second.
Drift = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass
class Draws:
    """Many draws of one signal, a row each, to which events are added."""

    random: np.random.Generator
    count: int
    nominal_hz: float
    sample_rate_hz: float
    steps: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)  # when, gain, radians
    drifts: list[tuple[Floats, Drift]] = field(default_factory=list)
    extras: list[Extra] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.frequency_hz = self.nominal_hz + self.uniform(-2, 2)
        self.start_rad = self.uniform(0, 2 * np.pi)
        self.at_s = self.uniform(0.8, 0.9)  # of the first event

    def uniform(self, low: float, high: float) -> Floats:
        return self.random.uniform(low, high, (self.count, 1))

    def signed(self, low: float, high: float) -> Floats:
        return self.uniform(low, high) * np.sign(self.uniform(-1, 1))

    def step(self, at_s: Floats, gain: Floats | float = 1, jump_deg: Floats | float = 0) -> None:
        self.steps.append((at_s, gain + 0 * at_s, np.radians(jump_deg + 0 * at_s)))

    def ramp(self, from_s: Floats, rocof: Floats) -> None:
        self.drifts.append((from_s, lambda t: (rocof * t**2 / 2, rocof * t, rocof + 0 * t)))

    def tone(self, frequency_hz: Floats) -> None:
        rad = self.uniform(0, 2 * np.pi)
        self.extras.append(
            lambda t, _, shift: 0.1 * np.cos(2 * np.pi * frequency_hz * t + rad + shift)
        )

    def truth(self, time_s: Floats) -> tuple[Complexes, Floats, Floats]:
        """Return the phasor, the frequency and the ROCOF."""
        level, angle_rad, frequency_hz, rocof = self._fundamental(time_s)
        return (
            level * np.exp(1j * (angle_rad - 2 * np.pi * self.nominal_hz * time_s)),
            frequency_hz,
            rocof,
        )

    def samples(self, time_s: Floats, phases: int) -> Floats:
        """Return `(draws, phases, n)`."""
        level, angle_rad, _, _ = self._fundamental(time_s)
        waves = [
            level * np.cos(angle_rad + shift)
            + sum(e(time_s, angle_rad, shift) for e in self.extras)
            for shift in -2 * np.pi / 3 * np.arange(phases)
        ]
        return np.sqrt(2) * np.stack(waves, axis=1)

    def _fundamental(self, time_s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        cycles = self.frequency_hz * time_s
        level, frequency_hz, rocof = 1 + 0 * cycles, self.frequency_hz + 0 * cycles, 0 * cycles
        for at_s, drift in self.drifts:
            moved = np.array(drift(np.maximum(time_s - at_s, 0))) * (time_s >= at_s)
            cycles, frequency_hz, rocof = np.array([cycles, frequency_hz, rocof]) + moved
        angle_rad = self.start_rad + 2 * np.pi * cycles
        for at_s, gain, jump_rad in self.steps:
            level = level * np.where(time_s >= at_s, gain, 1)
            angle_rad = angle_rad + jump_rad * (time_s >= at_s)
        return level, angle_rad, frequency_hz, rocof


@dataclass(frozen=True)
class Disturbance:
    """A valid estimate beyond one of the limits is wrong."""

    description: str
    add_to: Callable[[Draws], None]
    fe_hz: float = 0.05
    rfe_hz_per_s: float = 1.0
    tve_percent: float = 5.0
    withheld_cycles: float = 3.0  # at most, in any run
    following_s: float = 0.0  # after the first event, in which frequency and ROCOF are not judged
    phasor_alone: bool = False  # judged by `phasor_valid`


def _jump(draws: Draws) -> None:
    draws.step(draws.at_s, jump_deg=draws.signed(3, 90))


def _sag(draws: Draws) -> None:
    draws.step(draws.at_s, gain=draws.uniform(0.3, 0.9))


def _sag_and_jump(draws: Draws) -> None:
    draws.step(draws.at_s, draws.uniform(0.3, 0.9), draws.signed(3, 90))


def _jump_on_a_ramp(draws: Draws) -> None:
    draws.ramp(0 * draws.at_s, draws.signed(0.5, 1))
    _jump(draws)


def _frequency_step(draws: Draws) -> None:
    step_hz = draws.signed(0.1, 2)
    draws.drifts.append((draws.at_s, lambda t: (step_hz * t, step_hz + 0 * t, 0 * t)))


def _two_tones(draws: Draws) -> None:
    for _ in range(2):
        below, above = draws.uniform(0.2, 0.5), draws.uniform(1.5, 2)
        draws.tone(draws.nominal_hz * np.where(draws.uniform(0, 1) < 0.5, below, above))


def _near_tone(draws: Draws) -> None:
    draws.tone(draws.nominal_hz * draws.uniform(0.58, 0.72))


def _rectifier(draws: Draws) -> None:
    parts = [
        (
            h,
            share * (h * draws.frequency_hz < draws.sample_rate_hz / 2),
            draws.uniform(0, 2 * np.pi),
        )
        for h, share in _RECTIFIER.items()
    ]
    draws.extras.append(
        lambda _, rad, shift: np.sum(
            [a * np.cos(h * (rad + shift) + at) for h, a, at in parts], axis=0
        )
    )


def _fault(draws: Draws) -> None:
    """The current rises tenfold at the instant that offsets its first phase fully."""
    at_s, time_constant_s = draws.at_s, draws.uniform(0.01, 0.2)
    draws.start_rad = -2 * np.pi * draws.frequency_hz * at_s
    draws.step(at_s, gain=10)
    draws.extras.append(
        lambda t, _, shift: (
            -9 * np.cos(shift) * (t >= at_s) * np.exp(-np.abs(t - at_s) / time_constant_s)
        )
    )


def _ring_down(draws: Draws) -> None:
    pole = -1 / draws.uniform(0.1, 0.3) + 2j * np.pi * draws.uniform(1.5, 5)
    swing_hz = draws.signed(0.1, 0.5)

    def drift(t: Floats) -> tuple[Floats, Floats, Floats]:
        swing = swing_hz * np.exp(pole * t)
        return ((swing - swing_hz) / pole).imag, swing.imag, (swing * pole).imag

    draws.step(draws.at_s, jump_deg=draws.signed(5, 20))
    draws.drifts.append((draws.at_s, drift))


def _several(draws: Draws) -> None:
    gain, jump_deg = draws.uniform(0.3, 0.8), draws.signed(5, 40)
    cleared_s = draws.at_s + draws.uniform(0.06, 0.15)
    draws.step(draws.at_s, gain, jump_deg)
    draws.step(cleared_s, 1 / gain, -jump_deg / 2)
    draws.ramp(cleared_s + draws.uniform(0.1, 0.2), -draws.uniform(0.5, 1))
    draws.step(cleared_s + draws.uniform(0.5, 0.6), jump_deg=draws.signed(3, 20))


DISTURBANCES = {
    "jump": Disturbance("A phase jump of 3° to 90°", _jump),
    "sag": Disturbance("A sag to between 0.9 and 0.3 pu", _sag),
    "both": Disturbance("That sag and that jump together", _sag_and_jump),
    "ramp": Disturbance("That jump on a ramp of 0.5 to 1 Hz/s", _jump_on_a_ramp, rfe_hz_per_s=2),
    "step": Disturbance(
        "A frequency step of 0.1 to 2 Hz, with 0.12 s to follow it",
        _frequency_step,
        withheld_cycles=6,
        following_s=0.12,
    ),
    "tones": Disturbance(
        "Two out-of-band tones of 10 %", _two_tones, 0.1, np.inf, withheld_cycles=np.inf
    ),
    "near": Disturbance(
        "A 10 % tone at 0.58 to 0.72 of nominal", _near_tone, 0.1, np.inf, withheld_cycles=np.inf
    ),
    "rectifier": Disturbance(
        "80 % third, 55 % fifth and 30 % seventh harmonic", _rectifier, withheld_cycles=0
    ),
    "fault": Disturbance(
        "A fully offset fault current, judged on the phasor alone",
        _fault,
        np.inf,
        np.inf,
        withheld_cycles=4,
        phasor_alone=True,
    ),
    "ring-down": Disturbance(
        "An inverter's ring-down: a jump, then a dying swing of up to 0.5 Hz at 1.5 to 5 Hz",
        _ring_down,
        rfe_hz_per_s=2,
        withheld_cycles=6,
    ),
    "several": Disturbance(
        "A sag with a jump, its clearing, a falling frequency and another jump",
        _several,
        rfe_hz_per_s=2,
        withheld_cycles=9,
    ),
}
