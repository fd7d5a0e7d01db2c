"""The error of single runs of Qian and Kezunovic's UKF, which the means in their tables hide."""

import math
from functools import partial

import numpy as np

from estimators.interface import Floats
from hil.jobs.papers.judging import Measured, holds, mean_of, within
from hil.jobs.papers.qian_bias import PHASES_RAD, RATE_HZ, TOO_SHORT, noise_pu, paper_ukf
from hil.jobs.papers.result import Claim, Findings, Verdict
from hil.results.document import Plot, Series

_RUNS, _FREQUENCY_HZ, _BLOCK = 256, 59.5, 600
_PUBLISHED_HZ = 5e-7
ENOUGH_S = 32  # The Cramér-Rao bound falls to the published figure at 27 s.


def spread(seed: int, duration_s: int = 1) -> Findings:
    random = np.random.default_rng([seed, 1])
    one = _errors_hz(random, 40, 1, duration_s)
    three, noisy = _errors_hz(random, 40, 3, 1), _errors_hz(random, 20, 1, 1)
    n = np.arange(_BLOCK, duration_s * RATE_HZ + 1, _BLOCK)
    bound_hz = RATE_HZ / (2 * np.pi) * np.sqrt(24 * noise_pu(40) ** 2 / (n * (n**2 - 1.0)))

    claim = partial(
        Claim, paper="qian", source="Figure 1's signal, RMS error of single runs", run_s=1
    )
    single, after_1_s = _rms(one), one[:, : three.shape[1]]
    by_noise, by_phases = _ratio(noisy, after_1_s), _ratio(after_1_s, three)
    judged = within(_PUBLISHED_HZ, **single)
    if bound_hz[-1] > _PUBLISHED_HZ:
        reason = f"No estimator can yet: the Cramér-Rao bound is {bound_hz[-1]:.3g} Hz. {TOO_SHORT}"
        judged = {"verdict": Verdict.TOO_SHORT, "reason": reason}
    tenfold = holds(by_noise["value"] + by_noise["interval"] >= 10, "the interval reaches 10")
    worse = holds(by_phases["value"] - by_phases["interval"] > 1, "the interval lies above 1")
    claims = (
        claim(
            case="one phase, 40 dB",
            published=f"< {_PUBLISHED_HZ:g} Hz",
            unit="Hz",
            run_s=duration_s,
            **single,
            **judged,
        ),
        claim(
            case="20 dB against 40 dB", published="10 times", unit="times", **by_noise, **tenfold
        ),
        claim(
            case="one phase against three", published="worse", unit="times", **by_phases, **worse
        ),
    )

    time_s = (n / RATE_HZ).tolist()
    series = [Series("Cramér-Rao bound, one phase", time_s, bound_hz.tolist(), "truth")]
    for label, errors_hz in (("one phase", one), ("three phases", three)):
        rms_hz = np.sqrt(np.mean(errors_hz**2, axis=0))
        series.append(Series(label, time_s[: len(rms_hz)], rms_hz.tolist()))
    title, note = "ukf at 40 dB: error of a single run", "The dashed line is Table I's figure."
    axes = "Time (s)", "RMS error (Hz)"
    plot = Plot(title, *axes, series, [_PUBLISHED_HZ], log_x=True, log_y=True, note=note)
    return Findings(claims, plots=(_waveforms(random), plot))


def _waveforms(random: np.random.Generator) -> Plot:
    time_s = np.arange(200) / RATE_HZ
    wave, x = np.cos(2 * np.pi * _FREQUENCY_HZ * time_s), time_s.tolist()
    series = [Series("noiseless", x, wave.tolist(), "truth")]
    for snr_db in (20, 40):
        noisy = wave + noise_pu(snr_db) * random.standard_normal(wave.shape)
        series.append(Series(f"{snr_db} dB", x, noisy.tolist()))
    return Plot("Qian's Figure 1: the test waveforms", "Time (s)", "Sample (pu)", series)


def _errors_hz(random: np.random.Generator, snr_db: int, phases: int, duration_s: int) -> Floats:
    """Return each run's error at the end of each block, on a pure sinusoid."""
    start_rad = random.uniform(0, 2 * np.pi, (_RUNS, 1, 1)) + PHASES_RAD[:phases]
    ukf, errors_hz = paper_ukf(snr_db, phases), []
    for time_s in np.arange(duration_s * RATE_HZ).reshape(-1, _BLOCK) / RATE_HZ:
        samples = np.cos(2 * np.pi * _FREQUENCY_HZ * time_s + start_rad)
        samples += noise_pu(snr_db) * random.standard_normal(samples.shape)
        out = ukf.process(samples if phases == 3 else samples[:, 0])
        errors_hz.append(out.frequency_hz[:, -1] - _FREQUENCY_HZ)
    return np.transpose(errors_hz)


def _rms(errors_hz: Floats) -> Measured:
    square = mean_of(errors_hz[:, -1] ** 2)
    rms = math.sqrt(square["value"])
    return {"value": rms, "interval": square["interval"] / (2 * rms)}


def _ratio(above_hz: Floats, below_hz: Floats) -> Measured:
    above, below = _rms(above_hz), _rms(below_hz)
    ratio = above["value"] / below["value"]
    share = math.hypot(above["interval"] / above["value"], below["interval"] / below["value"])
    return {"value": ratio, "interval": ratio * share}
