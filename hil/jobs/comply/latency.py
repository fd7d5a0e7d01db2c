"""Reporting latency, measured by holding back samples until each report comes out."""

import math

import numpy as np

from hil.jobs.comply.limits import Test
from hil.jobs.comply.points import BELOW_NOMINAL_HZ, LATENCY_REPORTS, QUICK_LATENCY_REPORTS
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import new_estimator
from hil.scenarios.model import Scenario, Segment
from hil.scenarios.truth import Truth

LONGEST_LATENCY_S = 2.0  # beyond every limit; the wait for a report ends here
_LOCK_ON_S = 1.0


def measure_latency_s(spec: str, suite: Suite) -> float:
    """Return the longest time from a report's tag to the sample that released it.

    Only the longest matters, so samples go in one at a time only while a report is later than
    any before it. If reports stop coming, it is infinite.
    """
    rate_hz, interval_s = suite.sample_rate_hz, 1 / suite.report_rate_hz
    stream = _Stream(spec, suite)
    stream.feed_until(_LOCK_ON_S)
    longest_s = -math.inf
    for _ in range(QUICK_LATENCY_REPORTS if suite.quick else LATENCY_REPORTS):
        due_s = max(stream.latest_tag_s, 0) + interval_s
        if longest_s > -math.inf:
            stream.feed_until(due_s + longest_s)
        while stream.latest_tag_s < due_s - 0.5 / rate_hz:
            if stream.now_s > due_s + LONGEST_LATENCY_S:
                return math.inf
            if (oldest_tag_s := stream.feed_until(stream.now_s + 1 / rate_hz)) is not None:
                longest_s = max(longest_s, stream.now_s - oldest_tag_s)
    return longest_s if longest_s > -math.inf else math.inf


class _Stream:
    """A steady signal on its way into an estimator."""

    def __init__(self, spec: str, suite: Suite) -> None:
        self._estimator = new_estimator(spec, suite)
        segment = Segment(duration_s=1, frequency_hz=suite.nominal_hz - BELOW_NOMINAL_HZ)
        channels = suite.channels(Test.LATENCY)
        scenario = Scenario(segment=(segment,), channels=channels, nominal_hz=suite.nominal_hz)
        self._truth = Truth(scenario)
        self._rate_hz = suite.sample_rate_hz
        self._count = 0
        self.latest_tag_s = -math.inf

    @property
    def now_s(self) -> float:
        """The instant of the last sample fed."""
        return (self._count - 1) / self._rate_hz

    def feed_until(self, time_s: float) -> float | None:
        """Feed the samples up to this instant, and return the oldest tag that came out."""
        stop = math.floor(time_s * self._rate_hz + 1e-6) + 1
        if stop <= self._count:
            return None
        samples = self._truth.render(np.arange(self._count, stop) / self._rate_hz)
        self._count = stop
        tags_s = self._estimator.process(samples if len(samples) == 3 else samples[0]).time_s
        if not len(tags_s):
            return None
        self.latest_tag_s = float(tags_s[-1])
        return float(tags_s[0])
