"""Single key presses from the terminal."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

KeyReader = Callable[[float], list[str]]
"""Waits up to so many seconds, and returns the keys pressed: characters, or "up" and the like."""

if sys.platform == "win32":
    import msvcrt

    _ARROWS = {"H": "up", "P": "down", "M": "right", "K": "left"}

    @contextmanager
    def _raw_keys() -> Iterator[KeyReader]:
        def read(wait_s: float) -> list[str]:
            deadline_s = time.monotonic() + wait_s
            while not msvcrt.kbhit() and time.monotonic() < deadline_s:
                time.sleep(0.02)
            keys = []
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                keys.append(_ARROWS.get(msvcrt.getwch(), "") if key in "\x00\xe0" else key)
            return keys

        yield read

else:
    import select
    import termios
    import tty

    _ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
    _KEY = re.compile(r"\x1b[\[O][\d;]*(.)|(.)", re.DOTALL)

    @contextmanager
    def _raw_keys() -> Iterator[KeyReader]:
        terminal = sys.stdin.fileno()

        def read(wait_s: float) -> list[str]:
            with suppress(OSError):
                if not select.select([terminal], [], [], wait_s)[0]:
                    return []
                if typed := os.read(terminal, 256).decode(errors="ignore"):
                    return [plain or _ARROWS.get(last, "") for last, plain in _KEY.findall(typed)]
            return _no_keys(wait_s)  # the terminal has hung up

        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        # No Ctrl-Z: a suspended run could not switch its outputs off.
        mode = termios.tcgetattr(terminal)
        mode[tty.CC][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        try:
            yield read
        finally:
            with suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


@contextmanager
def keyboard() -> Iterator[KeyReader]:
    """Read keys as they are pressed, and put the terminal back afterwards."""
    if sys.stdin.isatty():
        with _raw_keys() as read:
            yield read
    else:
        yield _no_keys


def _no_keys(wait_s: float) -> list[str]:
    time.sleep(wait_s)
    return []
