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
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Instead, list the Sampled Values and GOOSE heard here."),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --interface: how long to listen.")
    ] = 3.0,
    as_json: JsonOption = False,
) -> None:
    """List sound, VISA and serial devices, and say how to mend what hides any."""
    from hil.jobs.setup.devices import list_devices
    from hil.results.frame import printable

    if interface is not None:
        _traffic(interface, duration, as_json=as_json)
        return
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


def _traffic(interface: str, duration_s: float, *, as_json: bool) -> None:
    from hil.jobs.setup.devices import list_traffic

    traffic = list_traffic(interface, duration_s)
    if as_json:
        print_json(json.dumps(asdict(traffic)))
        return
    screen = console()
    kinds = {"Sampled Values": traffic.streams, "GOOSE": traffic.control_blocks}
    for heading, publishers in kinds.items():
        screen.print(heading if publishers else f"{heading}: none", style="bold")
        for each in publishers:
            lines = [f"  {each.name}", f"    {each.detail}"]
            lines += [f"    member {k}: {member}" for k, member in enumerate(each.members, 1)]
            lines += ["    For a bench file:"]
            lines += [f"      {key} = {json.dumps(value)}" for key, value in each.table.items()]
            screen.print("\n".join(lines), markup=False, emoji=False, soft_wrap=True)
    for problem in traffic.problems:
        say(f"Note: {problem}")
    if not traffic.control_blocks:
        say(f"Listened for {duration_s:g} s. A slower heartbeat needs a longer --duration.")
