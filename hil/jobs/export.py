"""Hand a scenario or a saved run to a test set or a viewer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.channels import FACTS
from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings import Channel
from drivers.recordings.limits import MAX_SAMPLES
from drivers.recordings.writers import Samples, write_comtrade, write_csv, write_wav
from hil.files import drafted
from hil.jobs.logger.player import marked_waveform
from hil.jobs.replay.store import load_returned
from hil.jobs.run.store import open_run
from hil.loop.resample import Resampler
from hil.loop.sync import chirp
from hil.results.result import load_result
from hil.scenarios.load import load_scenario
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth

_RATES_HZ = {".cfg": 6000.0, ".csv": 6000.0, ".wav": 48_000.0}
_BLOCK = 50_000
_SILENCE_S = 0.5  # before and after the markers, since a player may swallow its first moments
_NO_DATE = datetime(2000, 1, 1)  # fixed, so that one scenario always gives the same file


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, ...]
    notes: tuple[str, ...]


def export_waveform(
    source: Scenario | Path | str,
    path: Path | str,
    *,
    sample_rate_hz: float | None = None,
    as_text: bool = False,
    overwrite: bool = False,
    markers: bool = False,
) -> Exported:
    """Write a scenario (or its name or file) or a saved run's folder to a .cfg, .wav or .csv.

    Values are secondary volts and amperes. `as_text` makes the COMTRADE data ASCII. `markers`
    puts a scenario between sync markers, so that a logger's recording of it can be scored.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _RATES_HZ:
        raise InputError(f"{path}: end the name in .cfg (COMTRADE), .wav or .csv.")
    if as_text and suffix != ".cfg":
        raise InputError("--ascii goes with COMTRADE. Leave it out, or end the name in .cfg.")
    if sample_rate_hz is not None and not 400 <= sample_rate_hz <= 1e6:
        raise InputError(f"--sample-rate must be 400 Hz to 1 MHz, not {sample_rate_hz:g}.")
    data_path = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")
    files = (path, data_path) if suffix == ".cfg" else (path,)
    if not overwrite and (taken := [each for each in files if each.exists()]):
        raise InputError(f"{taken[0]} exists. Choose another name, or give --overwrite.")
    notes: list[str] = []
    if not isinstance(source, Scenario) and Path(source).is_dir():
        if markers:
            raise InputError(f"--markers goes with a scenario, and {source} is a folder. Drop it.")
        folder = Path(source)
        replayed = _from_replay(folder, sample_rate_hz)
        samples = replayed or _from_run(folder, sample_rate_hz, notes)
    else:
        scenario = source if isinstance(source, Scenario) else load_scenario(source)
        samples = _from_scenario(scenario, sample_rate_hz or _RATES_HZ[suffix], markers=markers)
    with drafted(path) as draft:
        if suffix == ".cfg":
            with drafted(data_path) as data_draft:
                write_comtrade(samples, draft, data_draft, as_text=as_text)
        elif suffix == ".csv":
            write_csv(samples, draft)
        else:
            scales = [f"{peak:.6g} {unit}" for unit, peak in write_wav(samples, draft).items()]
            names = ", ".join(channel.name for channel in samples.channels)
            notes.append(f"The channels are {names}. Full scale is {' and '.join(scales)}, peak.")
    return Exported(files, tuple(notes))


