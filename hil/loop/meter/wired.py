"""Observing a meter outside this process: its time, and what reaches its terminals."""

import math
import time
from typing import Any

import numpy as np

from drivers.errors import BenchError
from drivers.interfaces import Block, Floats
from drivers.meters.model import ModelMeter
from drivers.meters.settings import WiredMeterSettings
from drivers.meters.wired import WiredMeter
from hil.bench.meter import station_of
from hil.checks.accuracy import POSITIVE_SEQUENCES
from hil.loop.conditioning import Uncertainty
from hil.loop.meter.observer import Keep, MeterObserver, ModelObserver
from hil.loop.playback import Playback
from hil.loop.sync.pulse import PulseTimer
from hil.loop.sync.timebase import Timebase
from hil.loop.sync.utc import HostTime, MeterClock, clock_by_pulses
from hil.scenarios.truth import Truth

_READ_BACK_S = 0.4  # of the stimulus just before time 0, in which its phase is measured
_LEAST_PULSES = 3
_STAMPS_KEPT = 50
_LIVE_PU = 0.02


def observe_meter(
    playback: Playback, truth: Truth, keep: Keep, *, finely: bool = False
) -> MeterObserver:
    """`finely` spends more time on a model, to know just when each reading came."""
    meter = playback.rig.meter
    assert meter is not None
    if isinstance(meter, ModelMeter):
        return ModelObserver(playback, truth, keep, meter, finely=finely)
    return WiredObserver(playback, truth, keep, meter)


