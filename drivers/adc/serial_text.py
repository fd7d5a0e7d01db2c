"""An Arduino, Pico or Teensy that sends a line or a frame for each sample, unasked."""

import math
import time
from collections.abc import Iterator

import numpy as np

from drivers.adc.layout import Greeting, Layout
from drivers.adc.ports import find_port, open_port
from drivers.adc.settings import SerialTextSettings
from drivers.adc.stream import Pace, Stream
from drivers.adc.text_format import Line, is_comment, is_message
from drivers.emulators import EMULATED
from drivers.errors import BenchError, InputError
from drivers.interfaces import Acquirer, Block, Device
from drivers.trace import Trace

_BOOT_S = 6.0  # opening the port resets many boards
_LISTEN_S = 0.02
_STAMP_TOLERANCE = 0.02
_MOST_LAG, _LAG_MEMORY = 0.7, 0.8  # periods, by the stamps; and how much of it carries over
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
    stream = Stream(
        open_port(address, settings.baud_rate, dtr=settings.dtr, rts=settings.rts),
        address,
        "board",
        trace,
    )
    try:
        return SerialText(stream, settings, inputs)
    except BaseException:
        stream.close()
        raise


class SerialText:
    def __init__(self, stream: Stream, settings: SerialTextSettings, inputs: int) -> None:
        self._stream = stream
        self._layout, announced = self._listen(settings)
        layout = self._layout
        if not 1 <= inputs <= len(layout.sample.values):
            raise InputError(
                f"The board on {stream.address} has no input {inputs}: each of its samples holds "
                f"{len(layout.sample.values)}, apart from any counter. Change the sketch or the "
                "wiring."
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
        if (
            layout.first_column == "micros"
            and abs(layout.stamp_step_us * rate_hz / 1e6 - 1) > _STAMP_TOLERANCE
        ):
            raise InputError(
                f"The board on {stream.address} stamps its lines {layout.stamp_step_us:.4g} µs "
                f"apart, which is {1e6 / layout.stamp_step_us:.4g} a second, not {rate_hz:g}. "
                "Correct `rate_hz`, or if that column is no `micros()`, set "
                'first_column = "ignored".'
            )
        signed = settings.signed
        if signed is None:
            signed = (
                layout.frame.signed if layout.frame else announced.get("signed") in ("1", "true")
            )
        full_scale, self._half = range_v or 1.0, 2 ** (bits - 1) if bits else 0.0
        self._zero = 0.0 if signed else self._half
        self._step = full_scale / self._half if bits else 1.0
        self.inputs = inputs
        self.sample_rate_hz: float = rate_hz
        self.clip_level: float = (self._half - 1) * self._step if bits else full_scale
        name = announced.get("name", "board")
        self.device = Device(
            name=f"serial-text {name}",
            unit="V" if range_v else "FS",
            full_scale=full_scale,
            simulated=EMULATED in name,
            warnings=tuple(
                f"The board on {stream.address} {each}" for each in _blind_spots(layout, settings)
            ),
            clock_tolerance_ppm=1e6 * _CLOCK_TOLERANCE,
            ac_coupled=False,
        )
        self._warnings: tuple[str, ...] = ()
        self.start()

    def start(self) -> None:
        self._stream.discard()
        self._splitter = self._layout.splitter()
        self._last: Line | None = None
        self._odd = b""  # what came since then, and was no sample
        self._count, self._lag = 0, 0.0
        self._fault: BenchError | None = None
        self._heard_at = time.monotonic()
        fix = "Correct `rate_hz`, or slow the sketch down until it keeps time."
        self._pace = Pace(self._stream, self.sample_rate_hz, 2 * _CLOCK_TOLERANCE, fix)

    def read(self) -> Block:
        if self._fault:
            raise self._fault
        rows = []
        for data in self._splitter.split(self._stream.take()):
            try:
                if line := self._accept(data):
                    rows.append(line.values[: self.inputs])
            except BenchError as fault:  # raised next time, so that the sound rows are kept
                self._fault = fault
                break
        if rows:
            self._heard_at = time.monotonic()
            self._pace.count(len(rows))
        elif self._stream.silent or time.monotonic() - self._heard_at > _BOOT_S:
            raise self._stream.fault("has stopped sending. Reset it and repeat the run.")
        values = np.array(rows, dtype=np.float64).reshape(-1, self.inputs).T - self._zero
        if self._half and values.size and not self._fault:
            self._check_counts(values.min(), values.max())
        return Block(values * self._step, warnings=self._warnings, suspicion=self._pace.suspicion)

    def stop(self) -> None:
        """The board cannot be stopped. What it sends meanwhile is dropped at the next start."""

    def close(self) -> None:
        self._stream.close()

    def _accept(self, data: bytes) -> Line | None:
        layout, last = self._layout, self._last
        if (line := layout.decode(data)) is None:
            if layout.frame or not is_comment(data):
                self._odd = data
                # With a counter, the next sample shows whether this was one.
                if layout.frame or not (layout.shows_losses or is_message(data, layout.sample)):
                    raise self._garbled()
            return None
        if last and layout.shows_losses and not self._follows(line, last):
            if self._odd and not is_message(self._odd, layout.sample):
                raise self._garbled()
            what = "counter" if layout.first_column == "counter" else "time stamp"
            raise self._stream.fault(
                f"lost samples after {self._count / self.sample_rate_hz:.2f} s: its {what} went "
                f"from {last.counter} to {line.counter}. A buffer overflowed, or it restarted. "
                "Raise its baud rate, or lower its sample rate."
            )
        if self._odd and not self._warnings:
            self._warnings = (
                f"The board on {self._stream.address} prints lines that are not samples, such as "
                f"{_quoted(self._odd.strip())}. They were skipped, but printing them may delay "
                "its samples.",
            )
        self._last, self._odd = line, b""
        self._count += 1
        return line

    def _follows(self, line: Line, last: Line) -> bool:
        if self._layout.first_column == "counter":
            return line.follows(last)
        # A late sample is followed by an early one, which must not count as a second fault.
        step = line.microseconds_since(last) / self._layout.stamp_step_us
        self._lag = _LAG_MEMORY * self._lag + step - 1
        return abs(self._lag) < _MOST_LAG

    def _garbled(self) -> BenchError:
        sent = self._odd.hex(" ") if self._layout.frame else _quoted(self._odd)
        return self._stream.fault(
            f"lost a byte after {self._count / self.sample_rate_hz:.2f} s: it sent {sent}. Check "
            "the USB cable, and that no other program reads the port, then repeat the run."
        )

    def _check_counts(self, lowest: float, highest: float) -> None:
        """Take the extremes about the middle count."""
        if lowest + self._zero < 0 < self._zero:
            raise self._stream.fault(
                f"sends negative counts, such as {lowest + self._zero:.0f}. If 0 V reads as 0, "
                "set `signed = true` in [acquirer]."
            )
        if highest > self._half or lowest < -self._half:
            count = (highest if highest > self._half else lowest) + self._zero
            raise self._stream.fault(
                f"sent the count {count:.0f}, which does not fit in {math.log2(2 * self._half):g} "
                "bits. Correct `bits` in [acquirer]."
            )

    def _listen(self, settings: SerialTextSettings) -> tuple[Layout, dict[str, str]]:
        greeting, deadline = Greeting(settings), time.monotonic() + _BOOT_S
        while time.monotonic() < deadline:
            if layout := greeting.hear(self._stream.take()):
                return layout, greeting.announced
            time.sleep(_LISTEN_S)
        baud = f"at {settings.baud_rate} baud: check its sketch, and `baud_rate` in [acquirer]."
        if not greeting.latest:
            raise self._stream.fault(
                f"sent nothing for {_BOOT_S:g} s. It must print every sample, unasked, {baud} If "
                "the port's lines hold it in reset, as on some ESP boards, set `dtr = false` and "
                "`rts = false`."
            )
        if greeting.is_binary or settings.frame:
            raise self._stream.fault(
                f"sent bytes like {greeting.latest[-16:].hex(' ')} for {_BOOT_S:g} s. It must send "
                f'{baud} If these are binary frames, describe them, as in frame = "AA 55 counter8 '
                'u16".'
            )
        *_, text, _ = [b"", b"", *greeting.latest.split(b"\n")]
        raise self._stream.fault(
            f"sent lines like {_quoted(text or greeting.latest)} for {_BOOT_S:g} s. It must print "
            f"a line of numbers for every sample, with none left out, {baud} If its first "
            "column is no counter, say what it is in `first_column`."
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


def _blind_spots(layout: Layout, settings: SerialTextSettings) -> Iterator[str]:
    if not layout.sample.checked:
        yield (
            "sends no checksums, so a lost digit would pass for a sample. The sketch in the "
            "manual adds them."
        )
    if not layout.shows_losses:
        yield (
            "sends no counter, so a lost line cannot be noticed as it happens. It shows only "
            "between sync markers, of which `hil monitor` and a generator's own sine have none."
        )
    if layout.first_column == "ignored" and not settings.first_column:
        yield "sends a first column that only rises. It was taken for a time, and ignored."
    if layout.frame and not settings.frame:
        yield f'sends binary frames, which were read as frame = "{layout.frame}". Check that.'


def _quoted(text: bytes) -> str:
    return repr(text[:60].decode("latin-1"))
