"""All that the source plays: the stimulus at its levels, with its sync signal and pilots."""

import math
from collections.abc import Mapping

import numpy as np

from drivers.errors import BenchError, InputError
from drivers.interfaces import Floats, Sine, Waveform
from hil.bench.limits import Stimulus, default_level, output_levels
from hil.bench.rig import Rig
from hil.loop.sync import chirp
from hil.loop.sync.choice import choose_sync

_FADE_S = 0.02
_DERIVATIVE_STEP_S = 1e-5


class Playout:
    """Times are the stimulus's, except in `waveform`, which starts `sync.lead_s` before it."""

    def __init__(
        self,
        rig: Rig,
        stimulus: Stimulus,
        sync_pu: float = 1.0,
        pilots: Mapping[int, Sine] | None = None,
    ) -> None:
        bench, names = rig.bench, stimulus.channels
        self.stimulus, self._rig, self._pilots = stimulus, rig, pilots or {}
        level = default_level(bench, rig.source.device, rig.acquirer.device)
        corrections = [rig.level_correction(name) for name in names]
        self.levels = output_levels(bench, stimulus, level) * corrections  # source units for 1 pu
        self._outputs = [bench.outputs[name] for name in names]
        self._rogowski = np.array([bench.wiring[name].rogowski for name in names])
        self._peaks_pu = stimulus.peaks_pu * np.where(
            self._rogowski, max(1.0, stimulus.bandwidth_hz / bench.nominal_hz), 1
        )
        if math.isinf(stimulus.duration_s):  # each part of it is held to the limits as it comes
            reach_pu = 0.999999 * rig.source.device.full_scale / self.levels
            self._peaks_pu = np.minimum(self._peaks_pu, reach_pu)
        self.duration_s = stimulus.duration_s
        self.sync = choose_sync(rig, stimulus, sync_pu)
        # A source whose clock is known to run fast is given the waveform that much slower.
        self.slowing = 1 + rig.clock_error_ppm * 1e-6

    def waveform(self) -> Waveform:
        source = self._rig.source
        peaks = np.zeros(max([*self._outputs, *self._pilots]) + 1)
        if len(peaks) > source.outputs:
            raise InputError(
                f"{source.device.name} has {source.outputs} outputs, and {self._rig.bench.name} "
                f"uses number {len(peaks)}. Mend its wiring."
            )
        peaks[self._outputs] = self._peaks_pu * self.levels
        for output, pilot in self._pilots.items():
            peaks[output] = pilot.peak
        if peaks.max() > source.device.full_scale:
            raise InputError(
                f"Output {peaks.argmax() + 1} would peak at {peaks.max():.4g} {source.device.unit}"
                f", and {source.device.name} reaches {source.device.full_scale:g}. Ask for less, "
                "or mend 'level' or 'scale' in the bench file. Nothing was played."
            )
        pilots_hz = [pilot.frequency_hz for pilot in self._pilots.values()]
        return Waveform(
            render=lambda source_s: self._render(
                source_s / self.slowing - self.sync.lead_s, len(peaks)
            ),
            duration_s=(self.sync.lead_s + self.duration_s + self.sync.tail_s) * self.slowing,
            peaks=tuple(peaks.tolist()),
            bandwidth_hz=max(self.stimulus.bandwidth_hz, self.sync.bandwidth_hz, *pilots_hz),
            acquirer_rate_hz=self._rig.acquirer.sample_rate_hz,
            sines=self._sines(len(peaks)),
        )

    def _render(self, time_s: Floats, outputs: int) -> Floats:
        wave_pu = np.zeros((len(self._outputs), len(time_s)))
        duration_s, run_in_s, run_out_s = self.duration_s, self._rig.run_in_s, self._rig.run_out_s
        playing = slice(*np.searchsorted(time_s, [-run_in_s, duration_s + run_out_s]))
        if len(inside_s := time_s[playing]):
            wave_pu[:, playing] = self._stimulus(inside_s)
            if inside_s[0] < 0 or inside_s[-1] > duration_s:
                from_edge_s = np.minimum(run_in_s + inside_s, run_out_s + (duration_s - inside_s))
                wave_pu[:, playing] *= chirp.fade(from_edge_s / _FADE_S)
        self.sync.add_signal(wave_pu, time_s)
        wave = np.zeros((outputs, len(time_s)))
        wave[self._outputs] = self.levels[:, None] * wave_pu
        for output, pilot in self._pilots.items():
            phase_rad = 2 * np.pi * pilot.frequency_hz * time_s + pilot.phase_rad
            wave[output] = pilot.peak * np.cos(phase_rad)
        return wave

    def _stimulus(self, time_s: Floats) -> Floats:
        wave_pu = self.stimulus.render(time_s)
        # The limits were checked against the stated peaks, so nothing beyond them may be played.
        if not np.all(np.abs(wave_pu).max(axis=1) <= 1.001 * self.stimulus.peaks_pu + 1e-9):
            raise BenchError("The stimulus went beyond the peaks that it stated, and was stopped.")
        if self._rogowski.any():
            step_s = _DERIVATIVE_STEP_S
            rise = self.stimulus.render(time_s + step_s) - self.stimulus.render(time_s - step_s)
            slope_pu = rise / (2 * step_s) / (2 * np.pi * self._rig.bench.nominal_hz)
            # The slope of a step is an impulse, which no output can play.
            bounded = np.clip(slope_pu, -self._peaks_pu[:, None], self._peaks_pu[:, None])
            wave_pu = np.where(self._rogowski[:, None], bounded, wave_pu)
        return wave_pu

    def _sines(self, outputs: int) -> tuple[Sine | None, ...] | None:
        sines_pu: tuple[Sine, ...] | None = getattr(self.stimulus, "sines", None)
        if sines_pu is None or self._pilots or self._rogowski.any():
            return None
        sines: list[Sine | None] = [None] * outputs
        for output, level, sine in zip(self._outputs, self.levels, sines_pu, strict=True):
            sines[output] = Sine(
                sine.frequency_hz / self.slowing, sine.peak * level, sine.phase_rad
            )
        return tuple(sines)
