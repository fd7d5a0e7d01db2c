"""Sync for a source that stamps its own samples. Each one's number is its time."""

import math
from collections.abc import Mapping

import numpy as np

from drivers.channels import Channel
from drivers.errors import DropoutError
from drivers.interfaces import Accepted, Block, Floats
from drivers.unclocked import Paced
from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.readback import Readback
from hil.loop.sync.interface import Tracker
from hil.loop.sync.timebase import Timebase


class Stamped:
    bandwidth_hz = 0.0

    def __init__(self, rig: Rig, stimulus: Stimulus, level_pu: float) -> None:
        self._rig, self._duration_s = rig, stimulus.duration_s
        self.lead_s, self.tail_s = rig.run_in_s, rig.run_out_s

    def add_signal(self, wave_pu: Floats, time_s: Floats) -> None:
        """It needs none."""

    def confirm(self, at_s: float) -> float:
        return at_s

    def track(
        self, readbacks: Mapping[Channel, Readback], accepted: Accepted, rate_ratio: float
    ) -> Tracker:
        is_endless = math.isinf(self._duration_s)
        timebase = Timebase(
            sample_rate_hz=self._rig.acquirer.sample_rate_hz,
            coefficients=(self.lead_s * rate_ratio, rate_ratio, 0.0, 0.0),
            covariance=np.zeros((4, 4)).tolist(),
            span_s=(0.0, 0.0),
            provisional=False,
        )
        # Whoever steers an endless stimulus knows which of its parts a stall matters to.
        return _Tracker(self._rig, timebase, -math.inf if is_endless else self._duration_s)


class _Tracker:
    trusted_from, done = 0.0, True

    def __init__(self, rig: Rig, timebase: Timebase, watched_s: float) -> None:
        self._rig, self.timebase = rig, timebase
        self._span_s = (rig.run_in_s, rig.run_in_s + watched_s)
        self.warnings: tuple[str, ...] = ()

    def observe(self, first: int, block: Block) -> None:
        acquirer, (start_s, end_s) = self._rig.acquirer, self._span_s
        from_s, to_s = (first + np.array([0, block.samples.shape[1]])) / acquirer.sample_rate_hz
        if self.warnings or to_s < start_s or from_s > end_s or not isinstance(acquirer, Paced):
            return
        if lapse := acquirer.lapse(from_s, to_s):
            if self._rig.meter:  # which would be blamed for it
                raise DropoutError(f"Dropout: {lapse}")
            self.warnings = (f"The device may have seen a gap. {lapse}",)
