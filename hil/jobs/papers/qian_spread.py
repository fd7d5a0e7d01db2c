"""The error of single runs of Qian and Kezunovic's UKF, which the means in their tables hide."""

import math
from functools import partial

import numpy as np

from estimators.interface import Floats
from hil.jobs.papers.judging import Measured, at_most, holds, mean_of
from hil.jobs.papers.qian_bias import PHASES_RAD, RATE_HZ, noise_pu, paper_ukf
from hil.jobs.papers.result import Claim, Findings
from hil.results.document import Plot, Series

_RUNS, _FREQUENCY_HZ, _BLOCK = 256, 59.5, 600
_PUBLISHED_HZ = 5e-7


def spread(seed: int) -> Findings:
    random = np.random.default_rng([seed, 1])
    one, three, noisy = (_errors_hz(random, *key) for key in ((40, 1), (40, 3), (20, 1)))
    n = np.arange(_BLOCK, RATE_HZ + 1, _BLOCK)
    bound_hz = RATE_HZ / (2 * np.pi) * np.sqrt(24 * noise_pu(40) ** 2 / (n * (n**2 - 1.0)))

    claim = partial(Claim, paper="qian", source="RMS error of single runs of 1 s")
    single, by_noise, by_phases = _rms(one), _ratio(noisy, one), _ratio(one, three)
    why_not = f"No estimator can: the Cramér-Rao bound is {bound_hz[-1]:.3g} Hz."
    tenfold = holds(by_noise["value"] + by_noise["interval"] >= 10, "the interval reaches 10")
    worse = holds(by_phases["value"] - by_phases["interval"] > 1, "the interval lies above 1")
    claims = (
        claim(
            case="one phase, 40 dB",
            published=f"< {_PUBLISHED_HZ:g} Hz",
            unit="Hz",
            **single,
            **at_most(_PUBLISHED_HZ, **single, why_not=why_not),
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
        series.append(Series(label, time_s, rms_hz.tolist(), "line+points"))
    title, note = "ukf at 40 dB: error of a single run", "The dashed line is Table I's figure."
    plot = Plot(title, "Time (s)", "RMS error (Hz)", series, [_PUBLISHED_HZ], log_y=True, note=note)
    return Findings(claims, plots=(plot,))


def _errors_hz(random: np.random.Generator, snr_db: int, phases: int) -> Floats:
    """Return each run's error at the end of each block of a second, on a pure sinusoid."""
    start_rad = random.uniform(0, 2 * np.pi, (_RUNS, 1, 1)) + PHASES_RAD[:phases]
    ukf, errors_hz = paper_ukf(snr_db, phases), []
    for time_s in np.arange(RATE_HZ).reshape(-1, _BLOCK) / RATE_HZ:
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
