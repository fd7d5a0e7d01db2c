"""Checking the acquirer's clock against an outside one, with nothing playing."""

import time
from collections.abc import Iterator

import numpy as np

from drivers.errors import BenchError, DropoutError
from drivers.interfaces import Acquirer
from estimators.interface import Floats
from hil.loop.listen import listen
from hil.loop.sync.timebase import COVERAGE

_START_UP_S = 1.0  # while buffers fill
_SPANS = 8
_LEAST_PULSE = 0.05  # of full scale
_WORST_ERROR = 0.01


def error_against_host(acquirer: Acquirer, duration_s: float) -> tuple[float, float]:
    """Return how fast the acquirer runs against this computer, and the uncertainty, in ppm."""
    arrivals = [(end, time.perf_counter()) for end, _ in _after_start_up(acquirer, duration_s)]
    acquirer_s = np.array([end for end, _ in arrivals]) / acquirer.sample_rate_hz
    late_s = np.array([at_s for _, at_s in arrivals]) - acquirer_s
    # A block can only be late, so the least late of each span shows the clocks best.
    spans = np.array_split(np.arange(len(late_s)), _SPANS)
    best = [each[late_s[each].argmin()] for each in spans if len(each)]
    slope, sigma = _slope(acquirer_s[best], late_s[best])
    # Eight points pin their own scatter down poorly, hence the wider coverage.
    return (1 / (1 + slope) - 1) * 1e6, 5 * sigma * 1e6


def error_against_pps(acquirer: Acquirer, duration_s: float, row: int) -> tuple[float, float]:
    """Return how fast the acquirer runs against 1 PPS on an input, and the uncertainty, in ppm."""
    rate_hz = acquirer.sample_rate_hz
    levels = np.concatenate([samples[row] for _, samples in _after_start_up(acquirer, duration_s)])
    edges_s = _rising_edges(levels, rate_hz, _LEAST_PULSE * acquirer.device.full_scale) / rate_hz
    if len(edges_s) < max(3, duration_s - 2) or np.abs(np.diff(edges_s) - 1).max() > _WORST_ERROR:
        raise BenchError(
            f"Input {row + 1} of {acquirer.device.name} had {len(edges_s)} pulses in "
            f"{duration_s:g} s, not one a second. Check its cable, and that the receiver is locked."
        )
    slope, sigma = _slope(np.arange(len(edges_s), dtype=float), edges_s)
    # An edge sharper than a sample is placed only to within one, however regular it looks.
    one_sample = 1 / rate_hz / (len(edges_s) - 1)
    return (slope - 1) * 1e6, (COVERAGE * sigma + one_sample) * 1e6


def _after_start_up(acquirer: Acquirer, duration_s: float) -> Iterator[tuple[int, Floats]]:
    """Yield each block after start-up, with the index at which it ends."""
    start = _START_UP_S * acquirer.sample_rate_hz
    acquirer.start()
    try:
        for first, block in listen(acquirer):
            end = first + block.samples.shape[1]
            if end > start and block.dropouts:
                raise DropoutError(
                    f"Dropout: {acquirer.device.name} lost samples during the clock check. Close "
                    "other programs, and run it again."
                )
            if end > max(start, first):
                yield end, block.samples.astype(np.float32)
            if end >= start + duration_s * acquirer.sample_rate_hz:
                return
    finally:
        acquirer.stop()


def _rising_edges(levels: Floats, rate_hz: float, least_rise: float) -> Floats:
    """Place each pulse's front by its steepest rise, which AC coupling does not move."""
    rises = np.diff(levels)
    steep = np.flatnonzero(rises > max(0.35 * rises.max(), least_rise / 2))
    fronts = steep[np.diff(steep, prepend=-rate_hz) > 0.5 * rate_hz]
    around = fronts[(fronts > 2) & (fronts < len(rises) - 4), None] + np.arange(-2, 4)
    weights = np.maximum(rises[around], 0).astype(float)
    return (around * weights).sum(axis=1) / weights.sum(axis=1)


def _slope(x: Floats, y: Floats) -> tuple[float, float]:
    (slope, _), covariance = np.polyfit(x - x[0], y - y[0], 1, cov=True)
    return float(slope), float(np.sqrt(covariance[0, 0]))
