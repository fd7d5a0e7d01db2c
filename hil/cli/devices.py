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
    from hil.jobs.setup.devices import list_devices
    from hil.results.frame import printable

    inventory = list_devices(network=network)
    if as_json:
        print_json(json.dumps(asdict(inventory)))
        return
    screen = console()
    for kind, heading in _HEADINGS.items():
        listed = [found for found in inventory.devices if found.kind == kind]
        screen.print(heading if listed else f"{heading}: none", style="bold")
        width = max((len(found.name) for found in listed), default=0)
        for found in listed:
            roles = f" ({' and '.join(found.roles)})" if found.roles else ""
            line = f"  {found.name:{width}}  {found.detail}{roles}".rstrip()
            screen.print(printable(line), markup=False, emoji=False, soft_wrap=True)
    for problem in inventory.problems:
        say(f"Note: {problem}")
    if not network:
        say("The network was not searched: add --network, or give hil init a generator's address.")
