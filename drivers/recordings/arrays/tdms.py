"""National Instruments' TDMS, as LabVIEW and DAQmx write it."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings import limits
from drivers.recordings.columns import Columns, find_axes, find_time_base
from drivers.recordings.datasets import choose_datasets, library_errors, listed
from drivers.recordings.decoding import clean_name
from drivers.recordings.recording import (
    Channel,
    Options,
    Recording,
    mark_missing,
    reader_of,
    status_of,
)
from drivers.recordings.table.heading import split_units
from drivers.recordings.units import SECONDS


def read(path: Path, options: Options) -> Recording:
    limits.check_limit(path.stat().st_size, limits.MAX_FILE_BYTES, f"bytes in {path.name}")
    notes: list[str] = []
    with library_errors("a TDMS file"), _logged(notes), path.open("rb") as stream:
        chosen = _same_timing(TdmsFile.open(stream), options.dataset, notes)
        limits.check_limit(sum(map(len, chosen)), limits.MAX_VALUES, "values")
        if sum(map(len, chosen)) > path.stat().st_size:
            raise ValueError("it declares more values than it has bytes")
        several = len({each.group_name for each in chosen}) > 1
        labels = [clean_name(f"{each.group_name}." * several + each.name) for each in chosen]
        arrays, interval_s = [each[:] for each in chosen], _interval_s(chosen[0])
        starts_s = [_start_s(each, chosen[0]) for each in chosen]
    names, units = map(list, zip(*split_units(labels), strict=True))
    for n, each in enumerate(chosen):
        stated = (each.properties.get(key) for key in ("unit_string", "NI_UnitDescription"))
        units[n] = clean_name(str(next(filter(None, stated), units[n])))
    flags = [n for n, array in enumerate(arrays) if array.dtype.kind == "b"]
    values = {n: _numbers(array) for n, array in enumerate(arrays) if n not in flags}
    limits.check_limit(len(values) - 1, limits.MAX_ANALOG_CHANNELS, "channels")
    columns = Columns(
        values=values,
        names=dict(enumerate(name.rpartition(".")[2] for name in names)),
        units=dict(enumerate(units)),
        clocks=[n for n, array in enumerate(arrays) if array.dtype.kind == "M"],
        interval_s=interval_s,
    )
    axes = [] if interval_s and not columns.clocks else find_axes(columns)
    segments = find_time_base(columns, axes, options.sample_rate_hz, notes)
    kept = [n for n in values if n not in axes]
    skews_s = [s if abs(s) < 2 / segments[0].sample_rate_hz else 0.0 for s in starts_s]
    if apart := [names[n] for n in kept if skews_s[n] != starts_s[n]]:
        notes.append(
            f"These do not start with {names[0]}, so their angles are off: {listed(apart)}."
        )
    return Recording(
        path=path,
        format="TDMS",
        channels=tuple(Channel(names[n], units[n], skew_s=skews_s[n]) for n in kept),
        stretches=segments,
        read=reader_of([values[n] for n in kept]),
        status=tuple(status_of(names[n], arrays[n]) for n in flags),
        started=clean_name(str(chosen[0].properties.get("wf_start_time", ""))).replace("T", " "),
        notes=tuple(notes),
    )


def _same_timing(file: TdmsFile, dataset: str | None, notes: list[str]) -> list[Any]:
    """Return the chosen channels of the length and rate that hold the most samples."""
    every = {
        f"{group.name}.{each.name}": each
        for group in file.groups()
        for each in group.channels()
        if len(each) > 1 and each.dtype.kind in "biufM"
    }
    if not every:
        raise InputError("it holds no channel of numbers. Copy or export it again.")
    wanted = choose_datasets(list(every), dataset)
    by_timing = defaultdict(list)
    for name in wanted:
        by_timing[len(every[name]), _interval_s(every[name])].append(name)
    chosen = max(by_timing.values(), key=lambda names: sum(len(every[name]) for name in names))
    if others := [name for name in wanted if name not in chosen]:
        notes.append(
            f"Left out for another length or rate, unless --dataset names them: {listed(others)}."
        )
    return [every[name] for name in chosen]


def _interval_s(channel: Any) -> float | None:
    """LabVIEW writes 1 where it was told no rate."""
    step = channel.properties.get("wf_increment")
    unit_s = SECONDS.get(str(channel.properties.get("wf_xunit_string", "s")).lower(), 1.0)
    return step * unit_s if isinstance(step, float) and step * unit_s != 1 and step > 0 else None


def _start_s(channel: Any, first: Any) -> float:
    """Return how long after the first channel this one starts."""
    own, other = channel.properties, first.properties
    later_s = float(own.get("wf_start_offset", 0)) - float(other.get("wf_start_offset", 0))
    if "wf_start_time" in own and "wf_start_time" in other:
        later_s += float((own["wf_start_time"] - other["wf_start_time"]) / np.timedelta64(1, "s"))
    return later_s if math.isfinite(later_s) else 0.0


def _numbers(array: Any) -> Floats:
    if array.dtype.kind == "M":
        return (array - array[0]) / np.timedelta64(1, "s")
    return mark_missing(array.astype(float))


@contextmanager
def _logged(notes: list[str]) -> Iterator[None]:
    """The library logs what it finds wrong, such as a cut end. Make notes of that."""

    def keep(record: logging.LogRecord) -> bool:
        note = f"The file is not whole, or not all understood: {clean_name(record.getMessage())}."
        if note not in notes and len(notes) < 5:
            notes.append(note)
        return False

    log_manager.console_handler.addFilter(keep)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(keep)
