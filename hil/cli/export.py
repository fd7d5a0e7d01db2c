"""`hil export`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import say


def export(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A scenario's name or file, or a saved run's folder."
        ),
    ],
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="Ending in .cfg (COMTRADE), .wav or .csv.")
    ],
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Default: a run's own; else 6000, or 48000 for WAV."),
    ] = None,
    nominal: Annotated[
        float | None, typer.Option(metavar="HZ", help="50 or 60. Default: the scenario's, else 60.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Where a built-in scenario starts.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Of a built-in scenario.")
    ] = None,
    phases: Annotated[
        int | None, typer.Option(metavar="N", help="1 or 3, of a built-in scenario.")
    ] = None,
    as_text: Annotated[
        bool, typer.Option("--ascii", help="Write COMTRADE data as text, not binary.")
    ] = False,
    markers: Annotated[
        bool,
        typer.Option(
            "--markers", help="Add sync markers, so that a logger's recording can be scored."
        ),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Write a scenario or a saved run as COMTRADE, WAV or CSV."""
    from drivers.errors import InputError
    from drivers.recordings import is_recording
    from hil.jobs.export import export_waveform
    from hil.scenarios.load import load_scenario
    from hil.scenarios.model import Scenario

    if is_recording(Path(source)):
        raise InputError(f"{source} is a recording. Name a scenario, or a saved run's folder.")
    what: Scenario | str = source
    if not Path(source).is_dir():
        what = load_scenario(
            source,
            nominal_hz=60.0 if nominal is None else nominal,
            frequency_hz=frequency,
            duration_s=duration,
            phases=phases,
        )
    elif (nominal, frequency, duration, phases) != (None, None, None, None):
        raise InputError(
            f"{source} is a folder, so it is taken for a saved run, which is exported as it was "
            "played. Leave out --nominal, --frequency, --duration and --phases."
        )
    exported = export_waveform(
        what,
        path,
        sample_rate_hz=sample_rate,
        as_text=as_text,
        overwrite=overwrite,
        markers=markers,
    )
    for note in exported.notes:
        say(note)
    for file in exported.files:
        print(file)
