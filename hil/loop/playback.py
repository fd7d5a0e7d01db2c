"""Playing a stimulus through a rig, and checking what comes back."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from drivers.channels import Channel
from drivers.errors import BenchError, InputError
from drivers.interfaces import Accepted, Block, Sine, Waveform
from hil.bench.limits import Stimulus, check_limits
from hil.bench.lock import owe_rest, rest_owed_s
from hil.bench.rig import Rig, switch_off
from hil.bench.under_test import UnderTest
from hil.loop.guards import StreamGuard
from hil.loop.listen import Observer, listen
from hil.loop.playout import Playout
from hil.loop.readback import Readback, timing_channel
from hil.loop.scope import Scope
from hil.loop.snapshot import Health
from hil.loop.sync.timebase import Timebase


class Playback:
    """One play in progress. `blocks` yields what arrives, and raises on a bench error."""

    def __init__(self, rig: Rig, playout: Playout, waveform: Waveform, accepted: Accepted) -> None:
        self.rig, self.playout, self.accepted = rig, playout, accepted
        self.samples_read = 0
        self.started_s = math.nan  # by this computer's clock, just before the source was started
        self._stream_warnings: tuple[str, ...] = ()
        bench, stimulus = rig.bench, playout.stimulus
        gains, speed = _as_played(waveform, accepted)
        self._rate_ratio = playout.slowing / speed
        levels = {
            name: level * gains[bench.outputs[name]]
            for name, level in zip(stimulus.channels, playout.levels, strict=True)
            if name in bench.inputs
        }
        self.under_test = None
        if bench.under_test:
            self.under_test = UnderTest.of(
                rig, list(levels), timing_channel(bench, stimulus), speed, accepted.hold_s
            )
        self.readbacks = {name: self._readback(name, level) for name, level in levels.items()}
        references = {
            name: Readback(input=row, per_unit=levels[name], response=None)
            for name, row in bench.references.items()
            if name in levels
        }
        self._tracker = playout.sync.track(self.readbacks | references, accepted, self._rate_ratio)
        inputs = {name: each.input for name, each in self.readbacks.items()}
        self.scope = Scope(rig.acquirer, inputs)
        direct = {f"the reference of {name}": each.input for name, each in references.items()}
        self._guard = StreamGuard(rig.acquirer, inputs | direct)

    def _readback(self, name: Channel, level: float) -> Readback:
        bench, calibration = self.rig.bench, self.rig.calibration
        if self.under_test:
            gain, response = self.under_test.levels[name].gain, None
        else:
            gain = bench.wiring[name].input_gain
            response = calibration.responses.get(name) if calibration else None
        return Readback(
            input=bench.inputs[name],
            per_unit=level * gain,
            response=response.held(self.accepted.hold_s) if response else None,
        )

    @property
    def timebase(self) -> Timebase | None:
        """There from before stimulus time 0, and refined later."""
        return self._tracker.timebase

    @property
    def delay_s(self) -> float:
        """From the acquirer's start to the arrival of the source's."""
        if self.timebase is None or not self.timebase.phase_known:
            return math.nan
        return self.timebase.index(-self.playout.sync.lead_s) / self.timebase.sample_rate_hz

    @property
    def clock_ratio_ppm(self) -> float:
        """How much faster the acquirer's clock runs than the source's, at mid-run."""
        if self.timebase is None or not (self.timebase.phase_known or self.rig.calibration):
            return math.nan
        return (
            self.timebase.rate_ratio(sum(self.timebase.span_s) / 2) / self._rate_ratio - 1
        ) * 1e6

    @property
    def health(self) -> Health:
        clock = "shared"
        if self.timebase and not self.rig.one_clock and math.isfinite(self.clock_ratio_ppm):
            clock = f"{self.clock_ratio_ppm:+.1f} ppm" + " provisional" * self.timebase.provisional
        elif not self.rig.one_clock:
            clock = "–"
        guard = self._guard
        return Health(guard.level, guard.clipped, guard.dropouts, self.delay_s, clock)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *self.rig.warnings,
            *self.accepted.warnings,
            *self._tracker.warnings,
            *self._stream_warnings,
        )

    @property
    def not_tested(self) -> tuple[str, ...]:
        return (*self.accepted.not_tested, *(self.under_test.not_tested if self.under_test else ()))

    def blocks(self, *observers: Observer) -> Iterator[tuple[int, Block]]:
        """Yield each block, from the stream's start, with the index of its first sample."""
        for first, block in listen(self.rig.acquirer, (self, *observers)):
            yield first, block
            if self.samples_read > self._end_index:
                return

    def observe(self, first: int, block: Block) -> None:
        self.scope.observe(first, block)
        self.rig.source.check()
        self.samples_read = first + block.samples.shape[1]
        self._stream_warnings = block.warnings
        self._guard.observe(first, block)
        try:
            self._tracker.observe(first, block)
        except BenchError as error:
            if block.suspicion:
                raise type(error)(f"{error} {block.suspicion}") from None
            raise
        finally:
            # These explain a lost sync better than its absence does.
            self._guard.check(self._tracker.trusted_from, self._end_index)

    @property
    def _end_index(self) -> float:
        if self.timebase is None or not self._tracker.done:
            return math.inf
        return self.timebase.index(self.playout.duration_s + self.rig.run_out_s)


@contextmanager
def play(
    rig: Rig,
    stimulus: Stimulus,
    *,
    timed: bool = True,
    sync_pu: float = 1.0,
    pilots: Mapping[int, Sine] | None = None,
    once_loaded: Callable[[], None] | None = None,
) -> Iterator[Playback]:
    """Check a stimulus against every limit, then play it. Leaving the block switches it off.

    A steady stimulus that need not be `timed` may be played as a generator's own, purer sines.
    Whoever steers an endless one holds each part of it to the limits. `sync_pu` caps the RMS level
    of the sync signal. `pilots` are tones on further outputs, counted from 0.
    `once_loaded` is called when nothing is left to refuse, just before the outputs go on.
    """
    playout = Playout(rig, stimulus, sync_pu, pilots)
    is_endless = math.isinf(stimulus.duration_s)
    rest_s = (
        0.0
        if is_endless
        else check_limits(rig.bench, stimulus, run_on_s=max(rig.run_in_s, rig.run_out_s))
    )
    waveform = replace(playout.waveform(), timed=timed)
    if rest_s:
        time.sleep(rest_owed_s(rig.lock_files))
    playback = Playback(rig, playout, waveform, _load(rig, waveform, overloads=bool(rest_s)))
    if once_loaded:
        once_loaded()
    with ExitStack() as stack:
        if rest_s:
            owe_rest(rig.lock_files, waveform.duration_s + rest_s)  # in case we are killed
            stack.callback(owe_rest, rig.lock_files, rest_s)
        stack.callback(rig.acquirer.stop)
        stack.callback(switch_off, rig.source, rig.off_failures)
        rig.acquirer.start()
        playback.started_s = time.time()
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
