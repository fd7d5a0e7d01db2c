"""Qian and Kezunovic's Tables I, III and V: the UKF's bias in frequency.

Bias is the last estimate less the true frequency at that instant, averaged over noise, starting
phase and the phase of any modulation. One run's error is far above the published 5e-7 Hz, so runs
come in groups that cancel most of it: evenly spaced phases, each with a noise and its negative.
Groups are independent, and their means give the confidence interval.

The paper gives no run length, and most of these biases fade as a run goes on. So the runs are read
after a few fixed lengths, and a claim is settled once it holds at two in a row.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import estimators
from estimators.interface import Floats
from hil.jobs.papers.judging import Judged, Measured, mean_of, within
from hil.jobs.papers.result import Claim, Findings, Verdict
from hil.results.document import Plot, Series

RATE_HZ, NOMINAL_HZ = 6000, 60
PHASES_RAD = np.array([[0.0], [-2 * np.pi / 3], [2 * np.pi / 3]])

_CASES = ("unbalance", "harmonics", "amplitude modulation", "phase modulation", "ramp")
_MODULATION_HZ, _DEPTH, _RAMP_HZ_PER_S, _RAMP_S = 2.0, 0.1, 1.0, 1.0
_UNBALANCE = np.array([[1.0], [0.9], [1.1]])
_PHASES_A_GROUP = 5
_BLOCK = 600
_LENGTHS_S = (2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 16.0, 20.0, 30.0, 45.0, 70.0, 75.0)
_LONG_S = 30.0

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
TOO_SHORT = "The paper gives no run length, and this error fades as a run goes on. Omit --quick."

# A bias, by the length of the runs.
History = dict[float, Measured]


@dataclass(frozen=True)
class Effort:
    duration_s: float  # at most
    groups: int
    seed: int
    least_s: float = 0.0

    @property
    def lengths_s(self) -> list[float]:
        return [*(s for s in _LENGTHS_S if s < self.duration_s), self.duration_s]


def noise_pu(snr_db: float) -> float:
    """Equation (15), for a peak of 1."""
    return 10 ** (-snr_db / 20) / math.sqrt(2)


def experiments(seed: int, *, quick: bool, long: bool) -> list[Callable[[], Findings]]:
    effort = Effort(_LENGTHS_S[0 if quick else -1], 6, seed, least_s=_LONG_S if long else 0)
    tables = [partial(bias_table, effort, *key) for key in _PUBLISHED_HZ]
    rows = [partial(sigma_row, effort, key, snr) for key in _SIGMA_POINTS_HZ for snr in (20, 40)]
    return [*tables, *rows]


def bias_table(effort: Effort, snr_db: int, phases: int) -> Findings:
    *bounds, ramp_bound = _PUBLISHED_HZ[snr_db, phases]
    histories = _follow(effort, bounds, _biases(effort, _CASES[:-1], 59.5, snr_db, phases))
    # No length helps the ramp, so it has the shortest.
    ramp_s, (ramp,) = next(_biases(effort, _CASES[-1:], 59.5, snr_db, phases))
    verdicts = [_judged(effort, *each) for each in zip(bounds, histories, strict=True)]
    verdicts.append(within(ramp_bound, **ramp, why_not=_CANNOT_RAMP))

    on = "one phase" if phases == 1 else "three phases"
    rows = zip(_CASES, [*histories, {ramp_s: ramp}], [*bounds, ramp_bound], verdicts, strict=True)
    claims = (
        Claim(
            paper="qian",
            source=f"Table {'I' if snr_db == 40 else 'III'}, bias at {snr_db} dB",
            case=f"{case}, {on}",
            published=f"< {bound:g} Hz",
            unit="Hz",
            run_s=max(history),
            **history[max(history)],
            **judged,
        )
        for case, history, bound, judged in rows
    )
    series = [
        Series(case, list(history), [_reach(bias) for bias in history.values()], "line+points")
        for case, history in zip(_CASES, histories, strict=False)
    ]
    plot = Plot(
        f"ukf at {snr_db} dB on {on}: the bias fades as a run goes on",
        "Length of the runs (s)",
        "Size of the bias, with its interval (Hz)",
        series,
        limits=sorted(set(bounds)),
        log_y=True,
        note="The dashed lines are the paper's figures.",
    )
    return Findings(tuple(claims), plots=(plot,))


def sigma_row(effort: Effort, sigma_points: tuple[float, int, int], snr_db: int) -> Findings:
    """The ramp is left out, since it would be the worst case of every row."""
    alpha, beta, kappa = sigma_points

    def worst(effort: Effort, kappa: float) -> Iterator[tuple[float, list[Measured]]]:
        sigma = {"alpha": alpha, "beta": beta, "kappa": kappa}
        for run_s, biases in _biases(effort, _CASES[:-1], 60.5, snr_db, 3, **sigma):
            yield run_s, [max(biases, key=_reach)]

    bound = _SIGMA_POINTS_HZ[sigma_points][snr_db]
    (history,) = _follow(effort, [bound], worst(effort, kappa))
    run_s, printed = max(history), None
    if sigma_points == (0.1, 2, 0):
        # The printed λ lacks its "- n", which is the same as adding n / α² to κ.
        *_, (_, (bias,)) = worst(replace(effort, duration_s=run_s), kappa + 3 / alpha**2)
        printed = bias["value"]
    claim = Claim(
        paper="qian",
        source="Table V, worst bias but for the ramp",
        case=f"α = {alpha:g}, β = {beta}, κ = {kappa}, {snr_db} dB",
        published=f"{bound:g} Hz",
        unit="Hz",
        as_printed=printed,
        run_s=run_s,
        **history[run_s],
        **_judged(effort, bound, history),
    )
    return Findings((claim,))


def _reach(bias: Measured) -> float:
    return abs(bias["value"]) + bias["interval"]


def _follow(
    effort: Effort, bounds: list[float], runs: Iterator[tuple[float, list[Measured]]]
) -> list[History]:
    """Let the runs go on until each bias has been within its bound twice in a row."""
    histories: list[History] = [{} for _ in bounds]
    open_claims = set(range(len(bounds)))
    for run_s, biases in runs:
        for index in sorted(open_claims):
            histories[index][run_s] = biases[index]
            latest = [_reach(bias) <= bounds[index] for bias in histories[index].values()][-2:]
            if run_s >= effort.least_s and latest == [True, True]:
                open_claims.remove(index)
        if not open_claims:
            break
    return histories


def _judged(effort: Effort, bound: float, history: History) -> Judged:
    judged = within(bound, **history[max(history)])
    if judged["verdict"] is Verdict.NOT_REPRODUCED and effort.duration_s < _LENGTHS_S[-1]:
        return {"verdict": Verdict.TOO_SHORT, "reason": TOO_SHORT}
    return judged


def _biases(
    effort: Effort,
    cases: tuple[str, ...],
    frequency_hz: float,
    snr_db: int,
    phases: int,
    **sigma: float,
) -> Iterator[tuple[float, list[Measured]]]:
    """Yield each of the effort's lengths as the runs reach it, with the bias of each case."""
    random = np.random.default_rng([effort.seed, snr_db, phases])
    turns = (
        random.uniform(size=(2, effort.groups, 1)) + np.arange(_PHASES_A_GROUP) / _PHASES_A_GROUP
    )
    start_rad, modulation_rad = 2 * np.pi * turns[..., None, None]
    ukf, done = paper_ukf(snr_db, phases, **sigma), 0
    for run_s in effort.lengths_s:
        n = round(run_s * RATE_HZ)
        for first in range(done, n, _BLOCK):
            time_s = np.arange(first, min(first + _BLOCK, n)) / RATE_HZ
            carrier_rad = 2 * np.pi * frequency_hz * time_s + start_rad + PHASES_RAD[:phases]
            swing_rad = 2 * np.pi * _MODULATION_HZ * time_s + modulation_rad
            ramp_s = np.maximum(time_s - (effort.lengths_s[0] - _RAMP_S), 0)
            waves, offsets_hz = zip(
                *(_wave(c, carrier_rad, swing_rad, ramp_s) for c in cases), strict=True
            )
            noise = noise_pu(snr_db) * random.standard_normal(carrier_rad.shape)
            samples = np.array(waves)[:, None] + np.array([noise, -noise])
            out = ukf.process(samples if phases == 3 else samples[..., 0, :])
        done, ends = n, zip(out.frequency_hz[..., -1], offsets_hz, strict=True)
        yield run_s, [mean_of((hz - frequency_hz - off).mean(axis=(0, 2))) for hz, off in ends]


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
