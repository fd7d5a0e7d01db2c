"""A bank of rotating phasors run on samples locked to the measured frequency."""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimators.interface import Complexes, Estimates, Floats, Setup, join
from estimators.kalman.linear import Gains, LinearFilter, Model
from estimators.kalman.locking import LockedSampler, interpolation_kernel
from estimators.kalman.misfit import Misfit, PhasorValidity
from estimators.kalman.reporting import interpolate
from estimators.kalman.streaming import History, Settling
from estimators.kalman.tracking import CoreBuilder, Tracking
from estimators.kalman.validity import Roughness
from estimators.sequences import POSITIVE_SEQUENCE

# After trouble the oscillator takes up the measured frequency early, and then the bank settles.
_LOCKING_CYCLES = 2
_SETTLING_CYCLES = 5
# The sampler's windows overlap, so a long block is taken this many samples at a time.
_SLAB = 1 << 15
# A bank uses only its final gain, and any gain near that one is as exact on a steady signal.
_GAIN_TOLERANCE = 1e-4
# About 3 % TVE of interference. The ripple that 10 % modulation at 5 Hz leaves stays below it.
_MOST_ROUGHNESS = 0.1
_MOST_REACH_CYCLES = 2


@dataclass(frozen=True)
class Bank:
    """A filter for `per_cycle` samples a cycle, and the rows that read its state."""

    gains: Gains
    per_cycle: int
    phasors: dict[int, Complexes]  # by order, the fundamental first
    dc: Floats | None
    lag: int  # by how many samples all of them trail the signal

    @property
    def lead_cycles(self) -> float:
        """The lag comes off the tags. The oscillator runs far enough ahead to make that up."""
        return 1.25 * (self.lag + 1) / self.per_cycle


def design_bank(
    model: Model, per_cycle: int, phasors: dict[int, Complexes], dc: Floats | None
) -> Bank:
    """Find the phasors' lag, and read the offset at the same lag, where it is far better known."""
    gains = Gains(model, _GAIN_TOLERANCE)
    lag = round(gains.delay(phasors[1], 2 * math.pi / per_cycle))
    if dc is None or not lag:
        return Bank(gains, per_cycle, phasors, dc, lag)

    # A fixed-lag smoother: the state also holds the offset's last values, and corrects them.
    size = len(dc)
    F = np.eye(size + lag, k=-1)
    F[:size, :size], F[size, :size] = model.F, dc
    Q_root, P0_root = (np.pad(root, ((0, lag), (0, 0))) for root in (model.Q_root, model.P0_root))
    gains = Gains(Model(F, np.pad(model.H, (0, lag)), Q_root, model.R, P0_root), _GAIN_TOLERANCE)
    phasors = {order: np.pad(row, (0, lag)) for order, row in phasors.items()}
    return Bank(gains, per_cycle, phasors, np.eye(size + lag)[-1], lag)