class WiredObserver(MeterObserver):
    def __init__(self, playback: Playback, truth: Truth, keep: Keep, meter: WiredMeter) -> None:
        rig = playback.rig
        bases = {
            name: base if rig.bench.wiring[name].scale else None
            for name, base in zip(truth.channels, truth.bases, strict=True)
        }
        super().__init__(playback, truth, keep, bases)
        settings = self._settings
        assert isinstance(settings, WiredMeterSettings)
        self._wired, self._meter = settings, meter
        self._station = station_of(meter.device, settings)
        self._reconfigured, self._damaged_before = meter.reconfigured, meter.damaged
        self._host: HostTime | None = None
        self._pulses = PulseTimer(rig.acquirer, n - 1) if (n := settings.pps_input) else None
        self._stamps_ahead_s: list[float] = []
        self._read_back: list[Floats] = []  # indices above the samples of each channel
        self._heard_s = -math.inf
        meter.discard(playback.playout.sync.lead_s)

    def observe(self, first: int, block: Block) -> None:
        playback, now_s, readings = self._playback, time.time(), self._meter.read()
        if self._meter.reconfigured != self._reconfigured:
            raise BenchError(
                f"{self._device.name} changed its configuration during the test. Leave its "
                "settings alone while it is tested, and run again."
            )
        if (timebase := playback.timebase) is None:
            return
        if self._host is None:
            zero_s = playback.started_s + playback.playout.sync.lead_s
            self._host = HostTime(zero_s if timebase.phase_known else None)
        index = first + np.arange(block.samples.shape[1], dtype=float)
        self._heard_s = timebase.time_s(float(first + len(index)))
        self._host.note(now_s, self._heard_s)
        if self._heard_s < 0:
            self._damaged_before = self._meter.damaged
        if self._pulses and timebase.phase_known:
            self._pulses.observe(first, block)
        start_s = -min(_READ_BACK_S, playback.rig.run_in_s - 0.05)
        if (inside := (index >= timebase.index(start_s)) & (index < timebase.index(0.0))).any():
            inputs = [each.input for each in playback.readbacks.values()]
            self._read_back.append(np.vstack([index, block.samples[inputs]])[:, inside])
        own = [each for each in readings if each.station == self._station]
        rows = self._take(own, self._host.zero_by_s)
        if len(self._stamps_ahead_s) < _STAMPS_KEPT:
            ahead_s = (rows["stamp_s"] - rows["heard_s"])[rows["heard_s"] > -1]
            self._stamps_ahead_s += ahead_s[np.isfinite(ahead_s)].tolist()

    def finish(self) -> None:
        if self._pulses and self._is_marked and len(self._pulses.edges) < _LEAST_PULSES:
            raise self._pulses.fault("was seen too seldom. Play for longer, or raise start_up_s.")

    @property
    def _is_marked(self) -> bool:
        return self._playback.timebase is not None and self._playback.timebase.phase_known

    def _timing(self) -> dict[str, Any]:
        rig, timebase, truth = self._playback.rig, self._playback.timebase, self._truth
        if timebase is None or self._host is None:
            return {}
        frequency_hz = truth.at(np.linspace(0, truth.duration_s, 200)).frequency_hz
        top_hz, phases_rad = frequency_hz.max(), self._read_back_phases_rad(timebase)
        skew_rad = max((abs(_wrapped(each - phases_rad[0])) for each in phases_rad), default=0.0)
        judged = [c for s in self._table.reported for c in POSITIVE_SEQUENCES.get(s, (s,))]
        tve_percent = level_percent = max(map(rig.scale_tolerance_percent, judged), default=0.0)
        rate_uncertainty = 1e-6 * rig.clock_tolerance_ppm
        if (clock := self._clock(timebase, self._host)) and phases_rad:
            clock, vague_rad = self._at_terminals(clock, phases_rad[0], frequency_hz)
            timing_s = clock.uncertainty_s + self._wired.pps_tolerance_s
            tve_percent += 100 * (2 * math.pi * top_hz * timing_s + vague_rad + skew_rad)
            rate_uncertainty = clock.rate_uncertainty
        return {
            "clock": clock,
            "host_keeps_utc": self._wired.host_clock_tolerance_s is not None,
            "arrival_window_s": self._host.window_s,
            "played_until_s": truth.duration_s + rig.lead_out_s,
            "heard_until_s": self._heard_s,
            "damaged": self._meter.damaged - self._damaged_before,
            "uncertainty": Uncertainty(
                tve_percent=tve_percent, fe_hz=top_hz * rate_uncertainty, rfe_hz_per_s=0.0
            ),
            "level_uncertainty_percent": level_percent,
            "angle_uncertainty_deg": math.degrees(skew_rad),
            **self._remarks(clock),
        }

    def _clock(self, timebase: Timebase, host: HostTime) -> MeterClock | None:
        if not (self._pulses and len(self._pulses.edges) > 1 and self._stamps_ahead_s):
            return None
        return clock_by_pulses(
            self._pulses,
            timebase,
            host,
            stamps_ahead_s=self._stamps_ahead_s,
            delay_s=self._wired.pps_delay_s,
            host_tolerance_s=self._wired.host_clock_tolerance_s,
            duration_s=self._truth.duration_s,
        )

    def _read_back_phases_rad(self, timebase: Timebase) -> list[float]:
        """Return how far each live channel came back ahead of what was played."""
        if not self._read_back or self._heard_s < 0:
            return []
        index, *heard = np.hstack(self._read_back)
        time_s, truth = timebase.time_s(index), self._truth
        frequency_hz = truth.at(time_s).frequency_hz.mean()
        probe = np.hanning(len(time_s)) ** 2 * np.exp(-2j * np.pi * frequency_hz * time_s)
        played = truth.render(time_s)[[truth.channels.index(n) for n in self._playback.readbacks]]
        return [
            float(np.angle((got @ probe) / (sent @ probe)))
            for got, sent in zip(heard, played, strict=True)
            if sent.std() > _LIVE_PU
        ]

    def _at_terminals(
        self, clock: MeterClock, heard_rad: float, frequency_hz: Floats
    ) -> tuple[MeterClock, float]:
        """Add the source's own phase, which is what came back less what the input added."""
        assert self._pulses is not None
        start_hz = float(frequency_hz[0])
        input_rad, vague_rad = self._pulses.input_phase_rad(start_hz)
        phase_rad = _wrapped(heard_rad - input_rad)
        if abs(phase_rad) > math.pi / 2:
            if not self._pulses.is_inverted:
                raise BenchError(
                    "The signal comes back inverted and the pulse does not, so its sign at the "
                    "meter is not known. Swap the wires of the output or of its read-back."
                )
            phase_rad = _wrapped(phase_rad + math.pi)
        # It was measured at one frequency. Coupling and delay both change it in proportion.
        vague_rad += abs(phase_rad) * float(np.abs(frequency_hz / start_hz - 1).max())
        return clock.model_copy(update={"phase_rad": phase_rad}), vague_rad

    def _remarks(self, clock: MeterClock | None) -> dict[str, list[str]]:
        warnings, not_tested = [], []
        if clock is None and self._table.has_stamps:
            why = "this source left no room for the sync signal"
            not_tested.append(
                "The meter's TVE, its time stamps, its latency, and its errors while the signal "
                f"changes: {why if self._pulses else 'they need pps_input in [meter]'}."
            )
        if clock and clock.wrong_seconds is None:
            not_tested.append(
                "The whole seconds of the meter's stamps, since this computer's clock could not "
                "vouch for them."
            )
        is_stated = self._wired.host_clock_tolerance_s is not None
        if clock and is_stated and clock.host_tolerance_s is None:
            warnings.append(
                "This computer's clock is not within host_clock_tolerance_s of the meter's, so it "
                "did not time the latency. Check that both keep UTC."
            )
        if self._pulses and self._pulses.blur_s > 10e-6:
            warnings.append(
                "The pulse's edge is too sharp or too slow for this sample rate, which leaves TVE "
                "uncertain. Sample faster, or round it with a filter and state pps_delay_s."
            )
        return {"warnings": warnings, "not_tested": not_tested}


def _wrapped(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)
