"""The plots of a relay's report: time against current, the R-X plane, and each shot."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.checks.outcome import Outcome
from hil.jobs.relay.checks import RelayCheck
from hil.jobs.relay.element import Element
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.shot import ShotRecord
from hil.jobs.relay.zones import outline
from hil.results.document import Plot, Series

_SHORTEST_S = 0.005  # the foot of the logarithmic time axis


def time_current(plan: Plan, checks: Sequence[RelayCheck]) -> Iterator[Plot]:
    elements = plan.having("50", "51")
    timed = [each for each in checks if each.function in ("50", "51") and each.point]
    if not elements:
        return
    top_a = 1.2 * max(each.pickup * (max(each.multiples) if each.curve else 2) for each in elements)
    series = [line for each in elements for line in _characteristic(each, top_a)]
    yield Plot(
        "Time against current",
        "Current (A)",
        "Operate time (s)",
        [*series, *_points(timed)],
        log_x=True,
        log_y=True,
        note="Dashed lines are the limits.",
    )


def _characteristic(element: Element, top_a: float) -> Iterator[Series]:
    currents_a = np.geomspace(element.pickup * (1.1 if element.curve else 1), top_a, 60).tolist()
    expected_s = [max(element.expected_s(each), _SHORTEST_S) for each in currents_a]
    yield Series(element.label, currents_a, expected_s)
    for limits_s in zip(*map(element.window_s, currents_a), strict=True):
        yield Series("", currents_a, [each or math.nan for each in limits_s], "limit")


def impedance_planes(plan: Plan, checks: Sequence[RelayCheck]) -> Iterator[Plot]:
    for title, to_ground in (("Ground loops", True), ("Phase loops", False)):
        series: list[Series] = []
        for zone in plan.having("21"):
            if any(loop.endswith("G") == to_ground for loop in zone.loops):
                rim, share = np.array(outline(zone)), zone.tolerance / zone.pickup
                series.append(Series(zone.label, rim.real.tolist(), rim.imag.tolist()))
                for limit in (rim * (1 - share), rim * (1 + share)):
                    series.append(Series("", limit.real.tolist(), limit.imag.tolist(), "limit"))
        reaches = [
            each
            for each in checks
            if each.quantity == "reach" and each.point and (each.condition[1] == "G") == to_ground
        ]
        if series:
            yield Plot(title, "R (ohm)", "X (ohm)", [*series, *_points(reaches)], equal_axes=True)


def _points(checks: Sequence[RelayCheck]) -> Iterator[Series]:
    passed = [each.point for each in checks if each.point and each.outcome == Outcome.PASS]
    others = [each.point for each in checks if each.point and each.outcome != Outcome.PASS]
    if passed:
        yield Series("passed", [x for x, _ in passed], [y for _, y in passed], "points")
    if others:
        yield Series("not passed", [x for x, _ in others], [y for _, y in others], "crosses")


def waveform(shot: ShotRecord) -> Plot:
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
    )
