"""Ctrl-C, SIGTERM and SIGHUP as one exception, so that every exit runs the same clean-up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.results.result import Result

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class Interrupted(KeyboardInterrupt):
    """A signal ended the command. `result` holds what had been measured, where there is one."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_status = 128 + number
        self.result: Result | None = None


def signals_interrupt() -> AbstractContextManager[None]:
    """Raise `Interrupted` at the first signal, and ignore more of them while it unwinds."""

    def interrupt(number: int, _frame: FrameType | None) -> None:
        for each in _STOPS:
            signal.signal(each, lambda *_: None)
        raise Interrupted(number)

    return _handled_by(interrupt)


@contextmanager
def signals_wait() -> Iterator[None]:
    """Hold signals back until the block, which must not be cut short, is done."""
    held: list[int] = []
    with _handled_by(lambda number, _frame: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread gets signals
        return
    # Under nohup a hang-up is ignored on purpose, and stays so.
    hang_up = getattr(signal, "SIGHUP", None)
    wanted = [s for s in _STOPS if s != hang_up or signal.getsignal(s) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in wanted}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
