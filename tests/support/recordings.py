"""Recordings for tests, written from the formats' definitions and not by the product."""

import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest

FIXTURES = Path(__file__).parents[2] / "fixtures" / "recordings"
_PACKING = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def public(name=""):
    """Return a path among the public recordings, or skip the test."""
    if not (folder := os.environ.get("HIL_RECORDINGS")):
        pytest.skip("HIL_RECORDINGS is not set to the folder of public recordings")
    return Path(folder) / name


def public_references():
    return json.loads(public("references.json").read_text(encoding="utf-8"))


def sine(time_s, frequency_hz=50.0, rms=1.0, angle_deg=0.0):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency_hz * time_s + np.radians(angle_deg))


def write_table(path, time_s, columns):
    """Write a plain CSV file. `columns` maps each heading to its samples."""
    table = np.column_stack([time_s, *columns.values()])
    heading = ",".join(["time (s)", *columns])
    np.savetxt(
        path, table, fmt="%.9g", delimiter=",", header=heading, comments="", encoding="utf-8"
    )
    return path


def write_comtrade(
    folder,
    counts,
    *,
    names=None,
    analog="{n},{name},,,V,0.5,1,0,-32767,32767,100,1,S",
    status=(),
    rates=None,
    timestamps=None,
    numbers=None,
    data_type="ASCII",
    heading="Station,Relay,1999",
    nominal="50",
    encoding="utf-8",
):
    """Write `record.cfg` and `record.dat`. By default a value is `0.5 * count + 1`, at 1 kHz."""
    count = len(counts[0]) if len(counts) else len(status[0])
    names = names or [f"U{chr(ord('k') + n)}" for n in range(len(counts))]
    rates = [(1000, count)] if rates is None else rates
    timestamps = 1000 * np.arange(count) if timestamps is None else timestamps
    numbers = range(1, count + 1) if numbers is None else numbers
    analogs = [analog] * len(names) if isinstance(analog, str) else analog
    lines = [
        heading,
        f"{len(names) + len(status)},{len(names)}A,{len(status)}D",
        *(line.format(n=n + 1, name=names[n]) for n, line in enumerate(analogs)),
        *(f"{n + 1},S{n + 1},,,0" for n in range(len(status))),
        nominal,
        str(len(rates)),
        *(f"{rate},{last}" for rate, last in rates or [(0, count)]),
        "31/01/2024,23:59:59.990000",
        "01/02/2024,00:00:00.010000",
        data_type,
        "1",
    ]
    (folder / "record.cfg").write_bytes("".join(f"{line}\r\n" for line in lines).encode(encoding))
    rows = (
        _row(data_type, numbers[k], timestamps[k], [c[k] for c in counts], [s[k] for s in status])
        for k in range(count)
    )
    (folder / "record.dat").write_bytes(b"".join(rows))
    return folder / "record.cfg"


def _row(data_type, number, timestamp, counts, states):
    if data_type == "ASCII":
        return (",".join(map(str, [number, timestamp, *counts, *states])) + "\r\n").encode()
    bits = sum(int(state) << n for n, state in enumerate(states))
    packed = struct.pack(f"<II{len(counts)}{_PACKING[data_type]}", number, timestamp, *counts)
    return packed + bits.to_bytes(2 * ((len(states) + 15) // 16), "little")
