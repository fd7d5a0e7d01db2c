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
from hil.bench.file import Bench
from hil.jobs.relay.hookup import Hookup, open_hookup
from hil.jobs.relay.plan import Plan
from hil.jobs.relay.preflight import check_scaled
from hil.jobs.relay.timeline import Timeline
from hil.jobs.relay.watch import watch
from hil.results.terminal import text
from hil.scenarios.piece import CREST
from hil.screen.front_panel import FREQUENCY, HIGHEST_FREQUENCY_PU, FrontPanel
from hil.screen.fullscreen import can_draw, fullscreen
from hil.screen.plan_view import boxed, heading, key_help, lamp

_HIGHEST_PU = {"V": 2.0, "A": 100.0}
_HEADROOM = 0.999


def manual(plan: Plan, bench: Bench, *, arm: bool, trace: Path | None) -> None:
    """Run until the user quits, or for an hour."""
    if not can_draw():
        raise InputError("Manual mode needs a terminal. In a script, use a plan's [[sequence]].")
    keys: queue.SimpleQueue[str] = queue.SimpleQueue()
    with open_hookup(bench, plan, arm=arm, trace=trace, real_time=True) as hookup:
        panel = new_panel(hookup, plan)
        with fullscreen(lambda *_: draw(panel, simulated=hookup.simulated), keys.put):
            drive(hookup, panel, lambda _: [keys.get() for _ in range(keys.qsize())])


def new_panel(hookup: Hookup, plan: Plan) -> FrontPanel:
    if not hookup.rig.source.live:
        raise InputError(
            f"{hookup.rig.source.device.name} plays a waveform whole, and cannot follow the keys. "
            "Use a sound card, or a plan's [[sequence]]."
        )
    check_scaled(hookup, hookup.channels)
    return FrontPanel(plan, {name: _highest_rms(hookup, plan, name) for name in hookup.channels})


def drive(hookup: Hookup, panel: FrontPanel, keys_at: Callable[[float], list[str]]) -> None:
    plan, playing = panel.plan, panel.wanted
    timeline = Timeline(plan, [playing.state(plan)], hookup.channels)
    reach_pu = CREST * np.array([panel.limits[name] for name in hookup.channels]) / timeline.bases
    timeline.peaks_pu = np.maximum(timeline.peaks_pu, reach_pu)
    timeline.bandwidth_hz = HIGHEST_FREQUENCY_PU * plan.nominal_hz
    with watch(hookup, plan, timeline) as watching:
        for now_s in watching.instants_s():
            panel.follow(now_s, watching.edges)
            for key in keys_at(now_s):
                panel.press(key)
            if panel.quit:
                return
            if panel.wanted != playing:
                playing = panel.wanted
                panel.applied(timeline.switch_to(playing.state(plan)))


def _highest_rms(hookup: Hookup, plan: Plan, name: Channel) -> float:
    """Nothing here ends by itself, so no output may go above its continuous rating."""
    rig = hookup.rig
    wiring = rig.bench.wiring[name]
    peak = rig.source.device.full_scale * (wiring.scale or math.inf) / rig.level_correction(name)
    peak *= _HEADROOM / (HIGHEST_FREQUENCY_PU if wiring.rogowski else 1)
    return min(
        _HIGHEST_PU[FACTS[name].unit] * plan.base(name),
        min(peak, wiring.peak_limit or math.inf) / CREST,
        wiring.continuous_rms or math.inf,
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
        label = {"V": "voltages", "I": "currents", FREQUENCY: "frequency"}.get(row, f"  {row}")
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
