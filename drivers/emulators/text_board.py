"""A 12-bit board that runs the manual's sketch, behind a divider that gives it ±10 V."""

from functools import reduce
from operator import xor

from drivers.emulators import EMULATED
from drivers.emulators.adc import EmulatedAdc, FrontEnd, Sampler, to_codes

_RATE_HZ = 2000
_INPUTS = 4
_BITS = 12
_RANGE_V = 10
_ANNOUNCEMENT = f"# name={EMULATED} rate_hz={_RATE_HZ} bits={_BITS} range_v={_RANGE_V}\r\n".encode()


class TextBoard(EmulatedAdc):
    driver = "serial-text"
    noise_rms_v = 0.003

    def __init__(self, front_end: FrontEnd) -> None:
        super().__init__(front_end)
        self._sampler = Sampler(front_end, _RATE_HZ, _INPUTS)
        self._counter = 0

    def receive(self, data: bytes) -> bytes:
        return b""

    def stream(self) -> bytes:
        volts, _ = self._sampler.due()
        lines = []
        for counts in (to_codes(volts, _RANGE_V, _BITS).T + 2 ** (_BITS - 1)).tolist():
            if self._counter % 256 == 0:
                lines.append(_ANNOUNCEMENT)
            body = ",".join(map(str, [self._counter, *counts])).encode()
            lines.append(b"%s*%02X\r\n" % (body, reduce(xor, body)))
            self._counter = (self._counter + 1) % 65536
        return b"".join(lines)

    def overflow(self) -> bytes:
        """It says nothing, and the lines are simply gone."""
        return b""
