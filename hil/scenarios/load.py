"""From what a user names on the command line to a scenario."""

from pathlib import Path

from drivers.errors import InputError, suggest
from drivers.factories import blame, load_factory
from hil.files import parse, read_table
from hil.scenarios.builtin import RECIPES, builtin
from hil.scenarios.model import Scenario


def load_scenario(
    name: str | Path,
    *,
    nominal_hz: float = 60.0,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    phases: int | None = None,
) -> Scenario:
    """Return a built-in scenario, a TOML file's, or what `module:factory` makes.

    A scenario that states its nominal frequency keeps it. The last three settings shape
    built-in scenarios only.
    """
    if isinstance(name, str) and name in RECIPES:
        return builtin(
            name,
            nominal_hz=nominal_hz,
            frequency_hz=frequency_hz,
            duration_s=duration_s,
            phases=phases,
        )
    path = Path(name)
    if path.is_file() or path.suffix.lower() == ".toml":
        table = {"name": path.stem} | read_table(path)
    elif path.is_dir():
        raise InputError(f"{name} is a folder. To score a saved run again: hil score {name}")
    elif ":" in path.name:
        table = _made_by(str(name)).model_dump(exclude_unset=True)
    else:
        raise InputError(f"There is no scenario or file '{name}'. {suggest(str(name), RECIPES)}")
    if (frequency_hz, duration_s, phases) != (None, None, None):
        raise InputError(
            f"{name} sets its own frequency, duration and phases. Change them there: the options "
            "shape built-in scenarios only."
        )
    return parse({"nominal_hz": nominal_hz} | table, Scenario, str(name))


def _made_by(spec: str) -> Scenario:
    factory = load_factory(spec, Path.cwd())
    with blame(spec):
        scenario = factory()
    if not isinstance(scenario, Scenario):
        raise InputError(f"'{spec}' returned {type(scenario).__name__}. Return a hil.Scenario.")
    return scenario
