"""`hil qualify`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import (
    ArmOption,
    BenchOption,
    JsonOption,
    JunitOption,
    OutOption,
    TraceOption,
    armed,
    choose_bench,
    finish,
    reporting_interruption,
    say,
    start_junit,
)


def qualify(
    limits: Annotated[
        Path | None,
        typer.Argument(
            metavar="[LIMITS]", help="A TOML file of limits. Without one, it only measures."
        ),
    ] = None,
    bench_file: BenchOption = None,
    baseline: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Show what has moved since this saved result."),
    ] = None,
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="720 to 6000, for an acquirer whose rate the bench sets."),
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    junit: JunitOption = None,
    arm: ArmOption = False,
    trace: TraceOption = None,
) -> None:
    """Test an acquirer against its data sheet: gain, noise, distortion, skew, clock and more."""
    from hil.jobs.qualify.qualify import qualify as qualify_acquirer

    start_junit("qualify", junit)
    bench = choose_bench(bench_file)
    arm = armed(bench, arm=arm, as_json=as_json)
    with reporting_interruption(as_json=as_json):
        result = qualify_acquirer(
            limits,
            bench,
            baseline=baseline,
            sample_rate_hz=sample_rate,
            arm=arm,
            trace=trace,
            progress=say,
        )
    finish(result, as_json=as_json, out=out, junit=junit)
