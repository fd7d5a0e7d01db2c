"""The paper tuning: the samples go straight into the filter, and its state is the estimate."""

import numpy as np

from estimators.interface import Complexes, Estimates, Flags, Floats, Setup
from estimators.kalman.core import PaperCore, Track
from estimators.kalman.reporting import Reporter
from estimators.kalman.streaming import History, Settling, to_synchrophasor
from estimators.sequences import POSITIVE_SEQUENCE

# An estimate is valid once these have held for the settling time. They are wide, because the
# papers go up to 10 % noise: they catch a lost lock, not a small error.
_LEAST_AMPLITUDE_PU = 0.01
_MOST_INNOVATION = 0.5  # as a share of the amplitude
_FREQUENCY_RANGE = 0.19  # as a share of nominal; just inside the clamp of reset-ekf
_SETTLING_CYCLES = 2


class Direct:
    """Runs a core. One that knows only one phase is run on each of three."""

    def __init__(self, setup: Setup, core: PaperCore, *, three_phase_model: bool = False) -> None:
        self._setup = setup
        self._core = core
        self._each_phase = setup.phases == 3 and not three_phase_model
        self._cycle = round(setup.sample_rate_hz / setup.nominal_hz)
        self._frequency = History(self._cycle, setup.nominal_hz)
        self._settling = Settling(_SETTLING_CYCLES * self._cycle)
        self._reporter = Reporter(setup) if setup.report_rate_hz else None
        self._next_index = 0

    @np.errstate(all="ignore")  # A filter that diverges gives NaN, and is marked invalid.
    def process(self, block: Floats) -> Estimates:
        streams, _, n = block.shape
        samples = block.reshape(3 * streams, 1, n) if self._each_phase else block
        estimates = self._read(self._core.run(samples))
        if self._each_phase:
            estimates = _positive_sequence(estimates)
        self._next_index += n
        return self._reporter.report(n, estimates) if self._reporter else estimates

    def _read(self, track: Track) -> Estimates:
        sample_rate_hz, first = self._setup.sample_rate_hz, self._next_index
        rocof_hz_per_s = track.rocof_hz_per_s
        if rocof_hz_per_s is None:
            rocof_hz_per_s = self._frequency.change(track.frequency_hz)
            rocof_hz_per_s *= sample_rate_hz / self._cycle
        valid = self._settling.settled(~self._locked(track))
        return Estimates(
            np.arange(first, first + valid.shape[-1], dtype=float) / sample_rate_hz,
            track.frequency_hz,
            rocof_hz_per_s,
            self._to_phasor(track.rotating, 1),
            valid,
            {h: self._to_phasor(rotating, h) for h, rotating in track.harmonics.items()},
            track.dc,
        )

    def _locked(self, track: Track) -> Flags:
        amplitude, nominal_hz = np.abs(track.rotating), self._setup.nominal_hz
        locked = amplitude > _LEAST_AMPLITUDE_PU
        amplitude *= _MOST_INNOVATION
        locked &= np.abs(track.innovation, out=track.innovation) < amplitude
        locked &= track.frequency_hz > (1 - _FREQUENCY_RANGE) * nominal_hz
        locked &= track.frequency_hz < (1 + _FREQUENCY_RANGE) * nominal_hz
        return locked

    def _to_phasor(self, rotating: Complexes, order: int) -> Complexes:
        cycles_per_sample = order * self._setup.nominal_hz / self._setup.sample_rate_hz
        return to_synchrophasor(rotating, self._next_index, cycles_per_sample)


def _positive_sequence(each: Estimates) -> Estimates:
    """Combine each three streams. A phase's frequency counts in proportion to its power."""
    shape = (len(each.phasor) // 3, 3, len(each.time_s))
    phasors = each.phasor.reshape(shape)
    power = np.abs(phasors) ** 2 + np.finfo(float).tiny
    return Estimates(
        each.time_s,
        (power * each.frequency_hz.reshape(shape)).sum(axis=1) / power.sum(axis=1),
        (power * each.rocof_hz_per_s.reshape(shape)).sum(axis=1) / power.sum(axis=1),
        (POSITIVE_SEQUENCE[:, None] * phasors).sum(axis=1),
        np.logical_and.reduce(each.valid.reshape(shape), axis=1),
    )
