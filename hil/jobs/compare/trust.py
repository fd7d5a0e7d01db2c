"""Whether an estimator's `valid` can be trusted through a disturbance, and what that costs.

Both are counted: the time for which it is wrong but says valid, and the time that it withholds.
"""

import math
import zlib

import numpy as np

from estimators.interface import Flags, Floats
from hil.jobs.compare.disturbances import DISTURBANCES, LOCK_ON_S, RUN_S, Draws
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import estimate, new_estimator
from hil.records import Figure, Record

SNR_DB = 70
# Played after the scored span, so that a slow estimator reports on all of it.
_RUN_ON_S = 0.6
# No phasor is right this near to a step. P class allows two cycles in all.
_STEP_CYCLES = 1
# A window that is centred on its report sees a change of frequency this early.
_FORESIGHT_CYCLES = 2


class Trust(Record):
    """Times are means over the runs. Errors are the largest among the valid reports."""

    signal: str
    met: bool  # nothing wrong was valid, and no run withheld more than the signal allows
    wrong_reports: int  # in all the runs
    wrong_s: float
    withheld_s: float  # invalid, not finite or missing
    fe_hz: Figure
    rfe_hz_per_s: Figure


def trust_through(spec: str, suite: Suite, signal: str, runs: int) -> Trust:
    disturbance, cycle_s = DISTURBANCES[signal], 1 / suite.nominal_hz
    random = np.random.default_rng([suite.seed, zlib.crc32(signal.encode())])
    draws = Draws(random, runs, suite.nominal_hz, suite.sample_rate_hz)
    disturbance.add_to(draws)
    instants_s = np.arange((RUN_S + _RUN_ON_S) * suite.sample_rate_hz) / suite.sample_rate_hz
    samples = draws.samples(instants_s, suite.phases)
    samples += 10 ** (-SNR_DB / 20) * random.standard_normal(samples.shape)
    out = estimate(new_estimator(spec, suite), samples, suite)

    phasor, frequency_hz, rocof = draws.truth(out.time_s)
    with np.errstate(invalid="ignore", over="ignore"):
        tve_percent = 100 * np.abs(out.phasor / phasor - 1)
        fe_hz, rfe = np.abs(out.frequency_hz - frequency_hz), np.abs(out.rocof_hz_per_s - rocof)
    valid = out.valid & np.isfinite(fe_hz + rfe)
    vouched = (out.phasor_valid if disturbance.phasor_alone else valid) & np.isfinite(tve_percent)
    vouched &= (out.time_s >= LOCK_ON_S) & (out.time_s < RUN_S)

    judged = vouched & valid
    if disturbance.following_s:
        since_s = out.time_s - draws.at_s
        judged &= (since_s < -_FORESIGHT_CYCLES * cycle_s) | (since_s >= disturbance.following_s)
    wrong = vouched & (tve_percent > disturbance.tve_percent)
    for at_s, _, _ in draws.steps:
        wrong &= np.abs(out.time_s - at_s) > _STEP_CYCLES * cycle_s
    wrong |= judged & ((fe_hz > disturbance.fe_hz) | (rfe > disturbance.rfe_hz_per_s))

    # A report stands for one interval at most, so that those which never come count as withheld.
    interval_s = 1 / suite.report_rate_hz
    spans_s = np.minimum(np.diff(out.time_s, append=math.inf), interval_s)
    withheld_s = np.maximum(RUN_S - LOCK_ON_S - vouched @ spans_s, 0).round(9)
    allowed_s = interval_s * np.ceil(disturbance.withheld_cycles * cycle_s / interval_s - 1e-9)
    return Trust(
        signal=signal,
        met=not wrong.any() and bool(withheld_s.max() <= allowed_s + interval_s / 2),
        wrong_reports=np.count_nonzero(wrong),
        wrong_s=(wrong @ spans_s).mean(),
        withheld_s=withheld_s.mean(),
        fe_hz=_largest(fe_hz, judged),
        rfe_hz_per_s=_largest(rfe, judged),
    )


def _largest(errors: Floats, where: Flags) -> float:
    return float(errors[where].max()) if where.any() else math.nan
