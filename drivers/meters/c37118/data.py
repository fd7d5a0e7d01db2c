"""Data frames, as readings."""

import cmath
import math

from drivers.meters.c37118.configuration import Configuration, Station
from drivers.meters.c37118.frames import Frame, FrameError
from drivers.meters.interface import Reading

_ABSENT = -0x8000
_NO_PHASOR = complex(math.nan, math.nan)
_ERRORS = ("", "PMU error", "test mode or filler data", "PMU error, data to be discarded")
# From these codes on, the time may be out by more than the 26 µs that make 1 % of TVE.
_VAGUE_IN_STATUS, _VAGUE_IN_STAMP = 4, 6


def announces_change(frame: Frame, configuration: Configuration) -> bool:
    """Say whether any station has set its bit for a change of configuration."""
    at = 0
    for station in configuration.stations:
        if int.from_bytes(frame.body[at : at + 2]) & 0x400:
            return True
        at += station.layout.size
    return False


def readings_of(frame: Frame, configuration: Configuration) -> list[Reading]:
    """Return one reading for each station, or raise `FrameError`."""
    if len(frame.body) != configuration.data_bytes:
        raise FrameError(
            f"it holds {len(frame.body)} bytes of data, and its configuration describes "
            f"{configuration.data_bytes}"
        )
    if frame.fraction > configuration.time_base:
        raise FrameError("its fraction of a second is more than a second")
    readings, at = [], 0
    for station in configuration.stations:
        status, *parts, frequency, rocof = station.layout.unpack_from(frame.body, at)
        at += station.layout.size
        if not station.float_frequency:
            frequency = math.nan if frequency == _ABSENT else station.nominal_hz + frequency / 1000
            rocof = math.nan if rocof == _ABSENT else rocof / 100
        readings.append(
            Reading(
                frequency,
                rocof,
                {
                    each.name: _phasor(station, first, second, each.per_count)
                    for each, first, second in zip(
                        station.phasors, parts[::2], parts[1::2], strict=True
                    )
                },
                time_s=frame.second + frame.fraction / configuration.time_base,
                station=station.name,
                flag=_ERRORS[status >> 14] or ("data modified" if status & 0x200 else ""),
                clock_flag=_clock_flag(status, frame.time_flags & 0xF),
            )
        )
    return readings


def _phasor(station: Station, first: float, second: float, per_count: complex) -> complex:
    if station.float_phasors:
        if not math.isfinite(first + second):
            return _NO_PHASOR
        return cmath.rect(first, second) if station.polar else complex(first, second)
    if _ABSENT in (first, second):
        return _NO_PHASOR
    return per_count * (
        cmath.rect(first, second / 1e4) if station.polar else complex(first, second)
    )


def _clock_flag(status: int, quality: int) -> str:
    if quality == 0xF:
        return "clock failed"
    if status & 0x2000:
        return "synchronisation lost"
    if status & 0x1000:
        return "stamped on arrival"
    if status & 0x30:
        return "clock unlocked"
    if status >> 6 & 7 >= _VAGUE_IN_STATUS or quality >= _VAGUE_IN_STAMP:
        return "time error over 10 µs"
    return ""
