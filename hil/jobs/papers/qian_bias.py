"""Qian and Kezunovic's Tables I, III and V: the UKF's bias in frequency.

Bias is the last estimate less the true frequency at that instant, averaged over noise, starting
phase and the phase of any modulation. One run's error is far above the published 5e-7 Hz, so runs
come in groups that cancel most of it: evenly spaced phases, each with a noise and its negative.
Groups are independent, and their means give the confidence interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import estimators
from estimators.interface import Floats
from hil.jobs.papers.judging import Measured, at_most, mean_of
from hil.jobs.papers.result import Claim, Findings

RATE_HZ, NOMINAL_HZ = 6000, 60
PHASES_RAD = np.array([[0.0], [-2 * np.pi / 3], [2 * np.pi / 3]])

_CASES = ("unbalance", "harmonics", "amplitude modulation", "phase modulation", "ramp")
_MODULATION_HZ, _DEPTH, _RAMP_HZ_PER_S, _RAMP_S = 2.0, 0.1, 1.0, 1.0
_UNBALANCE = np.array([[1.0], [0.9], [1.1]])
_PHASES_A_GROUP = 5
_BLOCK = 600

# Tables I and III, by SNR and number of phases, in the order of the cases.
_PUBLISHED_HZ = {
    (40, 1): (5e-7,) * 5,
    (40, 3): (5e-7,) * 5,
    (20, 1): (1e-5, 1e-6, 5e-6, 1e-6, 1e-6),
    (20, 3): (5e-6, 1e-6, 2e-6, 1e-6, 1e-6),
}
# Table V, by (α, β, κ) and SNR.
_SIGMA_POINTS_HZ = {
    (1e-3, 2, 0): {20: 5e-4, 40: 5e-4},
    (0.1, 2, 0): {20: 5e-7, 40: 5e-7},
    (0.1, 4, 0): {20: 1.5e-6, 40: 5e-7},
    (0.1, 2, 2): {20: 5e-7, 40: 5e-7},
}
_CANNOT_RAMP = "A constant frequency with no process noise cannot follow a ramp."
_FADES = "The paper gives no run length, and this bias fades as a run goes on. --long runs 30 s."


@dataclass(frozen=True)
class Effort:
    duration_s: float
    groups: int
    seed: int


def noise_pu(snr_db: float) -> float:
    """Equation (15), for a peak of 1."""
    return 10 ** (-snr_db / 20) / math.sqrt(2)


def experiments(long: bool, seed: int) -> list[Callable[[], Findings]]:
    effort = Effort(30.0 if long else 2.0, 6, seed)
    tables = [partial(bias_table, effort, *key) for key in _PUBLISHED_HZ]
    rows = [partial(sigma_row, effort, key, snr) for key in _SIGMA_POINTS_HZ for snr in (20, 40)]
    return [*tables, *rows]


def bias_table(effort: Effort, snr_db: int, phases: int) -> Findings:
    biases = _biases(effort, _CASES, 59.5, snr_db, phases)
    claims = (
        Claim(
            paper="qian",
            source=f"Table {'I' if snr_db == 40 else 'III'}, bias at {snr_db} dB",
            case=f"{case}, {'one phase' if phases == 1 else 'three phases'}",
            published=f"< {bound:g} Hz",
            unit="Hz",
            **bias,
            **at_most(bound, **bias, why_not=_CANNOT_RAMP if case == "ramp" else _FADES),
        )
        for case, bias, bound in zip(_CASES, biases, _PUBLISHED_HZ[snr_db, phases], strict=True)
    )
    return Findings(tuple(claims))


def sigma_row(effort: Effort, sigma_points: tuple[float, int, int], snr_db: int) -> Findings:
    """The ramp is left out, since it would be the worst case of every row."""
    alpha, beta, kappa = sigma_points

    def worst(kappa: float) -> Measured:
        biases = _biases(effort, _CASES[:-1], 60.5, snr_db, 3, alpha=alpha, beta=beta, kappa=kappa)
        return max(biases, key=lambda bias: abs(bias["value"]) + bias["interval"])

    bias, bound = worst(kappa), _SIGMA_POINTS_HZ[sigma_points][snr_db]
    # The printed λ lacks its "- n", which is the same as adding n / α² to κ.
    printed = worst(kappa + 3 / alpha**2)["value"] if sigma_points == (0.1, 2, 0) else None
    claim = Claim(
        paper="qian",
        source="Table V, worst bias but for the ramp",
        case=f"α = {alpha:g}, β = {beta}, κ = {kappa}, {snr_db} dB",
        published=f"{bound:g} Hz",
        unit="Hz",
        as_printed=printed,
        **bias,
        **at_most(bound, **bias, why_not=_FADES),
    )
    return Findings((claim,))


def _biases(
    effort: Effort,
    cases: tuple[str, ...],
    frequency_hz: float,
    snr_db: int,
    phases: int,
    **sigma: float,
) -> list[Measured]:
    random = np.random.default_rng([effort.seed, snr_db, phases])
    turns = (
        random.uniform(size=(2, effort.groups, 1)) + np.arange(_PHASES_A_GROUP) / _PHASES_A_GROUP
    )
    start_rad, modulation_rad = 2 * np.pi * turns[..., None, None]
    ukf = paper_ukf(snr_db, phases, **sigma)
    n = round(effort.duration_s * RATE_HZ)
    for first in range(0, n, _BLOCK):
        time_s = np.arange(first, min(first + _BLOCK, n)) / RATE_HZ
        carrier_rad = 2 * np.pi * frequency_hz * time_s + start_rad + PHASES_RAD[:phases]
        swing_rad = 2 * np.pi * _MODULATION_HZ * time_s + modulation_rad
        ramp_s = np.maximum(time_s - (effort.duration_s - _RAMP_S), 0)
        waves, offsets_hz = zip(
            *(_wave(c, carrier_rad, swing_rad, ramp_s) for c in cases), strict=True
        )
        noise = noise_pu(snr_db) * random.standard_normal(carrier_rad.shape)
        samples = np.array(waves)[:, None] + np.array([noise, -noise])
        out = ukf.process(samples if phases == 3 else samples[..., 0, :])
    return [
        mean_of((last_hz - frequency_hz - offset_hz).mean(axis=(0, 2)))
        for last_hz, offset_hz in zip(out.frequency_hz[..., -1], offsets_hz, strict=True)
    ]


def _wave(
    case: str, carrier_rad: Floats, swing_rad: Floats, ramp_s: Floats
) -> tuple[Floats, Floats | float]:
    """Return a test signal, and how far its frequency ends from the carrier's."""
    match case:
        case "unbalance":
            return _UNBALANCE[: carrier_rad.shape[-2]] * np.cos(carrier_rad), 0.0
        case "harmonics":
            return np.cos(carrier_rad) + _DEPTH * np.cos(3 * carrier_rad), 0.0
        case "amplitude modulation":
            return (1 + _DEPTH * np.cos(swing_rad)) * np.cos(carrier_rad), 0.0
        case "phase modulation":
            offset_hz = -_DEPTH * _MODULATION_HZ * np.sin(swing_rad[..., 0, -1])
            return np.cos(carrier_rad + _DEPTH * np.cos(swing_rad)), offset_hz
    return np.cos(carrier_rad + np.pi * _RAMP_HZ_PER_S * ramp_s**2), _RAMP_HZ_PER_S * ramp_s[-1]


def paper_ukf(snr_db: int, phases: int, **sigma: float) -> estimators.Estimator:
    settings: dict[str, Any] = {
        "tuning": "paper",
        "phases": phases,
        "noise_pu": noise_pu(snr_db),
        **sigma,
    }
    return estimators.create("ukf", sample_rate_hz=RATE_HZ, nominal_hz=NOMINAL_HZ, **settings)
