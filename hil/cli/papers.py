"""`hil papers`."""

from typing import Annotated

import typer

from hil.cli.common import JobsOption, JsonOption, OutOption, SchedulerOption, finish, progress_bar


def papers(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="PAPER", help="qian, wu, pankajakshan or balaban. Default: all."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Stop each run at 2 s, and leave some claims open.")
    ] = False,
    long: Annotated[
        bool, typer.Option("--long", help="Go on to 30 s, even where a claim needs less.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the noise.")] = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Reproduce the tables and claims of the four papers behind the Kalman filters."""
    from hil.jobs.papers.run import reproduce_papers

    with progress_bar("Experiments") as advance:
        result = reproduce_papers(
            names or (),
            quick=quick,
            long=long,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=advance,
        )
    finish(result, as_json=as_json, out=out)
