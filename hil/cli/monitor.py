"""`hil monitor`."""

import math
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from hil.cli.common import (
    BenchOption,
    EstimatorsOption,
    JsonOption,
    NominalOption,
    OutOption,
    SampleRateOption,
    TraceOption,
    choose_bench,
    finish,
)


def monitor(
    bench_file: BenchOption = None,
    estimators: EstimatorsOption = None,
    sample_rate: SampleRateOption = None,
    nominal: NominalOption = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Default: until you press q or Ctrl-C."),
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    trace: TraceOption = None,
) -> None:
    """Show a meter's readings, or live estimates of an input. --out logs them as CSV."""
    from hil.bench.rig import with_overrides
    from hil.jobs.monitor.monitor import monitor_input
    from hil.screen.display import live_display
    from hil.screen.fullscreen import can_draw

    bench = with_overrides(choose_bench(bench_file), nominal_hz=nominal)
    named: dict[str, Any] = {"estimators": estimators} if estimators else {}
    with nullcontext() if as_json else live_display() as watch:
        result = monitor_input(
            bench,
            sample_rate_hz=sample_rate,
            duration_s=math.inf if duration is None else duration,
            out=out,
            trace=trace,
            watch=watch,
            real_time=duration is None or (can_draw() and not as_json),
            **named,
        )
    finish(result, as_json=as_json)
