"""Playing a stimulus through a rig, and watching what comes back."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from drivers.errors import BenchError, DropoutError, InputError
from drivers.interfaces import Accepted, Block, Sine, Waveform
from hil.bench.limits import Stimulus, check_limits
from hil.bench.lock import owe_rest, rest_owed_s
from hil.bench.rig import Rig, switch_off
from hil.loop.conditioning import Pickup
from hil.loop.playout import RUN_IN_S, Programme
from hil.loop.snapshot import Health
from hil.loop.sync.markers import Aligner, Expectation, OnsetAligner
from hil.loop.sync.timebase import COVERAGE, Timebase

_CLOCK_WANDER = 0.05  # the share of its tolerance by which a clock may move after a calibration
_GAIN_CHANGE = 0.005
_VAGUE_DELAY_S = 13e-6  # half of the 1 % TVE that the standard allows, at 60 Hz


class Playback:
    """One play in progress. `blocks` yields what arrives, and raises on a bench error."""

    def __init__(
        self, rig: Rig, programme: Programme, waveform: Waveform, accepted: Accepted
    ) -> None:
        self.rig, self.programme, self.accepted = rig, programme, accepted
        self._level, self._clipped, self._dropouts = 0.0, 0, 0
        self.samples_read = 0
        bench, stimulus = rig.bench, programme.stimulus
        gains, speed = _as_played(waveform, accepted)
        self._stretch = programme.slowing / speed
        responses = rig.calibration.responses if rig.calibration and not bench.under_test else {}
        self.pickups = {
            name: Pickup(
                input=bench.inputs[name],
                per_unit=level * gains[bench.outputs[name]] * bench.wiring[name].input_gain,
                response=responses[name].held(accepted.hold_s) if name in responses else None,
            )
            for name, level in zip(stimulus.channels, programme.levels, strict=True)
            if name in bench.inputs
        }
        self._marker = self.pickups[stimulus.channels[programme.marker_row]]
        self._aligner = self._make_aligner()

    @property
    def timebase(self) -> Timebase | None:
        """There from before stimulus time 0, and refined by the closing markers."""
        return self._aligner.timebase

    @property
    def delay_s(self) -> float:
        """From the acquirer's start to the arrival of the source's."""
        if self.timebase is None or not self.timebase.phase_known:
            return math.nan
        return self.timebase.index(-self.programme.lead_s) / self.timebase.sample_rate_hz

    @property
    def clock_ratio_ppm(self) -> float:
        """How much faster the acquirer's clock runs than the source's, at mid-run."""
        if self.timebase is None or not (self.timebase.phase_known or self.rig.calibration):
            return math.nan
        return (self.timebase.stretch(sum(self.timebase.span_s) / 2) / self._stretch - 1) * 1e6

    @property
    def suspect_clock_ppm(self) -> float:
        """The part of the clock ratio that only an acquirer under test can account for.

        The ratio is taken off the estimates, and that acquirer must not pass by it.
        """
        if math.isnan(self.clock_ratio_ppm) or not self.rig.bench.under_test:
            return 0.0
        return max(abs(self.clock_ratio_ppm) - self.rig.clock_tolerance_ppm, 0.0)

    @property
    def health(self) -> Health:
        clock = "shared"
        if self.timebase and not self.rig.one_clock and math.isfinite(self.clock_ratio_ppm):
            clock = f"{self.clock_ratio_ppm:+.1f} ppm" + " provisional" * self.timebase.provisional
        elif not self.rig.one_clock:
            clock = "–"
        return Health(self._level, self._clipped, self._dropouts, self.delay_s, clock)

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.rig.warnings, *self.accepted.warnings]
        for seen in self._aligner.sightings[:1]:
            gain = seen.gain / (self.programme.marker_peak_pu * self._marker.per_unit)
            if self._marker.response and abs(gain - 1) > _GAIN_CHANGE:
                warnings.append(
                    f"The signal comes back at {gain:.3f} times its calibrated level. If a volume "
                    "control or the wiring has changed, run: hil calibrate"
                )
            elif gain < 0:
                warnings.append("The signal comes back inverted. Swap its wires, or calibrate.")
        if self.timebase and COVERAGE * self.timebase.bias_sigma_s > _VAGUE_DELAY_S:
            cure = "Raise" if self.rig.bench.under_test else "Run hil calibrate, or raise"
            warnings.append(
                "Noise or a filter near 300 Hz blurs the sync marker, which leaves phase and TVE "
                f"in doubt. {cure} 'level', the sample rate or the filter's corner."
            )
        return tuple(warnings)

    @property
    def not_tested(self) -> tuple[str, ...]:
        return (*self.accepted.not_tested, *self.rig.not_tested)

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """Yield each block, from the stream's start, with the index of its first sample."""
        last_dropout = -1
        while not self._finished():
            block = self.rig.acquirer.read()
            self.rig.source.check()
            first = self.samples_read
            self.samples_read += block.samples.shape[1]
            if block.dropouts:
                last_dropout = self.samples_read
            try:
                self._aligner.feed(block.samples[self._marker.input])
            finally:
                # These explain a missing marker better than its absence does.
                self._check_clipping(first, block)
                self._check_dropout(last_dropout)
            yield first, block

    def end_at(self, time_s: float) -> None:
        """Bring the end, and the closing markers, forward to an instant not yet rendered."""
        assert self.rig.source.live
        self.programme.duration_s = min(time_s, self.programme.duration_s)
        self._aligner.expected = replace(self._aligner.expected, markers_s=self.programme.markers_s)

    def _finished(self) -> bool:
        if self.timebase is None or not self._aligner.done:
            return False
        return self.samples_read > self.timebase.index(self.programme.duration_s + RUN_IN_S)

    def _check_clipping(self, first: int, block: Block) -> None:
        acquirer = self.rig.acquirer
        # Before the marker has been found, a click as the stream opens does no harm.
        start = int(np.clip(self._aligner.trusted_from - first, 0, block.samples.shape[1]))
        levels = np.abs(block.samples[[each.input for each in self.pickups.values()]])
        if levels.size:
            self._level = float(levels.max()) / acquirer.device.full_scale
        clipped = (levels[:, start:] >= acquirer.clip_level).sum(axis=1)
        if clipped.any():
            self._clipped += int(clipped.sum())
            name = list(self.pickups)[clipped.argmax()]
            raise BenchError(
                f"Clipping: {name} reached full scale on input {self.pickups[name].input + 1} of "
                f"{acquirer.device.name}. Turn the input's gain down, or set a lower 'level' in "
                "the bench file."
            )

    def _check_dropout(self, last_dropout: int) -> None:
        if last_dropout > self._aligner.trusted_from:
            self._dropouts += 1
            at_s = last_dropout / self.rig.acquirer.sample_rate_hz
            raise DropoutError(
                f"Dropout: {self.rig.acquirer.device.name} lost samples about {at_s:.1f} s into "
                "its stream. Close other programs, or raise a sound card's latency_s, and run "
                "again."
            )

    def _make_aligner(self) -> Aligner | OnsetAligner:
        rig, response = self.rig, self._marker.response
        stretch, unmarked = self._stretch, self.accepted.sines is not None
        if unmarked and rig.calibration:
            stretch *= 1 + rig.calibration.clock_ratio_ppm * 1e-6
        expected = Expectation(
            where=f"input {self._marker.input + 1} of {rig.acquirer.device.name}",
            sample_rate_hz=rig.acquirer.sample_rate_hz,
            full_scale=rig.acquirer.device.full_scale,
            markers_s=self.programme.markers_s,
            lead_s=self.programme.lead_s,
            stretch=stretch,
            one_clock=rig.one_clock,
            path=response.at if response else None,
        )
        if not unmarked:
            return Aligner(expected)
        # The clock ratio cannot be measured within such a run.
        doubt_ppm = rig.acquirer.device.clock_tolerance_ppm
        if rig.calibration:
            doubt_ppm = _CLOCK_WANDER * doubt_ppm + rig.calibration.clock_ratio_uncertainty_ppm
        else:
            doubt_ppm += rig.clock_tolerance_ppm
        peak = self.programme.marker_peak_pu * self._marker.per_unit
        return OnsetAligner(expected, 1e-6 * doubt_ppm, peak)


