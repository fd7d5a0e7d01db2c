"""Faults that can be planted in the emulators."""

import math
import threading
import time

from drivers.errors import InputError, suggest

KINDS = ("unplug", "lost-byte", "overflow", "dead-socket", "late-reply", "clamp")
_USUAL_DELAY_S = 2.0


class Faults:
    """Each strikes once, some seconds after a generator next starts to play.

    The exception is `clamp`, which acts on every amplitude from when it is planted.
    """

    def __init__(self) -> None:
        self.clamping = False
        self._delays_s: dict[str, float] = {}
        self._due_at: dict[str, float] = {}
        self._lock = threading.Lock()

    def plant(self, fault: str) -> None:
        """Plant `KIND` or `KIND@SECONDS`."""
        kind, at, seconds = fault.partition("@")
        if kind not in KINDS:
            raise InputError(f"There is no fault '{kind}'. {suggest(kind, KINDS)}")
        try:
            delay_s = float(seconds) if at else _USUAL_DELAY_S
        except ValueError:
            delay_s = math.nan
        if not 0 <= delay_s < math.inf:
            raise InputError(f"'{fault}' needs seconds after the @, as in {kind}@2.5.")
        with self._lock:
            if kind == "clamp":
                self.clamping = True
            else:
                self._delays_s[kind] = delay_s

    def playing_starts(self) -> None:
        with self._lock:
            now = time.monotonic()
            self._due_at |= {kind: now + delay_s for kind, delay_s in self._delays_s.items()}
            self._delays_s.clear()

    def strikes(self, kind: str) -> bool:
        with self._lock:
            due = self._due_at.get(kind, math.inf) <= time.monotonic()
            if due:
                del self._due_at[kind]
            return due
