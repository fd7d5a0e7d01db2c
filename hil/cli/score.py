"""`hil score`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import (
    EstimatorsOption,
    JsonOption,
    JunitOption,
    OutOption,
    PositiveSequenceOption,
    finish,
    start_junit,
)


def score(
    saved: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that hil run filled.")],
    estimators: EstimatorsOption = None,
    positive_sequence: PositiveSequenceOption = False,
    out: OutOption = None,
    as_json: JsonOption = False,
    junit: JunitOption = None,
) -> None:
    """Score a saved run again, with any estimator and no hardware."""
    from hil.jobs.run.score import score as score_run

    start_junit(saved, junit)
    result = score_run(saved, estimators, positive_sequence=positive_sequence)
    finish(result, as_json=as_json, out=out, junit=junit)
