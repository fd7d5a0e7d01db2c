"""`hil init`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import say

if TYPE_CHECKING:
    from hil.jobs.setup.devices import Inventory, Role


def init(
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE",
            help="A name from hil devices, a VISA resource, visa:HOST, audio:NAME or sim. "
            "Repeat it for generators that follow the first.",
        ),
    ] = None,
    acquirer: Annotated[
        str | None,
        typer.Option(
            metavar="DEVICE",
            help="A name from hil devices, dataq:PORT, serial-text:PORT, audio:NAME or sim.",
        ),
    ] = None,
    phases: Annotated[int, typer.Option(metavar="N", help="1 or 3.")] = 1,
    nominal: Annotated[float | None, typer.Option(metavar="HZ", help="50 or 60.")] = None,
    bench: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "bench.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented bench file. In a terminal it asks for the devices that are not named."""
    from hil.jobs.setup.devices import list_devices
    from hil.jobs.setup.new_bench import check_request, init_bench

    check_request(bench, phases, overwrite=force)  # before any question is asked
    if sys.stdin.isatty() and not (source and acquirer):
        inventory = list_devices()
        for problem in inventory.problems:
            say(f"Note: {problem}")
        source = source or [_ask(inventory, "source")]
        acquirer = acquirer or ("sim" if source == ["sim"] else _ask(inventory, "acquirer"))
    written = init_bench(
        bench,
        source=source or (),
        acquirer=acquirer,
        phases=phases,
        nominal_hz=nominal,
        overwrite=force,
    )
    say(f"Wrote {bench}.")
    option = "" if bench == Path("bench.toml") else f" --bench {bench}"
    if written.acquirer_driver.in_process:
        say(f"Next: hil run{option}")
    else:
        cables = ", ".join(f"output {n} to input {n}" for n in range(1, phases + 1))
        say(f"Wire {cables}. Then: hil calibrate{option}")


def _ask(inventory: "Inventory", role: "Role") -> str:
    from hil.jobs.setup.new_bench import HOW_TO_NAME, candidates

    choices = {str(n): found for n, found in enumerate(candidates(inventory, role), start=1)}
    say(f"\nWhich is the {role}? Type {'a number, ' if choices else ''}{HOW_TO_NAME[role]}.")
    for number, found in choices.items():
        say(f"  {number}  {found.name}  {found.detail}")
    while True:
        answer = typer.prompt(role.capitalize(), "1" if len(choices) == 1 else None, err=True)
        if answer.strip() in choices:
            return choices[answer.strip()].name
        if not answer.strip().isdecimal():
            return answer.strip()
        say(f"There is no number {answer}.")
