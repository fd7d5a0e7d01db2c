"""The options that commands share, and the way in which each of them ends."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from rich.console import Console

    from hil.bench.file import Bench
    from hil.results.result import Result

BenchOption = Annotated[
    Path | None,
    typer.Option(
        "--bench",
        metavar="FILE",
        help="What is wired. Default: bench.toml here, else the simulated bench.",
    ),
]
EstimatorsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator", metavar="NAME", help="A name, name@protection or module:factory. Repeatable."
    ),
]
SampleRateOption = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", help="The estimators' rate, 720 to 6000."),
]
NominalOption = Annotated[
    float | None,
    typer.Option("--nominal", metavar="HZ", help="50 or 60. Default: the bench file's, else 60."),
]
PositiveSequenceOption = Annotated[
    bool,
    typer.Option("--positive-sequence", help="Score three phases together, not one by one."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Save the result in this folder.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on stdout, and never prompt.")
]
JunitOption = Annotated[
    Path | None, typer.Option("--junit", metavar="FILE", help="Also write the checks as JUnit XML.")
]
ArmOption = Annotated[
    bool, typer.Option("--arm", help="Let an amplifier or Sampled Values play, without a prompt.")
]
TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Record the dialogue with the instruments."),
]
JobsOption = Annotated[int, typer.Option("--jobs", metavar="N", min=1, help="Worker processes.")]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster.")
]

_PIPE_COLUMNS = 160


def console(*, stderr: bool = False) -> "Console":
    """Return a console that is wide enough in a pipe not to fold a table."""
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, width=None if is_terminal else _PIPE_COLUMNS, highlight=False)


def say(message: str) -> None:
    """Tell the user something on stderr, which leaves stdout to the result."""
    from hil.results.frame import printable

    print(printable(message), file=sys.stderr, flush=True)


def print_json(text: str) -> None:
    """Print on the real stdout: under `--json`, `main` sends all other printing to stderr."""
    print(text, file=sys.__stdout__ if sys.stdout is sys.stderr else sys.stdout, flush=True)


def start_junit(name: object, junit: Path | None) -> None:
    """Call it first, so that no earlier pass is left standing whatever goes wrong."""
    if junit is not None:
        from hil.results.junit import start_junit

        start_junit(str(name), junit)


def choose_bench(path: Path | None) -> "Bench":
    """Find the bench, and say which one it is."""
    from hil.bench.file import load_bench

    bench = load_bench(path)
    say(f"Bench: {bench.name}")
    return bench


def armed(bench: "Bench", *, arm: bool, as_json: bool) -> bool:
    """Say whether hazardous outputs may play, asking the user where there is one to ask."""
    if arm or as_json or not bench.hazard or not sys.stdin.isatty():
        return arm
    return typer.confirm(f"{bench.hazard} Is it safe to energise?", err=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `advance(done, total)`, which draws a bar on stderr if that is a terminal."""
    from rich.progress import Progress

    with Progress(
        console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


@contextmanager
def reporting_interruption(*, as_json: bool) -> Iterator[None]:
    """On a signal, show what had been measured, and exit with 128 plus the signal's number."""
    from hil.bench.signals import Interrupted

    try:
        yield
    except Interrupted as interruption:
        with suppress(typer.Exit, OSError):  # after a hang-up there is nowhere to print
            say(f"Stopped by {interruption}. The outputs are off.")
            if interruption.result is not None:
                finish(interruption.result, as_json=as_json)
        raise typer.Exit(interruption.exit_status) from None


def finish(
    result: "Result", *, as_json: bool, out: Path | None = None, junit: Path | None = None
) -> NoReturn:
    """Print a result, save it if `out` is given, and exit with its outcome's status."""
    from hil.results.junit import write_junit
    from hil.results.result import save_result
    from hil.results.terminal import print_result

    if as_json:
        for warning in result.warnings:
            say(f"Warning: {warning}")
    else:
        print_result(result, console())
    if out is not None:
        save_result(result, out, keep_earlier=True)
        say(f"Saved. For a report: hil report {out}")
    if junit is not None:
        write_junit(result, junit)
    if as_json:
        print_json(result.to_json())
    if result.error:
        say(f"Error: {result.error}")
    raise typer.Exit(result.outcome.exit_status)
