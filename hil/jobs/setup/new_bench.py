"""Writing a bench file for the devices that a user names."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError, suggest
from hil.bench.file import DEFAULT_FILE, Bench, load_bench
from hil.files import parse, write_whole
from hil.jobs.setup.bench_text import devices_text, wiring_text
from hil.jobs.setup.devices import DRIVERS, Found, Inventory, Role, Table, list_devices

_ADDRESS_KEYS = {
    role: {name: each.address_key for name, each in drivers.items() if each.address_key}
    for role, drivers in DRIVERS.items()
}
HOW_TO_NAME = {
    role: ", ".join(f"{name}:{key.upper()}" for name, key in keys.items()) + " or sim"
    for role, keys in _ADDRESS_KEYS.items()
}
_HEADING = """\
# What is wired. Next: hil calibrate, then hil run.
# Never let mains, or a contact wetted from a station battery, touch a sound card or a plain ADC."""


def init_bench(
    path: Path | str = DEFAULT_FILE,
    *,
    source: str | Sequence[str] = (),
    acquirer: str | None = None,
    phases: int = 1,
    nominal_hz: float | None = None,
    overwrite: bool = False,
) -> Bench:
    """Write a commented bench file, and return the bench. No device is opened.

    A device is named as `list_devices` shows it, or as `DRIVER:ADDRESS`; with no name, the only
    one there is is taken. Further sources are generators that follow the first.
    """
    path = Path(path)
    check_request(path, phases, overwrite=overwrite)
    inventory = list_devices()
    names = [source] if isinstance(source, str) else list(source)
    source_table = _choose(inventory, "source", names[0] if names else None)
    if further := names[1:]:
        source_table = source_table | {"followers": _followers(inventory, source_table, further)}
    elif phases == 3 and source_table["driver"] == "visa":
        raise InputError("Three phases need a second generator: give --source twice.")
    if acquirer is None and source_table["driver"] == "sim":
        acquirer = "sim"
    acquirer_table = _choose(inventory, "acquirer", acquirer)
    text = devices_text(_HEADING, source_table, acquirer_table, nominal_hz) + wiring_text(phases)
    parse(tomllib.loads(text), Bench, f"{path} was not written")
    write_whole(path, text)
    return load_bench(path)


def check_request(path: Path, phases: int, *, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / DEFAULT_FILE}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already. Name another file, or replace it with --force.")
    if phases not in (1, 3):
        raise InputError(f"A bench has 1 or 3 phases, not {phases}.")


def candidates(inventory: Inventory, role: Role) -> list[Found]:
    return [found for found in inventory.devices if role in found.roles]


def _followers(inventory: Inventory, leader: Table, names: Sequence[str]) -> list[str]:
    tables = [leader, *(_choose(inventory, "source", name) for name in names)]
    if any(table["driver"] != "visa" for table in tables):
        raise InputError("Only VISA generators can be joined into one source. Give --source once.")
    return [str(table["resource"]) for table in tables[1:]]


def _choose(inventory: Inventory, role: Role, name: str | None) -> Table:
    found = candidates(inventory, role)
    if name is not None:
        if table := _spelt_out(role, name):
            return table
        exact = [each for each in found if each.name.lower() == name.lower()]
        matches = exact or [each for each in found if name.lower() in each.name.lower()]
    else:
        matches = found
    if len(matches) == 1:
        return matches[0].table
    fix = f"Give --{role} as a name from `hil devices`, or as {HOW_TO_NAME[role]}."
    if matches:
        raise InputError(f"The {role} could be {' or '.join(repr(m.name) for m in matches)}. {fix}")
    if name is None or not found:
        raise InputError(f"No {role}{f' named {name!r}' if name else ''} was found. {fix}")
    raise InputError(f"No {role} is named '{name}'. {suggest(name, [f.name for f in found])} {fix}")


def _spelt_out(role: Role, name: str) -> Table | None:
    """Return the table of a device that need not be plugged in yet."""
    if name == "sim":
        return {"driver": "sim"}
    driver, _, address = name.partition(":")
    if role == "source" and "::" in name and driver not in _ADDRESS_KEYS[role]:
        driver, address = "visa", name
    if driver not in _ADDRESS_KEYS[role] or not address:
        return None
    if driver == "visa" and "::" not in address:
        host, _, port = address.partition(":")
        address = f"TCPIP0::{host}::{port}::SOCKET" if port else f"TCPIP0::{host}::inst0::INSTR"
    return {"driver": driver, _ADDRESS_KEYS[role][driver]: address}
