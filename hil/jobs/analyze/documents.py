"""The tables and plots of an analysis."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from hil.jobs.analyze.event_sections import close_up_sections, event_name
from hil.jobs.analyze.findings import ChannelSummary, Event, Findings, Refusal
from hil.results.document import Document, Facts, Plot, Section, Series, Table, number

_TERMINAL_ROWS = 20
_PLOTTED_CHANNELS = 6


def analysis_document(result: Findings) -> Document:
    sections: list[Section] = [
        _facts(result),
        *_shortened(_event_table(result.events)),
        *(section for each in result.close_ups for section in close_up_sections(each)),
        *_time_plots(result),
        _channel_table(result),
        _set_table(result),
        *_phasor_plots(result),
        _harmonic_table(result),
        *_shortened(_status_table(result)),
    ]
    shown = [each for each in sections if not isinstance(each, Table) or each.rows]
    return Document(f"Analysis of {PurePath(result.file).name}", _summary(result), shown)


def folder_document(
    folder: str,
    recordings: Sequence[Findings],
    notes: Sequence[tuple[str, str]],
    refused: Sequence[Refusal],
) -> Document:
    rows = [
        (
            each.file,
            str(len(each.channels)),
            number(each.end_s - each.start_s, 4),
            _fixed(_reference_hz(each), 3),
            _events_in_words(each.events) if each.reference or each.events else "no fundamental",
        )
        for each in recordings
    ]
    tables = (
        Table("Recordings", ("File", "Channels", "Span s", "Hz", "Events"), rows),
        Table("Notes", ("File", "Note"), notes),
        Table("Refused", ("File", "Reason"), [(each.file, each.error) for each in refused]),
    )
    summary = f"{len(recordings)} recording(s) analysed, {len(refused)} refused."
    return Document(f"Analysis of {folder}", summary, [t for t in tables if t.rows])


def _fixed(value: float, decimals: int) -> str:
    return "–" if math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _live(result: Findings) -> list[ChannelSummary]:
    """The channels with a fundamental: the reference, then those of sets, then the rest."""
    in_sets = {name for each in result.sets for name in each.channels}
    live = [channel for channel in result.channels if not math.isnan(channel.frequency_hz)]
    return sorted(live, key=lambda c: (c.name != result.reference, c.name not in in_sets))


def _reference_hz(result: Findings) -> float:
    return next((channel.frequency_hz for channel in _live(result)), math.nan)


def _summary(result: Findings) -> str:
    if result.reference is None:
        events = f"; {_events_in_words(result.events)}" if result.events else ""
        return f"No steady fundamental was found{events}."
    return (
        f"{_reference_hz(result):.3f} Hz on {result.reference}; {_events_in_words(result.events)}."
    )


def _events_in_words(events: Sequence[Event]) -> str:
    faults = [event for event in events if event.kind == "fault"][:2]
    words = [f"{event_name(event)} at {event.onset_s:.3f} s" for event in faults]
    others = Counter(event.kind for event in events if event not in faults)
    words += [f"{count} {kind}{'s' * (count > 1)}" for kind, count in others.items()]
    return ", ".join(words) or "no event"


def _facts(result: Findings) -> Facts:
    rates = list(dict.fromkeys(f"{rate_hz:.7g}" for rate_hz in result.sample_rates_hz))
    items = {
        "Format": result.format,
        "Station": result.station,
        "First sample": result.started,
        "Trigger": "" if result.trigger_s is None else f"at {result.trigger_s:.4f} s",
        "Relay's verdict": result.relay_verdict,
        "Samples": f"{result.sample_count:,}" + f" at {', '.join(rates[:5])} Hz" * bool(rates),
        "Span": f"{result.start_s:.6g} to {result.end_s:.6g} s",
        "Nominal": f"{result.nominal_hz:g} Hz" if result.nominal_hz else "",
        "Status channels": str(len(result.status) or ""),
    }
    return Facts("Recording", {name: value for name, value in items.items() if value})


def _channel_table(result: Findings) -> Table:
    rows = [
        (
            str(channel.number),
            channel.name,
            _fixed(channel.frequency_hz, 4),
            number(channel.magnitude_rms, 5),
            f"{channel.unit} {(channel.side or '')[:3]}".strip(),
            _fixed(channel.angle_deg, 1),
            _fixed(channel.thd_percent, 2),
        )
        for channel in result.channels
    ]
    note = f"Over the whole span, by the recorder's clock. Angles are from {result.reference}."
    if result.events:
        note += " The span holds events: for one state alone, give --start and --end."
    columns = ("#", "Channel", "Hz", "RMS", "Unit", "Angle °", "THD %")
    return Table("Fundamentals", columns, rows, note if result.reference else "")


def _set_table(result: Findings) -> Table:
    rows = [
        (
            each.name,
            *(number(rms, 4) for rms in (each.positive_rms, each.negative_rms, each.zero_rms)),
            each.unit,
            _fixed(each.unbalance_percent, 2),
        )
        for each in result.sets
    ]
    reversed_sets = [each.name for each in result.sets if each.phase_order == "ACB"]
    note = f"Rotating A-C-B: {', '.join(reversed_sets)}. Unbalance is against that sequence."
    note *= bool(reversed_sets)
    columns = ("Set", "Positive", "Negative", "Zero", "Unit", "Unbalance %")
    return Table("Sequence components", columns, rows, note)


def _event_table(events: Sequence[Event]) -> Table:
    def level(event: Event) -> str:
        if event.kind in ("fault", "overcurrent"):
            return f"{number(event.extreme_rms)} {event.unit}".strip()
        return f"{100 * event.extreme_rms / event.before_rms:.0f} %"

    rows = [
        (
            f"{e.onset_s:.3f}",
            f"{'' if e.ended else '>'}{e.duration_s:.3f}",
            event_name(e),
            level(e),
            e.extreme_channel,
        )
        for e in events
    ]
    return Table("Events", ("Onset s", "Lasts s", "Event", "Level", "On"), rows)


def _status_table(result: Findings) -> Table:
    changes = sorted(
        (time_s, each.name, int(each.initial == bool(count % 2)))
        for each in result.status
        for count, time_s in enumerate(each.changes_s)
    )
    rows = [(f"{time_s:.4f}", name, str(state)) for time_s, name, state in changes]
    return Table("Status changes", ("Time s", "Channel", "To"), rows)


def _shortened(table: Table) -> Iterator[Table]:
    """Split a long table into its first rows, and the rest for the HTML report alone."""
    first, rest = table.rows[:_TERMINAL_ROWS], table.rows[_TERMINAL_ROWS:]
    note = f"{len(rest)} more follow in the HTML report, and are in --json." if rest else ""
    yield Table(table.title, table.columns, first, note)
    yield Table(f"{table.title}, continued", table.columns, rest, html_only=True)


def _time_plots(result: Findings) -> Iterator[Plot]:
    for chart in result.charts:
        times_s = [time_s for curve in chart.curves for time_s in curve.x[:1] + curve.x[-1:]]
        if not times_s or (result.close_ups and chart.title.endswith(": waveform")):
            continue
        own = [event for event in result.events if chart.title.startswith(f"{event.source}: ")]
        spans = [
            (max(event.onset_s, min(times_s)), min(event.onset_s + event.duration_s, max(times_s)))
            for event in own
        ]
        series = [Series(curve.label, curve.x, curve.y) for curve in chart.curves]
        shaded = [(start_s, end_s) for start_s, end_s in spans if start_s < end_s]
        yield Plot(chart.title, "Time (s)", chart.y_label, series, shaded=shaded)


def _phasor_plots(result: Findings) -> Iterator[Plot]:
    live = _live(result)
    first_sets = {each.quantity: each.channels for each in reversed(result.sets)}
    in_first_sets = [c for c in live if any(c.name in names for names in first_sets.values())]
    channels = sorted((in_first_sets or live)[:_PLOTTED_CHANNELS], key=lambda c: c.number)
    harmonics = [
        Series(c.name, list(c.harmonics_percent), list(c.harmonics_percent.values()), "points")
        for c in channels
        if c.thd_percent > 0
    ]
    if harmonics:
        yield Plot("Harmonics", "Order", "% of the fundamental", harmonics, log_y=True)
    if len(channels) > 1:
        arrows = []
        for channel in channels:
            largest = max(other.magnitude_rms for other in channels if other.unit == channel.unit)
            tip = cmath.rect(channel.magnitude_rms / largest, math.radians(channel.angle_deg))
            arrows.append(Series(channel.name, (0, tip.real), (0, tip.imag), "line+points"))
        note = "Each is drawn against the largest in its unit."
        yield Plot("Phasors", "Real", "Imaginary", arrows, equal_axes=True, note=note)


def _harmonic_table(result: Findings) -> Table:
    orders = (2, 3, 4, 5, 7, 9, 11, 13)
    rows = [
        (channel.name, *(_fixed(channel.harmonics_percent.get(h, math.nan), 2) for h in orders))
        for channel in result.channels
        if channel.harmonics_percent
    ]
    columns = ("Channel", *map(str, orders))
    return Table("Harmonics, % of the fundamental", columns, rows, html_only=True)
