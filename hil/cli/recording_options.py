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
DatasetOption = Annotated[
    str | None,
    typer.Option(
        "--dataset",
        metavar="NAME",
        help="The sheet, group or array to read, in a file that holds several.",
        rich_help_panel=_PANEL,
    ),
]

_REPLAY = "Replaying a recording"

RouteOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="[VA=]NAME",
        help="What to play, and where. Repeatable. Default: a set each of voltages and currents.",
        rich_help_panel=_REPLAY,
    ),
]
PrefaultOption = Annotated[
    float | None,
    typer.Option(
        "--prefault",
        metavar="S",
        help="First loop the opening cycles for this long.",
        rich_help_panel=_REPLAY,
    ),
]
ScaleOption = Annotated[
    float | None,
    typer.Option(
        "--scale", metavar="FACTOR", help="Multiply every channel.", rich_help_panel=_REPLAY
    ),
]
VtRatioOption = Annotated[
    float | None,
    typer.Option(
        "--vt-ratio",
        metavar="RATIO",
        help="Primary over secondary volts. Default: the record's.",
        rich_help_panel=_REPLAY,
    ),
]
CtRatioOption = Annotated[
    float | None,
    typer.Option(
        "--ct-ratio",
        metavar="RATIO",
        help="Primary over secondary amperes. Default: the record's.",
        rich_help_panel=_REPLAY,
    ),
]
