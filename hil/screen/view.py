"""The full-screen view of a run or a monitor."""

import math

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

import estimators
from hil.checks.accuracy import POSITIVE_SEQUENCES, errors_of, true_values
from hil.loop.snapshot import HISTORY_S, Health, Snapshot
from hil.results.terminal import text
from hil.screen.charts import ESTIMATE_STYLE, TRUTH_STYLE, phasor_diagram, strip_chart
from hil.screen.readings import Reading, error_cells, fixed, readings, value_cells
from hil.screen.waveform import waveform

_KEYS = (
    ("space", "pause"),
    ("e ↑↓", "estimator"),
    ("c ←→", "channel"),
    ("w", "waveform"),
    ("q", "quit"),
)
_WIDE_COLUMNS = 112  # room for the worst errors too
_TALL_ROWS = 22  # of charts: room for a second one
_LEAST_CHART_ROWS = 5


class View:
    """The loop hands it snapshots; the screen's thread draws the latest and gives it keys."""

    def __init__(self) -> None:
        self._snapshot: Snapshot | None = None
        self._paused = self._quit = self._large_waveform = False
        self._estimator = self._stream = 0

    def watch(self, snapshot: Snapshot) -> bool:
        if not self._paused:
            self._snapshot = snapshot
        return not self._quit

    def on_key(self, key: str) -> None:
        self._paused ^= key in (" ", "p")
        self._large_waveform ^= key in ("w", "W")
        self._quit |= key in ("q", "Q")
        self._estimator += (key in ("e", "down")) - (key in ("E", "up"))
        self._stream += (key in ("c", "right")) - (key in ("C", "left"))

    def draw(self, width: int, height: int) -> RenderableType:
        snapshot = self._snapshot
        if snapshot is None:
            return Text(" Opening the bench…", "dim")
        shown, row = readings(snapshot), self._stream % len(snapshot.streams)
        top: list[RenderableType] = [self._header(snapshot, width)]
        bottom = [_health(snapshot.health), _key_help()]
        if not shown:
            if snapshot.sweep and height - 3 >= _LEAST_CHART_ROWS:
                pane = _waveform(snapshot, row, width, height - 3, "Waiting for the signal…")
                return Group(*top, pane, *bottom)
            waiting = Text("Waiting for the signal…", "dim", justify="center")
            return Group(*top, Panel(waiting, height=height - 3, border_style="dim"), *bottom)
        chosen = shown[self._estimator % len(shown)]
        top.append(_figures(snapshot, shown, chosen, row, wide=width >= _WIDE_COLUMNS))
        rows = height - len(shown) - 6 - (chosen.true is not None)
        if rows >= _LEAST_CHART_ROWS and self._large_waveform and snapshot.sweep:
            top.append(_waveform(snapshot, row, width, rows))
        elif rows >= _LEAST_CHART_ROWS:
            top.append(_charts(snapshot, chosen, row, width, rows))
        return Group(*top, *bottom)

    def _header(self, snapshot: Snapshot, width: int) -> Text:
        origin = (" SIMULATED ", "reverse yellow")
        header = Text.assemble(
            " ",
            text(snapshot.title[:24], "bold"),
            "  ",
            origin if snapshot.simulated else (" HARDWARE ", "reverse green"),
            (" PAUSED ", "reverse") if self._paused else "",
            "  ",
            no_wrap=True,
        )
        if math.isinf(snapshot.duration_s):
            return header.append(f"{snapshot.time_s:.1f} s")
        clock = f"  {snapshot.time_s:.1f} / {snapshot.duration_s:g} s ".rjust(14)
        length = max(0, width - header.cell_len - len(clock))
        done = round(length * snapshot.time_s / snapshot.duration_s)
        return header.append("━" * done, "cyan").append("─" * (length - done), "dim").append(clock)


def _figures(
    snapshot: Snapshot, shown: list[Reading], chosen: Reading, row: int, *, wide: bool
) -> Panel:
    headings = ["Hz", "Hz/s", f"RMS {snapshot.units[row]}", "angle °"]
    if chosen.true:
        headings += ["FE mHz", "RFE", "TVE %", *(["max FE", "max RFE", "max TVE"] * wide)]
    table = Table(box=None, expand=True, padding=0, header_style="dim")
    longest = max(len(each.track.name) for each in shown)
    table.add_column(width=min(max(longest, 9), 24 if wide else 13) + 1, no_wrap=True)
    for heading in headings:
        table.add_column(heading, justify="right", ratio=1, no_wrap=True)
    table.add_column(justify="right", width=9 if wide else 2, no_wrap=True)
    if chosen.true:
        table.add_row(" commanded", *value_cells(chosen.true, row), style=TRUTH_STYLE)
    for each in shown:
        cells = value_cells(each.report, row)
        if each.true:
            cells += error_cells(each.errors, row)
        if each.true and wide:
            cells += error_cells(each.track.worst, row, "") if each.track.worst else ["–"] * 3
        state = each.state(row)
        table.add_row(
            text(("▸" if each is chosen else " ") + each.track.name),
            *cells,
            state if wide else {"invalid": "!", "unscored": "~", "": ""}[state],
            style=(ESTIMATE_STYLE if each is chosen else "") + " dim" * bool(state),
        )
    tabs = Text(" ").join(
        Text(f"[{name}]" if index == row else name, "bold" if index == row else "dim")
        for index, name in enumerate(snapshot.streams)
    )
    key = None if wide else "! invalid" + "  ~ unscored" * bool(chosen.true)
    return _panel(table, tabs, subtitle=key)


