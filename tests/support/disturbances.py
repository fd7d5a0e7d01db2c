"""Random draws of disturbed signals, written out by hand, each beside its truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import estimators
from tests.support.sines import noisy

DURATION_S = 1.2


@dataclass(frozen=True)
class Errors:
    """Each is `(draws, m)`."""

    out: estimators.Estimates
    since_s: np.ndarray  # from the event to the report
    fe_hz: np.ndarray
    rfe_hz_per_s: np.ndarray
    tve: np.ndarray


class Draws:
    """Signals of 1 pu, within 2 Hz of nominal and at any angle, with an event at any instant."""

    def __init__(self, rate_hz, nominal_hz, *, count=200, snr_db=70, seed=0):
        self.rate_hz, self.nominal_hz = rate_hz, nominal_hz
        self._count, self._snr_db = count, snr_db
        self._random = np.random.default_rng([seed, round(rate_hz), nominal_hz])
        self.frequency_hz = nominal_hz + self.uniform(-2, 2)
        self.at_s, self._start_rad = self.uniform(0.6, 0.7), self.angle()

    def uniform(self, low, high):
        return self._random.uniform(low, high, (self._count, 1))

    def signed(self, low, high):
        return self.uniform(low, high) * np.sign(self.uniform(-1, 1))

    def angle(self):
        return self.uniform(0, 2 * np.pi)

    def tone(self, share, frequency_hz):
        angle_rad = self.angle()
        return lambda time_s, _: share * np.cos(2 * np.pi * frequency_hz * time_s + angle_rad)

    def rectifier(self):
        """A harmonic is left out of a draw whose rate cannot carry it."""
        parts = [(h, share, self.angle()) for h, share in ((3, 0.8), (5, 0.55), (7, 0.3))]
        return lambda _, angle_rad: sum(
            share * (h * self.frequency_hz < self.rate_hz / 2) * np.cos(h * angle_rad + start_rad)
            for h, share, start_rad in parts
        )

    def far_tone_hz(self):
        """As in the standard's out-of-band test."""
        below, above = self.uniform(10, self.nominal_hz / 2), self.uniform(1.5, 2) * self.nominal_hz
        return np.where(self.uniform(0, 1) < 0.5, below, above)

    def fault_offset(self):
        """What starts the wave from zero at the event, and decays in 10 to 200 ms."""
        time_constant_s = self.uniform(0.01, 0.2)
        at_onset = np.cos(2 * np.pi * self.frequency_hz * self.at_s + self._start_rad)
        return lambda time_s, _: (
            -at_onset
            * (time_s >= self.at_s)
            * np.exp(-np.abs(time_s - self.at_s) / time_constant_s)
        )

    def peak_at_event(self):
        """Turn each wave so that a fault at the event is fully offset."""
        self._start_rad = (
            np.pi * (self.uniform(0, 1) < 0.5) - 2 * np.pi * self.frequency_hz * self.at_s
        )

    def errors(
        self,
        *extras: Callable,
        jump_deg=0.0,
        before_pu=1.0,
        level_pu=1.0,
        lasting_s=np.inf,
        step_hz=0.0,
        rocof=0.0,
        name=estimators.DEFAULT,
        **settings,
    ):
        """Run an estimator. `extras` give more to add, from the time and the wave's own angle."""

        def truth(time_s):
            since_s = time_s - self.at_s
            during = (since_s >= 0) & (since_s < lasting_s)
            cycles = self.frequency_hz * time_s + rocof * time_s**2 / 2
            cycles = cycles + step_hz * np.maximum(since_s, 0)
            angle_rad = 2 * np.pi * cycles + self._start_rad + np.radians(jump_deg) * during
            frequency_hz = self.frequency_hz + rocof * time_s + step_hz * (since_s >= 0)
            return np.where(during, level_pu, before_pu), angle_rad, frequency_hz

        time_s = np.arange(round(DURATION_S * self.rate_hz)) / self.rate_hz
        level, angle_rad, _ = truth(time_s)
        wave = level * np.cos(angle_rad) + sum(extra(time_s, angle_rad) for extra in extras)
        estimator = estimators.create(
            name, sample_rate_hz=self.rate_hz, nominal_hz=self.nominal_hz, **settings
        )
        out = estimator.process(noisy(np.sqrt(2) * wave, self._snr_db))
        level, angle_rad, frequency_hz = truth(out.time_s)
        phasor = level * np.exp(1j * (angle_rad - 2 * np.pi * self.nominal_hz * out.time_s))
        return Errors(
            out,
            out.time_s - self.at_s,
            np.abs(out.frequency_hz - frequency_hz),
            np.abs(out.rocof_hz_per_s - rocof),
            np.abs(out.phasor - phasor) / np.maximum(level, 1e-9),
        )
