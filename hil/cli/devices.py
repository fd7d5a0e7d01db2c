"""`hil devices`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from hil.cli.common import JsonOption, console, print_json, say

_HEADINGS = {"sound": "Sound devices", "visa": "VISA instruments", "serial": "Serial ports"}


def devices(
    network: Annotated[
        bool, typer.Option("--network", help="Also search the local network, by broadcast.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """List sound, VISA and serial devices, and say how to mend what hides any."""
    from rich.padding import Padding
    from rich.table import Table
    from rich.text import Text

    from hil.report.frame import printable
    from hil.setup.devices import list_devices

    inventory = list_devices(network=network)
    if as_json:
        print_json(json.dumps(asdict(inventory)))
        return
    screen = console()
    for kind, heading in _HEADINGS.items():
        rows = Table.grid(padding=(0, 2))
        rows.add_column(overflow="fold")
        for found in inventory.devices:
            if found.kind == kind:
                cells = (found.name, " and ".join(found.roles), found.detail)
                rows.add_row(*(Text(printable(cell)) for cell in cells))
        screen.print(heading, style="bold")
        screen.print(Padding.indent(rows if rows.row_count else "none", 2))
    for problem in inventory.problems:
        say(f"Note: {problem}")
    if not network:
        say("The network was not searched: add --network, or give hil init a generator's address.")
