"""The live view of a plan: its shots, the contact, and the checks so far."""

import cmath
import math
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from drivers.channels import FACTS, Channel
from hil.bench.signals import Interrupted
from hil.jobs.relay.run import Progress
from hil.jobs.relay.tables import check_row, shot_answer
from hil.results.document import duration
from hil.results.terminal import text
from hil.screen.fullscreen import can_draw, fullscreen

_FIXED_ROWS = 12  # the header, the shot in play, the keys and all borders
_PRESS_RESET = "The contact has not come to rest. If the relay latches, press reset."


def heading(title: str, *, simulated: bool) -> Text:
    origin = (" SIMULATED ", "reverse yellow") if simulated else (" HARDWARE ", "reverse green")
    return Text.assemble(" ", text(title[:32], "bold"), "  ", origin, "  ", no_wrap=True)


def lamp(tripped: bool) -> Text:
    return Text(" ● TRIPPED ", "bold reverse red") if tripped else Text(" ○ at rest ", "green")


def key_help(*keys: tuple[str, str]) -> Text:
    parts = [part for key, does in keys for part in ((f" {key}", "bold"), (f" {does} ", "dim"))]
    return Text.assemble(*parts, no_wrap=True)


def boxed(content: RenderableType, title: str, rows: int) -> Panel:
    return Panel(content, title=title, title_align="left", height=rows + 2, border_style="dim")


class PlanView:
    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._quit = False

    def show(self, progress: Progress) -> None:
        self._progress = progress
        if self._quit:
            raise Interrupted(signal.SIGINT)

    def on_key(self, key: str) -> None:
        self._quit |= key in ("q", "Q")

    def draw(self, width: int, height: int) -> RenderableType:
        progress = self._progress
        if progress is None:
            return Text(" Checking the plan against the bench…", "dim")
        shot_rows = max(1, (height - _FIXED_ROWS) // 3)
        check_rows = max(1, height - _FIXED_ROWS - shot_rows)
        return Group(
            _header(progress, width),
            boxed(_in_play(progress), f"Shot {len(progress.shots) + 1}", 4),
            boxed(_shots(progress, shot_rows), "Shots", shot_rows),
            boxed(_checks(progress, check_rows), "Checks", check_rows),
            key_help(("q", "switch off and stop")),
        )


def _header(progress: Progress, width: int) -> Text:
    header = heading(progress.plan, simulated=progress.simulated)
    count = f"  step {min(progress.steps_done + 1, progress.steps)} of {progress.steps}"
    count += f", about {duration(progress.time_left_s)} of signal left "
    length = max(0, width - header.cell_len - len(count))
    done = round(length * progress.steps_done / progress.steps)
    return header.append("━" * done, "cyan").append("─" * (length - done), "dim").append(count)


def _in_play(progress: Progress) -> Table:
    moment = progress.moment
    assert moment is not None
    doing = f"{moment.time_s:.1f} s"
    if moment.in_prefault:
        doing = "healthy" + ": waiting for the contact to come to rest" * moment.tripped
    grid = _grid(1)
    grid.add_row(text(progress.label, "bold"), f"{moment.frequency_hz:.3f} Hz")
    for kind in ("voltage", "current"):
        names = [name for name in moment.phasors if FACTS[name].kind == kind]
        grid.add_row(_values({name: moment.phasors[name] for name in names}), "")
    grid.add_row(
        text(_PRESS_RESET, "bold yellow") if moment.needs_reset else doing, lamp(moment.tripped)
    )
    return grid


def _values(phasors: Mapping[Channel, complex]) -> Text:
    """Show the first three, or those that carry anything if there are more."""
    shown = [name for name in phasors if phasors[name] or len(phasors) <= 3] or list(phasors)
    words = [
        f"{name} {abs(phasors[name]):.5g} {FACTS[name].unit} "
        f"{math.degrees(cmath.phase(phasors[name] or 1)):+z.0f}°"
        for name in shown[:3]
    ]
    return Text("".join(f"{each:<21}" for each in words), "cyan")


def _shots(progress: Progress, rows: int) -> Table:
    grid = _grid(1)
    for shot in progress.shots[-rows:]:
        grid.add_row(text(f"{shot.number:>3}  {shot.label}"), shot_answer(shot))
    return grid


def _checks(progress: Progress, rows: int) -> Table:
    grid = _grid(3)
    for check in progress.checks[-rows:]:
        name, _, measured, _, limits, outcome = check_row(check)
        grid.add_row(*map(text, (f"{check.element}: {name}", measured, limits, outcome)))
    return grid


def _grid(figures: int) -> Table:
    grid = Table.grid(expand=True, padding=(0, 2))
    grid.add_column(ratio=1, no_wrap=True)
    for _ in range(figures):
        grid.add_column(justify="right", no_wrap=True)
    return grid


@contextmanager
def showing(say: Callable[[str], None] | None) -> Iterator[Callable[[Progress], None]]:
    """Draw on a terminal. Elsewhere, `say` each shot as it starts."""
    if can_draw():
        view = PlanView()
        with fullscreen(view.draw, view.on_key):
            yield view.show
        return
    said = asked = 0

    def show(progress: Progress) -> None:
        nonlocal said, asked
        if say and said <= len(progress.shots):
            said = len(progress.shots) + 1
            say(f"Shot {said}: {progress.label}")
        if say and progress.moment and progress.moment.needs_reset and asked < said:
            asked = said
            say(_PRESS_RESET)

    yield show
