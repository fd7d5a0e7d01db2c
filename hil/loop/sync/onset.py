"""Time for a source that plays its own sines, with no marker. It knows nothing of phase."""

import math

from drivers.interfaces import Block
from hil.loop.listen import Windows
from hil.loop.sync.marker_tracker import LONGEST_DELAY_S, SILENT, Expectation, nothing_found
from hil.loop.sync.timebase import Timebase, unmarked_timebase

_WINDOW_S = 0.05
_SETTLING_S = 0.5
_CLOCK_WANDER = 0.05  # the share of its tolerance by which a clock may move after a calibration


class OnsetTracker:
    """Time starts a little after the sines appear."""

    warnings: tuple[str, ...] = ()

    def __init__(self, expected: Expectation) -> None:
        self.timebase: Timebase | None = None
        self.trusted_from, self.done = math.inf, False
        self._expected = expected
        self._windows, self._count = Windows(round(_WINDOW_S * expected.sample_rate_hz)), 0

    def observe(self, first: int, block: Block) -> None:
        expected = self._expected
        least_rms = min(0.2 * expected.peak, 10 * SILENT * expected.full_scale)
        for samples in self._windows.cut(block.samples[expected.readback.input]):
            if self.done:
                return
            self._count += len(samples)
            now_s = self._count / expected.sample_rate_hz
            if samples.std() > least_rms:
                self.done, self.trusted_from = True, self._count
                self.timebase = self._starting_at(now_s + _SETTLING_S + expected.rig.lead_in_s)
            elif now_s > LONGEST_DELAY_S:
                raise nothing_found(expected.where, 0.0)

    def _starting_at(self, start_s: float) -> Timebase:
        """The clock ratio cannot be measured within such a run."""
        rig, ratio = self._expected.rig, self._expected.rate_ratio
        tolerance_ppm = rig.acquirer.device.clock_tolerance_ppm
        if calibration := rig.calibration:
            ratio *= 1 + calibration.clock_ratio_ppm * 1e-6
            uncertainty_ppm = (
                _CLOCK_WANDER * tolerance_ppm + calibration.clock_ratio_uncertainty_ppm
            )
        else:
            uncertainty_ppm = tolerance_ppm + rig.clock_tolerance_ppm
        return unmarked_timebase(
            start_s, ratio, 1e-6 * uncertainty_ppm, rig.acquirer.sample_rate_hz
        )
