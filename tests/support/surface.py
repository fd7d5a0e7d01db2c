"""Describes all that a user's program can reach. Run on a release, it prints its fixture."""

import dataclasses
import inspect
import json
import typing

import typer.main
from pydantic import BaseModel

import estimators
import hil
from hil.cli import build_app


def surface():
    """Return each call's arguments, each command's flags, and each returned attribute's path."""
    calls, attributes = {}, set()
    for package in (hil, estimators):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            calls[path] = []
            if inspect.isfunction(thing):
                calls[path] = [
                    _argument(each) for each in inspect.signature(thing).parameters.values()
                ]
                thing = _hints(inspect.unwrap(thing)).get("return")
            attributes.update(_attributes(thing, path, ()))
    commands = typer.main.get_command(build_app()).commands
    flags = {
        name: sorted(
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in commands.items()
    }
    return {"calls": calls, "flags": flags, "attributes": sorted(attributes)}


def _argument(parameter):
    required = parameter.default is parameter.empty and "VAR" not in parameter.kind.name
    return f"{parameter.name} {parameter.kind.name}" + " required" * required


def _hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:
        return {}


def _attributes(kind, path, above):
    for part in typing.get_args(kind):
        yield from _attributes(part, path, above)
    is_ours = inspect.isclass(kind) and kind.__module__.split(".")[0] in (
        "hil",
        "drivers",
        "estimators",
    )
    if not is_ours or kind in above:
        return
    fields = {}
    if issubclass(kind, BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    elif dataclasses.is_dataclass(kind):
        fields = {each.name: each.type for each in dataclasses.fields(kind)}
    own = [
        base
        for base in kind.__mro__
        if base.__module__.split(".")[0] in ("hil", "drivers", "estimators")
    ]
    for name in {*fields, *(name for base in own for name in vars(base))}:
        if not name.startswith(("_", "model_")):
            yield f"{path}.{name}"
            yield from _attributes(fields.get(name), f"{path}.{name}", (*above, kind))


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
