"""Analyse one recording."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.recordings import Side, open_recording
from estimators import DEFAULT
from hil.jobs.analyze.charts import Envelope, waveform_curves
from hil.jobs.analyze.close_ups import close_ups
from hil.jobs.analyze.estimates_csv import CsvTarget, EstimatesCsv, open_csv
from hil.jobs.analyze.events import EventFinder
from hil.jobs.analyze.findings import Chart, CloseUp, Curve, Event, StatusSummary
from hil.jobs.analyze.overview import Overview, measure_overview
from hil.jobs.analyze.phasors import CYCLE
from hil.jobs.analyze.result import AnalysisResult
from hil.jobs.analyze.tracking import Tuning, track
from hil.jobs.analyze.waveforms import Selection
from hil.user_code import make_estimator

_CHARTED_GROUPS = 4
_LISTED_CHANGES = 100


def analyze(
    path: Path | str,
    *,
    channels: str | Sequence[str] = (),
    estimators: str | Sequence[str] = (),
    start_s: float | None = None,
    end_s: float | None = None,
    nominal_hz: float | None = None,
    side: Side | None = None,
    data_file: Path | str | None = None,
    encoding: str | None = None,
    sample_rate_hz: float | None = None,
    csv: CsvTarget | None = None,
    report_rate_hz: float | None = None,
    dataset: str | None = None,
) -> AnalysisResult:
    """Measure a recording's channels and sets over a span, and find its events.

    The estimators' reports go to `csv`, a path or a stream, once a cycle or at `report_rate_hz`.
    """
    names = check_estimators(estimators, report_rate_hz)
    recording = open_recording(
        path, data_file=data_file, encoding=encoding, sample_rate_hz=sample_rate_hz, dataset=dataset
    )
    found = measure_overview(
        recording, _listed(channels), start_s=start_s, end_s=end_s, side=side, nominal_hz=nominal_hz
    )
    notes = [*recording.notes, *found.notes()]
    if side and (left := [channel.name for channel in found.channels if channel.side != side]):
        notes.append(f"The file gives no ratio for {', '.join(left)}, so they are as stored.")
    with ExitStack() as stack:
        writer = None
        if csv is not None:
            writer = EstimatesCsv(stack.enter_context(open_csv(csv, keep=recording.files)))
        frequencies = _track(found, names, report_rate_hz, writer)
    if writer and (silent := [name for name in names if not writer.rows[name]]):
        notes.append(
            f"The CSV has no rows from {', '.join(silent)}: locking on takes some steady cycles. "
            "The quickest is dft, which needs two."
        )
    events, charts, shown = _events_and_charts(found, notes)
    if frequencies:
        charts.append(Chart(title="Frequency", y_label="Hz", curves=frequencies))
    return AnalysisResult(
        file=str(path),
        format=recording.format,
        station=recording.station,
        started=recording.started,
        trigger_s=recording.trigger_s,
        relay_verdict=recording.relay_verdict,
        sample_count=recording.sample_count,
        sample_rates_hz=tuple(
            dict.fromkeys(s.mean_rate_hz for s in recording.stretches if s.count > 1)
        ),
        start_s=found.selection.start_s,
        end_s=found.selection.end_s,
        nominal_hz=found.nominal_hz,
        reference=None if found.reference is None else found.channels[found.reference].name,
        channels=tuple(found.channel_summaries()),
        sets=tuple(found.set_summaries()),
        events=tuple(events),
        status=tuple(_status_summaries(found.selection)),
        charts=tuple(charts),
        close_ups=tuple(shown),
        warnings=tuple(notes),
    )


def check_estimators(names: str | Sequence[str], report_rate_hz: float | None) -> list[str]:
    """Return the estimators to run. A mistyped name should not wait for a long recording."""
    chosen = list(dict.fromkeys(_listed(names))) or [DEFAULT]
    for name in chosen:
        make_estimator(name, sample_rate_hz=6000, nominal_hz=50)
    if report_rate_hz is not None and not 0.01 <= report_rate_hz <= 6000:
        raise InputError(f"--report-rate must be 0.01 to 6000 Hz, not {report_rate_hz:g}.")
    return chosen


def _listed(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _track(
    found: Overview, names: list[str], report_rate_hz: float | None, writer: EstimatesCsv | None
) -> tuple[Curve, ...]:
    """Run the estimators, and return the reference channel's frequency by each."""
    tuning, reference = found.tuning, found.reference
    if tuning is None or reference is None:
        return ()
    rows = found.live_rows if writer else [reference]
    selection = found.selection.only(rows)
    report_rate_hz = report_rate_hz or tuning.nominal_hz
    curves: list[Curve] = []
    for name in names:
        envelope = Envelope(1, selection.start_s, selection.end_s, report_rate_hz)
        for out in track(selection, name, tuning, report_rate_hz):
            frequency_hz = np.where(out.valid, out.frequency_hz, np.nan)
            envelope.add(out.time_s, frequency_hz[[rows.index(reference)]])
            if writer:
                writer.write(name, [found.channels[row].name for row in rows], out)
        curves += envelope.curves([f"{found.channels[reference].name}, {name}"], [0])
    return tuple(curves)


