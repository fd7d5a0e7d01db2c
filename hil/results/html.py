"""A result as one self-contained HTML file."""

import base64
import itertools
from pathlib import Path

import jinja2

from hil.checks.outcome import Outcome
from hil.files import write_whole
from hil.results.document import Facts, Plot
from hil.results.frame import numeric_columns
from hil.results.plots import draw_svg
from hil.results.result import Result


def write_report(result: Result, path: Path | str) -> Path:
    """Write a result's report, which needs no script, network or other file."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hil.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(svg_url=_svg_url, numeric_columns=numeric_columns)
    environment.tests["outcome"] = lambda cell: isinstance(cell, Outcome)
    document = result.document()
    sections = [
        *document.sections,
        *([Facts("Bench", result.bench)] if result.bench else []),
        Facts("Versions", result.versions),
    ]
    groups = [(kind.__name__, list(group)) for kind, group in itertools.groupby(sections, type)]
    page = environment.get_template("report.html.j2").render(
        result=result, document=document, groups=groups
    )
    write_whole(Path(path), page)
    return Path(path)


def _svg_url(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(draw_svg(plot)).decode()
