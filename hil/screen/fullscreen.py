"""A full-screen view on a thread of its own, so that a slow terminal costs frames, not samples."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, RenderableType
from rich.live import Live

from hil.screen.keys import KeyReader, keyboard

_FRAME_S = 0.25


def can_draw() -> bool:
    """Say whether stdout is a terminal that can hold a full-screen view."""
    return sys.stdout.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


@contextmanager
def fullscreen(
    draw: Callable[[int, int], RenderableType], on_key: Callable[[str], None]
) -> Iterator[None]:
    """Show `draw(width, height)` and pass keys on, both from another thread, until the end."""
    console, stopping = Console(highlight=False), threading.Event()
    live = Live(console=console, screen=True, auto_refresh=False)

    def show(read_keys: KeyReader) -> None:
        with suppress(OSError):  # the terminal has hung up
            while not stopping.is_set():
                live.update(draw(*console.size), refresh=True)
                for key in read_keys(_FRAME_S):
                    on_key(key)

    with keyboard() as read_keys:
        thread = threading.Thread(target=show, args=(read_keys,), daemon=True)
        live.start()
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()
            with suppress(OSError):
                live.stop()
