"""The options of the commands that read a recording."""

from pathlib import Path
from typing import Annotated

import typer

_PANEL = "Reading a recording"

StartOption = Annotated[
    float | None,
    typer.Option(
        "--start", metavar="S", help="Seconds from the first sample.", rich_help_panel=_PANEL
    ),
]
EndOption = Annotated[
    float | None,
    typer.Option(
        "--end", metavar="S", help="Seconds from the first sample.", rich_help_panel=_PANEL
    ),
]
DataFileOption = Annotated[
    Path | None,
    typer.Option(
        "--data-file",
        metavar="FILE",
        help="The COMTRADE data, if it is not named after the .cfg.",
        rich_help_panel=_PANEL,
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="Of the text, such as gbk or cp1251. Default: detected.",
        rich_help_panel=_PANEL,
    ),
]
