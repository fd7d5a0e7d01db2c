"""Error against SNR by Monte Carlo, and the least error that any estimator could have."""

import math

import numpy as np

from hil.jobs.comply.captures import ideal_captures
from hil.jobs.comply.limits import Test
from hil.jobs.comply.points import Point
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import traces_of
from hil.records import Figure, Record
from hil.scenarios.model import Segment

SNRS_DB = (20, 30, 40, 50, 60, 70, 80)
RUN_S = 2.0
SCORED_FROM_S = 1.0
OFF_NOMINAL_HZ = 0.5


class NoiseError(Record):
    """RMS errors over the valid reports of all runs at one SNR."""

    snr_db: float
    tve_percent: Figure
    fe_hz: Figure
    rfe_hz_per_s: Figure
    valid_share: float

    def __eq__(self, other: object) -> bool:
        """Where nothing was valid the errors are NaN, which must not make two results differ."""
        return isinstance(other, NoiseError) and self.model_dump_json() == other.model_dump_json()

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def error_in_noise(spec: str, suite: Suite, snr_db: float, runs: int) -> NoiseError:
    """Run steady signals spread evenly about nominal, each with its own angle and noise."""
    suite = suite.model_copy(update={"snr_db": snr_db})
    offsets_hz = OFF_NOMINAL_HZ * ((2 * np.arange(runs) + 1) / runs - 1)
    points = [
        Point(
            Test.FREQUENCY,
            series="",
            x=frequency_hz,
            segments=(Segment(duration_s=RUN_S, frequency_hz=frequency_hz),),
            scored_s=(SCORED_FROM_S, RUN_S),
        )
        for frequency_hz in (suite.nominal_hz + offsets_hz).tolist()
    ]
    traces = list(traces_of(spec, ideal_captures(points, suite), suite))
    errors = np.hstack([trace.errors[:, trace.valid] for trace in traces])
    tve, fe, rfe = np.sqrt(np.mean(errors**2, axis=1)) if errors.size else [math.nan] * 3
    reports = sum(len(trace.valid) for trace in traces)
    return NoiseError(
        snr_db=snr_db,
        tve_percent=tve,
        fe_hz=fe,
        rfe_hz_per_s=rfe,
        valid_share=errors.shape[1] / max(reports, 1),
    )


def least_fe_hz(suite: Suite, snr_db: float, duration_s: float) -> float:
    """Return the Cramér-Rao bound on the RMS frequency error of a steady sine seen this long."""
    n, snr = duration_s * suite.sample_rate_hz, suite.phases * 10 ** (snr_db / 10)
    return suite.sample_rate_hz / (2 * math.pi) * math.sqrt(12 / (snr * n * (n**2 - 1)))


def least_tve_percent(suite: Suite, snr_db: float, duration_s: float) -> float:
    """Return the bound on the RMS TVE, which is lowest in the middle of what was seen."""
    n, snr = duration_s * suite.sample_rate_hz, suite.phases * 10 ** (snr_db / 10)
    return 100 * math.sqrt(2 / (snr * n))