def _charts(snapshot: Snapshot, chosen: Reading, row: int, width: int, rows: int) -> Table:
    recent, truth = estimators.join(chosen.track.recent), snapshot.truth
    end_s = max(snapshot.time_s, min(HISTORY_S, snapshot.duration_s))
    span_s = (max(0.0, end_s - HISTORY_S), end_s)
    phasor_width = min(2 * rows + 4, width // 3)
    chart_width = width - phasor_width - 2
    wave_rows = max(_LEAST_CHART_ROWS, rows * 3 // 10) if snapshot.sweep else 0
    wave_rows *= rows >= 2 * _LEAST_CHART_ROWS
    lower_rows = (rows - wave_rows) * 2 // 5 if rows >= _TALL_ROWS else 0

    title = Text.assemble("Frequency, Hz  ", text(f"━ {chosen.track.name}", ESTIMATE_STYLE))
    true_line = None
    if truth:
        title.append("  ··· truth", TRUTH_STYLE)
        time_s = np.linspace(*span_s, chart_width * 2 // 3)
        true_line = (time_s, truth.at(time_s).frequency_hz)
    line = (recent.time_s, np.where(recent.valid[row], recent.frequency_hz[row], np.nan))
    size = (chart_width, rows - lower_rows - wave_rows - 2)
    strips = [_panel(strip_chart(size, span_s, line, true_line, least_range=0.02), title)]
    if lower_rows:
        name, values = f"Magnitude, RMS {snapshot.units[row]}", np.abs(recent.phasor[row])
        if truth and chosen.track.has_tve:
            true = true_values(truth, snapshot.streams, recent.time_s)
            name, values = "TVE, %", errors_of(recent, true)["tve_percent"][row]
        line = (recent.time_s, np.where(recent.phasor_valid[row], values, np.nan))
        chart = strip_chart((chart_width, lower_rows - 2), span_s, line, None, least_range=0.01)
        strips.append(_panel(chart, Text(name)))
    if wave_rows:
        strips.append(_waveform(snapshot, row, width - phasor_width, wave_rows))

    true_phasors = chosen.true.phasor[:, 0] if chosen.true else None
    diagram = phasor_diagram(
        (phasor_width - 2, rows - 2), snapshot.streams, chosen.report.phasor[:, 0], true_phasors
    )
    grid = Table.grid()
    grid.add_column(width=width - phasor_width)
    grid.add_column(width=phasor_width)
    grid.add_row(Group(*strips), _panel(diagram, Text("Phasors")))
    return grid


def _waveform(
    snapshot: Snapshot, row: int, width: int, rows: int, subtitle: str | None = None
) -> Panel:
    sweep, stream = snapshot.sweep, snapshot.streams[row]
    assert sweep is not None
    names = POSITIVE_SEQUENCES.get(stream, (stream,))
    title = Text(f"Waveform, {sweep.unit}  {' '.join(names)}")
    return _panel(waveform((width - 2, rows - 2), sweep, names), title, subtitle)


def _panel(content: RenderableType, title: Text, subtitle: str | None = None) -> Panel:
    title.style = "not dim"
    return Panel(
        content,
        box.ROUNDED,
        title=title,
        title_align="left",
        subtitle=subtitle,
        subtitle_align="right",
        border_style="dim",
        padding=0,
    )


def _health(health: Health) -> Text:
    items = [
        ("level", f"{health.level:.0%}", not 0.01 < health.level < 0.95),
        ("clipped", str(health.clipped), health.clipped > 0),
        ("dropouts", str(health.dropouts), health.dropouts > 0),
    ]
    if health.counts:
        items = [(name, str(n), name != "readings" and n > 0) for name, n in health.counts]
    if health.clock:
        items += [("delay", f"{fixed(1e3 * health.delay_s, 2)} ms", False)]
        items += [("clock", health.clock, False)]
    parts = (
        Text.assemble((f"{name} ", "dim"), (value, "bold red" if is_bad else ""))
        for name, value, is_bad in items
    )
    return Text.assemble(" ", Text("  ").join(parts), no_wrap=True)


def _key_help() -> Text:
    parts = (Text.assemble((key, "bold"), (f" {action}", "dim")) for key, action in _KEYS)
    return Text.assemble(" ", Text("   ").join(parts), no_wrap=True)
