"""The data (.dat) of a COMTRADE record. Sizes come from the bytes, never from a declared count."""

import io
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.comtrade.config import Config
from drivers.recordings.decoding import clean_name, decode
from drivers.recordings.recording import Status, mark_missing, status_of
from drivers.text import marked_encoding

_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_NO_TIMESTAMP = 0xFFFFFFFF
_WRONG_PAIR = "Check that the two files belong together, and that neither is damaged."


@dataclass(frozen=True)
class Rows:
    numbers: Floats  # (n,)
    timestamps: Floats  # (n,), NaN where there is none
    counts: Floats  # (analog channels, n), NaN where missing
    status: tuple[Status, ...]


def parse_data(data: bytes, config: Config, notes: list[str]) -> Rows:
    if config.data_type == "ASCII":
        if b"\0" in data[:8] and not marked_encoding(data):
            raise InputError(f"the data is binary, but is declared ASCII. {_WRONG_PAIR}")
        return _plain_ascii(data, config) or _ascii(decode(data, None, []), config, notes)
    return _binary(data, config, notes)


def _plain_ascii(data: bytes, config: Config) -> Rows | None:
    """The fast way, for whole lines of plain numbers. It gives what `_ascii` would, or None."""
    data = data.rstrip(b"\x1a\0")
    if not data.endswith(b"\n"):
        return None
    for kind in (np.int64, np.float64):
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            lines = io.BytesIO(data)
            table = np.loadtxt(lines, kind, comments=None, delimiter=",", ndmin=2, encoding="ascii")
            width = 2 + len(config.analogs) + len(config.status_names)
            states = table[:, 2 + len(config.analogs) : width]
            plain = kind is np.int64 and (not states.size or 0 <= states.min() <= states.max() <= 1)
            if table.shape[1] < width or table[:, width:].any():
                return None
            if plain or (table.shape[1] == width and np.all((states == 0) | (states == 1))):
                return _ascii_rows(table[:, :width].T, config)
            return None
    return None


def _ascii(text: str, config: Config, notes: list[str]) -> Rows:
    n_analog = len(config.analogs)
    width = 2 + n_analog + len(config.status_names)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t\x1a\0,")]
    if lines and not text.endswith("\n"):
        last = lines[-1][1]
        cut = last.count(",") < width - 1 or (bool(config.status_names) and last.endswith(","))
        if len(lines) < config.declared_samples or (cut and len(lines) > 1):
            notes.append(f"The data stops within line {lines.pop()[0]}, which was left out.")
        elif not config.status_names and text[-1].isdigit():
            notes.append("The data has no last line end. If it was cut, its last value is wrong.")
    if not lines:
        raise InputError("its data file holds no samples. Copy it again.")
    table = np.array([_ascii_row(number, line, width) for number, line in lines]).T
    states = table[2 + n_analog :]
    if (wrong := np.flatnonzero(np.any((states != 0) & (states != 1) & ~np.isnan(states), 0))).size:
        raise InputError(
            f"line {lines[wrong[0]][0]} of the data has a status other than 0 or 1. {_WRONG_PAIR}"
        )
    return _ascii_rows(table, config)


def _ascii_rows(table: NDArray[Any], config: Config) -> Rows:
    numbers = table[: 2 + len(config.analogs)].astype(float, order="C")
    for row, analog in zip(numbers[2:], config.analogs, strict=True):
        # Each revision has its marker, and devices mix them up. A wider range makes it a value.
        for marker in (99999, 999999):
            if analog.highest_count <= marker:
                row[row == marker] = np.nan
    states = np.ascontiguousarray(table[len(numbers) :] == 1)
    status = map(status_of, config.status_names, states)
    return Rows(numbers[0], numbers[1], numbers[2:], tuple(status))


