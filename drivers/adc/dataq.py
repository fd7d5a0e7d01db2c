"""DATAQ DI-1100, DI-2108 and DI-4108, in their binary mode over a serial port."""

import math
import re
import time
from contextlib import suppress

from drivers.adc.dataq_format import DIGITAL_ENTRY, MODELS, Decoder, Model, Rate, scan_list
from drivers.adc.ports import find_port, open_port
from drivers.adc.settings import DataqSettings
from drivers.adc.stream import Pace, Stream
from drivers.emulators import EMULATED
from drivers.errors import BenchError, InputError
from drivers.interfaces import Acquirer, Block, Device
from drivers.trace import Trace

USB_MAKER = "0683"
CDC_FIX = (
    "A DATAQ unit has a serial port only in CDC mode, when its light blinks yellow. If it blinks "
    "green, plug it in again, hold its button within 5 s until the light is red, and let go."
)
_REPLY_S = 3.0
_QUIET_S = 0.1
_PACKET_S = 0.01
_HALTED = re.compile(rb"stop 0\d")
_FIRST_FIRMWARE_WITH_DECA = 121


def open_dataq(
    settings: DataqSettings,
    *,
    inputs: int,
    sample_rate_hz: float,
    digital: bool,
    trace: Trace | None,
) -> Acquirer:
    address = settings.port or find_port(USB_MAKER, settings.serial_number, CDC_FIX)
    stream = Stream(open_port(address, 115200), address, "DATAQ unit", trace)
    try:
        return Dataq(stream, settings, inputs, sample_rate_hz, digital=digital)
    except BaseException:
        stream.close()
        raise


