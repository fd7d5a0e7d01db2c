"""A result as one self-contained HTML file."""

import base64
import itertools
from pathlib import Path

import jinja2

from hil.checks.outcome import Outcome
from hil.files import write_whole
from hil.results.document import Facts, Heading, Plot, Section, Table
from hil.results.frame import numeric_columns
from hil.results.plots import draw_svg
from hil.results.result import Result


def write_report(result: Result, path: Path | str, *, all_shots: bool = False) -> Path:
    """Write a result's report, which needs no script, network or other file.

    A relay's has the waveforms of the shots behind a check that did not pass, or `all_shots`.
    """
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
    sections = [each for each in document.sections if _is_shown(each, everything=all_shots)]
    while sections and isinstance(sections[-1], Heading):
        sections.pop()
    if not document.cover:
        sections += [
            *[Facts("Bench", result.bench)] * bool(result.bench),
            Facts("Versions", result.versions),
        ]
    groups = [(kind.__name__, list(group)) for kind, group in itertools.groupby(sections, type)]
    page = environment.get_template("report.html.j2").render(
        result=result, document=document, groups=groups
    )
    write_whole(Path(path), page)
    return Path(path)


def _is_shown(section: Section, *, everything: bool) -> bool:
    if isinstance(section, Table) and (section.terminal_only or not section.rows):
        return False
    return everything or not (isinstance(section, Table | Plot) and section.detail)


def _svg_url(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(draw_svg(plot)).decode()
