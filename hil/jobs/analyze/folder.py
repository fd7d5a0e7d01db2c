"""Analyse every recording in a folder."""

import csv as csv_module
import math
from functools import partial
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.recordings import find_recordings
from drivers.recordings.decoding import as_text_cell
from drivers.recordings.formats import SUFFIXES
from hil.jobs.analyze.analyze import analyze, check_estimators
from hil.jobs.analyze.estimates_csv import CsvTarget, open_csv
from hil.jobs.analyze.findings import Refusal
from hil.jobs.analyze.result import AnalysisResult, FolderResult
from hil.parallel import Progress, Workers

_FIGURES = ("frequency_hz", "magnitude_rms", "angle_deg", "thd_percent")


def analyze_folder(
    folder: Path | str,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    csv: CsvTarget | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> FolderResult:
    """Call `analyze` with `options` on each recording in a folder and below it.

    A file that cannot be read is listed as refused, and does not stop the rest. `csv` gets a row
    for each channel of each file. A cluster's workers must see the folder at the same path.
    """
    folder, workers = Path(folder), Workers(jobs, scheduler)
    if options.get("data_file"):
        raise InputError("--data-file goes with one .cfg file, not with a folder. Leave it out.")
    check_estimators(options.get("estimators", ()), options.get("report_rate_hz"))
    paths = [path for path in find_recordings(folder) if not _is_summary(path)]
    if not paths:
        raise InputError(f"{folder} holds no recording: no file ends in {', '.join(SUFFIXES)}.")
    names = [path.relative_to(folder).as_posix() for path in paths]
    outcomes = workers.map(partial(_analyze_one, folder.resolve(), options), names, progress)
    result = FolderResult(
        folder=str(folder),
        recordings=tuple(each for each in outcomes if isinstance(each, AnalysisResult)),
        refused=tuple(each for each in outcomes if isinstance(each, Refusal)),
    )
    if csv is not None:
        _write_summary(result, csv, paths)
    return result


def _analyze_one(folder: Path, options: dict[str, Any], name: str) -> AnalysisResult | Refusal:
    try:
        result = analyze(folder / name, **options)
    except InputError as error:
        reason = str(error).removeprefix(f"{folder / name}: ").replace(f"{folder / name} ", "it ")
        return Refusal(file=name, error=reason)
    return result.model_copy(update={"file": name, "charts": ()})


def _is_summary(path: Path) -> bool:
    """Whether a file is the CSV of an earlier analysis, which is no recording."""
    if not path.is_file():  # opening a pipe would wait for ever
        return False
    try:
        with path.open("rb") as file:
            return file.read(24).startswith((b"file,channel,unit,", b"time_s,channel,estimator"))
    except OSError:
        return False  # it will be refused, with the reason


def _write_summary(result: FolderResult, target: CsvTarget, keep: list[Path]) -> None:
    with open_csv(target, keep=keep) as stream:
        writer = csv_module.writer(stream, lineterminator="\n")
        writer.writerow(["file", "channel", "unit", *_FIGURES])
        for recording in result.recordings:
            for channel in recording.channels:
                words = map(as_text_cell, (recording.file, channel.name, channel.unit))
                figures = (getattr(channel, name) for name in _FIGURES)
                writer.writerow([*words, *("" if math.isnan(x) else f"{x:.8g}" for x in figures)])
