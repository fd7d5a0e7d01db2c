"""`hil report`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import say


def report(
    saved: Annotated[
        Path, typer.Argument(metavar="SAVED", help="A folder that --out filled, or a result file.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Default: report.html in the saved folder."),
    ] = None,
    all_shots: Annotated[
        bool, typer.Option("--all-shots", help="For a relay: every shot, and not only failed ones.")
    ] = False,
) -> None:
    """Render a saved result as one self-contained HTML file."""
    from hil.results.html import write_report
    from hil.results.result import load_result

    result = load_result(saved)
    if out is None:
        out = saved if saved.is_dir() else saved.with_suffix(".html")
    if out.is_dir():
        out /= "report.html"
    say(f"{result.outcome.upper()} ({result.origin})  {result.document().title}")
    print(write_report(result, out, all_shots=all_shots))
