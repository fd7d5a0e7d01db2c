"""The `serial-text` driver: a board that prints its own estimates, one reading a line."""

import cmath
import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import xor
from typing import TYPE_CHECKING

from drivers.adc.ports import open_port
from drivers.errors import BenchError
from drivers.meters.interface import MeterDevice, Reading
from drivers.meters.wired import WiredMeter, arrived
from drivers.trace import Trace

if TYPE_CHECKING:
    from drivers.meters.settings import TextMeterSettings

_LONGEST_LINE_BYTES = 4096
_TRACED_BYTES = 16384
_PAIR = re.compile(r"([A-Za-z_][\w/]*)\s*[=:]\s*([^\s,;]+)")
_ALIASES = {
    **dict.fromkeys(("f", "freq", "frequency", "hz", "frequency_hz"), "frequency_hz"),
    **dict.fromkeys(("rocof", "dfdt", "df/dt", "rocof_hz_per_s"), "rocof_hz_per_s"),
    **dict.fromkeys(("t", "time_s"), "time_s"),
    "valid": "valid",
}


def parse_line(line: bytes, columns: Sequence[str] = ()) -> Reading | None:
    """Return a line's reading, or None for a log line. A damaged one raises `ValueError`."""
    body, star, checksum = line.strip().partition(b"*")
    text = body.decode("ascii", "replace")
    if columns:
        if not re.match(r"[-+.\d]|nan|inf", text, re.IGNORECASE):
            return None
        pairs = list(zip(columns, re.split(r"[\s,;]+", text), strict=True))
    else:
        pairs = [] if text.startswith("#") else _PAIR.findall(text)
    fields = {_ALIASES.get(name.lower(), name): value for name, value in pairs}
    if "frequency_hz" not in fields:
        return None
    if len(fields) < len(pairs):
        raise ValueError("two lines have run together")
    if star and int(checksum, 16) != reduce(xor, body):
        raise ValueError("its checksum is wrong")
    frequency_hz = _number(fields.pop("frequency_hz").lower().removesuffix("hz"))
    rocof, time_s, valid = (
        _number(fields.pop(name)) if name in fields else None
        for name in ("rocof_hz_per_s", "time_s", "valid")
    )
    if time_s is not None and not math.isfinite(time_s):
        raise ValueError("its time is not a number")
    parts = {name: value.partition("@") for name, value in fields.items() if name[0] in "VIvi"}
    return Reading(
        frequency_hz,
        rocof,
        {
            name: cmath.rect(_number(magnitude), math.radians(_number(angle_deg or "0")))
            for name, (magnitude, _, angle_deg) in parts.items()
        },
        has_angles=all(at for _, at, _ in parts.values()),
        time_s=time_s,
        flag="not valid" if valid == 0 else "",
    )


def _number(text: str) -> float:
    """An Arduino prints "ovf" for a float that is too large."""
    return math.nan if text == "ovf" or math.isinf(value := float(text)) else value


class TextMeter(WiredMeter):
    def __init__(self, settings: "TextMeterSettings", trace: Trace | None) -> None:
        super().__init__(settings.timeout_s)
        self._settings, self._trace, self._trace_bytes = settings, trace, _TRACED_BYTES
        self._partial: bytes | None = None  # None until a line has ended: the first may be cut
        self._last_line, self._empty_at = b"", time.time()
        self.device = MeterDevice(
            name=f"{settings.name or 'the board'} on {settings.port}",
            simulated=settings.simulated,
            nominal_hz=None,
            report_rate_hz=None,
            stamp_step_s=0.0,
            frequency_step_hz=0.0,
            stations=None,
        )
        try:
            self._port = open_port(settings.port, settings.baud_rate)
        except BenchError as error:
            raise BenchError(str(error).replace("[acquirer]", "[meter]")) from error
        self._port.timeout = 0.002
        self._begin()

    def _receive(self) -> list[Reading]:
        after_s, self._empty_at = self._empty_at, time.time()
        data = self._port.read(1)
        data += self._port.read(self._port.in_waiting)
        if data and self._trace and self._trace_bytes > 0:
            self._trace_bytes -= len(data)
            self._trace.record(self._settings.port, "received", data)
        *lines, rest = ((self._partial or b"") + data).replace(b"\r", b"\n").split(b"\n")
        if self._partial is None:
            self._last_line = data[:80] or self._last_line
            if not lines:
                return []
            del lines[0]
        self._partial = rest
        if len(rest) > _LONGEST_LINE_BYTES:
            self._partial, self.damaged = None, self.damaged + 1
        readings = []
        for line in filter(None, lines):
            self._last_line = line[:80]
            try:
                if reading := parse_line(line, self._settings.columns):
                    readings.append(reading)
            except ValueError:
                self.damaged += 1
        return arrived(readings, after_s, time.time())

    def _explain_silence(self) -> str:
        if not self._last_line:
            return "Check that its firmware runs and prints to this port."
        return (
            f"Its last line was {self._last_line!r}. Check baud_rate, and print lines such as "
            "'f=60.001', or name bare values with columns in [meter]."
        )

    def _disconnect(self) -> None:
        with suppress(Exception):
            self._port.close()
