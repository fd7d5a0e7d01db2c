"""Configuration frames 2 and 3, without which a data frame cannot be read."""

import cmath
import math
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from drivers.meters.c37118.frames import Frame, FrameError, Kind

_LAST_FRAGMENT = 0xFFFF
_LARGEST_BYTES = 1 << 20


@dataclass(frozen=True)
class Phasor:
    name: str
    unit: str
    per_count: complex  # what an integer phasor is multiplied by


@dataclass(frozen=True)
class Station:
    name: str
    polar: bool
    float_phasors: bool
    float_frequency: bool
    phasors: tuple[Phasor, ...]
    other_bytes: int  # of its analogue and digital values, which are not read
    nominal_hz: float
    revision: int

    @cached_property
    def layout(self) -> struct.Struct:
        """Its part of a data frame."""
        phasor = "ff" if self.float_phasors else "Hh" if self.polar else "hh"
        frequency = "ff" if self.float_frequency else "hh"
        return struct.Struct(f">H{phasor * len(self.phasors)}{frequency}{self.other_bytes}x")


@dataclass(frozen=True)
class Configuration:
    kind: Kind
    time_base: int
    stations: tuple[Station, ...]
    report_rate_hz: float

    @cached_property
    def data_bytes(self) -> int:
        return sum(station.layout.size for station in self.stations)


class ConfigurationReader:
    """Joins the fragments in which a frame 3 may come."""

    def __init__(self) -> None:
        self._joined, self._count = b"", 0

    def take(self, frame: Frame) -> Configuration | None:
        """Return the configuration that this frame completes, or raise `FrameError`."""
        if frame.kind is Kind.CFG2:
            return _parse(frame.body, frame.kind)
        index, part = int.from_bytes(frame.body[:2]), frame.body[2:]
        before, count = (b"", 0) if index <= 1 else (self._joined, self._count)
        self._joined, self._count = b"", 0
        if index > 1 and (not count or index not in (count + 1, _LAST_FRAGMENT)):
            raise FrameError("one of its fragments is missing")
        if len(before) + len(part) > _LARGEST_BYTES:
            raise FrameError("it is over a megabyte long")
        if index in (0, _LAST_FRAGMENT):
            return _parse(before + part, frame.kind)
        self._joined, self._count = before + part, index
        return None


class _Fields:
    def __init__(self, body: bytes, kind: Kind) -> None:
        self.is_third = kind is Kind.CFG3
        self._body, self._at = body, 0

    @property
    def left(self) -> int:
        return len(self._body) - self._at

    def take(self, layout: str) -> tuple[Any, ...]:
        if (size := struct.calcsize(f">{layout}")) > self.left:
            raise FrameError("it ends before the channels that it announces")
        self._at += size
        return struct.unpack_from(f">{layout}", self._body, self._at - size)

    def name(self) -> str:
        (text,) = self.take(f"{self.take('B')[0] if self.is_third else 16}s")
        name = text.partition(b"\0")[0].decode("utf-8", "replace").strip()
        return "".join(each if each.isprintable() else "?" for each in name)


def _parse(body: bytes, kind: Kind) -> Configuration:
    fields = _Fields(body, kind)
    time_base, count = fields.take("IH")
    if not (time_base := time_base & 0xFFFFFF):
        raise FrameError("its time base is 0")
    if not count:
        raise FrameError("it lists no PMU")
    stations: dict[str, Station] = {}
    for _ in range(count):
        station = _station(fields, stations)
        stations[station.name] = station
    (rate,) = fields.take("h")
    if fields.left:
        raise FrameError(f"it has {fields.left} bytes more than its channels need")
    if not rate:
        raise FrameError("its reporting rate is 0")
    return Configuration(kind, time_base, tuple(stations.values()), rate if rate > 0 else -1 / rate)


def _station(fields: _Fields, earlier: dict[str, Station]) -> Station:
    name = fields.name()
    idcode, formats, phasor_count, analogs, digitals = fields.take(
        "H16x4H" if fields.is_third else "5H"
    )
    names = [fields.name() for _ in range(phasor_count + analogs + 16 * digitals)]
    phasors: dict[str, Phasor] = {}
    for number, text in enumerate(names[:phasor_count], 1):
        own = _unique(text, number, phasors)
        phasors[own] = Phasor(own, *_scale(fields, is_used=not formats & 2))
    fields.take(
        f"{8 * analogs + 4 * digitals + 21 if fields.is_third else 4 * (analogs + digitals)}x"
    )
    nominal, revision = fields.take("HH")
    return Station(
        name=_unique(name, idcode, earlier),
        polar=bool(formats & 1),
        float_phasors=bool(formats & 2),
        float_frequency=bool(formats & 8),
        phasors=tuple(phasors.values()),
        other_bytes=analogs * (4 if formats & 4 else 2) + 2 * digitals,
        nominal_hz=50.0 if nominal & 1 else 60.0,
        revision=revision,
    )


def _scale(fields: _Fields, *, is_used: bool) -> tuple[str, complex]:
    if not fields.is_third:
        (word,) = fields.take("I")
        return "A" if word >> 24 else "V", (word & 0xFFFFFF) * 1e-5
    kind, scale, angle_rad = fields.take("2xBxff")
    if is_used and not math.isfinite(scale + angle_rad):
        raise FrameError("a phasor's scale is not a number")
    return "A" if kind & 8 else "V", cmath.rect(scale, -angle_rad) if is_used else 1


def _unique(name: str, number: int, taken: dict[str, Any]) -> str:
    """Number a blank or repeated name, so that no reading hides another."""
    while not name or name in taken:
        name = f"{name} #{number}".strip()
    return name
