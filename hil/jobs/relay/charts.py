"""The plots that protection functions share, and that of each shot."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.element import Element
from hil.jobs.relay.shot import ShotRecord
from hil.results.document import Plot, Series

_SHORTEST_S = 0.005  # the foot of the logarithmic time axis


def time_characteristic(
    elements: Sequence[Element], checks: Sequence[RelayCheck], quantity: str
) -> Iterator[Plot]:
    """Draw operate time against level, for each element and its measured times."""
    timed, unit = [c for c in checks if c.quantity == "operate_time" and c.point], elements[0].unit
    if timed:
        series = [
            line for each in elements for line in _characteristic(each, timed, log=unit == "A")
        ]
        yield Plot(
            f"Time against {quantity}",
            f"{quantity.capitalize()} ({unit})",
            "Operate time (s)",
            [*series, *points(timed)],
            log_x=unit == "A",
            log_y=True,
            note="Dashed lines are the limits.",
        )


def _characteristic(
    element: Element, timed: Sequence[RelayCheck], *, log: bool
) -> Iterator[Series]:
    start = max(element.threshold, 1.1 * element.pickup) if element.curve else element.pickup
    played = [each.point[0] for each in timed if each.point and each.element == element.label]
    reach = max((abs(level - start) for level in played), default=3 * element.tolerance)
    end = start + element.sign * 1.3 * reach
    levels = (np.geomspace if log else np.linspace)(start, end, 60).tolist()
    yield Series(
        element.label, levels, [max(element.expected_s(each), _SHORTEST_S) for each in levels]
    )
    for limits_s in zip(*map(element.window_s, levels), strict=True):
        yield Series("", levels, [each or math.nan for each in limits_s], "limit")


def points(checks: Sequence[RelayCheck]) -> Iterator[Series]:
    passed = [each.point for each in checks if each.point and each.outcome == Outcome.PASS]
    others = [each.point for each in checks if each.point and each.outcome != Outcome.PASS]
    if passed:
        yield Series("passed", [x for x, _ in passed], [y for _, y in passed], "points")
    if others:
        yield Series("not passed", [x for x, _ in others], [y for _, y in others], "crosses")


def waveform(shot: ShotRecord, *, detail: bool) -> Plot:
    trace, zero_s = shot.trace, shot.bounds_s[0]
    count = max(map(len, trace.channels.values()), default=0)
    time_s = (trace.start_s - zero_s + trace.step_s * np.arange(count)).tolist()
    end_s = trace.start_s + trace.step_s * count
    changes_s = [e.time_s for e in shot.edges if trace.start_s < e.time_s < end_s]
    spans_s = zip([trace.start_s, *changes_s], [*changes_s, end_s], strict=True)
    return Plot(
        f"Shot {shot.number}. {shot.label}",
        "Time from the end of the pre-fault (s)",
        "As played (pu)",
        [Series(name, time_s, wave_pu) for name, wave_pu in trace.channels.items()],
        shaded=[(a - zero_s, b - zero_s) for a, b in spans_s if shot.tripped_at(a)],
        note="Shaded while the contact shows a trip." if shot.first("trip") else "No trip.",
        detail=detail,
    )
