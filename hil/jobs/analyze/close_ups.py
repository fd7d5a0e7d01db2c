"""The evidence for each event: its waveforms, the status channels, and the phasors."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.jobs.analyze.charts import curve, waveform_curves
from hil.jobs.analyze.faults.disturbance import measure_disturbance, sharpen_onset_s
from hil.jobs.analyze.faults.view import JUDGED_CYCLES, View, view_from
from hil.jobs.analyze.findings import Chart, CloseUp, Curve, Event, PhasorChange
from hil.jobs.analyze.groups import Group, Groups
from hil.jobs.analyze.waveforms import Selection, Waveform

MOST_CLOSE_UPS = 12

_MARGIN_CYCLES = 3
_LONGEST_CYCLES = 30
_MOST_LANES = 24
_KINDS = ("fault", "overcurrent", "interruption", "sag", "swell")  # the most telling first


def close_ups(
    selection: Selection, groups: Groups, events: Sequence[Event], centre_hz: float
) -> list[CloseUp]:
    """Events that begin together, or within a fault that is shown, share one close-up."""
    chosen: list[Event] = []
    for event in sorted(events, key=lambda each: _KINDS.index(each.kind)):
        shown = any(
            -2 < (event.onset_s - c.onset_s) * centre_hz < _cycles(c, event, centre_hz)
            for c in chosen
        )
        if not shown and len(chosen) < MOST_CLOSE_UPS:
            chosen.append(event)
    waveforms = selection.waveforms()
    found: list[CloseUp] = []
    for event in sorted(chosen, key=lambda each: each.onset_s):
        waveform = next(each for each in reversed(waveforms) if each.start_s <= event.onset_s)
        # A fault that has spread is compared with the state before its first stage.
        first = event
        for other in reversed(events):
            if other.kind == first.kind == "fault" and math.isclose(other.end_s, first.onset_s):
                first = other
        found.append(_close_up(selection, waveform, groups, event, first, centre_hz))
    return found


def _cycles(shown: Event, other: Event, centre_hz: float) -> float:
    """Return for how long after its onset a close-up also serves another event."""
    if other.kind == "fault":
        return 0.5
    return max(2, min(shown.duration_s * centre_hz + 2, _LONGEST_CYCLES))


def _close_up(
    selection: Selection,
    waveform: Waveform,
    groups: Groups,
    event: Event,
    first: Event,
    centre_hz: float,
) -> CloseUp:
    source = groups.named(event.source)
    onset_s = sharpen_onset_s(waveform, source.rows, first.onset_s, centre_hz)
    judged_s = max(event.onset_s, onset_s) + JUDGED_CYCLES / centre_hz
    seen = measure_disturbance(waveform, onset_s, judged_s, centre_hz)
    view = view_from(seen, source, groups, event.end_s) if seen else None
    shown = _shown_groups(groups, source, view)
    margin_s = _MARGIN_CYCLES / centre_hz
    start_s = max(first.onset_s - margin_s, waveform.start_s)
    last_s = min(event.end_s, event.onset_s + _LONGEST_CYCLES / centre_hz) + margin_s
    end_s = min(last_s, waveform.start_s + waveform.duration_s)
    charts = [
        Chart(
            title=", ".join(group.name for group in own),
            y_label=own[0].unit,
            curves=waveform_curves(
                selection, [row for group in own for row in group.rows], start_s, end_s - start_s
            ),
        )
        for own in shown
    ]
    from_s = event.onset_s if event is not first else onset_s
    every = [group for own in shown for group in own]
    return CloseUp(
        event=event,
        start_s=start_s,
        end_s=end_s,
        waveforms=tuple(charts),
        status=tuple(_status_curves(selection, start_s, end_s))[:_MOST_LANES],
        phasors=tuple(_phasors(selection, view, every, from_s, event.end_s)) if view else (),
    )


def _shown_groups(groups: Groups, source: Group, view: View | None) -> list[list[Group]]:
    """Return the groups of each chart: voltages, then currents, each with its residual."""
    voltages = (view and view.voltages) or next(iter(groups.voltages), None)
    currents = (view and view.currents) or next(iter(groups.currents), None)
    charts: list[list[Group]] = []
    for group in filter(None, (voltages, currents)):
        residual = groups.residual_of(group)
        charts.append([group, residual] if residual and residual.unit == group.unit else [group])
    return charts if any(source in own for own in charts) else [*charts, [source]]


def _phasors(
    selection: Selection, view: View, shown: list[Group], start_s: float, end_s: float
) -> Iterator[PhasorChange]:
    """Angles are from the first channel that was live before the event."""
    seen = view.disturbance
    windows = seen.windows(start_s, min(end_s, start_s + 3 * seen.cycle_s))
    changes = [(group, change) for group in shown if (change := seen.change(group.rows, windows))]
    live = (each.before[0, 0] for _, each in changes if abs(each.before[0, 0]) > 10 * each.noise)
    turn = np.exp(-1j * np.angle(next(live, 1)))
    for group, change in changes:
        typical = np.median(change.during.real, axis=1) + 1j * np.median(change.during.imag, axis=1)
        pairs = zip(change.before[:, 0] * turn, typical * turn, strict=True)
        for row, (before, during) in zip(group.rows, pairs, strict=True):
            yield PhasorChange(
                channel=selection.recording.channels[selection.indices[row]].name,
                quantity=group.quantity,
                unit=group.unit,
                before_rms=abs(before),
                before_deg=np.angle(before, deg=True),
                during_rms=abs(during),
                during_deg=np.angle(during, deg=True),
            )


def _status_curves(selection: Selection, start_s: float, end_s: float) -> Iterator[Curve]:
    """Yield the status channels that change in a span, and then those that stay set."""
    steady = []
    for status in selection.recording.status:
        times_s = selection.recording.times_of(status.changes)
        first, stop = np.searchsorted(times_s, [start_s, end_s])
        edges_s = times_s[first:stop][:200]
        states = (status.initial + first + np.arange(len(edges_s) + 1.0)) % 2
        lane = curve(status.name, np.r_[start_s, edges_s, end_s], np.r_[states, states[-1]])
        if len(edges_s):
            yield lane
        elif states[0] and len(times_s):
            steady.append(lane)
    yield from steady