def _events_and_charts(
    found: Overview, notes: list[str]
) -> tuple[list[Event], list[Chart], list[CloseUp]]:
    selection, tuning = found.selection, found.tuning
    events: list[Event] = []
    shown: list[CloseUp] = []
    magnitudes = None
    if tuning:
        finder = EventFinder(found.channels, found.sets, found.measured)
        envelope = magnitudes = Envelope(
            len(found.channels), selection.start_s, selection.end_s, CYCLE * tuning.centre_hz
        )
        events = finder.find(
            selection, tuning, lambda p: envelope.add(p.time_s[p.new], np.abs(p.values[:, p.new]))
        )
        notes += finder.notes
        shown = close_ups(selection, finder.groups, events, tuning.centre_hz)
    charts = []
    for title, rows in _charted_groups(found, events):
        unit = found.channels[rows[0]].unit
        curves = waveform_curves(selection, rows, *_close_up_s(selection, tuning, events))
        charts.append(Chart(title=f"{title}: waveform", y_label=unit, curves=curves))
        labels = [found.channels[row].name for row in rows]
        if magnitudes and (curves := magnitudes.curves(labels, rows)):
            charts.append(
                Chart(title=f"{title}: fundamental", y_label=f"{unit} RMS", curves=curves)
            )
    return events, charts, shown


def _charted_groups(found: Overview, events: list[Event]) -> list[tuple[str, list[int]]]:
    """The sets and lone channels that saw an event come first, then those with a fundamental."""
    in_sets = {row for each in found.sets for row in each.rows}
    lone = [row for row in found.live_rows or range(len(found.channels)) if row not in in_sets]
    groups = [(each.name, list(each.rows)) for each in found.sets]
    groups += [(found.channels[row].name, [row]) for row in lone]
    sources = {event.source for event in events}
    return sorted(groups, key=lambda group: group[0] not in sources)[:_CHARTED_GROUPS]


def _close_up_s(
    selection: Selection, tuning: Tuning | None, events: list[Event]
) -> tuple[float, float]:
    """Return the start and length of the waveform to draw: around the first fault or event."""
    cycle_s = 1 / (tuning.centre_hz if tuning else 50)
    if not events:
        return selection.start_s, 6 * cycle_s if tuning else 1.0
    onset_s = min(events, key=lambda event: event.kind != "fault").onset_s
    segment = next(s for s in reversed(selection.recording.stretches) if s.start_s <= onset_s)
    start_s = max(onset_s - 3 * cycle_s, selection.start_s, segment.start_s)
    return start_s, 12 * cycle_s


def _status_summaries(selection: Selection) -> Iterator[StatusSummary]:
    for status in selection.recording.status:
        times_s = selection.recording.times_of(status.changes)
        first, stop = np.searchsorted(times_s, [selection.start_s, selection.end_s], side="right")
        yield StatusSummary(
            name=status.name,
            initial=status.initial ^ bool(first % 2),
            change_count=stop - first,
            changes_s=tuple(times_s[first:stop][:_LISTED_CHANGES].tolist()),
        )
