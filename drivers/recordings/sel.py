"""The compressed event reports (.cev) of SEL relays."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings import limits
from drivers.recordings.decoding import clean_name, decode
from drivers.recordings.recording import (
    Channel,
    Options,
    Recording,
    Segment,
    Side,
    Status,
    mark_missing,
    reader_of,
)

_CHECKSUM = re.compile(r'(.*,) ?"?([0-9A-Fa-f]{4})"?[ ,]*')
_NAME_AND_UNIT = re.compile(r"(.+?) ?(?:[(\[](.*)[)\]]|(k[VA]))", re.IGNORECASE)
_NO_VALUE = -99999
_AGAIN = "Download it from the relay again, with the CEV command."


@dataclass(frozen=True)
class _Line:
    number: int
    cells: list[str]
    sound: bool  # whether it adds up to its checksum


def read(path: Path, options: Options) -> Recording:
    notes: list[str] = []
    text = decode(limits.read_bytes(path, limits.MAX_REPORT_BYTES), options.encoding, notes)
    report, *after = re.split(r'(?im)^"?SETTINGS"?,', text, maxsplit=1)
    lines = list(_lines(report))
    at = next((n for n, line in enumerate(lines) if "TRIG" in map(str.upper, line.cells)), None)
    if at is None:
        raise InputError(f"it is not a compressed event report: no line names channels. {_AGAIN}")
    facts = _facts(lines[:at])
    count = [cell.upper() for cell in lines[at].cells].index("TRIG")
    limits.check_limit(count, limits.MAX_ANALOG_CHANNELS, "analog channels")
    rows = _sound_rows(lines, at, count, notes, ended=bool(after))
    values = _values(rows, count)
    per_cycle, frequency_hz = (_number(facts.get(key)) for key in ("SAM/CYC_A", "FREQ"))
    frequency_hz = frequency_hz if 10 <= frequency_hz <= 1000 else _number(facts.get("NFREQ"))
    rate_hz = options.sample_rate_hz or per_cycle * frequency_hz
    if not 1e-6 <= rate_hz <= limits.MAX_SAMPLE_RATE_HZ:
        raise InputError("its summary gives no FREQ and SAM/CYC_A. Give --sample-rate.")
    if abs(len(rows) - (due := per_cycle * _number(facts.get("NUM_OF_CYC")))) > 1:
        notes.append(f"The summary declares {due:g} samples, and the report holds {len(rows)}.")
    if after and re.search(r'(?m)^\W*"FID"', after[0]):
        notes.append("The file holds several reports, and only the first was read.")
    channels = [_channel(name, facts, "".join(after)) for name in lines[at].cells[:count]]
    marks = [row.cells[count] for row in rows]
    if _is_scaled_to_rms(channels, values, per_cycle, facts, marks, notes):
        values[[_is_waveform(channel) for channel in channels]] *= math.sqrt(2)
    trigger_s = next((n / rate_hz for n, mark in enumerate(marks) if ">" in mark), None)
    return Recording(
        path=path,
        format="SEL compressed event",
        channels=tuple(channels),
        stretches=(Segment(0, len(rows), 0.0, rate_hz),),
        read=reader_of(values),
        status=tuple(_status(" ".join(lines[at].cells[count + 1 :]).split(), rows, count + 1)),
        nominal_hz=(50.0 if frequency_hz < 55 else 60.0) if 40 < frequency_hz < 70 else None,
        station=", ".join(filter(None, map(facts.get, ("SID", "RID", "FID")))).replace("FID=", ""),
        started=_started(facts, trigger_s),
        trigger_s=trigger_s,
        relay_verdict=facts.get("EVENT", ""),
        notes=tuple(notes),
    )


def _lines(report: str) -> Iterator[_Line]:
    for number, line in enumerate(report.split("\n"), start=1):
        line, sound = line.strip("\x02\x03 \t"), False
        if match := _CHECKSUM.fullmatch(line):
            line, total = match[1], sum(match[1].encode("latin-1", errors="replace"))
            # The sum may take in the start-of-text byte, and spaces before the first value.
            sound = (int(match[2], 16) - total) % 65536 in (0, 2, *range(32, 257, 32))
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
        except csv.Error:
            raise InputError(f"line {number} is damaged. {_AGAIN}") from None
        if any(cells):
            yield _Line(number, cells, sound)


def _facts(lines: list[_Line]) -> dict[str, str]:
    """Each line of names is followed by one of values. Models differ in which there are."""
    facts: dict[str, str] = {}
    for names, values in pairwise(lines):
        keys = [cell.upper() for cell in names.cells]
        if {"FID", "MONTH", "SAM/CYC_A", "FREQ"}.intersection(keys):
            facts |= zip(keys, map(clean_name, values.cells), strict=False)
    return facts


def _sound_rows(
    lines: list[_Line], at: int, count: int, notes: list[str], *, ended: bool
) -> list[_Line]:
    """Return the rows of samples. One that fails its checksum keeps its place, with no values."""
    rows = lines[at + 1 :]
    if rows and not ended and not rows[-1].sound:
        notes.append(f"The file stops within line {rows.pop().number}, which was left out.")
    if not rows or not count:
        raise InputError(f"it holds no samples. {_AGAIN}")
    limits.check_limit(len(rows) * count, limits.MAX_VALUES // 8, "values")
    if sum(line.sound for line in lines) < len(lines) / 2:
        notes.append("The checksums do not add up, so the file was edited or saved another way.")
        if short := [row.number for row in rows if len(row.cells) <= count]:
            raise InputError(f"line {short[0]} has fewer than {count} values. {_AGAIN}")
        return rows
    if heading := [line.number for line in lines[: at + 1] if not line.sound and line.cells[1:]]:
        notes.append(f"Line {heading[0]}, in the heading, fails its checksum and may be wrong.")
    if bad := [row.number for row in rows if not row.sound or len(row.cells) <= count]:
        notes.append(f"{len(bad)} row(s) fail their checksum and count as missing: line {bad[0]}.")
    empty = [""] * (count + 1)
    return [r if r.sound and len(r.cells) > count else _Line(r.number, empty, False) for r in rows]


def _values(rows: list[_Line], count: int) -> Floats:
    values = np.empty((len(rows), count))
    for own, row in zip(values, rows, strict=True):
        try:
            own[:] = [(cell.strip("$*.") and cell) or "nan" for cell in row.cells[:count]]
        except ValueError:
            raise InputError(f"line {row.number} is not all numbers. {_AGAIN}") from None
    values[values == _NO_VALUE] = np.nan
    return mark_missing(values.T)


def _number(text: str | None) -> float:
    try:
        value = float(text or "")
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _channel(label: str, facts: dict[str, str], settings: str) -> Channel:
    match = _NAME_AND_UNIT.fullmatch(label := clean_name(label))
    name, unit = (match[1], match[2] or match[3] or "") if match else (label, "")
    key = name.upper()
    unit = unit or ("Hz" if key.startswith("FREQ") else {"I": "A", "V": "V"}.get(key[:1], ""))
    channel = Channel(name or "unnamed", unit)
    if not _is_waveform(channel):
        return channel
    kind = "CTR" if unit.upper().endswith("A") else "PTR"
    # The ratio of the channel itself, of its terminal (IAW has CTRW), or of all the phases.
    keys = [f"{kind}_{key}", kind + key[2:], kind + key[1:2] * (key[1:2] in "NS")]
    ratios = [_number(facts.get(each)) for each in keys]
    for each in keys[1:]:
        if stated := re.search(rf"\b{re.escape(each)} *:?= *([\d.]+)", settings[:20_000]):
            ratios.append(_number(stated[1]))
    side: Side = "secondary" if facts.get("PRIM_VAL", "").upper().startswith("N") else "primary"
    return Channel(name, unit, side=side, ratio=next((r for r in ratios if r > 0), None))


def _is_waveform(channel: Channel) -> bool:
    return channel.unit.upper() in ("A", "KA", "V", "KV") and "DC" not in channel.name.upper()


def _is_scaled_to_rms(
    channels: list[Channel],
    values: Floats,
    per_cycle: float,
    facts: dict[str, str],
    marks: list[str],
    notes: list[str],
) -> bool:
    """A filtered report's peaks are RMS values. For others, the summary's currents may tell."""
    if per_cycle == 4:
        return True
    quoted = [(_number(facts.get(each.name.upper())), row) for row, each in enumerate(channels)]
    rms, row = max((each for each in quoted if each[0] > 0), default=(0.0, 0))
    if rms and 4 < per_cycle <= len(marks) and "*" in "".join(marks):
        size, marked = round(per_cycle), next(n for n, mark in enumerate(marks) if "*" in mark)
        cycle = values[row, max(marked + 1 - size, 0) :][:size]
        peak = 2 * abs(np.fft.rfft(cycle)[1]) / size
        for factor in (1.0, math.sqrt(2)):
            if abs(peak / rms / factor - 1) < 0.1:
                return factor == 1.0
    notes.append(
        "The report does not say whether its samples are scaled to RMS, so they are as stored. "
        "If the voltages read 29 % low, it is a filtered report: multiply all levels by 1.414."
    )
    return False


def _status(names: list[str], rows: list[_Line], column: int) -> Iterator[Status]:
    """The first name is the top bit. A row with no status keeps that of the row before."""
    limits.check_limit(len(names), limits.MAX_STATUS_CHANNELS, "status channels")
    changes: list[int] = []
    words: list[bytes] = []
    size = -(-len(names) // 8)
    for n, row in enumerate(rows):
        digits = "".join(row.cells[column : column + 1])
        if re.fullmatch(r"[0-9A-Fa-f]+", digits) and 4 * len(digits) >= len(names):
            word = bytes.fromhex(digits[: 2 * size].ljust(2 * size, "0"))
            if word not in words[-1:]:
                changes.append(n)
                words.append(word)
    if not words or not size:
        return
    bits = np.unpackbits(np.frombuffer(b"".join(words), np.uint8).reshape(-1, size), axis=1)
    for name, states in zip(names, bits.T, strict=False):
        if name != "*":
            moved = np.flatnonzero(states[1:] != states[:-1]) + 1
            yield Status(clean_name(name), bool(states[0]), np.array(changes, dtype=np.intp)[moved])


def _started(facts: dict[str, str], trigger_s: float | None) -> str:
    """The report gives the time of its trigger."""
    try:
        year, month, day, hour, minute, second = (
            int(facts[key]) for key in ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
        )
        since_s = float(facts.get("MSEC", 0)) / 1000 - (trigger_s or 0)
        started = datetime(year, month, day, hour, minute, second) + timedelta(seconds=since_s)
    except (KeyError, ValueError, OverflowError):
        return ""
    return started.isoformat(" ")
