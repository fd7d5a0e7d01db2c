"""Balaban and others. With no table to go by, each statement is judged by a criterion of ours."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import estimators
from estimators.interface import Floats
from hil.jobs.papers import as_printed
from hil.jobs.papers.judging import holds, mean_of, percent_of, shortcoming
from hil.jobs.papers.result import Claim, Findings
from hil.results.document import Plot, Series

_RATE_HZ, _NOMINAL_HZ, _RUNS = 1000, 50, 200
_NOISE_PU = 0.1  # the paper's example, for its band of 20 to 60 %
_BEFORE_HZ, _AFTER_HZ, _STEP = 49.5, 51.0, 1000
_NEAR_HZ, _QUIET_PU = 0.1, 0.001

_claim = partial(Claim, paper="balaban")


def experiments(seed: int) -> list[Callable[[], Findings]]:
    return [
        partial(experiment, seed) for experiment in (step_recovery, harmonics, covariance_decay)
    ]


def _angles(seed: int, frequency_hz: Floats) -> Floats:
    start_rad = np.random.default_rng([seed, 3]).uniform(0, 2 * np.pi, (_RUNS, 1))
    return 2 * np.pi * frequency_hz.cumsum() / _RATE_HZ + start_rad


def _noisy(seed: int, frequency_hz: Floats) -> Floats:
    noise = np.random.default_rng([seed, 4]).standard_normal((_RUNS, len(frequency_hz)))
    return np.cos(_angles(seed, frequency_hz)) + _NOISE_PU * noise


def _frequency_hz(samples: Floats, **settings: Any) -> Floats:
    settings = {"tuning": "paper"} | settings
    kf = estimators.create("reset-ekf", sample_rate_hz=_RATE_HZ, nominal_hz=_NOMINAL_HZ, **settings)
    return kf.process(samples).frequency_hz


def step_recovery(seed: int) -> Findings:
    claim = partial(_claim, source="reset and clamp, in 10 % noise")
    true_hz = np.where(np.arange(_STEP + 500) < _STEP, _BEFORE_HZ, _AFTER_HZ)
    samples = _noisy(seed, true_hz)
    reset_hz, stuck_hz = _frequency_hz(samples), _frequency_hz(samples, band_pu=None)
    printed_hz, _ = as_printed.balaban(samples[0], _RATE_HZ, _NOMINAL_HZ)
    reset, stuck = (mean_of(np.abs(hz[:, -1] - _AFTER_HZ)) for hz in (reset_hz, stuck_hz))
    last_far = [np.flatnonzero(np.abs(hz - _AFTER_HZ) > _NEAR_HZ)[-1] for hz in reset_hz]
    recovery = mean_of((np.array(last_far) + 1 - _STEP) / _RATE_HZ)
    # Once settled, only a reset can throw the estimate this far.
    thrown = percent_of(
        (np.abs(reset_hz[:, _STEP // 2 : _STEP] - _BEFORE_HZ) > _NEAR_HZ).any(axis=1)
    )
    outside = np.concatenate([_noisy(seed, np.full(500, hz)) for hz in (30.0, 70.0)])
    furthest_hz = float(np.abs(_frequency_hz(outside) - _NOMINAL_HZ).max())

    near = f"within {_NEAR_HZ} Hz"
    claims = (
        claim(
            case="error 0.5 s after a 1.5 Hz step",
            published="follows",
            unit="Hz",
            as_printed=abs(printed_hz[-1] - _AFTER_HZ),
            **reset,
            **holds(reset["value"] < _NEAR_HZ, near),
        ),
        claim(
            case="the same, with no reset",
            published="sticks",
            unit="Hz",
            **stuck,
            **holds(stuck["value"] > 0.75, "more than half of the step is left"),
        ),
        claim(
            case=f"time to stay {near}",
            published="fast",
            unit="s",
            **recovery,
            **holds(recovery["value"] < 0.25, "under 0.25 s"),
        ),
        claim(
            case="false resets in a steady 0.5 s",
            published="rare",
            unit="% of runs",
            **thrown,
            **holds(thrown["value"] < 5, "under 5 % of runs"),
        ),
        claim(
            case="furthest from 50 Hz, fed 30 and 70 Hz",
            published="10 Hz",
            value=furthest_hz,
            unit="Hz",
            **holds(furthest_hz < 10 + 1e-9, "within 40 to 60 Hz"),
        ),
    )
    time_s = (np.arange(len(true_hz)) / _RATE_HZ).tolist()
    series = [
        Series("truth", time_s, true_hz.tolist(), "truth"),
        Series("with the reset", time_s, reset_hz[0].tolist()),
        Series("with no reset", time_s, stuck_hz[0].tolist()),
    ]
    plot = Plot(
        "reset-ekf on a frequency step", "Time (s)", "Frequency (Hz)", series, y_range=(48, 53)
    )
    return Findings(claims, plots=(plot,))


def harmonics(seed: int) -> Findings:
    claim = partial(_claim, source="equation (17), with 10 % third and 5 % fifth harmonic")
    peaks, step_rad = {1: 1.0, 3: 0.1, 5: 0.05}, 2 * np.pi * _BEFORE_HZ / _RATE_HZ
    angle_rad = _angles(seed, np.full(300, _BEFORE_HZ))
    y = np.sum([peak * np.cos(m * angle_rad) for m, peak in peaks.items()], axis=0)
    residual = y[:, 2:] - 2 * np.cos(step_rad) * y[:, 1:-1] + y[:, :-2]

    def misfit(wave: Callable[[Floats], Floats]) -> float:
        terms = (
            peak * 2 * (np.cos(m * step_rad) - np.cos(step_rad)) * wave(m * angle_rad[:, 1:-1])
            for m, peak in peaks.items()
        )
        return float(np.abs(residual - sum(terms)).max())

    broken = float(np.abs(residual).max())
    # Some noise, so that the error on a pure sinusoid is a yardstick and not a rounding error.
    noise = _QUIET_PU * np.random.default_rng([seed, 5]).standard_normal(y.shape)

    def with_harmonics(tuning: str) -> Claim:
        clean, distorted = (
            mean_of(np.abs(_frequency_hz(wave + noise, tuning=tuning)[:, -1] - _BEFORE_HZ))
            for wave in (np.cos(angle_rad), y)
        )
        worse = distorted["value"] > 2 * clean["value"]
        return claim(
            case=f"error after 0.3 s in {_QUIET_PU} pu noise, {tuning} tuning",
            published="less exact",
            unit="Hz",
            **distorted,
            **shortcoming(worse, "twice the error on a pure sinusoid"),
        )

    exact = holds(misfit(np.cos) < 1e-9, "exact, once its sine is the cosine of (16)")
    claims = (
        claim(
            case="residual of the three-sample identity",
            published="not zero",
            value=broken,
            unit="pu",
            **holds(broken > 0.01, "above 0.01 pu"),
        ),
        claim(
            case="that residual, less (17)",
            published="zero",
            value=misfit(np.cos),
            unit="pu",
            as_printed=misfit(np.sin),
            **exact,
        ),
        with_harmonics("paper"),
        with_harmonics("default"),
    )
    return Findings(claims)


def covariance_decay(seed: int) -> Findings:
    claim = partial(_claim, source="stability proof, over 10 s with no reset")
    samples = _noisy(seed, np.full(10 * _RATE_HZ, _BEFORE_HZ))[0]
    _, diagonals = as_printed.balaban(samples, _RATE_HZ, _NOMINAL_HZ, corrected=True)
    shares = diagonals / diagonals[0]
    rises, left = int((np.diff(diagonals[:, 0]) > 0).sum()), float(shares[-1].max())
    claims = (
        claim(
            case="steps at which the first variance rises",
            published="none, by (29)",
            value=rises,
            unit="",
            **holds(rises == 0, "it never rises"),
        ),
        claim(
            case="largest variance left, of its start",
            published="tends to 0",
            value=left,
            unit="",
            **holds(left < 1e-3, "below 0.001"),
        ),
    )
    shown = np.unique(np.geomspace(1, len(samples), 200).astype(int))
    labels = ("2 cos ωT", "y(k-1)", "y(k-2)")
    series = [
        Series(label, shown.tolist(), shares[shown - 1, i].tolist())
        for i, label in enumerate(labels)
    ]
    title = "reset-ekf with no reset: the covariance dies away"
    plot = Plot(
        title, "Sample", "Variance, as a share of its start", series, log_x=True, log_y=True
    )
    return Findings(claims, plots=(plot,))
