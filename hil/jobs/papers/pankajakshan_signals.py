"""The signals and filters of Pankajakshan's experiments.

The paper does not give its test signals. Ours have a peak of 1 and are tried at twelve phases.
"""

from typing import Any

import numpy as np

import estimators
from estimators.interface import Floats

NOMINAL_HZ, RATE_HZ, _DURATION_S = 60, 720, 0.2
START_RAD = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None] + 0.1
TWO_STATES: dict[str, Any] = {"dc_decay_per_s": None}
ELEVEN_STATES: dict[str, Any] = {"harmonics": (2, 3, 4, 5)}
NOISE_PU = 0.01


def signal(
    time_s: Floats, *, harmonics: float = 0.0, decay_per_s: float | None = None, hz: float = 60.0
) -> Floats:
    """With a decay, the offset starts the wave from zero, as a fault current's does."""
    angle_rad = 2 * np.pi * hz * time_s + START_RAD
    wave = np.cos(angle_rad) + harmonics * sum(np.cos(h * angle_rad) for h in (2, 3, 4, 5))
    return wave if decay_per_s is None else wave - np.cos(START_RAD) * np.exp(-decay_per_s * time_s)


def sampled(rate_hz: float = RATE_HZ, duration_s: float = _DURATION_S, **parts: Any) -> Floats:
    return signal(np.arange(round(duration_s * rate_hz)) / rate_hz, **parts)


def estimate(
    samples: Floats, rate_hz: float = RATE_HZ, name: str = "phasor-kf", **settings: Any
) -> estimators.Estimates:
    settings = {"tuning": "paper"} | settings if name == "phasor-kf" else settings
    kf = estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=NOMINAL_HZ, **settings)
    return kf.process(samples)


def peaks_of(samples: Floats, rate_hz: float = RATE_HZ, **settings: Any) -> Floats:
    return np.sqrt(2) * np.abs(estimate(samples, rate_hz, **settings).phasor)


def error_percent(peaks: Floats) -> float:
    return 100 * float(np.abs(peaks - 1).max())


def with_noise(seed: int, samples: Floats, repeats: int = 20) -> Floats:
    tiled = np.tile(samples, (repeats, 1))
    return tiled + NOISE_PU * np.random.default_rng([seed, 2]).standard_normal(tiled.shape)
