"""The `hil` command. Each subcommand is a function in the module of its name."""

import importlib
import io
import json
import os
import sys
from contextlib import nullcontext, redirect_stdout
from typing import Annotated, Any, NoReturn

import typer

from hil.checks.outcome import BAD_INPUT_STATUS, Outcome
from hil.shadowing import check_not_shadowed

_COMMANDS = {
    "Measure": ("run", "qualify", "monitor", "analyze", "test", "score"),
    "Judge estimators": ("comply", "compare", "papers"),
    "Set up a bench": ("devices", "init", "calibrate", "safe", "emulate"),
    "Hand over": ("report", "export"),
}


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A hardware-in-the-loop test bench for power-system measurement.",
        epilog="Exit status: 0 done or pass, 1 fail, 2 bad input, 3 bench error, 4 inconclusive.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for panel, names in _COMMANDS.items():
        for name in names:
            command = getattr(importlib.import_module(f"hil.cli.{name}"), name)
            app.command(name, rich_help_panel=panel)(command)
    app.callback()(_options)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hil-bench {version('hil-bench')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _command() -> Any:
    """Return the app with no type shown beside a flag, where some typers print <bool>."""
    root: Any = typer.main.get_command(build_app())
    for command in (root, *root.commands.values()):
        for each in command.get_params(typer.Context(command)):
            if getattr(each, "is_flag", False):
                each.metavar = ""
    return root


def main() -> None:
    try:
        check_not_shadowed()
    except ImportError as error:
        _give_up(str(error), BAD_INPUT_STATUS)
    from drivers.errors import BenchError, InputError

    # Our matrices are small: more threads would only compete with the acquisition.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="replace")  # not Windows' code page
    try:
        # A print in a user's estimator or relay model must not end up in the JSON.
        with redirect_stdout(sys.stderr) if _wants_json() else nullcontext():
            _command()(prog_name="hil")
    except InputError as error:
        _give_up(str(error), BAD_INPUT_STATUS)
    except BenchError as error:
        _give_up(str(error), Outcome.ERROR.exit_status)
    except SystemExit as stop:
        # Typer shows a usage error itself, then exits. It does not export that error's class.
        if usage_message := getattr(stop.__context__, "format_message", None):
            _print_json_error(usage_message())
        raise


def _wants_json() -> bool:
    return "--json" in sys.argv[1:]


def _print_json_error(message: str) -> None:
    if _wants_json():
        print(json.dumps({"outcome": Outcome.ERROR, "error": message}))


def _give_up(message: str, status: int) -> NoReturn:
    from hil.cli.common import say

    _print_json_error(message)
    say(f"Error: {message}")
    sys.exit(status)