class LockedBank:
    """Frequency comes from a `Tracking`, and phasors from the bank, which sees no band-pass."""

    def __init__(self, setup: Setup, bank: Bank, frequency_core: CoreBuilder) -> None:
        self._setup = setup
        self._bank = bank
        self._tracking = Tracking(setup, frequency_core, _LOCKING_CYCLES)
        self._reporter = self._tracking.reporter()
        cycle = self._tracking.rate_hz / setup.nominal_hz
        self._settling = Settling(round(_SETTLING_CYCLES * cycle))
        self._phasor_validity = PhasorValidity(cycle)
        self._roughness = Roughness(self._tracking.rate_hz, setup.nominal_hz, span_cycles=1 / 4)
        self._staying_smooth = Settling(round(cycle))
        self._streams: list[_Stream] = []

    @np.errstate(all="ignore")  # Silence divides zero by zero, and is then marked invalid.
    def process(self, block: Floats) -> Estimates:
        n = block.shape[-1]
        slabs = (block[..., start : start + _SLAB] for start in range(0, max(n, 1), _SLAB))
        return self._reporter.report(n, join(map(self._on_grid, slabs)))

    def _on_grid(self, block: Floats) -> Estimates:
        grid, present = self._tracking.process(block)
        if not self._streams:
            self._streams = self._new_streams(len(block))
        each = zip(self._streams, np.where(np.isnan(block), 0.0, block), strict=True)
        rows = np.stack([stream.run(x, grid, s) for s, (stream, x) in enumerate(each)], axis=1)
        values, misfits = rows[:-2], rows[-2:].real

        # Interference that the band-pass hides from the frequency can still reach the bank.
        power = self._roughness.power(self._roughness.squares(values[0]))
        valid = self._staying_smooth.settled(power > _MOST_ROUGHNESS**2)
        valid &= self._settling.settled(~grid.valid)
        phasor_valid, bearable = self._phasor_validity.judge(values[0], misfits, present, valid)
        if self._setup.tuning == "protection":
            valid = grid.valid & bearable
        grid = replace(grid, phasor=values[0], valid=valid, phasor_valid=valid | phasor_valid)
        if self._setup.phases == 3:
            return grid
        harmonics = dict(zip([*self._bank.phasors][1:], values[1:], strict=False))
        dc = None if self._bank.dc is None else values[-1].real
        return replace(grid, harmonics=harmonics, dc=dc)

    def _new_streams(self, count: int) -> list["_Stream"]:
        setup, latency = self._setup, self._tracking.latency
        cycle = setup.sample_rate_hz / setup.nominal_hz
        arrived = self._tracking.delay - self._bank.lead_cycles * cycle - 1
        reach = min(_MOST_REACH_CYCLES * cycle, arrived)
        kernel = interpolation_kernel(setup, self._bank.per_cycle, reach)
        first_s = -latency / setup.sample_rate_hz
        return [_Stream(setup, self._bank, kernel, first_s) for _ in range(count)]


class _Stream:
    """Each stream has its own frequency, and so its own sampling instants."""

    def __init__(self, setup: Setup, bank: Bank, kernel: Floats, first_s: float) -> None:
        self._nominal_hz = self._held_hz = setup.nominal_hz
        self._bank = bank
        rows = [*bank.phasors.values(), *([] if bank.dc is None else [bank.dc])]
        self._filter = LinearFilter(bank.gains, rows, settled=True)
        self._misfit = Misfit(bank.per_cycle)
        self._lead_s = bank.lead_cycles / setup.nominal_hz
        self._sampler = LockedSampler(setup, bank.per_cycle, kernel, first_s - self._lead_s)
        self._instants = History(bank.lag, first_s - self._lead_s)
        self._known_s = np.array([first_s - self._lead_s])
        self._known = np.zeros((len(rows) + 2, 1), complex)

    def run(self, block: Floats, grid: Estimates, stream: int) -> Complexes:
        """Return each phasor, the DC term and the two misfits, at the grid's instants."""
        ahead_hz = grid.frequency_hz[stream] + self._lead_s * grid.rocof_hz_per_s[stream]
        # Through a fault the oscillator holds the last frequency that was valid.
        last_valid = np.maximum.accumulate(grid.valid[stream] * np.arange(1, len(ahead_hz) + 1))
        lock_hz = np.concatenate([[self._held_hz], ahead_hz])[last_valid]
        self._held_hz = lock_hz[-1] if len(lock_hz) else self._held_hz

        instants_s, samples = self._sampler.sample(block, grid.time_s + self._lead_s, lock_hz)
        tags_s = self._instants.delay(instants_s)
        known_s = np.concatenate([self._known_s, tags_s])
        known = np.concatenate([self._known, self._estimate(samples, tags_s)], axis=1)
        keep = self._bank.per_cycle
        self._known_s, self._known = known_s[-keep:], known[:, -keep:].copy()
        return interpolate(grid.time_s, known_s, known)

    def _estimate(self, samples: Floats, tags_s: Floats) -> Complexes:
        innovation, outputs = self._filter.run(samples)
        cycles = self._nominal_hz * tags_s % 1 + self._bank.lag / self._bank.per_cycle
        for index, order in enumerate(self._bank.phasors):
            outputs[index] *= np.exp(-2j * np.pi * order * cycles) / math.sqrt(2)
        by_phase = np.array(outputs)
        combined = by_phase[:, 0] if len(samples) == 1 else POSITIVE_SEQUENCE @ by_phase
        return np.vstack([combined, self._misfit.measure(innovation)])
