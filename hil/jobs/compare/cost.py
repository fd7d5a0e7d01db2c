"""What an estimator costs to run, on this machine."""

import time

import numpy as np

from hil.jobs.comply.limits import Test
from hil.jobs.comply.suite import Suite
from hil.jobs.comply.traces import new_estimator
from hil.scenarios.model import Scenario, Segment
from hil.scenarios.truth import Truth

BLOCK_S = 0.1
_LOCK_ON_BLOCKS = 5
_LEAST_CPU_S = 0.2  # a dozen ticks of Windows' process clock


def core_share(spec: str, suite: Suite) -> float:
    """Return the CPU time for each second of one steady stream, fed in blocks as it is live."""
    # A whole number of cycles in a block, so that the same block can be fed again and again.
    n = round(BLOCK_S * suite.sample_rate_hz)
    cycles = round(BLOCK_S * suite.nominal_hz)
    segment = Segment(duration_s=BLOCK_S, frequency_hz=cycles * suite.sample_rate_hz / n)
    channels = suite.channels(Test.FREQUENCY)
    truth = Truth(Scenario(segment=(segment,), channels=channels, nominal_hz=suite.nominal_hz))
    wave = truth.render(np.arange(n) / suite.sample_rate_hz)
    block = wave if suite.phases == 3 else wave[0]

    estimator = new_estimator(spec, suite)
    for _ in range(_LOCK_ON_BLOCKS):
        estimator.process(block)
    start_s, blocks = time.process_time(), 0
    while (used_s := time.process_time() - start_s) < _LEAST_CPU_S:
        estimator.process(block)
        blocks += 1
    return used_s / (blocks * n / suite.sample_rate_hz)
