"""DATAQ DI-2108, DI-4108 and DI-1100, in binary mode."""

import numpy as np

from drivers.emulators import EMULATED
from drivers.emulators.adc import EmulatedAdc, FrontEnd, Sampler, to_codes

_DIVIDEND = 60_000_000
_DIGITAL = 8
_COMMAND_BUFFER_BYTES = 32
_UNKNOWN = "Command not found"
_INVALID = "Invalid Parameter"
_NOT_NOW = "Command not available now"


class Di2108(EmulatedAdc):
    driver = "dataq"
    noise_rms_v = 0.0005
    model = "2108"
    inputs = 8
    bits = 16
    ranges_v: tuple[float, ...] = (10.0,)
    largest_dec = 512

    def __init__(self, front_end: FrontEnd) -> None:
        super().__init__(front_end)
        self._settings = {"srate": 60000, "dec": 1, "deca": 1, "ps": 0, "encode": 0}
        self._scan_list = [0]
        self._typed = b""
        self._packet = b""
        self._sampler: Sampler | None = None

    def receive(self, data: bytes) -> bytes:
        *commands, self._typed = (self._typed + data)[:_COMMAND_BUFFER_BYTES].split(b"\r")
        if len(self._typed) == _COMMAND_BUFFER_BYTES:
            self._typed = b""
        replies = (self._answer(command.decode("latin-1")) for command in commands)
        return b"".join(reply.encode("latin-1") + b"\r" for reply in replies if reply is not None)

    def stream(self) -> bytes:
        if self._sampler is None:
            return b""
        volts, digital = self._sampler.due()
        words = np.array([self._words(entry, volts, digital) for entry in self._scan_list])
        if self.bits == 12:
            words[0] |= ~digital & 0b11
        # Only full packets are sent, and they do not line up with scans.
        data = self._packet + words.T.astype("<i2").tobytes()
        whole = len(data) - len(data) % (16 << self._settings["ps"])
        self._packet = data[whole:]
        return data[:whole]

    def overflow(self) -> bytes:
        self._sampler = None
        return b"stop 01\r"

    def least_srate(self) -> int:
        return 375

    def _words(self, entry: int, volts: np.ndarray, digital: np.ndarray) -> np.ndarray:
        if entry == _DIGITAL:
            pins = digital.astype(np.int64)
            return (pins & 0x7F) << 8 | ~pins & 0b11
        range_code, channel = divmod(entry, 256)
        return to_codes(volts[channel], self.ranges_v[range_code], self.bits) << 16 - self.bits

    def _answer(self, command: str) -> str | None:
        if command == "stop":
            self._sampler = None
            return command
        if self._sampler is not None:
            return None
        if command in ("start", "start 0"):
            return self._start()
        name, *texts = command.split(" ")
        if name not in ("info", "slist", "filter", *self._settings):
            return _UNKNOWN
        if not all(text.isascii() and text.isdigit() for text in texts):
            return _INVALID
        match name, [int(text) for text in texts]:
            case "info", [item]:
                items = {0: "DATAQ", 1: self.model, 2: "87", 6: EMULATED, 9: str(_DIVIDEND)}
                return f"{command} {items[item]}" if item in items else _INVALID
            case "slist", [position, entry]:
                return command if self._list(position, entry) else _INVALID
            case "filter", [channel, mode] if channel < self.inputs and mode < 4:
                return command  # whatever the mode, the last point of each window is kept
            case "ps", []:
                return f"ps {16 << self._settings['ps']}"
            case _, [value] if value in self._allowed(name):
                self._settings[name] = value
                return command
        return _INVALID

    def _allowed(self, name: str) -> range:
        return {
            "srate": range(self.least_srate(), 65536),
            "dec": range(1, self.largest_dec + 1),
            "deca": range(1, 40001),
            "ps": range(8),
            "encode": range(1),  # its text mode is not emulated
        }.get(name, range(0))

    def _list(self, position: int, entry: int) -> bool:
        """Position 0 starts a new list, which is filled in order and names nothing twice."""
        earlier = self._scan_list if position else []
        range_code, channel = divmod(entry, 256)
        analogue = channel < self.inputs and range_code < len(self.ranges_v)
        known = analogue or (entry == _DIGITAL and self.bits == 16)
        if not known or position != len(earlier) or channel in [each % 256 for each in earlier]:
            return False
        self._scan_list = [*earlier, entry]
        return True

    def _start(self) -> str | None:
        settings = self._settings
        if settings["srate"] < self.least_srate():
            return _NOT_NOW
        rate_hz = _DIVIDEND / (settings["srate"] * settings["dec"] * settings["deca"])
        used = [entry % 256 for entry in self._scan_list if entry != _DIGITAL]
        self._sampler = Sampler(self.front_end, rate_hz, inputs=max(used, default=0) + 1)
        self._packet = b""
        return None


class Di4108(Di2108):
    model = "4108"
    ranges_v = (10.0, 5.0, 2.0, 1.0, 0.5, 0.2)


class Di1100(Di2108):
    noise_rms_v = 0.0078
    model = "1100"
    inputs = 4
    bits = 12
    largest_dec = 1

    def least_srate(self) -> int:
        return 1000 + 500 * len(self._scan_list)
