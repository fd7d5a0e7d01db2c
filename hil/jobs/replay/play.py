"""Replay a recording on a bench."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict, Unpack

import numpy as np

from drivers.channels import FACTS
from drivers.errors import BenchError
from drivers.interfaces import Floats
from hil.bench.file import BenchLike, load_bench
from hil.bench.rig import Rig, open_rig
from hil.checks.outcome import Outcome
from hil.jobs.analyze.charts import curve
from hil.jobs.analyze.findings import Chart
from hil.jobs.replay.fidelity import compare, has_offset, played
from hil.jobs.replay.result import ChannelFidelity, ReplayResult
from hil.jobs.replay.routing import Wanted
from hil.jobs.replay.stimulus import RecordStimulus, record_stimulus
from hil.jobs.replay.store import Returned, save_returned
from hil.loop.capture import Capture, capture
from hil.results.result import save_result

_OFFSET_LOST_PERCENT = 80


class RecordOptions(TypedDict, total=False):
    start_s: float | None
    end_s: float | None
    prefault_s: float
    scale: float
    vt_ratio: float | None
    ct_ratio: float | None
    data_file: Path | str | None
    encoding: str | None
    sample_rate_hz: float | None
    dataset: str | None


def replay_recording(
    path: Path | str,
    bench: BenchLike = None,
    *,
    channels: Wanted | None = None,
    arm: bool = False,
    trace: Path | str | None = None,
    out: Path | str | None = None,
    **options: Unpack[RecordOptions],
) -> ReplayResult:
    """Play a recording and compare what comes back. `options` go to `record_stimulus`.

    The result and the samples that came back are saved in the folder `out`.
    """
    bench = load_bench(bench)
    stimulus = record_stimulus(path, channels, wired=bench.wiring, **options)
    with open_rig(bench, arm=arm, trace=trace) as rig:
        result = ReplayResult(
            outcome=Outcome.DONE,
            simulated=rig.simulated,
            bench=rig.facts,
            warnings=(*stimulus.notes, *_bench_warnings(rig, stimulus)),
            file=str(path),
            start_s=stimulus.start_s,
            end_s=stimulus.start_s + stimulus.duration_s - stimulus.prefault_s,
            prefault_s=stimulus.prefault_s,
        )
        try:
            got = capture(rig, stimulus)
        except BenchError as error:
            failed = {"outcome": Outcome.ERROR, "error": str(error)}
            return _saved(result.model_copy(update=failed), out)
    sent = played(stimulus, got)
    rows = [stimulus.channels.index(name) for name in got.channels]
    compared = [
        compare(stimulus, row, sent[k], got.samples[k], got.stream.sample_rate_hz)
        for k, row in enumerate(rows)
    ]
    warnings = (*result.warnings, *got.playback.warnings, *_offsets_lost(compared))
    if out is not None:
        bases = np.array(stimulus.bases)[rows, None]
        onset_s = max(0.0, (stimulus.onset_s or 0.0) - got.time_s[0])
        rates_hz = got.stream.sample_rate_hz, stimulus.nominal_hz
        returned = Returned(
            tuple(got.channels), bases * got.samples, *rates_hz, onset_s, result.created
        )
        save_returned(returned, Path(out))
    result = result.model_copy(
        update={
            "channels": tuple(compared),
            "charts": tuple(_charts(stimulus, got, sent)),
            "warnings": warnings,
            "not_tested": (*got.playback.not_tested, *_not_compared(stimulus, got)),
        }
    )
    return _saved(result, out)


def _saved(result: ReplayResult, out: Path | str | None) -> ReplayResult:
    if out is not None:
        save_result(result, out, keep_earlier=True)
    return result


def _bench_warnings(rig: Rig, stimulus: RecordStimulus) -> Iterator[str]:
    bench, source = rig.bench, rig.source.device
    offset = [name for row, name in enumerate(stimulus.channels) if has_offset(stimulus, row)]
    if offset and (source.ac_coupled or rig.acquirer.device.ac_coupled):
        yield (
            f"There is a DC offset in {', '.join(offset)}, which an AC-coupled path, such as most "
            "sound cards', will lose. To test a relay's response to it, use a DC-coupled source."
        )
    unscaled = [n for n in stimulus.channels if n in bench.wiring and not bench.wiring[n].scale]
    if unscaled and source.needs_scale:
        yield (
            f"{', '.join(unscaled)}: the bench file gives no 'scale', so the record was fitted to "
            "the outputs' level, and does not play at its own volts or amperes."
        )


def _offsets_lost(compared: list[ChannelFidelity]) -> Iterator[str]:
    if lost := [each for each in compared if each.offset_kept_percent < _OFFSET_LOST_PERCENT]:
        kept = ", ".join(f"{max(c.offset_kept_percent, 0):.0f} % on {c.channel}" for c in lost)
        yield f"The path is AC-coupled: of the DC offset, what came back was {kept}."


def _not_compared(stimulus: RecordStimulus, got: Capture) -> Iterator[str]:
    if unread := [name for name in stimulus.channels if name not in got.channels]:
        yield f"{', '.join(unread)}: played, but not read back."
    if (top_hz := 0.4 * got.stream.sample_rate_hz) < 0.99 * stimulus.bandwidth_hz:
        yield f"Content above {top_hz:.0f} Hz, which the bench's sample rate does not hold."


def _charts(stimulus: RecordStimulus, got: Capture, sent: Floats) -> Iterator[Chart]:
    """Draw ten cycles around the event, or from where the record itself begins."""
    cycle_s = 1 / stimulus.nominal_hz
    from_s = max(0.0, (stimulus.onset_s or stimulus.prefault_s) - 3 * cycle_s)
    shown = slice(*np.searchsorted(got.time_s, [from_s, from_s + 10 * cycle_s]))
    time_s = got.time_s[shown] - stimulus.prefault_s + stimulus.start_s
    for name, there, back in zip(got.channels, sent[:, shown], got.samples[:, shown], strict=True):
        row = stimulus.channels.index(name)
        waves = {"played": there, "came back": back, "error": back - there}
        yield Chart(
            title=f"{name}: {stimulus.sources[row]}",
            y_label=f"{FACTS[name].unit}, as in the record",
            curves=tuple(curve(k, time_s, stimulus.bases[row] * wave) for k, wave in waves.items()),
        )
