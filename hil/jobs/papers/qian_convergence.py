"""Qian and Kezunovic's Tables II and IV: whether the EKF and the UKF converge, on three phases."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import estimators
from estimators.interface import Flags
from hil.jobs.papers.judging import holds, percent_of
from hil.jobs.papers.qian_bias import NOMINAL_HZ, PHASES_RAD, RATE_HZ, noise_pu
from hil.jobs.papers.result import Claim, Findings
from hil.results.document import Table

_RUNS = 100
_DURATION_S, _CONVERGED_HZ = 0.25, 0.05
_CONVERGED = f"ends within {_CONVERGED_HZ} Hz after {_DURATION_S} s"

# How far the signal's amplitude is from the filter's start of 1 pu, and the paper's EKF there.
_AMPLITUDES = {0.0: "converge", 0.5: "diverge", 0.25: "diverge", 0.1: "converge"}
# Deviations of the initial samples and frequency. The last makes P₀ the identity.
_IDENTITY_HZ = RATE_HZ / (2 * math.pi)
_SPREADS = ((1.0, 3.0), (0.01, 3.0), (1.0, 100.0), (0.01, 100.0), (1.0, _IDENTITY_HZ))


def experiments(seed: int) -> list[Callable[[], Findings]]:
    return [partial(table, seed, 40), partial(table, seed, 20), partial(across_covariances, seed)]


def table(seed: int, snr_db: int) -> Findings:
    claims = []
    for name in ("ekf", "ukf"):
        rows = zip(_AMPLITUDES.items(), _converged(seed, name, snr_db), strict=True)
        for (offset, of_ekf), converged in rows:
            published = of_ekf if name == "ekf" else "converge"
            judged = holds(bool(converged.all()), f"every run {_CONVERGED}")
            if published == "diverge":
                why_not = (
                    "Convergence is a matter of P₀, which the paper omits: see the table of P₀."
                )
                judged = holds(converged.mean() <= 0.25, "75 % of runs diverge", why_not)
            case = f"amplitude ±{100 * offset:g} %" if offset else "frequency ±1 to ±5 Hz"
            claim = Claim(
                paper="qian",
                source=f"Table {'II' if snr_db == 40 else 'IV'}, convergence at {snr_db} dB",
                case=f"{name}, {case}",
                published=published,
                unit="% converge",
                **percent_of(converged),
                **judged,
            )
            claims.append(claim)
    return Findings(tuple(claims))


def across_covariances(seed: int) -> Findings:
    rows = []
    for spread_pu, spread_hz in _SPREADS:
        for name in ("ekf", "ukf"):
            converged = _converged(seed, name, 40, spread_pu=spread_pu, spread_hz=spread_hz)
            shares = [f"{100 * share:.0f} %" for share in converged.mean(axis=1)]
            rows.append([f"{spread_pu:g} pu", f"{spread_hz:.0f} Hz", name, *shares])
    offsets = [f"±{100 * offset:g} %" if offset else "±1 to ±5 Hz" for offset in _AMPLITUDES]
    columns = ["Samples", "Frequency", "Filter", *offsets]
    note = (
        f"The share of {_RUNS} runs at 40 dB that {_CONVERGED}, by the deviations in P₀ and "
        f"by the signal's offset from the start. 1 pu with {_IDENTITY_HZ:.0f} Hz is P₀ = I."
    )
    return Findings(
        tables=(Table("Qian and Kezunovic: convergence across P₀", columns, rows, note),)
    )


def _converged(seed: int, name: str, snr_db: int, **spreads: float) -> Flags:
    """Return `(amplitudes, runs)`. Runs cover the frequencies, both signs and random phases."""
    random = np.random.default_rng([seed, snr_db])
    frequency_hz = NOMINAL_HZ + np.resize([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5], _RUNS)
    signs = np.where(np.arange(_RUNS) < _RUNS / 2, -1, 1)
    peak = 1 + np.outer(list(_AMPLITUDES), signs)
    time_s = np.arange(_DURATION_S * RATE_HZ) / RATE_HZ
    angle_rad = 2 * np.pi * (np.outer(frequency_hz, time_s) + random.uniform(size=(_RUNS, 1)))
    samples = np.cos(angle_rad[:, None] + PHASES_RAD)
    samples += noise_pu(snr_db) * random.standard_normal(samples.shape)
    settings: dict[str, Any] = {
        "tuning": "paper",
        "phases": 3,
        "noise_pu": noise_pu(snr_db),
        **spreads,
    }
    kf = estimators.create(name, sample_rate_hz=RATE_HZ, nominal_hz=NOMINAL_HZ, **settings)
    last_hz = kf.process(peak[..., None, None] * samples).frequency_hz[..., -1]
    return np.abs(last_hz - frequency_hz) < _CONVERGED_HZ
