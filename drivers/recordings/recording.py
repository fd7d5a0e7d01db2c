"""What every reader gives back, whatever the format."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, suggest
from drivers.interfaces import Floats

Rows = NDArray[np.intp]
Side = Literal["primary", "secondary"]

# Under three samples a cycle there is no waveform. Recorders store magnitudes at such rates.
SLOWEST_WAVEFORM_HZ = 150.0


@dataclass(frozen=True)
class Options:
    """What a user may say of a file, in place of what it says itself or fails to say."""

    data_file: Path | None = None
    encoding: str | None = None
    sample_rate_hz: float | None = None
    dataset: str | None = None


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""
    phase: str = ""  # as the file labels it
    skew_s: float = 0.0  # how long after a row's time this channel was sampled
    side: Side | None = None  # which side of the instrument transformer the values are on
    ratio: float | None = None  # primary over secondary

    def factor_to(self, side: Side | None) -> float | None:
        """Return what turns the stored values into those of `side`, if the file tells."""
        if side is None or side == self.side:
            return 1.0
        if self.side is None or self.ratio is None:
            return None
        return self.ratio if side == "primary" else 1 / self.ratio

    def on(self, side: Side | None) -> "Channel":
        """Return the channel as it is once multiplied by that factor."""
        return replace(self, side=side) if side and self.factor_to(side) else self


@dataclass(frozen=True)
class Segment:
    """Rows that follow each other with no gap."""

    first: int
    count: int
    start_s: float  # from the recording's first sample
    sample_rate_hz: float  # the highest, where it varies
    uneven_times_s: Floats | None = None  # each row's time, unless they are evenly spaced
    holds_magnitudes: bool = False  # though its rate would do for a waveform

    @property
    def end_s(self) -> float:
        """The time of the last row."""
        return float(self.times_of(np.array([self.count - 1]))[0])

    @property
    def mean_rate_hz(self) -> float:
        if self.uneven_times_s is None:
            return self.sample_rate_hz
        return (self.count - 1) / (self.end_s - self.start_s)

    @property
    def holds_waveform(self) -> bool:
        fast_enough = self.sample_rate_hz >= SLOWEST_WAVEFORM_HZ
        return self.count > 1 and fast_enough and not self.holds_magnitudes

    def row_at(self, time_s: float) -> int:
        """Return the first row at or after a time, counted from this segment's first."""
        if self.uneven_times_s is not None:
            return int(np.searchsorted(self.uneven_times_s, time_s))
        return min(max(math.ceil((time_s - self.start_s) * self.sample_rate_hz), 0), self.count)

    def times_of(self, rows: Rows) -> Floats:
        """Return the times of some rows, counted from this segment's first."""
        if self.uneven_times_s is not None:
            return self.uneven_times_s[rows]
        return self.start_s + rows / self.sample_rate_hz


@dataclass(frozen=True)
class Status:
    """A status channel: its state in the first row, and the rows at which it changes."""

    name: str
    initial: bool
    changes: Rows


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    channels: tuple[Channel, ...]
    stretches: tuple[Segment, ...]
    read: Callable[[int, int], Floats]  # rows start to stop as (channels, n); NaN where missing
    status: tuple[Status, ...] = ()
    nominal_hz: float | None = None
    data_file: Path | None = None
    station: str = ""
    started: str = ""  # the date and time of the first sample, as the file writes them
    trigger_s: float | None = None
    notes: tuple[str, ...] = ()  # all that was assumed, skipped or found to disagree
    relay_verdict: str = ""  # what the relay itself made of the event, where the file says

    @property
    def files(self) -> list[Path]:
        return [self.path, self.data_file] if self.data_file else [self.path]

    @property
    def sample_count(self) -> int:
        return self.stretches[-1].first + self.stretches[-1].count

    @property
    def end_s(self) -> float:
        return self.stretches[-1].end_s

    def times_of(self, rows: Rows) -> Floats:
        """Return the times of some rows, which must rise."""
        times_s = np.zeros(len(rows))
        for segment in self.stretches if len(rows) else ():
            own = slice(*np.searchsorted(rows, [segment.first, segment.first + segment.count]))
            times_s[own] = segment.times_of(rows[own] - segment.first)
        return times_s

    def find_channel(self, wanted: str) -> int:
        """Return the index of the channel with this name or, failing that, this number from 1."""
        spellings: Sequence[Callable[[Channel], bool]] = (
            lambda channel: channel.name == wanted,
            lambda channel: _loose(channel.name) == _loose(wanted),
            lambda channel: _loose(channel.name + channel.unit) == _loose(wanted),
        )
        for matches in spellings:
            found = [index for index, channel in enumerate(self.channels) if matches(channel)]
            if len(found) > 1:
                numbers = " or ".join(str(index + 1) for index in found)
                raise InputError(
                    f"{self.path}: several channels are called '{wanted}'. "
                    f"Give its number instead: {numbers}."
                )
            if found:
                return found[0]
        if not wanted.isdecimal():
            hint = suggest(wanted, [channel.name for channel in self.channels])
        elif len(wanted) < 10 and 1 <= int(wanted) <= len(self.channels):
            return int(wanted) - 1
        else:
            hint = f"It has {len(self.channels)}, numbered from 1."
        raise InputError(f"{self.path} has no analog channel '{wanted}'. {hint}")

    def find_channels(self, wanted: str) -> list[int]:
        """Return one channel as `find_channel` does, or every column of a matrix of this name."""
        columns = [n for n, each in enumerate(self.channels) if each.name.startswith(f"{wanted}[")]
        named = any(channel.name == wanted for channel in self.channels)
        return columns if columns and not named else [self.find_channel(wanted)]

    def span(self, start_s: float | None, end_s: float | None) -> tuple[float, float]:
        """Check a span that the user gave, and fill in the ends that were left out."""
        start_s = 0.0 if start_s is None else start_s
        if not 0 <= start_s <= self.end_s:
            raise InputError(
                f"--start {start_s:g} is outside {self.path}, "
                f"which runs from 0 to {self.end_s:g} s."
            )
        if end_s is not None and (math.isnan(end_s) or end_s <= start_s):
            raise InputError(f"--end {end_s:g} must come after the start, {start_s:g} s.")
        return start_s, self.end_s if end_s is None else min(end_s, self.end_s)


def mark_missing(values: Floats) -> Floats:
    """Put NaN, in place, for what no instrument measures: markers such as 9.9E37, or damage."""
    if values.size and not -1e37 < values.min() <= values.max() < 1e37:
        values[~(np.abs(values) < 1e37)] = np.nan
    return values


def reader_of(channels: Sequence[Floats] | Floats) -> Callable[[int, int], Floats]:
    """Return a recording's `read` for channels that are held in memory."""
    return lambda start, stop: np.array([channel[start:stop] for channel in channels])


def status_of(name: str, states: NDArray[np.bool_]) -> Status:
    return Status(name, bool(states[0]), np.flatnonzero(states[1:] != states[:-1]) + 1)


def _loose(name: str) -> str:
    return "".join(char for char in name.casefold() if char not in " ()[]")
