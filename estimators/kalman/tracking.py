"""The tunings for real signals: band-pass, Kalman filter, smoothing, and a verdict on each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.interface import Estimates, Flags, Floats, Setup
from estimators.kalman.band_pass import BandPass
from estimators.kalman.core import TrackingCore, through_two_samples
from estimators.kalman.holding import Holding
from estimators.kalman.reporting import Reporter
from estimators.kalman.streaming import Fir, History, hann, to_synchrophasor
from estimators.kalman.validity import Validity

# Builds a core for a sample rate and a nominal frequency, both in hertz.
CoreBuilder = Callable[[float, float], TrackingCore]


@dataclass(frozen=True)
class _Timing:
    """Times are in cycles."""

    smoothing: float
    # A report waits this much longer, which covers any core's lag and lets a step be seen before
    # the estimates that it spoils go out.
    wait: float
    # After trouble, the filter must settle and the smoothing window clear.
    settling: float
    # ROCOF is averaged over half a cycle this many times more. That takes out the ripple that short
    # smoothing leaves, and delays it enough to be held before a step spoils it.
    rocof_averages: int = 0


_DEFAULT = _Timing(smoothing=3, wait=1, settling=5)
# With the band-pass's one cycle, this keeps the latency within P class's two.
_PROTECTION = _Timing(smoothing=0.8, wait=0.5, settling=1, rocof_averages=2)


class Tracking:
    """Estimates on the band-pass's grid, each tagged with the instant that it describes."""

    def __init__(self, setup: Setup, build: CoreBuilder, most_settling: float = np.inf) -> None:
        self._setup = setup
        protection = setup.tuning == "protection"
        timing = _PROTECTION if protection else _DEFAULT
        self._band_pass = BandPass(setup)
        rate_hz, stride = self._band_pass.rate_hz, self._band_pass.stride
        self.rate_hz = rate_hz
        self._core = build(rate_hz, setup.nominal_hz)
        settling = min(timing.settling, most_settling)
        self._validity = Validity(rate_hz, setup.nominal_hz, settling, prompt=protection)
        self._holding = Holding(rate_hz, setup.nominal_hz) if protection else None

        # A weighted straight line through the frequency state gives ROCOF as its slope. The
        # filter's lag is taken off the time tags: whole steps by a delay, the rest along the line.
        offsets, window = hann(timing.smoothing / 2 * rate_hz / setup.nominal_hz)
        slope = window * offsets / (window @ offsets**2) * rate_hz
        wait = round(timing.wait * rate_hz / setup.nominal_hz)
        lag = min(round(self._core.lag_s * rate_hz), wait)
        value = window + (self._core.lag_s - lag / rate_hz) * slope
        half_cycle = round(rate_hz / setup.nominal_hz / 2)
        for _ in range(timing.rocof_averages):
            slope = np.convolve(slope, np.full(half_cycle, 1 / half_cycle))
        taps = np.array([np.pad(value, (len(slope) - len(value), 0)), slope])
        self._line = Fir(np.pad(taps, ((0, 0), (0, wait - lag))), fill=setup.nominal_hz)
        steps_behind = len(offsets) // 2 + wait
        self._rotating, self._previous = History(steps_behind), History(steps_behind)

        self.delay = self._band_pass.delay + steps_behind * stride  # of the grid, in samples
        self.latency = self.delay + stride - 1  # of a report, at worst
        self._next_index = -self.delay

    def reporter(self) -> Reporter:
        """Return what brings estimates on this grid to the instants that were asked for."""
        return Reporter(self._setup, self.latency, self._band_pass.stride)

    def process(self, block: Floats) -> tuple[Estimates, Flags]:
        """Also say where the newest samples hold a fundamental, and have no gap."""
        wave, level = self._band_pass.apply(block)
        track = self._core.run(wave, level)
        line, present = self._line.apply(track.frequency_hz), level > 0
        valid, phasor_valid = self._validity.judge(track.rotating, present, *line)
        rotating = self._rotating.delay(track.rotating)
        if self._holding:
            line, valid = self._holding.hold(line, valid, track.rotating, present)
            if track.previous is not None:
                # The filter's own frequency swings at a step, and would make its phasor overshoot.
                previous, angle_rad = self._previous.delay(track.previous), line[0] / self.rate_hz
                rotating = through_two_samples(rotating.real, previous, 2 * np.pi * angle_rad)
        frequency_hz, rocof_hz_per_s = line

        first, count, stride = self._next_index, wave.shape[-1], self._band_pass.stride
        self._next_index += count * stride
        cycles_per_sample = self._setup.nominal_hz / self._setup.sample_rate_hz
        rotating = rotating * (1 / self._band_pass.gain(frequency_hz))
        phasor = to_synchrophasor(rotating, first / stride, stride * cycles_per_sample)
        time_s = np.arange(first, self._next_index, stride) / self._setup.sample_rate_hz
        quantities = time_s, frequency_hz, rocof_hz_per_s, phasor
        return Estimates(*quantities, valid, phasor_valid=phasor_valid | valid), present


class Tracker:
    """The method that reports a `Tracking`."""

    def __init__(self, setup: Setup, build: CoreBuilder) -> None:
        self._tracking = Tracking(setup, build)
        self._reporter = self._tracking.reporter()

    @np.errstate(all="ignore")  # Silence divides zero by zero, and is then marked invalid.
    def process(self, block: Floats) -> Estimates:
        return self._reporter.report(block.shape[-1], self._tracking.process(block)[0])
