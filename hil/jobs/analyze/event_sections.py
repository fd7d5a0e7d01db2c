"""The part of a report that shows why an event is what it is."""

import cmath
import math
from collections.abc import Iterator, Sequence

from hil.jobs.analyze.findings import CloseUp, Event, PhasorChange
from hil.results.document import Plot, Section, Series, Table, number


def event_name(event: Event) -> str:
    if event.kind == "fault":
        return f"{event.fault_type} fault" if event.fault_type else "fault, phases unclear"
    return f"{event.kind}, typical of fault {event.fault_type}" if event.fault_type else event.kind


def close_up_sections(close_up: CloseUp) -> Iterator[Section]:
    event, span = close_up.event, (close_up.start_s, close_up.end_s)
    name = event_name(event)
    title = f"{name[0].upper()}{name[1:]} at {event.onset_s:.3f} s"
    shaded = [(event.onset_s, min(event.end_s, close_up.end_s))]
    strips: list[tuple[str, str, list[Series], list[str]]] = [
        (chart.title, chart.y_label, [Series(c.label, c.x, c.y) for c in chart.curves], [])
        for chart in close_up.waveforms
    ]
    if lanes := close_up.status[::-1]:
        steps = [
            Series("", lane.x, [row - 0.3 + 0.6 * state for state in lane.y], "steps")
            for row, lane in enumerate(lanes)
        ]
        strips.append(("status channels", "", steps, [lane.label for lane in lanes]))
    for what, unit, series, names in strips:
        yield Plot(
            f"{title}: {what}", "Time (s)", unit, series, shaded=shaded, strip=span, lanes=names
        )
    if close_up.phasors:
        yield _phasor_table(title, event, close_up.phasors)
    if len(close_up.phasors) > 1:
        yield from _phasor_plots(title, close_up.phasors)


def _phasor_table(title: str, event: Event, phasors: Sequence[PhasorChange]) -> Table:
    rows = [
        (
            each.channel,
            each.unit,
            number(each.before_rms, 4),
            str(round(each.before_deg)),
            number(each.during_rms, 4),
            str(round(each.during_deg)),
        )
        for each in phasors
    ]
    columns = ("Channel", "Unit", "RMS before", "Angle °", "RMS during", "Angle °")
    note = "The values during the event are those of its first three cycles."
    note += f" Why it has this name: {event.reason}." if event.reason else ""
    return Table(f"{title}: phasors", columns, rows, note, html_only=True)


def _phasor_plots(title: str, phasors: Sequence[PhasorChange]) -> Iterator[Plot]:
    """Both plots have one scale, so that they can be compared."""
    largest = {
        each.quantity: max(
            max(p.before_rms, p.during_rms) for p in phasors if p.quantity == each.quantity
        )
        for each in phasors
    }
    circle = [cmath.rect(1, math.tau * step / 72) for step in range(73)]
    rim = Series("", [z.real for z in circle], [z.imag for z in circle], "truth")
    for when in ("before", "during"):
        arrows = [rim]
        for each in phasors:
            rms, degrees = getattr(each, f"{when}_rms"), getattr(each, f"{when}_deg")
            tip = cmath.rect(rms / (largest[each.quantity] or 1), math.radians(degrees))
            arrows.append(Series(each.channel, (0, tip.real), (0, tip.imag), "line+points"))
        note = "The circle is the largest voltage, and the largest current, in either plot."
        yield Plot(
            f"{title}: phasors {when}", "Real", "Imaginary", arrows, equal_axes=True, note=note
        )
