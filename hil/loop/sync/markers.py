"""Sync by markers: chirps on one channel, in the silence before and after the stimulus."""

import math
from collections.abc import Mapping

import numpy as np

from drivers.channels import Channel
from drivers.interfaces import Accepted, Floats
from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.readback import Readback, timing_channel
from hil.loop.sync import chirp
from hil.loop.sync.interface import RUN_IN_S, Tracker
from hil.loop.sync.marker_tracker import Expectation, MarkerTracker
from hil.loop.sync.onset import OnsetTracker
from hil.scenarios.piece import CREST

_SILENCE_S = 0.25
_GAP_S = 0.25


class Markers:
    bandwidth_hz = chirp.TOP_HZ

    def __init__(self, rig: Rig, stimulus: Stimulus, level_pu: float) -> None:
        self._rig, self._channel = rig, timing_channel(rig.bench, stimulus)
        self._row = stimulus.channels.index(self._channel)
        rating = rig.bench.wiring[self._channel].continuous_rms or math.inf
        self._peak_pu = min(
            stimulus.peaks_pu[self._row], CREST * min(level_pu, rating / stimulus.bases[self._row])
        )
        self._offsets_s = _offsets_s(stimulus.duration_s, rig.one_clock)
        self._duration_s = stimulus.duration_s
        self.lead_s = _SILENCE_S + chirp.DURATION_S / 2 + self._offsets_s[-1] + rig.lead_in_s
        self.tail_s = rig.lead_out_s + self._offsets_s[-1] + 0.6 * chirp.DURATION_S

    def add_signal(self, wave_pu: Floats, time_s: Floats) -> None:
        for middle_s in self._middles_s:
            ends_s = middle_s + np.array([-0.5, 0.5]) * chirp.DURATION_S
            span = slice(*np.searchsorted(time_s, ends_s))
            if span.stop > span.start:
                wave_pu[self._row, span] = self._peak_pu * chirp.render(time_s[span] - middle_s)

    def confirm(self, at_s: float) -> float:
        """The closing markers confirm the whole play."""
        return at_s

    def track(
        self, readbacks: Mapping[Channel, Readback], accepted: Accepted, rate_ratio: float
    ) -> Tracker:
        readback = readbacks[self._channel]
        peak = self._peak_pu * readback.per_unit
        expected = Expectation(self._rig, readback, peak, self._middles_s, self.lead_s, rate_ratio)
        if accepted.sines is not None:
            return OnsetTracker(expected)
        return MarkerTracker(expected)

    @property
    def _middles_s(self) -> tuple[float, ...]:
        opening_s = (-self._rig.lead_in_s - each for each in reversed(self._offsets_s))
        closing_s = (self._duration_s + self._rig.lead_out_s + each for each in self._offsets_s)
        return (*opening_s, *filter(math.isfinite, closing_s))


def _offsets_s(duration_s: float, one_clock: bool) -> list[float]:
    """Return how far from each end of the stimulus the markers lie.

    One at each end shows that nothing slipped. Two at each end also give the clock ratio there,
    and so its drift; the longer the run, the further apart they need to be.
    """
    clear_s = RUN_IN_S + _GAP_S + chirp.DURATION_S / 2
    apart_s = min(max(duration_s / 30, 0.45), 5.0) if math.isfinite(duration_s) else 0.45
    return [clear_s] if one_clock else [clear_s, clear_s + apart_s]
