"""Run an estimator over captures, many at once, and set its reports against the truth."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimators import Estimates, Estimator, join
from estimators.interface import Complexes, Flags, Floats, combine
from hil.checks.accuracy import ERRORS, errors_of, true_values
from hil.jobs.comply.captures import Capture, Uncertainty, with_noise
from hil.jobs.comply.points import Point
from hil.jobs.comply.suite import Suite
from hil.loop.snapshot import select
from hil.user_code import make_estimator

_BATCH_SAMPLES = 1 << 23
_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Trace:
    """The reports in the scored span of one point. Times count from the point's start."""

    point: Point
    time_s: Floats
    errors: Floats  # (3, m): the sizes of TVE, FE and RFE
    phasor: Complexes  # over the true phasor at the start of the span
    valid: Flags  # by the estimator's own word, and with every figure finite
    missing: int  # reports that were due and did not come
    on_grid: bool  # whether the tags are at k / rate
    uncertainty: Uncertainty

    @property
    def unusable(self) -> int:
        return self.missing + int(np.count_nonzero(~self.valid))


def new_estimator(spec: str, suite: Suite) -> Estimator:
    return make_estimator(
        spec,
        sample_rate_hz=suite.sample_rate_hz,
        nominal_hz=suite.nominal_hz,
        phases=suite.phases,
        report_rate_hz=suite.report_rate_hz,
    )


def estimate(estimator: Estimator, samples: Floats, suite: Suite) -> Estimates:
    """Feed `(streams, phases, n)` a second at a time, which bounds the estimator's memory."""
    streams = samples if suite.phases == 3 else samples[:, 0]
    edges = range(0, samples.shape[-1], int(suite.sample_rate_hz))
    return join(estimator.process(block) for block in np.split(streams, edges[1:], axis=-1))


def traces_of(spec: str, captures: Iterable[Capture], suite: Suite) -> Iterator[Trace]:
    """Give each capture to a new estimator. Neighbours of one length go as one batch."""
    for size, alike in itertools.groupby(captures, lambda capture: capture.samples.size):
        while batch := list(itertools.islice(alike, max(_BATCH_SAMPLES // size, 1))):
            samples = np.stack([with_noise(capture, suite) for capture in batch])
            reports = estimate(new_estimator(spec, suite), samples, suite)
            for row, capture in enumerate(batch):
                own = combine(reports.time_s, operator.itemgetter(row), reports)
                yield _trace(capture, own, suite)


def _trace(capture: Capture, reports: Estimates, suite: Suite) -> Trace:
    point = capture.point
    numbers = reports.time_s * suite.report_rate_hz
    on_grid = bool(np.all(np.abs(numbers - np.rint(numbers)) < 1e-6))
    reports = capture.refer(reports)
    tags_s = reports.time_s - capture.start_s
    first_s, last_s = point.scored_s
    scored = slice(*np.searchsorted(tags_s, [first_s - _ROUNDING_S, last_s + _ROUNDING_S]))
    true = true_values(capture.truth, capture.truth.channels[:1], reports.time_s[scored])
    signed = errors_of(select(reports, scored), true)
    errors = np.abs([np.ravel(signed[name]) for name in ERRORS])
    with np.errstate(invalid="ignore", over="ignore"):
        phasor = reports.phasor[scored] / true.phasor[0, :1]
    valid = reports.valid[scored] & np.isfinite(errors).all(axis=0)
    missing = _count_missing(tags_s, point.scored_s, suite)
    return Trace(
        point, tags_s[scored], errors, phasor, valid, missing, on_grid, capture.uncertainty
    )


def _count_missing(tags_s: Floats, span_s: tuple[float, float], suite: Suite) -> int:
    """Count the reports that the gaps lack. A tag may be a sample off its place."""
    interval_s = 1 / suite.report_rate_hz
    first_s, last_s = span_s[0] - interval_s, span_s[1] + interval_s
    gaps_s = np.diff(np.concatenate([[first_s], tags_s.clip(first_s, last_s), [last_s]]))
    slots = np.ceil((gaps_s - 1 / suite.sample_rate_hz - _ROUNDING_S) / interval_s)
    return int(np.maximum(slots - 1, 0).sum())
