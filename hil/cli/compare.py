"""`hil compare`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.cli.comply import PhasesOption, ReportRateOption, SeedOption, SnrOption


def compare(
    estimators: common.EstimatorsOption = None,
    quick: Annotated[
        bool, typer.Option("--quick/--full", help="Fewer and shorter test points, or all.")
    ] = True,
    nominal: Annotated[float, typer.Option(metavar="HZ", help="50 or 60.")] = 60,
    report_rate: ReportRateOption = None,
    sample_rate: Annotated[float, typer.Option(metavar="HZ", help="The estimators' rate.")] = 6000,
    phases: PhasesOption = 1,
    snr: SnrOption = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="Signals for each disturbance and each SNR.")
    ] = 20,
    seed: SeedOption = 0,
    jobs: common.JobsOption = 1,
    scheduler: common.SchedulerOption = None,
    markdown: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the tables as Markdown.")
    ] = None,
    out: common.OutOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Rank estimators on the same signals: the standard, disturbances, noise and cost."""
    from hil.files import write_whole
    from hil.jobs.compare.markdown import to_markdown
    from hil.jobs.compare.run import compare_estimators

    with common.progress_bar("Comparing") as advance:
        result = compare_estimators(
            estimators,
            nominal_hz=nominal,
            report_rate_hz=report_rate,
            sample_rate_hz=sample_rate,
            phases=phases,
            snr_db=snr,
            quick=quick,
            runs=runs,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
        )
    try:
        common.finish(result, as_json=as_json, out=out)
    finally:
        # Last, so that a file that cannot be written does not cost the figures.
        if markdown is not None:
            write_whole(markdown, to_markdown(result, shlex.join(["hil", *sys.argv[1:]])))
