"""An Arduino, Pico or Teensy that prints one line for each sample, unasked."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from drivers.adc.ports import find_port, open_port
from drivers.adc.settings import SerialTextSettings
from drivers.adc.stream import Pace, Stream
from drivers.adc.text_format import Line, is_comment, parse_announcement, parse_line
from drivers.emulators import EMULATED
from drivers.errors import BenchError, InputError
from drivers.interfaces import Acquirer, Block, Device
from drivers.trace import Trace

_BOOT_S = 6.0  # opening the port resets many boards
_GREETING_LINES = 300  # a board that announces itself does so every 256 lines or sooner
_LONGEST_LINE_BYTES = 1024
_CLOCK_TOLERANCE = 0.005  # it may have a ceramic resonator


def open_serial_text(
    settings: SerialTextSettings,
    *,
    inputs: int,
    sample_rate_hz: float,
    digital: bool,
    trace: Trace | None,
) -> Acquirer:
    """The board sets the pace, so the wish `sample_rate_hz` has no effect."""
    if digital:
        raise InputError(
            "The `serial-text` driver has no digital inputs. Print the pin as one more value in "
            "each line, and read it as a level."
        )
    fix = "Plug the board in, or correct [acquirer]."
    address = settings.port or find_port(settings.usb_id, settings.serial_number, fix)
    stream = Stream(open_port(address, settings.baud_rate), address, "board", trace)
    try:
        return SerialText(stream, settings, inputs)
    except BaseException:
        stream.close()
        raise


@dataclass
class _Greeting:
    """What the board's first lines tell about it."""

    announced: dict[str, str] = field(default_factory=dict)
    last: Line | None = None
    in_a_row: int = 0

    def hear(self, text: bytes) -> None:
        if is_comment(text):
            self.announced |= parse_announcement(text)
            return
        line = parse_line(text)
        sound = line and self.last and line.follows(self.last) and line.is_shaped_like(self.last)
        self.last, self.in_a_row = line, self.in_a_row + 1 if sound else 0


class SerialText:
    def __init__(self, stream: Stream, settings: SerialTextSettings, inputs: int) -> None:
        self._stream = stream
        self._rest = b""
        self._shape, announced = self._listen(settings.baud_rate)
        if not 1 <= inputs <= len(self._shape.values):
            raise InputError(
                f"The board on {stream.address} has no input {inputs}: its lines hold "
                f"{len(self._shape.values)} after the counter. Change the sketch or the wiring."
            )
        rate_hz, bits, range_v = (
            getattr(settings, key) or self._announced_number(announced, key)
            for key in ("rate_hz", "bits", "range_v")
        )
        if rate_hz is None or (bits is None and range_v is None):
            raise InputError(
                f"The board on {stream.address} does not announce its settings. In [acquirer], "
                "give its `rate_hz`, and `bits` if it prints counts or `range_v` if volts."
            )
        full_scale = range_v or 1.0
        self._zero = 2 ** (bits - 1) if bits else 0.0
        self._step = full_scale / self._zero if bits else 1.0
        self.inputs = inputs
        self.sample_rate_hz: float = rate_hz
        self.clip_level: float = (self._zero - 1) * self._step if bits else full_scale
        name = announced.get("name", "board")
        unchecked = (
            f"The board on {stream.address} sends no checksums, so a lost digit would pass for a "
            "sample. The sketch in the manual adds them."
        )
        self.device = Device(
            name=f"serial-text {name}",
            unit="V" if range_v else "FS",
            full_scale=full_scale,
            simulated=EMULATED in name,
            warnings=() if self._shape.checked else (unchecked,),
            clock_tolerance_ppm=1e6 * _CLOCK_TOLERANCE,
            ac_coupled=False,
        )
        self.start()

    def start(self) -> None:
        self._stream.discard()
        self._rest = b""
        self._partial = True  # the stream is joined in the middle of a line
        self._last: Line | None = None
        self._count = 0
        self._fault: BenchError | None = None
        self._heard_at = time.monotonic()
        fix = "Correct `rate_hz`, or slow the sketch down until it keeps time."
        self._pace = Pace(self._stream, self.sample_rate_hz, 2 * _CLOCK_TOLERANCE, fix)

    def read(self) -> Block:
        if self._fault:
            raise self._fault
        texts = self._take_lines()
        if texts and self._partial:
            texts, self._partial = texts[1:], False
        rows = []
        for text in texts:
            if is_comment(text):
                continue
            try:
                rows.append(self._accept(text).values[: self.inputs])
            except BenchError as fault:  # raised next time, so that the sound rows are kept
                self._fault = fault
                break
        if rows:
            self._heard_at = time.monotonic()
            self._pace.count(len(rows))
        elif self._stream.silent or time.monotonic() - self._heard_at > _BOOT_S:
            raise self._stream.fault("has stopped sending. Reset it and repeat the run.")
        values = np.array(rows, dtype=np.float64).reshape(-1, self.inputs).T
        return Block((values - self._zero) * self._step)

    def stop(self) -> None:
        """The board cannot be stopped. What it sends meanwhile is dropped at the next start."""

    def close(self) -> None:
        self._stream.close()

    def _accept(self, text: bytes) -> Line:
        line, at_s = parse_line(text), self._count / self.sample_rate_hz
        if line is None or not line.is_shaped_like(self._shape):
            raise self._stream.fault(
                f"lost a byte after {at_s:.2f} s: it sent {text[:60].decode('latin-1')!r}. Check "
                "the USB cable, and that no other program reads the port, then repeat the run."
            )
        if self._last and not line.follows(self._last):
            raise self._stream.fault(
                f"lost samples after {at_s:.2f} s: its counter went from {self._last.counter} to "
                f"{line.counter}. A buffer overflowed, or it restarted. Raise its baud rate, or "
                "lower its sample rate."
            )
        self._last = line
        self._count += 1
        return line

    def _take_lines(self) -> list[bytes]:
        """Lines are split here because pyserial's `readline` is too slow for a stream."""
        *texts, rest = (self._rest + self._stream.take()).split(b"\n")
        self._rest = rest[-_LONGEST_LINE_BYTES:]
        return texts

    def _listen(self, baud_rate: int) -> tuple[Line, dict[str, str]]:
        """Wait out a reboot, stale bytes and a partial line, until the lines are sound."""
        greeting, heard = _Greeting(), b""
        deadline = time.monotonic() + _BOOT_S
        while time.monotonic() < deadline:
            for heard in self._take_lines():
                greeting.hear(heard)
            if greeting.last and greeting.in_a_row >= _GREETING_LINES:
                return greeting.last, greeting.announced
        heard = heard or self._rest
        sent = f"sent lines like {heard[:60].decode('latin-1')!r}" if heard else "sent nothing"
        raise self._stream.fault(
            f"{sent} for {_BOOT_S:g} s. It must print `counter,value,...` for every sample, with "
            f"none left out, at {baud_rate} baud: check its sketch, and `baud_rate` in [acquirer]."
        )

    def _announced_number(self, announced: dict[str, str], key: str) -> float | None:
        if key not in announced:
            return None
        try:
            value = float(announced[key])
        except ValueError:
            value = math.nan
        if not 0 < value < (33 if key == "bits" else math.inf):
            raise InputError(
                f"The board on {self._stream.address} announces {key}={announced[key]}. Correct "
                f"its sketch, or give `{key}` in [acquirer]."
            )
        return value