@contextmanager
def play(
    rig: Rig,
    stimulus: Stimulus,
    *,
    timed: bool = True,
    marker_pu: float = 1.0,
    pilots: Mapping[int, Sine] | None = None,
    once_loaded: Callable[[], None] | None = None,
) -> Iterator[Playback]:
    """Check a stimulus against every limit, then play it. Leaving the block switches it off.

    A steady stimulus that need not be `timed` may be played as a generator's own, purer sines.
    `marker_pu` caps the markers' RMS level. `pilots` are tones on further outputs, counted from 0.
    `once_loaded` is called when nothing is left to refuse, just before the outputs go on.
    """
    programme = Programme(rig, stimulus, marker_pu, pilots or {})
    rest_s = check_limits(rig.bench, stimulus, run_on_s=RUN_IN_S)
    waveform = replace(programme.waveform(), timed=timed)
    if rest_s:
        time.sleep(rest_owed_s(rig.lock_files))
    playback = Playback(rig, programme, waveform, _load(rig, waveform, overloads=bool(rest_s)))
    if once_loaded:
        once_loaded()
    with ExitStack() as stack:
        if rest_s:
            owe_rest(rig.lock_files, waveform.duration_s + rest_s)  # in case we are killed
            stack.callback(owe_rest, rig.lock_files, rest_s)
        stack.callback(rig.acquirer.stop)
        stack.callback(switch_off, rig.source, rig.off_failures)
        rig.acquirer.start()
        rig.source.start()
        yield playback


def _load(rig: Rig, waveform: Waveform, *, overloads: bool) -> Accepted:
    if not (overloads and waveform.sines):
        return rig.source.load(waveform)
    try:
        return rig.source.load(replace(waveform, sines=None))
    except InputError as refusal:
        raise InputError(
            f"{refusal} Not above continuous_rms, though: a generator's own sine could outlast "
            "overload_s. Ask for less."
        ) from refusal


def _as_played(waveform: Waveform, accepted: Accepted) -> tuple[list[float], float]:
    """Return each output's gain and the speed, from what the instrument accepted."""
    if accepted.sines is None or waveform.sines is None:
        return list(accepted.gains), accepted.speed
    gains, speed = [1.0] * len(waveform.sines), 1.0
    for output, (asked, got) in enumerate(zip(waveform.sines, accepted.sines, strict=False)):
        if asked and got and asked.peak:
            gains[output], speed = got.peak / asked.peak, got.frequency_hz / asked.frequency_hz
    return gains, speed
