"""`hil analyze`."""

import contextlib
import enum
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.common import (
    EstimatorsOption,
    JobsOption,
    JsonOption,
    OutOption,
    SchedulerOption,
    finish,
    progress_bar,
    say,
)
from hil.cli.recording_options import (
    DataFileOption,
    DatasetOption,
    EncodingOption,
    EndOption,
    StartOption,
)


class Side(enum.StrEnum):
    PRIMARY = "primary"
    SECONDARY = "secondary"


def analyze(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="COMTRADE, SEL, CSV, Excel, WAV, MATLAB, NumPy, TDMS or WinDaq; or a folder.",
        ),
    ],
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name, or a number from 1. Repeatable. Default: all."),
    ] = None,
    estimator: EstimatorsOption = None,
    start: StartOption = None,
    end: EndOption = None,
    csv: Annotated[
        str | None, typer.Option(metavar="PATH", help="Write the estimates here; - is stdout.")
    ] = None,
    report_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Estimates a second. Default: one a cycle.")
    ] = None,
    nominal: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Default: the file's, else 50 or 60 as found."),
    ] = None,
    side: Annotated[
        Side | None, typer.Option(help="Of the instrument transformers. Default: as stored.")
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The file's rate, if it does not say.")
    ] = None,
    data_file: DataFileOption = None,
    encoding: EncodingOption = None,
    dataset: DatasetOption = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a recording: frequency, phasors, sequences, harmonics, faults and sags."""
    from drivers.errors import InputError
    from hil.checks.outcome import BAD_INPUT_STATUS
    from hil.jobs.analyze.analyze import analyze as analyze_file
    from hil.jobs.analyze.folder import analyze_folder
    from hil.jobs.analyze.result import AnalysisResult, FolderResult
    from hil.results.result import save_result

    if csv == "-" and as_json:
        raise InputError("--csv - and --json both need stdout. Give --csv a file name.")
    options: dict[str, Any] = {
        "channels": channel or (),
        "estimators": estimator or (),
        "start_s": start,
        "end_s": end,
        "csv": sys.stdout if csv == "-" else csv,
        "report_rate_hz": report_rate,
        "nominal_hz": nominal,
        "side": side and side.value,
        "sample_rate_hz": sample_rate,
        "data_file": data_file,
        "encoding": encoding,
        "dataset": dataset,
    }
    result: AnalysisResult | FolderResult
    if recording.is_dir():
        with progress_bar("Recordings") as advance:
            result = analyze_folder(
                recording, jobs=jobs, scheduler=scheduler, progress=advance, **options
            )
    else:
        result = analyze_file(recording, **options)
    refused = result.refused if isinstance(result, FolderResult) else ()
    if csv == "-" or as_json:
        for each in refused:
            say(f"Refused: {each.file}: {each.error}")
    if csv == "-":
        for warning in result.warnings:
            say(f"Warning: {warning}")
        if out is not None:
            save_result(result, out, keep_earlier=True)
    else:
        with contextlib.suppress(typer.Exit):
            finish(result, as_json=as_json, out=out)
    raise typer.Exit(BAD_INPUT_STATUS if refused else 0)
