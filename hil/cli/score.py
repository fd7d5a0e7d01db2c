"""`hil score`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import (
    EstimatorsOption,
    JsonOption,
    JunitOption,
    OutOption,
    PositiveSequenceOption,
    finish,
    say,
    start_junit,
)
from hil.cli.recording_options import DataFileOption, DatasetOption, EncodingOption

_LOGGER = "A logger's recording"
_SHAPE = "As it was given to hil export or hil run."


def score(
    saved: Annotated[
        Path,
        typer.Argument(
            metavar="RUN", help="A folder that hil run filled, or a logger's recording."
        ),
    ],
    estimators: EstimatorsOption = None,
    positive_sequence: PositiveSequenceOption = False,
    out: OutOption = None,
    as_json: JsonOption = False,
    junit: JunitOption = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario", metavar="SCENARIO", help="What was played.", rich_help_panel=_LOGGER
        ),
    ] = None,
    bench_file: Annotated[
        Path | None,
        typer.Option(
            "--bench",
            metavar="FILE",
            help="How it was played. Default: as exported, by a sound card.",
            rich_help_panel=_LOGGER,
        ),
    ] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            "--channel",
            metavar="VA=NAME",
            help="Where a channel was recorded. Repeatable. Default: by name, else in order.",
            rich_help_panel=_LOGGER,
        ),
    ] = None,
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Of a table with no times.", rich_help_panel=_LOGGER),
    ] = None,
    nominal: Annotated[
        float | None, typer.Option(metavar="HZ", help=_SHAPE, rich_help_panel=_LOGGER)
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help=_SHAPE, rich_help_panel=_LOGGER)
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help=_SHAPE, rich_help_panel=_LOGGER)
    ] = None,
    phases: Annotated[
        int | None, typer.Option(metavar="1|3", help=_SHAPE, rich_help_panel=_LOGGER)
    ] = None,
    data_file: DataFileOption = None,
    encoding: EncodingOption = None,
    dataset: DatasetOption = None,
) -> None:
    """Score a saved run again, or a logger's recording of a scenario. It needs no hardware."""
    from drivers.errors import InputError
    from drivers.recordings import open_recording
    from hil.bench.file import load_bench
    from hil.jobs.logger.score import score_recording
    from hil.jobs.run.score import score as score_run
    from hil.scenarios.load import load_scenario

    start_junit(saved, junit)
    options = (scenario, bench_file, channels, sample_rate, nominal, frequency, duration, phases)
    if saved.is_dir() or (scenario is None and not saved.is_file()):
        if any((*options, data_file, encoding, dataset)) and saved.is_dir():
            raise InputError(
                f"{saved} is a saved run, which knows how it was played. Drop the options for a "
                "logger's recording."
            )
        result = score_run(saved, estimators, positive_sequence=positive_sequence)
        finish(result, as_json=as_json, out=out, junit=junit)
    if scenario is None:
        raise InputError(
            f"{saved} is not a saved run's folder. If it is a logger's recording, say what was "
            "played with --scenario."
        )
    bench = None if bench_file is None else load_bench(bench_file)
    played = load_scenario(
        scenario,
        nominal_hz=nominal or (bench.nominal_hz if bench else 60.0),
        frequency_hz=frequency,
        duration_s=duration,
        phases=phases,
    )
    recording = open_recording(
        saved, data_file=data_file, encoding=encoding, sample_rate_hz=sample_rate, dataset=dataset
    )
    result = score_recording(
        recording,
        played,
        bench,
        estimators=estimators,
        channels=channels or (),
        positive_sequence=positive_sequence,
        out=out,
    )
    if out:
        say(f"Saved. For a report: hil report {out}")
    finish(result, as_json=as_json, junit=junit)
