"""Plots as SVG."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hil.results.document import Plot

_LIMIT: dict[str, Any] = {"color": "#c62828", "linestyle": "--", "linewidth": 1.1}
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.1},
    "points": {"linestyle": "", "marker": "o", "markersize": 3.5},
    "line+points": {"linewidth": 1.1, "marker": "o", "markersize": 3},
    "steps": {"linewidth": 1.1, "drawstyle": "steps-post"},
    "truth": {"color": "#b8bec6", "linewidth": 4, "zorder": 1},
    "limit": _LIMIT,
    "crosses": {"linestyle": "", "marker": "x", "markersize": 6, "color": "#c62828"},
}
_SETTINGS: Any = {
    "text.parse_math": False,  # a dollar sign in a channel's name is only that
    "svg.fonttype": "none",  # the browser's fonts cover more scripts than matplotlib's
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # No red, which is kept for limits.
    "axes.prop_cycle": "cycler(color=['#0072b2', '#e69f00', '#009e73', '#9b59b6', '#56b4e9', "
    "'#8c564b', '#e377c2', '#333333', '#bcbd22', '#17becf'])",
}


def draw_svg(plot: Plot) -> bytes:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # Glyphs that matplotlib lacks, and empty logarithmic axes, still draw as they should.
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure(
            figsize=(6.2, 4.6 if plot.equal_axes else 3.4),
            layout=None if plot.strip else "constrained",
        )
        axes = figure.subplots()
        if plot.strip:  # with fixed margins, so that time lines up from one to the next
            height = 0.7 + (0.22 * len(plot.lanes) or 1.6)
            figure.set_size_inches(12.4, height)
            axes.set_position((0.13, 0.5 / height, 0.71, 1 - 0.6 / height))
            axes.set_xlim(*plot.strip)
        if plot.lanes:
            axes.set_yticks(range(len(plot.lanes)), [name[-24:] for name in plot.lanes])
        legend = []
        for series in plot.series:
            (line,) = axes.plot(series.x, series.y, **_STYLES[series.style])
            if series.label:
                legend.append((line, series.label))
        limit_lines = [axes.axhline(limit, **_LIMIT) for limit in plot.limits]
        legend += [(line, "limit") for line in limit_lines[:1]]
        for start, stop in plot.shaded:
            axes.axvspan(start, stop, color="#000000", alpha=0.06, linewidth=0)
        if plot.log_x:
            axes.set_xscale("log")
            _label_logarithmic(axes.xaxis)
        if plot.log_y:
            axes.set_yscale("log")
            _label_logarithmic(axes.yaxis)
        if plot.y_range:
            axes.set_ylim(*plot.y_range)
        if plot.equal_axes:
            axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
        axes.grid(color="#e4e7eb", linewidth=0.7)
        if legend:
            lines, labels = zip(*legend, strict=True)
            columns = max(1, min(5, 70 // (max(map(len, labels)) + 6)))
            if plot.strip:
                axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            else:
                figure.legend(
                    lines, labels, loc="outside lower center", ncols=columns, frameon=False
                )
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def _label_logarithmic(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
