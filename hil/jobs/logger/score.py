"""Scoring a logger's recording of a scenario, with the logger as the acquirer under test."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.channels import FACTS, Channel
from drivers.errors import InputError, suggest
from drivers.interfaces import SourceDevice
from drivers.recordings import Recording, open_recording
from drivers.recordings.writers import WAV_PEAK
from hil.bench.file import Bench, BenchLike, Wiring, load_bench
from hil.bench.rig import with_overrides
from hil.checks.outcome import Outcome
from hil.jobs.logger.player import ANY_PLAYER, marked_waveform, rig_of
from hil.jobs.logger.recorded import Recorded
from hil.jobs.run.result import RunResult
from hil.jobs.run.run import prepare, run_on
from hil.jobs.run.score import Lineup
from hil.jobs.run.source_alone import level_alone
from hil.loop.readback import timing_channel
from hil.scenarios.load import load_scenario
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth

_PEAK_RATE_HZ = 12_000.0
_CLEARLY_APART = 10  # a volt and a full scale of an export are told apart if this far apart
_OTHER_SCENARIO_HZ = 0.5
_TOLERANCES = (
    "hil calibrate cannot use a logger. To narrow the player's tolerances, give a bench file that "
    "states clock_tolerance_ppm, and scale_tolerance_percent for each channel."
)


def score_recording(
    recording: Recording | Path | str,
    scenario: Scenario | Path | str,
    bench: BenchLike = None,
    *,
    estimators: Sequence[str] | str | None = None,
    channels: Sequence[str] = (),
    positive_sequence: bool = False,
    out: Path | str | None = None,
) -> RunResult:
    """Score what a logger recorded while a scenario played between its sync markers.

    The recording is in the export's units, unless `bench` says how it was played. A bench.toml
    is not looked for. `channels` holds entries such as "VA=CH2".
    """
    stated = Bench() if bench is None else load_bench(bench)
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario, nominal_hz=stated.nominal_hz)
    stated = with_overrides(stated, nominal_hz=scenario.nominal_hz)
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
    wiring = _wiring(recording, scenario, stated, channels)
    wired = stated.model_copy(update={"channels": wiring})
    lineup = Lineup.of(estimators, positive_sequence=positive_sequence)
    scenario, unwired = prepare(scenario, wired, lineup, out)

    marked = timing_channel(wired, Truth(scenario))
    recorded = Recorded(recording, wired.inputs[marked], list(wired.inputs.values()))
    source, warnings = ANY_PLAYER, [*recording.notes]
    if stated.source:
        source = stated.source.describe(stated.needs())
    if stated.level or any(each.scale for each in wiring.values()) or not stated.all_simulated:
        wired = wired.model_copy(update={"level": _level(stated, source)})
    else:
        source = replace(source, full_scale=math.inf)
        wired = _as_exported(wired, scenario, recorded, marked)
    if bench is None:
        warnings.append("With no bench file, the player is taken to be as good as a sound card.")
    result = run_on(rig_of(wired, source, recorded, warnings), scenario, unwired, lineup, out)
    return result.model_copy(update={"warnings": (*result.warnings, *_suspicions(result))})


def _wiring(
    recording: Recording, scenario: Scenario, bench: Bench, routes: Sequence[str]
) -> dict[Channel, Wiring]:
    """Take channels as they are routed, else by name, else by their inputs' numbers."""
    played = bench.wiring if bench.channels or not bench.all_simulated else None
    wiring = played or {
        name: Wiring(output=place, input=place) for place, name in enumerate(scenario.channels, 1)
    }
    names = [each.name.upper() for each in recording.channels]
    columns = {name: names.index(name) + 1 for name in wiring if name in names}
    if not columns and not routes:
        columns = {n: w.input for n, w in wiring.items() if w.input and w.input <= len(names)}
    for place, route in enumerate(routes):
        name, _, column = route.partition("=")
        if not column:
            name, column = scenario.channels[min(place, len(scenario.channels) - 1)], route
        if name not in wiring:
            raise InputError(f"--channel {route}: {name} was not played. {suggest(name, wiring)}")
        number = recording.find_channel(column) + 1
        columns = {key: value for key, value in columns.items() if value != number} | {name: number}
    # The channel with the markers is always needed, and the others if a verdict rests on them.
    needed = sorted(scenario.channels, key=lambda name: not FACTS[name].is_voltage)
    needed = needed if scenario.has_limits else needed[:1]
    if lacking := [name for name in needed if name in wiring and name not in columns]:
        raise InputError(
            f"{recording.path} has no channel for {', '.join(lacking)}. Name one, as in: "
            f"--channel {lacking[0]}=NAME"
        )
    return {
        name: each.model_copy(update={"input": columns.get(name, False), "reference_input": None})
        for name, each in wiring.items()
    }


def _level(bench: Bench, source: SourceDevice) -> float:
    if bench.level is None and bench.acquirer and not bench.all_simulated:
        raise InputError(
            f"{bench.name} has an [acquirer], which sets the default level. State 'level' as it "
            "was played, or name a bench with a source alone."
        )
    return level_alone(bench, source)


def _as_exported(bench: Bench, scenario: Scenario, recorded: Recorded, marked: Channel) -> Bench:
    """An export is in secondary volts and amperes, unless it is a WAV file."""
    waveform = marked_waveform(scenario, _PEAK_RATE_HZ)
    peaks = dict.fromkeys((FACTS[name].unit for name in scenario.channels), 0.0)
    for second in range(math.ceil(waveform.duration_s)):
        wave = waveform.render(second + np.arange(_PEAK_RATE_HZ) / _PEAK_RATE_HZ)
        for name, peak in zip(scenario.channels, np.abs(wave).max(axis=1), strict=True):
            peaks[FACTS[name].unit] = max(peaks[FACTS[name].unit], peak)
    peak = peaks[FACTS[marked].unit]
    # A table may hold the full scales of a WAV file, too.
    looks_like_audio = (
        peak > _CLEARLY_APART and recorded.marker_peak < math.sqrt(peak * WAV_PEAK) / 3
    )
    is_audio = recorded.device.unit == "FS" or looks_like_audio
    channels = {}
    for name, wiring in bench.wiring.items():
        gain = WAV_PEAK / (peaks.get(FACTS[name].unit) or 1.0) if is_audio else 1.0
        channels[name] = wiring.model_copy(
            update={"scale": 1.0, "input_gain": gain * wiring.input_gain}
        )
    return bench.model_copy(update={"channels": channels})


def _suspicions(result: RunResult) -> list[str]:
    """Once its first marker is found, a logger is unlikely to be that far out by itself."""
    worst_hz = result.estimators[result.decided_by[0]].max_fe_hz
    if worst_hz > _OTHER_SCENARIO_HZ or (result.error and "marker" in result.error):
        return ["Check that the scenario, its length and its nominal frequency are those played."]
    return [_TOLERANCES] * (result.outcome is Outcome.INCONCLUSIVE)
