"""From raw samples to what estimators get: per unit, resampled, calibrated, and from time 0."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from drivers.channels import Channel
from estimators import Estimates
from estimators.interface import Floats
from hil.bench.calibration.response import design_equaliser
from hil.bench.limits import Stimulus
from hil.bench.under_test import UnderTest
from hil.loop.common_phase import WINDOW_S, CommonPhase
from hil.loop.readback import Readback
from hil.loop.resample import Resampler, StreamingFilter
from hil.loop.sync.interface import RUN_IN_S
from hil.loop.sync.timebase import Timebase
from hil.records import Figure, Record

_SYNC_MARGIN = 3
_HIGHEST_SHARE = 1.1  # of nominal frequency, for which an uncertainty is stated


class Uncertainty(Record):
    """What the bench itself may add to each error."""

    tve_percent: Figure  # NaN if the level that was played is not known
    fe_hz: float
    rfe_hz_per_s: float


class AlignedStream:
    """Samples stay on the acquirer's clock, as a real estimator's would. It is the estimates
    that `refer` moves onto the stimulus's time axis."""

    def __init__(
        self,
        timebase: Timebase,
        readbacks: Mapping[Channel, Readback],
        stimulus: Stimulus,
        *,
        sample_rate_hz: float,
        nominal_hz: float,
        under_test: UnderTest | None,
    ) -> None:
        self.timebase, self.under_test, self._nominal_hz = timebase, under_test, nominal_hz
        self._duration_s = duration_s = stimulus.duration_s
        each_row = list(readbacks.values())
        self._resampler = Resampler(timebase.sample_rate_hz, sample_rate_hz)
        self.sample_rate_hz = self._resampler.sample_rate_hz
        self._equaliser, self._calibration_percent = _equaliser(each_row, self.sample_rate_hz)
        self._common_phase = None
        if under_test and timebase.phase_known:
            self._common_phase = self._follow_phase(under_test, stimulus)
            timed = readbacks[under_test.timed_on]
            if under_test.reference_input is not None:
                timed = timed.model_copy(update={"input": under_test.reference_input})
            each_row.append(timed)  # for the common phase alone
        self._rows = [each.input for each in each_row]
        self._per_unit = np.array([[each.per_unit] for each in each_row])

        step = timebase.sample_rate_hz / self.sample_rate_hz
        self._first_raw = math.ceil(timebase.index(-RUN_IN_S))
        self._first_kept = math.ceil((timebase.index(0.0) - self._first_raw) / step)
        self._stop = math.ceil((timebase.index(duration_s) - self._first_raw) / step)
        self._origin = self._first_raw + self._first_kept * step  # raw index of our sample 0
        self._made = 0

    def _follow_phase(self, under_test: UnderTest, stimulus: Stimulus) -> CommonPhase:
        bounds_rad = (-math.pi, math.pi)
        if under_test.reference_input is None:
            # Any lag may be latency. A steep filter misleads the sync by over its uncertainty.
            lead_rad = _SYNC_MARGIN * self._timing_rad + under_test.source_phase_rad
            bounds_rad = (-max(lead_rad, math.pi / 2), lead_rad)
        row = stimulus.channels.index(under_test.timed_on)
        return CommonPhase(
            lambda time_s: stimulus.render(time_s)[row], self.sample_rate_hz, bounds_rad
        )

    def process(self, first: int, raw: Floats) -> Floats:
        """Take the raw block that starts at index `first`, and return `(channels, n)` per unit."""
        samples = raw[self._rows, max(0, self._first_raw - first) :] / self._per_unit
        samples = self._resampler.process(samples)
        if self._equaliser:
            samples = self._equaliser.process(samples)
        made, self._made = self._made, self._made + samples.shape[1]
        stop = max(0, self._stop - made)
        if self._common_phase:
            early = math.ceil(WINDOW_S * self.sample_rate_hz) + 1  # a window ends before time 0
            index = np.arange(samples.shape[1])[max(0, self._first_kept - early - made) : stop]
            stream_s = (made + index - self._first_kept) / self.sample_rate_hz
            self._common_phase.add(self.time_s(stream_s), samples[-1, index])
            samples = samples[:-1]
        return samples[:, max(0, self._first_kept - made) : stop]

    def time_s(self, stream_s: Floats) -> Floats:
        """Turn seconds since our first sample, by the acquirer's clock, into stimulus time."""
        return self.timebase.time_s(self._origin + stream_s * self.timebase.sample_rate_hz)

    def refer(self, estimates: Estimates) -> Estimates:
        """Express estimates of these samples by the source's clock, as the truth is.

        An acquirer under test keeps its clock's error in frequency.
        """
        time_s = self.time_s(estimates.time_s)
        rate_ratio = (
            1 / self.under_test.speed if self.under_test else self.timebase.rate_ratio(time_s)
        )
        # A phasor is measured against a cosine at nominal frequency, on each clock its own.
        rotation = np.exp(2j * np.pi * self._nominal_hz * (estimates.time_s - time_s))
        if self._common_phase:
            rotation *= np.exp(-1j * self._common_phase.at(time_s))
        with np.errstate(invalid="ignore"):
            return Estimates(
                time_s=time_s,
                frequency_hz=estimates.frequency_hz * rate_ratio,
                rocof_hz_per_s=estimates.rocof_hz_per_s * rate_ratio**2,
                phasor=estimates.phasor * rotation,
                valid=estimates.valid,
                phasor_valid=estimates.phasor_valid,
            )

    @property
    def uncertainty(self) -> Uncertainty:
        return self.uncertainty_at(_HIGHEST_SHARE * self._nominal_hz)

    def uncertainty_at(self, frequency_hz: float) -> Uncertainty:
        """An acquirer under test's grows with the frequency that was played."""
        if under_test := self.under_test:
            return Uncertainty(
                tve_percent=np.max([each.tolerance_percent for each in under_test.levels.values()]),
                fe_hz=frequency_hz * 1e-6 * under_test.clock_tolerance_ppm,
                rfe_hz_per_s=0.0,
            )
        top_hz = _HIGHEST_SHARE * self._nominal_hz
        timing_percent = 100 * self._timing_rad if self.timebase.phase_known else 0
        return Uncertainty(
            tve_percent=timing_percent + self._calibration_percent,
            fe_hz=top_hz * self.timebase.uncertainty(self._duration_s, 1),
            rfe_hz_per_s=top_hz * self.timebase.uncertainty(self._duration_s, 2),
        )

    @property
    def _timing_rad(self) -> float:
        top_hz = _HIGHEST_SHARE * self._nominal_hz
        return 2 * np.pi * top_hz * self.timebase.uncertainty(self._duration_s)


def _equaliser(
    readbacks: Sequence[Readback], sample_rate_hz: float
) -> tuple[StreamingFilter | None, float]:
    """Return the filter that undoes the calibrated responses, and the error that it may leave."""
    responses = [each.response for each in readbacks if each.response]
    if not responses:
        return None, 0.0
    taps, centres, misfits = zip(
        *(design_equaliser(response, sample_rate_hz) for response in responses), strict=True
    )
    percent = max(misfits) + max(response.uncertainty_percent for response in responses)
    return StreamingFilter(np.array(taps), centres[0]), percent
