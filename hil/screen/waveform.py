"""The waveform pane: a few cycles of the raw samples, held still as on an oscilloscope."""

from collections.abc import Sequence

import numpy as np
from rich.text import Text

from hil.loop.scope import Sweep
from hil.screen.canvas import Canvas
from hil.screen.charts import round_step

_SHOWN_S = 0.05
_AXIS_COLUMNS = 8
_STYLES = ("green", "red", "blue")


def waveform(size: tuple[int, int], sweep: Sweep, names: Sequence[str]) -> Text:
    """Draw some channels, from where the first of all rises through its middle."""
    count = max(2, round(_SHOWN_S * sweep.sample_rate_hz))
    trigger = sweep.samples[0] - (sweep.samples[0].max() + sweep.samples[0].min()) / 2
    rising = np.flatnonzero((trigger[:-1] < 0) & (trigger[1:] >= 0))
    rising = rising[rising + count <= len(trigger)]
    start = rising[-1] if len(rising) else max(0, len(trigger) - count)
    rows = [sweep.channels.index(name) for name in names if name in sweep.channels] or [0]
    shown = sweep.samples[rows, start : start + count]

    low, high = shown.min(), shown.max()
    if high > low:  # out to round numbers
        step = round_step((high - low) / 10)
        low, high = step * np.floor(low / step), step * np.ceil(high / step)
    canvas = Canvas(size[0] - _AXIS_COLUMNS, size[1])
    x = np.arange(shown.shape[1]) / (count - 1)
    for samples, style in zip(shown, _STYLES, strict=False):
        y = (samples - low) / (high - low) if high > low else np.full(len(x), 0.5)
        canvas.line(x, y, style)
    labels = {canvas.rows - 1: low, 0: high}
    lines = [
        Text.assemble((_label(labels.get(row)), "dim"), line)
        for row, line in enumerate(canvas.lines())
    ]
    return Text("\n", no_wrap=True).join(lines)


def _label(value: float | None) -> str:
    if value is None:
        return "│".rjust(_AXIS_COLUMNS)
    text = f"{value:.3g}"
    return (text if len(text) < _AXIS_COLUMNS else f"{value:.0e}").rjust(_AXIS_COLUMNS - 1) + "┤"
