"""Manual mode: magnitudes, angles and frequency from the keys, with a trip timer."""

import math
import queue
from collections.abc import Callable
from pathlib import Path

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from drivers.channels import FACTS, Channel
from drivers.errors import InputError
from drivers.relay.settings import TRIP
from hil.bench.file import Bench
from hil.jobs.relay.admission import check_healthy, check_scaled
from hil.jobs.relay.connection import Connection, connect
from hil.jobs.relay.contact_log import logging_contacts
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.timeline import Timeline
from hil.results.terminal import text
from hil.scenarios.piece import CREST
from hil.screen.front_panel import FREQUENCY, HIGHEST_FREQUENCY_PU, LONGEST_S, FrontPanel
from hil.screen.fullscreen import can_draw, fullscreen
from hil.screen.plan_view import boxed, heading, key_help, lamp

_HIGHEST_PU = {"V": 2.0, "A": 100.0}
_HEADROOM = 0.999


def manual(plan: Plan, bench: Bench, *, arm: bool, trace: Path | None) -> None:
    """Run until the user quits, or for an hour."""
    if not can_draw():
        raise InputError("Manual mode needs a terminal. In a script, use a plan's [[sequence]].")
    keys: queue.SimpleQueue[str] = queue.SimpleQueue()
    with connect(bench, plan, arm=arm, trace=trace, real_time=True) as connection:
        panel = new_panel(connection)
        with fullscreen(lambda *_: draw(panel, simulated=connection.simulated), keys.put):
            drive(connection, panel, lambda _: [keys.get() for _ in range(keys.qsize())])


def new_panel(connection: Connection) -> FrontPanel:
    if not connection.rig.source.live:
        raise InputError(
            f"{connection.rig.source.device.name} plays a waveform whole, and cannot follow the "
            "keys. Use a sound card, or a plan's [[sequence]]."
        )
    check_healthy(connection.rig.bench, connection.system)
    check_scaled(connection, connection.system.channels)
    return FrontPanel(
        connection.system,
        {name: _highest_rms(connection, name) for name in connection.system.channels},
    )


def drive(connection: Connection, panel: FrontPanel, keys_at: Callable[[float], list[str]]) -> None:
    system, playing, timeline = panel.system, panel.wanted, Timeline(panel.system)
    reach_pu = [CREST * panel.limits[name] / system.base(name) for name in system.channels]
    timeline.peaks_pu = np.maximum(timeline.peaks_pu, reach_pu)
    timeline.bandwidth_hz = HIGHEST_FREQUENCY_PU * system.nominal_hz
    with logging_contacts(connection, timeline) as log:
        for now_s in log.instants_s():
            panel.follow(now_s, log.edges(TRIP))
            for key in keys_at(now_s):
                panel.press(key)
            if panel.quit or now_s > LONGEST_S:
                return
            if panel.wanted != playing:
                playing = panel.wanted
                timeline.start([playing.state(system)])
                panel.applied(timeline.bounds_s[0])


def _highest_rms(connection: Connection, name: Channel) -> float:
    """Nothing here ends by itself, so no output may go above its continuous rating."""
    rig, system = connection.rig, connection.system
    wiring = rig.bench.wiring[name]
    peak = rig.source.device.full_scale * (wiring.scale or math.inf) / rig.level_correction(name)
    peak *= _HEADROOM / (HIGHEST_FREQUENCY_PU if wiring.rogowski else 1)
    return min(
        _HIGHEST_PU[FACTS[name].unit] * system.base(name),
        min(peak, wiring.peak_limit or math.inf) / CREST * system.ratio(name),
        (wiring.continuous_rms or math.inf) * system.ratio(name),
    )


def draw(panel: FrontPanel, *, simulated: bool) -> RenderableType:
    title = "Values, on hold: space applies them" if panel.on_hold else "Outputs"
    return Group(
        heading("Manual", simulated=simulated),
        boxed(_values(panel), title, len(panel.rows) + 1),
        boxed(_timer(panel), "Trip timer, from the last change", 1),
        text(f" {panel.message}", "yellow"),
        key_help(
            ("↑↓←→", "choose"),
            ("+ -", f"by {panel.step:g}"),
            ("s", "step"),
            ("0-9 ⏎", "type"),
            ("= -9 ⏎", "negative"),
        ),
        key_help(
            ("space", "apply" if panel.on_hold else "hold"),
            ("r", "healthy"),
            ("t", "at a trip: " + ("go healthy" if panel.clears_at_trip else "carry on")),
            ("q", "switch off"),
        ),
    )


def _values(panel: FrontPanel) -> Table:
    table = Table(box=None, header_style="dim", padding=(0, 2))
    table.add_column(width=10)
    for title in ("RMS", "angle", "highest"):
        table.add_column(title, justify="right", width=14)
    for index, row in enumerate(panel.rows):
        names = panel.members(row)
        unit = FACTS[names[0]].unit if names else "Hz"
        cells = [Text(f"{panel.value(row, angle=False):.3f} {unit}"), Text(), Text()]
        if names:
            cells[1] = Text(f"{panel.value(row, angle=True):.2f}°")
            cells[2] = Text(f"{min(panel.limits[name] for name in names):.4g} {unit}", "dim")
        if index == panel.row:
            column = int(panel.on_angle and row != FREQUENCY)
            cells[column] = Text(
                f"{panel.typed}▏" if panel.typed else f"▸ {cells[column]}", "reverse"
            )
        label = {"V": "voltages", "I": "currents", "I2": "far side", FREQUENCY: "frequency"}.get(
            row, f"  {row}"
        )
        table.add_row(label, *cells)
    return table


def _timer(panel: FrontPanel) -> Table:
    reading = "–"
    if panel.trip and panel.timer_s is not None:
        reading = f"tripped after {panel.timer_s:.4f} s ± {panel.trip.uncertainty_s * 1e3:.2g} ms"
    elif panel.started_s is not None and panel.timer_s is not None:
        reading = f"{panel.timer_s:.1f} s"
    grid = Table.grid(expand=True)
    grid.add_column(ratio=1)
    grid.add_column(justify="right")
    grid.add_row(Text(reading, "bold"), lamp(panel.tripped))
    return grid
