"""Runs the papers' experiments, each with its own seed, on any number of workers."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

from drivers.errors import InputError, suggest
from hil.checks.outcome import Outcome
from hil.jobs.papers import (
    balaban,
    pankajakshan,
    pankajakshan_figures,
    qian_bias,
    qian_convergence,
    qian_spread,
    wu,
)
from hil.jobs.papers.result import TITLES, Findings, PapersResult
from hil.parallel import Progress, Workers


def reproduce_papers(
    papers: Sequence[str] = (),
    *,
    quick: bool = False,
    long: bool = False,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> PapersResult:
    """Measure each table and numeric claim of the named papers, or of all four.

    Each of Qian's biases is given runs as long as it needs. `quick` stops them all at 2 s, and
    `long` gives them all 30 s at least. The outcome is `done` whatever the verdicts are, since
    they judge the papers and not a device.
    """
    papers = [papers] if isinstance(papers, str) else papers
    for paper in papers:
        if paper not in TITLES:
            raise InputError(f"There is no paper '{paper}'. {suggest(paper, TITLES)}")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    if quick and long:
        raise InputError("The runs cannot be both quick and long. Ask for one or neither.")
    by_paper: dict[str, list[Callable[[], Findings]]] = {
        "qian": [
            *qian_bias.experiments(seed, quick=quick, long=long),
            partial(qian_spread.spread, seed, 1 if quick else qian_spread.ENOUGH_S),
            *qian_convergence.experiments(seed),
        ],
        "wu": wu.experiments(),
        "pankajakshan": [*pankajakshan.experiments(seed), *pankajakshan_figures.experiments(seed)],
        "balaban": balaban.experiments(seed),
    }
    chosen = {paper: runs for paper, runs in by_paper.items() if paper in papers or not papers}
    experiments = [experiment for runs in chosen.values() for experiment in runs]
    done = iter(Workers(jobs, scheduler).map(operator.call, experiments, progress))
    found = {paper: [next(done) for _ in runs] for paper, runs in chosen.items()}
    return PapersResult(
        outcome=Outcome.DONE,
        simulated=True,
        long=long,
        quick=quick,
        seed=seed,
        claims=tuple(claim for parts in found.values() for part in parts for claim in part.claims),
        tables={
            paper: tuple(t for part in parts for t in part.tables) for paper, parts in found.items()
        },
        plots={
            paper: tuple(p for part in parts for p in part.plots) for paper, parts in found.items()
        },
        plot_sources={
            plot.title: part.claims[-1].source
            for parts in found.values()
            for part in parts
            for plot in part.plots
        },
    )
