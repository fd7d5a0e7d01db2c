"""From raw samples to what estimators get: per unit, resampled, calibrated, and from time 0."""

import math
from collections.abc import Sequence

import numpy as np

from estimators import Estimates
from estimators.interface import Floats
from hil.bench.calibration.response import design_equaliser
from hil.loop.readback import Readback
from hil.loop.resample import Resampler, StreamingFilter
from hil.loop.sync.interface import RUN_IN_S
from hil.loop.sync.timebase import Timebase
from hil.records import Record


class Uncertainty(Record):
    """What the bench itself may add to each error."""

    tve_percent: float
    fe_hz: float
    rfe_hz_per_s: float


class AlignedStream:
    """Samples stay on the acquirer's clock, as a real estimator's would. It is the estimates
    that `refer` moves onto the stimulus's time axis."""

    def __init__(
        self,
        timebase: Timebase,
        readbacks: Sequence[Readback],
        *,
        sample_rate_hz: float,
        nominal_hz: float,
        duration_s: float,
        suspect_clock_ppm: float,
    ) -> None:
        self._suspect_hz = suspect_clock_ppm * 1e-6 * nominal_hz
        self.timebase, self._nominal_hz, self._duration_s = timebase, nominal_hz, duration_s
        self._rows = [each.input for each in readbacks]
        self._per_unit = np.array([[each.per_unit] for each in readbacks])
        self._resampler = Resampler(timebase.sample_rate_hz, sample_rate_hz)
        self.sample_rate_hz = self._resampler.sample_rate_hz
        self._equaliser, self._calibration_percent = _equaliser(readbacks, self.sample_rate_hz)

        step = timebase.sample_rate_hz / self.sample_rate_hz
        self._first_raw = math.ceil(timebase.index(-RUN_IN_S))
        self._first_kept = math.ceil((timebase.index(0.0) - self._first_raw) / step)
        self._stop = math.ceil((timebase.index(duration_s) - self._first_raw) / step)
        self._origin = self._first_raw + self._first_kept * step  # raw index of our sample 0
        self._made = 0

    def process(self, first: int, raw: Floats) -> Floats:
        """Take the raw block that starts at index `first`, and return `(channels, n)` per unit."""
        samples = raw[self._rows, max(0, self._first_raw - first) :] / self._per_unit
        samples = self._resampler.process(samples)
        if self._equaliser:
            samples = self._equaliser.process(samples)
        made, self._made = self._made, self._made + samples.shape[1]
        return samples[:, max(0, self._first_kept - made) : max(0, self._stop - made)]

    def time_s(self, stream_s: Floats) -> Floats:
        """Turn seconds since our first sample, by the acquirer's clock, into stimulus time."""
        return self.timebase.time_s(self._origin + stream_s * self.timebase.sample_rate_hz)

    def refer(self, estimates: Estimates) -> Estimates:
        """Express estimates of these samples by the source's clock, as the truth is."""
        time_s = self.time_s(estimates.time_s)
        rate_ratio = self.timebase.rate_ratio(time_s)
        # A phasor is measured against a cosine at nominal frequency, on each clock its own.
        rotation = np.exp(2j * np.pi * self._nominal_hz * (estimates.time_s - time_s))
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
        top_hz = 1.1 * self._nominal_hz
        timing_s, ratio, drift = (self.timebase.uncertainty(self._duration_s, k) for k in range(3))
        timing_percent = 100 * 2 * np.pi * top_hz * timing_s if self.timebase.phase_known else 0
        return Uncertainty(
            tve_percent=timing_percent + self._calibration_percent,
            fe_hz=top_hz * ratio + self._suspect_hz,
            rfe_hz_per_s=top_hz * drift,
        )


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
