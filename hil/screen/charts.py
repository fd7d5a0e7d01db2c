"""The strip chart and the phasor diagram."""

import math
from collections.abc import Sequence

import numpy as np
from rich.text import Text

from drivers.channels import FACTS
from estimators.interface import Complexes, Floats
from hil.checks.accuracy import POSITIVE_SEQUENCES, facts_of
from hil.screen.canvas import Canvas

ESTIMATE_STYLE, TRUTH_STYLE = "bold cyan", "yellow"
_PHASE_STYLES = {"A": "red", "B": "green", "C": "blue"}
_AXIS_COLUMNS = 8


def strip_chart(
    size: tuple[int, int],
    span_s: tuple[float, float],
    estimate: tuple[Floats, Floats],
    truth: tuple[Floats, Floats] | None,
    least_range: float,
) -> Text:
    """Draw an estimate as a line, over its truth as dots. NaN is left blank."""
    canvas = Canvas(size[0] - _AXIS_COLUMNS, size[1] - 1)
    low, high = _value_range(estimate[1], None if truth is None else truth[1], least_range)

    # Every second row has a label, and its middle stands at a round number.
    step = round_step(2 * (high - low) / max(1, canvas.rows - 2))
    decimals = max(0, min(4, -math.floor(math.log10(step) + 1e-9)))
    spare = step * canvas.rows / 2 - (high - low)
    high = (round((high + spare / 2) / step - 0.25) + 0.25) * step
    low = high - step * canvas.rows / 2

    def place(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
        return (time_s - span_s[0]) / (span_s[1] - span_s[0]), (values - low) / (high - low)

    if truth:
        canvas.dots(*place(*truth), TRUTH_STYLE)
    canvas.line(*place(*estimate), ESTIMATE_STYLE)

    lines = []
    for row, line in enumerate(canvas.lines()):
        value = round(high / step - 0.25 - row / 2) * step
        label = f"{value:7.{decimals}f}"[:7] + "┤" if row % 2 == 0 else "│".rjust(_AXIS_COLUMNS)
        lines.append(Text.assemble((label, "dim"), line))
    left, right = (f"{each:.1f} s" for each in span_s)
    lines.append(Text(" " * _AXIS_COLUMNS + left + right.rjust(canvas.columns - len(left)), "dim"))
    return Text("\n", no_wrap=True).join(lines)


def round_step(least: float) -> float:
    """Return the first of 1, 2 and 5 times a power of ten that is at least this."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(each * decade for each in (1, 2, 5, 10) if each * decade >= least)


def _value_range(estimate: Floats, truth: Floats | None, least: float) -> tuple[float, float]:
    """Fit the truth and the bulk of the estimate, so that a spike does not flatten the rest."""
    finite = estimate[np.isfinite(estimate)]
    ends = list(np.percentile(finite, [2, 98])) if len(finite) else []
    if truth is not None:
        reach = max(least, np.ptp(truth))
        ends = [*np.clip(ends, truth.min() - 5 * reach, truth.max() + 5 * reach), *truth]
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    half = 0.6 * max(high - low, least, 1e-9 * abs(high))
    if truth is None and low >= 0:
        return max(0.0, (low + high) / 2 - half), (low + high) / 2 + half
    return (low + high) / 2 - half, (low + high) / 2 + half


def _is_voltage(name: str) -> bool:
    """A meter's own name for a channel is taken at its first letter."""
    if name in FACTS or name in POSITIVE_SEQUENCES:
        return facts_of(name).is_voltage
    return not name.upper().startswith("I")


def phasor_diagram(
    size: tuple[int, int], names: Sequence[str], phasors: Complexes, true: Complexes | None
) -> Text:
    """Draw each phasor as a ray, and a + where the truth has its tip."""
    canvas = Canvas(*size)
    radius = min(2 * canvas.columns, 4 * canvas.rows) * 0.4

    def place(points: Complexes) -> tuple[Floats, Floats]:
        x, y = radius * points.real / (2 * canvas.columns), radius * points.imag / (4 * canvas.rows)
        return 0.5 + x, 0.5 + y

    canvas.dots(*place(np.exp(2j * np.pi * np.arange(36) / 36)), "dim")
    reach = np.nan_to_num(np.abs(phasors if true is None else true))
    for row, name in enumerate(names):
        # Voltages share one scale and currents another, drawn shorter so that both show.
        alike = [_is_voltage(other) == _is_voltage(name) for other in names]
        scale = max(reach[alike].max(), 1e-12 if true is None else 1.0)
        scale *= 1 if _is_voltage(name) or all(alike) else 1.6
        style = _PHASE_STYLES.get(FACTS[name].phase if name in FACTS else "", ESTIMATE_STYLE)
        if true is not None:
            x, y = place(true[row : row + 1] / scale)
            canvas.write(x[0], y[0], "+", TRUTH_STYLE)
        if np.isfinite(tip := phasors[row] / scale) and tip:
            tip /= max(1.0, abs(tip) / 1.25)
            canvas.line(*place(np.array([0, tip])), style)
            x, y = place(np.array([tip + 0.33 * tip / abs(tip)]))
            canvas.write(x[0], y[0], name, f"bold {style}")
    return Text("\n", no_wrap=True).join(canvas.lines())