class Dataq:
    def __init__(
        self, stream: Stream, settings: DataqSettings, inputs: int, wish_hz: float, *, digital: bool
    ) -> None:
        self._stream = stream
        self._scanning = False  # by our own command
        self._idle = False  # as far as it has confirmed
        self._halt()  # a program that crashed may have left it scanning
        self._model = self._identify()
        stream.kind = self._model.name
        self._check_request(settings.range_v, inputs, wish_hz)
        self._rate = Rate.nearest(wish_hz)
        self._range_v = settings.range_v
        self._digital = digital
        serial_number = self._command("info 6")
        self.device = Device(
            name=f"DATAQ {self._model.name} {serial_number}",
            unit="V",
            full_scale=settings.range_v,
            simulated=EMULATED in serial_number,
            clock_tolerance_ppm=100.0,
            ac_coupled=False,
        )
        self.inputs = inputs
        self.sample_rate_hz = self._rate.scan_hz / self._rate.keep_every
        self.clip_level = settings.range_v * (1 - 2.0 ** (1 - self._model.bits))
        self._set_up()
        self._begin_stream()

    def start(self) -> None:
        if not self._idle:
            self._halt()
        self._begin_stream()
        self._scanning, self._idle = True, False
        self._stream.send(b"start 0\r")  # the one command that is never echoed

    def _begin_stream(self) -> None:
        self._stream.discard()
        self._tail = b""
        self._decoder = Decoder(
            self._model, self.inputs, self._range_v, self._rate.keep_every, digital=self._digital
        )
        fix = "Samples are being lost: lower the sample rate, or use another USB port."
        self._pace = Pace(self._stream, self._rate.scan_hz, 0.002, fix)

    def read(self) -> Block:
        if self._decoder.slipped or _HALTED.search(self._tail):  # the sound scans have gone first
            raise self._broken_stream()
        data = self._stream.take()
        self._tail = (self._tail + data)[-256:]
        if not data and self._stream.silent:
            raise self._stream.fault("has stopped sending. Plug it in again and repeat the run.")
        before = self._decoder.scans
        block = self._decoder.decode(_HALTED.split(data)[0])
        if data:
            self._pace.count(self._decoder.scans - before)
        return block

    def stop(self) -> None:
        if self._scanning:
            self._scanning = False
            with suppress(BenchError):  # it would hide the fault that ended the stream
                if self._stream.silent:  # and no echo is worth waiting for
                    self._stream.send(b"stop\r")
                else:
                    self._halt()

    def close(self) -> None:
        try:
            self.stop()
        finally:
            self._stream.close()

    def _broken_stream(self) -> BenchError:
        """An overflow's notice looks like a slip at first, so wait for the rest of it."""
        time.sleep(_QUIET_S)
        at_s = self._decoder.scans / self._rate.scan_hz
        if notice := _HALTED.search(self._tail + self._stream.take(0)):
            return self._stream.fault(
                f"stopped after {at_s:.2f} s with '{notice[0].decode()}': its buffer overflowed. "
                "Lower the sample rate, close other programs, or plug it in without a hub."
            )
        return self._stream.fault(
            f"lost a byte after {at_s:.2f} s, which garbles every later sample. Check the USB "
            "cable, and that no other program reads the port, then repeat the run.",
            evidence=self._tail,
        )

    def _identify(self) -> Model:
        maker, number = self._command("info 0"), self._command("info 1")
        if maker != "DATAQ" or number not in MODELS:
            known = ", ".join(model.name for model in MODELS.values())
            raise InputError(
                f"The device on {self._stream.address} is a {maker} {number}. The `dataq` driver "
                f"knows the {known}."
            )
        return MODELS[number]

    def _check_request(self, range_v: float, inputs: int, wish_hz: float) -> None:
        model = self._model
        name = f"The {model.name} on {self._stream.address}"
        if not 1 <= inputs <= model.inputs:
            raise InputError(f"{name} has inputs 1 to {model.inputs}, so it has no input {inputs}.")
        if range_v not in model.ranges_v:
            ranges = ", ".join(f"{each:g}" for each in model.ranges_v)
            raise InputError(f"{name} has no {range_v:g} V range. `range_v` may be: {ranges}.")
        if not 1 <= wish_hz <= model.fastest_hz(inputs):
            raise InputError(
                f"{name} samples these inputs at up to {model.fastest_hz(inputs):.0f} Hz, not "
                f"{wish_hz:g} Hz. Change the sample rate."
            )

    def _set_up(self) -> None:
        entries = scan_list(self._model, self.inputs)
        range_code = self._model.ranges_v.index(self._range_v)
        # Only full packets are sent: 16 bytes times a power of two.
        packet_bytes = 2 * len(entries) * self._rate.scan_hz * _PACKET_S
        self._command("encode 0")
        self._command(f"ps {min(max(math.floor(math.log2(packet_bytes / 16)), 0), 5)}")
        for position, entry in enumerate(entries):
            word = entry if entry == DIGITAL_ENTRY else entry + 256 * range_code
            self._command(f"slist {position} {word}")
        self._command(f"srate {self._rate.divisor}")
        # With no decimation its filters, whose delay is not documented, have nothing to act on.
        if self._model.has_digital_word:
            self._command("dec 1")
        if self._has_deca():
            self._command("deca 1", optional=True)  # its documents disagree on which models do

    def _has_deca(self) -> bool:
        try:
            return int(self._command("info 2"), 16) >= _FIRST_FIRMWARE_WITH_DECA
        except ValueError:
            return True

    def _command(self, command: str, *, optional: bool = False) -> str:
        """Return what follows the echo. Its command buffer is tiny, so each echo is awaited."""
        self._stream.discard()
        self._stream.send(command.encode() + b"\r")
        reply = self._read_until(command, b"\r").replace(b"\0", b"").decode("latin-1").strip()
        echoed = reply == command or (command.startswith("info") and reply.startswith(command))
        if not echoed and optional:
            self._drain()
        elif not echoed:
            raise self._stream.fault(
                f"answered '{command}' with {reply[:60]!r}. Plug it in again, and check that its "
                "firmware is 1.35 or later."
            )
        return reply.removeprefix(command).strip()

    def _halt(self) -> None:
        """The echo of `stop` comes after the last samples, and stale bytes may trail in later."""
        self._stream.discard()
        self._stream.send(b"stop\r")
        try:
            self._read_until("stop", b"stop\r")
        except BenchError:  # half a command, from a program that was killed, may have spoilt it
            self._stream.send(b"stop\r")
            self._read_until("stop", b"stop\r")
        self._drain()
        self._idle = True

    def _drain(self) -> None:
        deadline = time.monotonic() + _REPLY_S
        while self._stream.take(_QUIET_S) and time.monotonic() < deadline:
            pass

    def _read_until(self, command: str, ending: bytes) -> bytes:
        reply = b""
        deadline = time.monotonic() + _REPLY_S
        while ending not in reply:
            if time.monotonic() > deadline:
                raise self._stream.fault(
                    f"did not answer '{command}' within {_REPLY_S:g} s. Check that the port is the "
                    "DATAQ unit's (`hil devices` lists them), and plug it in again."
                )
            reply = reply[-256:] + self._stream.take()
        return reply
