"""The client's side of the conversation with a PMU, with no socket and no clock of its own."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from drivers.meters.c37118.configuration import Configuration, ConfigurationReader
from drivers.meters.c37118.data import announces_change, readings_of
from drivers.meters.c37118.frames import Command, Frame, FrameError, Kind
from drivers.meters.interface import Reading
from drivers.meters.wired import arrived

_ASK_AGAIN_S = 1.0
_LONGEST_HOLD_S = 2.0
_MOST_HELD_BYTES = 4 << 20


class Session:
    """Data that may belong to a new configuration is held back until that has been read."""

    def __init__(self, idcode: int, request: Command, send: Callable[[Command], None]) -> None:
        self.configuration: Configuration | None = None
        self.damaged = self.reconfigured = 0
        self.complaint = ""  # about the last frame that could not be used
        self._idcode, self._request, self._send = idcode, request, send
        self._reader = ConfigurationReader()
        self._held: deque[tuple[Frame, float, float]] = deque()
        self._asked_s = -_ASK_AGAIN_S
        self._change_announced = self._awaits_change = self._misfits = False

    @property
    def _in_question(self) -> bool:
        return self._awaits_change or self._misfits

    def take(self, frame: Frame, after_s: float, by_s: float) -> list[Reading]:
        """Take a frame that arrived between two instants, and return what can now be read."""
        if frame.idcode != self._idcode:
            self.complaint = (
                f"Its frames carry the ID code {frame.idcode}. Set idcode = {frame.idcode}."
            )
        elif frame.kind in (Kind.CFG2, Kind.CFG3):
            self._configure(frame)
        elif frame.kind is Kind.DATA and self.configuration:
            self._notice_change(frame, self.configuration, by_s)
            self._held.append((frame, after_s, by_s))
        return self.release(by_s)

    def release(self, now_s: float) -> list[Reading]:
        """Return the readings that need wait no longer."""
        readings = []
        while self._held and self.configuration:
            frame, after_s, by_s = self._held[0]
            has_room = len(self._held) * (len(frame.body) + 200) < _MOST_HELD_BYTES
            if self._in_question and now_s < by_s + _LONGEST_HOLD_S and has_room:
                break
            self._held.popleft()
            try:
                found = arrived(readings_of(frame, self.configuration), after_s, by_s)
            except FrameError as error:
                self._refuse("data", error)
                continue
            if self._in_question:
                found = [replace(each, flag="configuration not confirmed") for each in found]
            readings += found
        return readings

    def _notice_change(self, frame: Frame, configuration: Configuration, now_s: float) -> None:
        # Some devices set the bit ahead of a change, and some after it, so both its edges count.
        fits = len(frame.body) == configuration.data_bytes
        announced = announces_change(frame, configuration) if fits else self._change_announced
        is_news = not self._awaits_change and announced != self._change_announced
        self._change_announced = announced
        is_due = now_s >= self._asked_s + _ASK_AGAIN_S
        if is_news or (is_due and (announced or not fits or self._in_question)):
            self._asked_s = now_s
            self._send(self._request)
        self._awaits_change, self._misfits = self._awaits_change or is_news, not fits

    def _configure(self, frame: Frame) -> None:
        try:
            new = self._reader.take(frame)
        except FrameError as error:
            self._refuse("configuration", error)
            return
        if new is None:
            return
        old = self.configuration
        if old and old.kind is not new.kind and _outline(old) == _outline(new):
            new = old  # the same one, told in the other kind of frame
        self.reconfigured += old is not None and new != old
        self.configuration, self._awaits_change, self._misfits = new, False, False
        self._request = Command.SEND_CFG3 if new.kind is Kind.CFG3 else Command.SEND_CFG2

    def _refuse(self, kind: str, error: FrameError) -> None:
        self.damaged += 1
        self.complaint = f"A {kind} frame was refused: {error}. Check the stream's settings."


def _outline(configuration: Configuration) -> list[object]:
    return [(each.revision, each.layout.format) for each in configuration.stations]