def _ascii_row(number: int, line: str, width: int) -> Floats:
    fields = line.split(",")
    # Some devices fill the status channels up to a multiple of 16 with zeros.
    if len(fields) < width or any(field.strip() not in ("", "0") for field in fields[width:]):
        raise InputError(
            f"line {number} of the data has {len(fields)} comma-separated fields where the "
            f"configuration calls for {width}. {_WRONG_PAIR}"
        )
    try:
        return np.array([field.strip(' \t"') or "nan" for field in fields[:width]], dtype=float)
    except ValueError:
        raise InputError(
            f"line {number} of the data is not all numbers: '{clean_name(line)[:60]}'. "
            f"{_WRONG_PAIR}"
        ) from None


def _binary(data: bytes, config: Config, notes: list[str]) -> Rows:
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("timestamp", "<u4"),
            ("counts", _BINARY_TYPES[config.data_type], (len(config.analogs),)),
            ("status", "<u2", ((len(config.status_names) + 15) // 16,)),
        ]
    )
    # Padding is only what follows the last row begun: a row may itself end in these bytes.
    begun = -(-len(data.rstrip(_padding(data))) // layout.itemsize)
    whole = min(begun, len(data) // layout.itemsize)
    if whole == 0:
        raise InputError(f"its data file holds no whole sample. {_WRONG_PAIR}")
    rows = np.frombuffer(data, layout, whole)
    cut = bool(data[whole * layout.itemsize :].strip(_padding(data) + b"\r\n"))
    _check_numbering(rows["number"].astype(np.int64), data, config, cut=cut)
    if cut:
        notes.append(f"The data stops within sample {whole + 1}, which was left out.")
    timestamps = np.where(rows["timestamp"] == _NO_TIMESTAMP, np.nan, rows["timestamp"])
    status = (
        status_of(name, (rows["status"][:, n // 16] >> (n % 16)) & 1 == 1)
        for n, name in enumerate(config.status_names)
    )
    counts = _binary_counts(rows["counts"].T, config)
    return Rows(rows["number"].astype(float), timestamps, counts, tuple(status))


def _padding(data: bytes) -> bytes:
    """DOS pads a file with 0x1A, and recorders with zeros, spaces or erased flash memory."""
    return data[-1:] if data.endswith((b" ", b"\xff")) else b"\x1a\0"


def _check_numbering(numbers: NDArray[np.int64], data: bytes, config: Config, *, cut: bool) -> None:
    """Rows read at the wrong width or offset have sample numbers that jump about."""
    if len(data) > 16 and not data[:64].translate(None, b"0123456789,.+- \t\r\n"):
        raise InputError(f"the data is text, but is declared {config.data_type}. {_WRONG_PAIR}")
    steps = np.diff(numbers)
    wild = (steps < 0) | (steps > 2**12)
    # One wild step is a restart or a gap.
    lost = wild & np.r_[wild[1:], cut][: len(wild)]
    if lost.any():
        raise InputError(
            f"from sample {np.argmax(lost) + 2} the data does not line up with "
            f"{len(config.analogs)} analog and {len(config.status_names)} status channels of "
            f"{config.data_type}. {_WRONG_PAIR}"
        )


def _binary_counts(stored: NDArray[Any], config: Config) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value like any other
        counts = stored.astype(float, order="C")
    if config.data_type == "FLOAT32":
        return mark_missing(counts)
    marker = np.iinfo(stored.dtype).min
    for row, analog in zip(counts, config.analogs, strict=True):
        declared_unsigned = (
            analog.lowest_count >= 0 and -marker < analog.highest_count < -2 * marker
        )
        # Some devices declare that range for signed counts, which then leap at each zero crossing.
        if declared_unsigned and _leaps(row % (-2 * marker), -marker) <= _leaps(row, -marker):
            row %= -2 * marker
        else:
            row[row == marker] = np.nan
    return counts


def _leaps(counts: Floats, half_range: int) -> int:
    return int(np.count_nonzero(np.abs(np.diff(counts)) > half_range))
