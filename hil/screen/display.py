"""Choosing how a run is shown: full screen on a terminal, and plain lines into a pipe."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.loop.snapshot import Display, Snapshot
from hil.results.frame import printable
from hil.screen.fullscreen import can_draw, fullscreen
from hil.screen.readings import error_cells, readings, value_cells
from hil.screen.view import View

_LINES_WAITING = 1000


@contextmanager
def live_display() -> Iterator[Display]:
    if can_draw():
        view = View()
        with fullscreen(view.draw, view.on_key):
            yield view.watch
    else:
        with _plain_lines() as watch:
            yield watch


@contextmanager
def _plain_lines() -> Iterator[Display]:
    """Print the first channel once a second. A reader that stalls costs lines, not samples."""
    # Not a Queue, which can lose the printer's wake-up if a signal's exception cuts into `put`.
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    next_s = 1

    def watch(snapshot: Snapshot) -> bool:
        nonlocal next_s
        if snapshot.time_s >= next_s:
            next_s = int(snapshot.time_s) + 1
            if lines.qsize() < _LINES_WAITING:
                lines.put(_describe(snapshot))
        return True

    def print_lines() -> None:
        for line in iter(lines.get, None):
            with suppress(OSError):
                print(line, end="", flush=True)

    printer = threading.Thread(target=print_lines, daemon=True)
    printer.start()
    try:
        yield watch
    finally:
        lines.put(None)
        printer.join()


def _describe(snapshot: Snapshot) -> str:
    origin = "simulated" if snapshot.simulated else "hardware"
    lines = []
    for each in readings(snapshot):
        frequency, rocof, magnitude, angle = value_cells(each.report, 0)
        line = (
            f"{each.report.time_s[0]:7.2f} s {origin} {snapshot.streams[0]} {each.track.name:<10} "
            f"{frequency:>7} Hz {rocof:>7} Hz/s {magnitude:>7} {snapshot.units[0]} {angle:>7} deg"
        )
        if each.true:
            line += "  FE {:>7} mHz  RFE {:>7} Hz/s  TVE {:>6} %".format(
                *error_cells(each.errors, 0)
            )
        lines.append(printable(f"{line}  {each.state(0)}".rstrip()) + "\n")
    return "".join(lines)
