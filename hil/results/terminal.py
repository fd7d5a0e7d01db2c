"""A result in the terminal: its tables, and the verdict last, where the eye lands."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hil.checks.outcome import Outcome
from hil.results.document import Facts, Table
from hil.results.frame import numeric_columns, printable
from hil.results.result import Result

OUTCOME_STYLES = {
    Outcome.DONE: "bold blue",
    Outcome.PASS: "bold green",
    Outcome.INCONCLUSIVE: "bold yellow",
    Outcome.FAIL: "bold red",
    Outcome.ERROR: "bold magenta",
}


def print_result(result: Result, console: Console) -> None:
    document = result.document()
    console.print(text(document.title, "bold"))
    for section in document.sections:
        if isinstance(section, Facts):
            _print_facts(section, console)
        elif isinstance(section, Table) and section.rows and not section.html_only:
            _print_table(section, console)
    if result.bench:
        _print_facts(Facts("Bench", result.bench), console)
    console.print()
    for label, lines in (("Not tested", result.not_tested), ("Warning", result.warnings)):
        for line in lines:
            console.print(Text.assemble((f"{label}: ", "yellow"), printable(line)), soft_wrap=True)
    verdict = Text.assemble(
        (result.outcome.upper(), OUTCOME_STYLES[result.outcome]),
        (f" ({result.origin})", "bold"),
        f"  {printable(document.summary)}",
    )
    console.print(verdict, soft_wrap=True)


def text(words: str, style: str = "") -> Text:
    """Wrap words so that Rich shows them as they are, coloured if they are an outcome."""
    return Text(printable(words), OUTCOME_STYLES[words] if isinstance(words, Outcome) else style)


def _print_facts(facts: Facts, console: Console) -> None:
    grid = RichTable.grid(padding=(0, 2))
    grid.add_column(style="dim")
    grid.add_column(overflow="fold")
    for name, value in facts.items.items():
        grid.add_row(text(name), text(value))
    console.print(text(f"\n{facts.title}", "bold"), grid, sep="\n")


def _print_table(table: Table, console: Console) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, numeric in zip(table.columns, numeric_columns(table), strict=True):
        grid.add_column(text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(text, row))
    console.print(text(f"\n{table.title}", "bold"), grid, sep="\n")
    if table.note:
        console.print(text(table.note, "dim"))
