"""The tables of how each estimator comes through the disturbances."""

import math
from collections.abc import Callable, Mapping

from hil.jobs.compare.disturbances import DISTURBANCES, LOCK_ON_S, RUN_S
from hil.jobs.compare.entry import Entry
from hil.jobs.compare.trust import SNR_DB, Trust
from hil.results.document import Table, number


def trust_tables(entries: Mapping[str, Entry], runs: int) -> list[Table]:
    """There are none for a comparison that was saved without the disturbances."""
    signals = [trust.signal for trust in next(iter(entries.values())).disturbances]

    def table(title: str, cell: Callable[[Trust], str], note: str) -> Table:
        rows = [[name, *map(cell, entry.disturbances)] for name, entry in entries.items()]
        return Table(title, ["Estimator", *signals], rows, note)

    tables = [
        _signals(runs),
        table(
            "Wrong but valid (ms in a run)",
            lambda trust: number(1e3 * trust.wrong_s),
            "The time for which reports were marked valid and were beyond a limit.",
        ),
        table(
            "Withheld (ms in a run)",
            lambda t: number(1e3 * t.withheld_s) + ("" if t.met or t.wrong_reports else "*"),
            "The time for which reports were invalid or missing.  * never wrong, but withheld for "
            "longer than the signal allows.",
        ),
        table(
            "Worst valid FE (mHz) through the disturbances",
            lambda trust: number(1e3 * trust.fe_hz),
            "– no report was valid.",
        ),
    ]
    return tables if signals else []


def _signals(runs: int) -> Table:
    def limit(value: float) -> str:
        return "any" if math.isinf(value) else f"{value:g}"

    rows = [
        [
            name,
            each.description,
            *map(limit, (1e3 * each.fe_hz, each.rfe_hz_per_s, each.tve_percent)),
            limit(each.withheld_cycles),
        ]
        for name, each in DISTURBANCES.items()
    ]
    return Table(
        "The disturbances and their limits",
        ["Name", "Signal", "FE (mHz)", "RFE (Hz/s)", "TVE (%)", "Withheld (cycles)"],
        rows,
        note=f"{runs} random draws of each, within 2 Hz of nominal, at {SNR_DB} dB SNR, scored for "
        f"{RUN_S - LOCK_ON_S:g} s. TVE is not judged within a cycle of a step. A disturbance is "
        "met if no valid report is beyond a limit, and no run withholds more than it may.",
    )
