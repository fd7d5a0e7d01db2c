"""Sync for a play with no end, in which the outputs never go dead.

Markers give the time once, before the outputs come up. From then on the phase of the steady
sine shows whether it has moved. Phase cannot show a slip of whole cycles, so the sine carries a
shallow dip whose place does. A channel that is at zero carries a small swell instead.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from drivers.errors import BenchError, DropoutError
from drivers.interfaces import Accepted, Block, Floats
from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.readback import Readback
from hil.loop.sync.interface import Tracker
from hil.loop.sync.markers import Markers
from hil.loop.sync.timebase import COVERAGE, Timebase

_DIP_DEPTH = 0.005
_DIP_CYCLES, _SEARCH_CYCLES = 8, 3
_WINDOW_CYCLES = _DIP_CYCLES + 2 * (_SEARCH_CYCLES + 1)
_LEAST_SLIP_S = 20e-6  # an amplifier's phase may wander by less
_LEAST_SLIP = 0.4  # of a sample
_DRIFT_PER_S = 15e-6 / 60  # the most by which two crystals are expected to part
_CLEAR_OF_NOISE = 6  # standard deviations


@dataclass(frozen=True)
class _Dip:
    start_s: float  # of its window
    cycle_s: float
    on_a_sine: bool

    @property
    def end_s(self) -> float:
        return self.start_s + _WINDOW_CYCLES * self.cycle_s

    def envelope(self, time_s: Floats) -> Floats:
        cycles = (time_s - self.start_s) / self.cycle_s - (_SEARCH_CYCLES + 1)
        return np.sin(np.pi * np.clip(cycles / _DIP_CYCLES, 0, 1)) ** 2


class Carrier(Markers):
    def __init__(self, rig: Rig, stimulus: Stimulus, level_pu: float) -> None:
        super().__init__(rig, stimulus, level_pu)
        self._stimulus, self._cycle_s = stimulus, 1 / rig.bench.nominal_hz
        self._on_a_sine = bool(
            stimulus.render(np.array([-1, -0.75]) * self._cycle_s)[self._row].any()
        )
        self.dips: tuple[_Dip, ...] = ()  # replaced whole, since a sound card's thread reads it

    def add_signal(self, wave_pu: Floats, time_s: Floats) -> None:
        super().add_signal(wave_pu, time_s)
        for dip in self.dips:
            if len(time_s) and time_s[-1] > dip.start_s and time_s[0] < dip.end_s:
                swell = self._peak_pu * np.cos(2 * np.pi * time_s / dip.cycle_s)
                shape = -_DIP_DEPTH * wave_pu[self._row] if dip.on_a_sine else swell
                wave_pu[self._row] += dip.envelope(time_s) * shape

    def confirm(self, at_s: float) -> float:
        dip = _Dip(at_s, self._cycle_s, self._on_a_sine)
        self.dips = (*(each for each in self.dips if each.end_s <= at_s), dip)
        return dip.end_s

    def track(
        self, readbacks: Mapping[Channel, Readback], accepted: Accepted, rate_ratio: float
    ) -> Tracker:
        opening = super().track(readbacks, accepted, rate_ratio)
        return _CarrierTracker(self, opening, readbacks[self._channel].input, self._rig)

    def played(self, time_s: Floats) -> Floats:
        wave_pu = self._stimulus.render(time_s)
        self.add_signal(wave_pu, time_s)
        return wave_pu[self._row]


class _CarrierTracker:
    done = False

    def __init__(self, carrier: Carrier, opening: Tracker, row: int, rig: Rig) -> None:
        self._carrier, self._opening, self._row, self._rig = carrier, opening, row, rig
        self._where = f"input {row + 1} of {rig.acquirer.device.name}"
        self._timebase: Timebase | None = None
        self._heard: list[Floats] = []  # of the next dip's window: indices above samples
        self._path_rad: float | None = None  # the path's phase, as the first dip found it
        self._confirmed_s = 0.0
        self._ratio_uncertainty = 0.0

    @property
    def timebase(self) -> Timebase | None:
        return self._timebase or self._opening.timebase

    @property
    def trusted_from(self) -> float:
        return self._opening.trusted_from

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()  # those of the markers are about phase and TVE, which nothing here needs

    def observe(self, first: int, block: Block) -> None:
        self._opening.observe(first, block)
        index = first + np.arange(block.samples.shape[1], dtype=float)
        for dip in self._carrier.dips:
            timebase = self.timebase
            if timebase is None or dip.end_s <= self._confirmed_s:
                continue
            start, stop = timebase.index(dip.start_s), timebase.index(dip.end_s)
            inside = (index >= start) & (index < stop)
            if inside.any():
                self._heard.append(np.array([index[inside], block.samples[self._row, inside]]))
            if first + len(index) >= stop:
                self._follow(dip, timebase, *np.hstack(self._heard))
                self._heard, self._confirmed_s = [], dip.end_s
                self._carrier.dips = tuple(d for d in self._carrier.dips if d is not dip)

    def _follow(self, dip: _Dip, timebase: Timebase, index: Floats, heard: Floats) -> None:
        """Find how late the sine has come, and move the timebase or give up."""
        time_s, since_s = timebase.time_s(index), dip.end_s - self._confirmed_s
        played = _fit(dip, time_s, self._carrier.played(time_s), 0.0)
        got = _fit(dip, time_s, heard, 0.0)
        if not np.ptp(heard):
            raise BenchError(
                f"No signal: {self._where} has gone silent. Check the source and its cable."
            )
        phase_rad = float(np.angle(got.sine / played.sine))
        if self._path_rad is None:
            self._path_rad = phase_rad
            self._ratio_uncertainty = timebase.uncertainty(dip.end_s, 1)
        turns = float(np.angle(np.exp(1j * (self._path_rad - phase_rad)))) / (2 * np.pi)
        lates_s = (turns + np.arange(-_SEARCH_CYCLES, _SEARCH_CYCLES + 1)) * dip.cycle_s
        fits = [_fit(dip, time_s, heard, late_s) for late_s in lates_s]
        best = min(range(len(fits)), key=lambda k: fits[k].misfit)
        gain = fits[_SEARCH_CYCLES].misfit - fits[best].misfit
        if gain < _CLEAR_OF_NOISE**2 * fits[best].misfit / len(heard):
            best = _SEARCH_CYCLES
        late_s, got = float(lates_s[best]), fits[best]

        sigma_s = got.sigma / abs(got.sine) / (2 * np.pi) * dip.cycle_s
        allowed_s = max(
            _LEAST_SLIP_S, _LEAST_SLIP / timebase.sample_rate_hz, 2 * _CLEAR_OF_NOISE * sigma_s
        )
        if not self._rig.one_clock:
            allowed_s += self._ratio_uncertainty * since_s + _DRIFT_PER_S * since_s**2 / 2
        dip_due = abs(played.dip * got.sine / played.sine)
        is_missing = dip_due / 2 - abs(got.dip) > _CLEAR_OF_NOISE * got.sigma
        if abs(late_s) > allowed_s or is_missing:
            raise DropoutError(
                f"Dropout: the signal on {self._where} is out of step, so samples were lost or "
                "added on the way. Close other programs and run again."
            )
        self._timebase = self._moved(timebase, dip.end_s, late_s, since_s)
        self._ratio_uncertainty = 2 * _CLEAR_OF_NOISE * sigma_s / since_s + _DRIFT_PER_S * since_s

    def _moved(self, timebase: Timebase, at_s: float, late_s: float, since_s: float) -> Timebase:
        """A straight line through this dip. How far it had to move stays in its uncertainty."""
        opening = self._opening.timebase
        assert opening is not None
        seen_s, ratio = timebase.index(at_s) / timebase.sample_rate_hz, timebase.rate_ratio(at_s)
        if not self._rig.one_clock:
            seen_s, ratio = seen_s + late_s, ratio + late_s / since_s
        sigma_s = (opening.uncertainty(0.0, bias=False) + abs(late_s)) / COVERAGE
        return timebase.model_copy(
            update={
                "coefficients": (seen_s - ratio * at_s, ratio, 0.0, 0.0),
                "covariance": np.diag([sigma_s**2, 0, 0, 0]).tolist(),
                "span_s": (at_s, at_s),
            }
        )


@dataclass(frozen=True)
class _Fit:
    sine: complex  # whichever of the steady sine and the swell is there
    dip: complex
    sigma: float  # of the dip's size
    misfit: float


def _fit(dip: _Dip, time_s: Floats, samples: Floats, late_s: float) -> _Fit:
    turn = np.exp(2j * np.pi * time_s / dip.cycle_s)
    shaped = turn * dip.envelope(time_s - late_s)
    design = np.array([turn.real, -turn.imag, shaped.real, -shaped.imag, np.ones(len(turn))])
    inverse = np.linalg.inv(design @ design.T)
    terms = inverse @ design @ samples
    misfit = float(np.sum((samples - terms @ design) ** 2))
    steady, moving = complex(*terms[:2]), complex(*terms[2:4])
    sigma = math.sqrt(misfit / len(samples) * inverse[2, 2])
    return _Fit(steady if dip.on_a_sine else moving, moving, sigma, misfit)