def _from_scenario(scenario: Scenario, sample_rate_hz: float, *, markers: bool) -> Samples:
    tones_hz = Truth(scenario.model_copy(update={"snr_db": None})).bandwidth_hz
    tones_hz = max(tones_hz, chirp.TOP_HZ * markers)
    if tones_hz >= sample_rate_hz / 2:
        raise InputError(
            f"Scenario '{scenario.name}' reaches {tones_hz:g} Hz, which would alias at "
            f"{sample_rate_hz:g} Hz. Give a --sample-rate above {2 * tones_hz:g}."
        )
    truth = Truth(scenario, sample_rate_hz=sample_rate_hz)
    marked = marked_waveform(scenario, sample_rate_hz) if markers else None
    duration_s = marked.duration_s + 2 * _SILENCE_S if marked else scenario.duration_s
    count = max(2, round(duration_s * sample_rate_hz))
    if count > MAX_SAMPLES:
        raise InputError(
            f"That is {count:,} samples, over the limit of {MAX_SAMPLES:,}. "
            "Shorten the scenario, or lower --sample-rate."
        )

    def blocks() -> Iterator[Floats]:
        for first in range(0, count, _BLOCK):
            time_s = np.arange(first, min(first + _BLOCK, count)) / sample_rate_hz
            if marked:
                yield marked.render(time_s - _SILENCE_S)
            else:
                yield np.array(truth.bases)[:, None] * truth.render(time_s)

    channels = tuple(
        Channel(name, FACTS[name].unit, FACTS[name].phase) for name in scenario.channels
    )
    trigger_s = truth.steps_s[0] if truth.steps_s and not marked else 0.0
    return Samples(
        scenario.name, channels, sample_rate_hz, scenario.nominal_hz, blocks, _NO_DATE, trigger_s
    )


def _from_replay(folder: Path, sample_rate_hz: float | None) -> Samples | None:
    """What came back, if the folder's latest result is that of a replay."""
    try:
        result = load_result(folder)
    except InputError:
        return None
    if result.kind != "replay":
        return None
    returned = load_returned(folder, result.created)
    rates_hz = returned.sample_rate_hz, sample_rate_hz or returned.sample_rate_hz
    resampler = Resampler(*rates_hz)
    run_on = ((0, 0), (0, math.ceil(resampler.delay_s * returned.sample_rate_hz)))
    samples = resampler.process(np.pad(returned.samples, run_on, "reflect", reflect_type="odd"))
    return Samples(
        name="replay",
        channels=tuple(Channel(n, FACTS[n].unit, FACTS[n].phase) for n in returned.channels),
        sample_rate_hz=resampler.sample_rate_hz,
        nominal_hz=returned.nominal_hz,
        blocks=lambda: iter([samples]),
        started=datetime.fromisoformat(result.created),
        trigger_s=returned.onset_s,
    )


def _from_run(folder: Path, sample_rate_hz: float | None, notes: list[str]) -> Samples:
    """The samples as the estimators got them: aligned, calibrated, on the acquirer's clock."""
    run = open_run(folder)
    manifest, truth = run.manifest, Truth(run.manifest.scenario)
    if manifest.timebase is None or run.scans <= manifest.timebase.index(0.1):
        raise InputError(f"{folder} ended before its scenario began, so it has nothing to export.")
    if sample_rate_hz is not None:
        manifest = manifest.model_copy(update={"sample_rate_hz": sample_rate_hz})
    if not manifest.complete:
        notes.append("The run is incomplete, and so is the export.")
    # Samples that no calibration has tied to what was played are not labelled volts.
    trusted = manifest.simulated or all(each.response for each in manifest.readbacks.values())
    if not trusted:
        notes.append("The bench was not calibrated, so values are per unit of what was played.")
    bases = dict(zip(truth.channels, truth.bases, strict=True))
    factors = np.array([[bases[name] if trusted else 1.0] for name in manifest.readbacks])

    def blocks() -> Iterator[Floats]:
        stream = manifest.aligned_stream()
        return (factors * stream.process(first, raw) for first, raw in run.blocks())

    return Samples(
        name=manifest.scenario.name,
        channels=tuple(
            Channel(n, FACTS[n].unit if trusted else "pu", FACTS[n].phase)
            for n in manifest.readbacks
        ),
        sample_rate_hz=manifest.aligned_stream().sample_rate_hz,
        nominal_hz=manifest.scenario.nominal_hz,
        blocks=blocks,
        started=datetime.fromisoformat(manifest.created),
        trigger_s=truth.steps_s[0] if truth.steps_s else 0.0,
    )
