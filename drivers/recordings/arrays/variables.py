"""Make a recording of named variables, where no rule says which hold time, rate or names."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings import limits
from drivers.recordings.columns import (
    Columns,
    find_axes,
    find_time_base,
    is_time_name,
    runs_one_way,
)
from drivers.recordings.datasets import choose_datasets, listed
from drivers.recordings.decoding import clean_name
from drivers.recordings.recording import Channel, Options, Recording, mark_missing, reader_of
from drivers.recordings.table.heading import INTERVAL_KEYS, RATE_KEYS, split_units
from drivers.recordings.units import SECONDS

Variables = Mapping[str, NDArray[Any]]  # by their full names, such as `scope.ch1`

_RATES = {*RATE_KEYS, "sr", "srate", "fsamp", "fsample", "samplefreq", "samplingfreq", "sfreq"}
_INTERVALS = {*INTERVAL_KEYS, "ts", "tinterval", "interval", "timestep", "sampletime", "tstep"}
_NAMES = re.compile(r"(?:ch(?:an(?:nel)?)?|col(?:umn)?|signal)?(?:names?|labels?|s)|headers?")
_UNITS = re.compile(r"(?:ch(?:an(?:nel)?)?|y)?units?")
_FEWEST_SAMPLES = 4


def from_variables(
    path: Path, format_name: str, variables: Variables, options: Options, notes: list[str]
) -> Recording:
    every = {name: np.squeeze(value) for name, value in variables.items()}
    series = {name: v for name, v in every.items() if _is_series(v)}
    if unusable := [n for n, v in every.items() if v.dtype.kind == "c" or v.ndim > 2]:
        notes.append(f"Left out as complex, or of three dimensions or more: {listed(unusable)}.")
    if not series:
        raise InputError(
            f"it holds no vector or matrix of real numbers. {' '.join(notes)} "
            "Save the samples as plain arrays.".replace("  ", " ")
        )
    chosen = _same_length(series, options.dataset, notes)
    limits.check_limit(sum(series[name].size for name in chosen), limits.MAX_VALUES, "values")
    widths = {name: min(series[name].shape) if series[name].ndim == 2 else 1 for name in chosen}
    limits.check_limit(sum(widths.values()) - 1, limits.MAX_ANALOG_CHANNELS, "channels")
    sampled = [name for name in chosen if not is_time_name(_leaf(name))]
    values: list[Floats] = []
    labels, units, clocks = [], [], []
    for name in chosen:
        array, width = series[name], widths[name]
        if array.dtype.kind in "mM":
            clocks.append(len(values))
            array = (array - array.flat[0]) / np.timedelta64(1, "s")
        rows = array if array.ndim == 2 and array.shape[0] < array.shape[1] else array.T
        values += list(mark_missing(np.array(np.atleast_2d(rows), dtype=float)))
        own = [name] if width == 1 else [f"{name}[{n + 1}]" for n in range(width)]
        labels += (name in sampled and _texts(every, name, _NAMES, width)) or own
        units += (name in sampled and _texts(every, name, _UNITS, width)) or [""] * width
    names, found_units = zip(*split_units(_shortened(labels)), strict=True)
    for column, unit in enumerate(found_units):
        # `v_s` and `second` name no time, if they go both up and down.
        if not units[column] and (unit.lower() not in SECONDS or runs_one_way(values[column])):
            units[column] = unit
    filled = {column: v for column, v in enumerate(values) if not np.isnan(v).all()}
    rates = {_interval_s(every, name) for name in sampled}
    if len(rates) > 1 and options.sample_rate_hz is None:
        raise InputError(f"its arrays differ in rate. Choose with --dataset: {listed(sampled)}.")
    columns = Columns(
        values=filled,
        names=dict(enumerate(map(_leaf, names))),
        units=dict(enumerate(units)),
        clocks=clocks,
        interval_s=rates.pop() if rates else None,
    )
    axes = find_axes(columns)
    try:
        segments = find_time_base(columns, axes, options.sample_rate_hz, notes)
    except InputError as error:
        several = sum(width > 1 for width in widths.values()) > 1 or len(axes) > 1
        hint = f" To choose among its arrays, give --dataset: {listed(sampled)}." * several
        raise InputError(f"{error}{hint}") from None
    if len(matrices := [name for name in sampled if widths[name] > 1]) > 2:
        notes.append(
            f"Its {len(matrices)} matrices were read side by side, as if recorded together. "
            f"To read one, give --dataset: {listed(matrices)}."
        )
    kept = [column for column in filled if column not in axes]
    return Recording(
        path=path,
        format=format_name,
        channels=tuple(Channel(names[column], units[column]) for column in kept),
        stretches=segments,
        read=reader_of([filled[column] for column in kept]),
        notes=tuple(notes),
    )


def _is_series(value: NDArray[Any]) -> bool:
    numeric = value.dtype.kind in "biufmM" and value.ndim in (1, 2) and value.size > 0
    return numeric and max(value.shape) >= _FEWEST_SAMPLES


def _same_length(series: Variables, dataset: str | None, notes: list[str]) -> list[str]:
    """Return the chosen arrays of the length that holds the most samples, with their times."""
    wanted = choose_datasets(list(series), dataset)
    totals: Counter[int] = Counter()
    for name in wanted:
        totals[max(series[name].shape)] += series[name].size
    length = totals.most_common(1)[0][0]
    alike = [name for name in series if max(series[name].shape) == length]
    chosen = [name for name in wanted if name in alike]
    if others := [name for name in wanted if name not in alike]:
        notes.append(f"Left out for another length, unless --dataset names them: {listed(others)}.")
    times = [name for name in alike if is_time_name(_leaf(name)) and _is_near(name, chosen[0])]
    return chosen if set(times) & set(chosen) else sorted(times, key=len)[-1:] + chosen


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _is_near(name: str, array: str) -> bool:
    """Whether a variable stands beside an array, or in a structure that holds it."""
    return array.startswith(name.removesuffix(_leaf(name)))


def _nearest_first(variables: Variables, array: str) -> list[tuple[str, NDArray[Any]]]:
    near = sorted((n for n in variables if _is_near(n, array)), key=lambda n: -n.count("."))
    return [(re.sub("[^a-z]", "", _leaf(name).lower()), variables[name]) for name in near]


def _texts(variables: Variables, array: str, key: re.Pattern[str], count: int) -> list[str]:
    """Return a name or a unit for each of an array's channels, if a variable lists them."""
    beside = [n for n, v in variables.items() if _is_series(v) and _is_near(n, array)]
    beside = [n for n in beside if n.count(".") == array.count(".") and not is_time_name(_leaf(n))]
    for name, value in _nearest_first(variables, array) if beside == [array] else ():
        if value.dtype.kind in "US" and value.size == count and key.fullmatch(name):
            texts = [t.decode(errors="replace") if isinstance(t, bytes) else t for t in value.flat]
            return [clean_name(str(text)) for text in texts] if all(texts) else []
    return []


def _interval_s(variables: Variables, array: str) -> float | None:
    for key, value in _nearest_first(variables, array):
        if value.ndim == 0 and value.dtype.kind in "iuf" and 0 < value < np.inf:
            if key.removesuffix("hz") in _RATES:
                return 1 / float(value)
            if key in _INTERVALS or key.removesuffix("s") in _INTERVALS:
                return float(value)
    return None


def _shortened(labels: list[str]) -> list[str]:
    """Leave out a structure that holds them all, unless it is all that tells matrices apart."""
    holders = {label.removesuffix(_leaf(label)) for label in labels}
    short = len(holders) == 1 and not any(label.endswith("]") for label in labels)
    return [clean_name(_leaf(label) if short else label) for label in labels]
