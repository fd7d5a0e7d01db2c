"""The default tuning: band-pass, Kalman filter, smoothing, and a verdict on each estimate."""

from collections.abc import Callable

import numpy as np

from estimators.interface import Estimates, Floats, Setup
from estimators.kalman.band_pass import BandPass
from estimators.kalman.core import TrackingCore
from estimators.kalman.reporting import Reporter
from estimators.kalman.streaming import Fir, History, hann, to_synchrophasor
from estimators.kalman.validity import Validity

# Builds a core for a sample rate and a nominal frequency, both in hertz.
CoreBuilder = Callable[[float, float], TrackingCore]

_SMOOTHING_CYCLES = 3
# A report waits this much longer, which covers any core's lag and lets a step be seen before the
# estimates that it spoils go out.
_WAIT_CYCLES = 1
# After trouble, the filter must settle and the smoothing window clear.
_SETTLING_CYCLES = 5


class Tracking:
    """Estimates on the band-pass's grid, each tagged with the instant that it describes."""

    def __init__(self, setup: Setup, build: CoreBuilder, settling_cycles: int) -> None:
        self._setup = setup
        self._band_pass = BandPass(setup)
        rate_hz, stride = self._band_pass.rate_hz, self._band_pass.stride
        self.rate_hz = rate_hz
        self._core = build(rate_hz, setup.nominal_hz)
        self._validity = Validity(rate_hz, setup.nominal_hz, settling_cycles)

        # A weighted straight line through the frequency state gives ROCOF as its slope. The
        # filter's lag is taken off the time tags: whole steps by a delay, the rest along the line.
        offsets, window = hann(_SMOOTHING_CYCLES / 2 * rate_hz / setup.nominal_hz)
        slope = window * offsets / (window @ offsets**2) * rate_hz
        lag = round(self._core.lag_s * rate_hz)
        taps = np.array([window + (self._core.lag_s - lag / rate_hz) * slope, slope])
        wait = round(_WAIT_CYCLES * rate_hz / setup.nominal_hz)
        self._line = Fir(np.pad(taps, ((0, 0), (0, wait - lag))), fill=setup.nominal_hz)
        steps_behind = len(offsets) // 2 + wait
        self._rotating = History(steps_behind)

        delay = self._band_pass.delay + steps_behind * stride
        self._next_index = -delay
        self.latency = delay + stride - 1  # in samples, at worst

    def reporter(self) -> Reporter:
        """Return what brings estimates on this grid to the instants that were asked for."""
        return Reporter(self._setup, self.latency, self._band_pass.stride)

    def process(self, block: Floats) -> Estimates:
        wave, level = self._band_pass.apply(block)
        track = self._core.run(wave, level)
        frequency_hz, rocof_hz_per_s = self._line.apply(track.frequency_hz)
        valid = self._validity.judge(track.rotating, level > 0, frequency_hz, rocof_hz_per_s)

        first, count, stride = self._next_index, wave.shape[-1], self._band_pass.stride
        self._next_index += count * stride
        cycles_per_sample = self._setup.nominal_hz / self._setup.sample_rate_hz
        rotating = self._rotating.delay(track.rotating) * (1 / self._band_pass.gain(frequency_hz))
        phasor = to_synchrophasor(rotating, first / stride, stride * cycles_per_sample)
        time_s = np.arange(first, self._next_index, stride) / self._setup.sample_rate_hz
        return Estimates(time_s, frequency_hz, rocof_hz_per_s, phasor, valid)


class Tracker:
    """The method that reports a `Tracking`."""

    def __init__(self, setup: Setup, build: CoreBuilder) -> None:
        self._tracking = Tracking(setup, build, _SETTLING_CYCLES)
        self._reporter = self._tracking.reporter()

    @np.errstate(all="ignore")  # Silence divides zero by zero, and is then marked invalid.
    def process(self, block: Floats) -> Estimates:
        return self._reporter.report(block.shape[-1], self._tracking.process(block))
