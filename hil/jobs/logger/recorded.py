"""A logger's file as an acquirer, from just before its first sync marker."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.errors import BenchError, InputError
from drivers.interfaces import Block, Device, Floats
from drivers.recordings import Recording, Segment
from hil.loop.sync import chirp

_LOWEST_RATE_HZ = 700.0
_SEARCHED_S, _OVERLAP_S = 4.0, 0.5
_LEAD_S = 0.5
_BLOCK_S = 0.1
_QUIETEST = 0.01  # of the loudest in the file
_PREFIXES = {"kV": 1e3, "kA": 1e3, "mV": 1e-3, "mA": 1e-3}


class Recorded:
    """`marked` is the column that carries the markers, and `used` all that are scored, from 0."""

    def __init__(self, recording: Recording, marked: int, used: list[int]) -> None:
        self._recording, channels = recording, recording.channels
        self._factors = np.array(
            [[(c.factor_to("secondary") or 1.0) * _PREFIXES.get(c.unit, 1.0)] for c in channels]
        )
        self._segment, self._from, self.marker_peak = self._find_marker(marked)
        self._next, self._used = self._from, used
        self.inputs, self.sample_rate_hz = len(channels), self._segment.mean_rate_hz
        is_audio = channels[marked].unit == "FS"
        self.clip_level = 0.999 if is_audio else math.inf
        self.device = Device(
            recording.path.name,
            "FS" if is_audio else "V",
            1.0 if is_audio else 2 * self.marker_peak,
            simulated=False,
            clock_tolerance_ppm=100.0,
            ac_coupled=False,
        )

    def start(self) -> None:
        self._next = self._from

    def read(self) -> Block:
        segment = self._segment
        stop = min(
            self._next + round(_BLOCK_S * self.sample_rate_hz), segment.first + segment.count
        )
        if stop <= self._next:
            how = "ends" if segment is self._recording.stretches[-1] else "has a gap"
            raise BenchError(
                f"{self.device.name} {how} at {segment.end_s:.2f} s, before the closing sync "
                "markers. Record the whole play, and a second more."
            )
        samples = self._read(self._next, stop)
        if len(missing := np.flatnonzero(np.isnan(samples[self._used]).any(axis=0))):
            at_s = self._recording.times_of(self._next + missing[:1])[0]
            raise BenchError(f"{self.device.name} has no value at {at_s:.3f} s. Record it again.")
        self._next = stop
        return Block(np.nan_to_num(samples))

    def stop(self) -> None:
        """A file needs no stopping."""

    def close(self) -> None:
        """The recording is the caller's."""

    def _read(self, first: int, stop: int) -> Floats:
        return self._factors * self._recording.read(first, stop)

    def _spans(self, row: int) -> Iterator[tuple[Segment, int, Floats]]:
        for segment in self._recording.stretches:
            rate_hz, end = segment.mean_rate_hz, segment.first + segment.count
            if segment.count > 1 and rate_hz >= _LOWEST_RATE_HZ:
                for first in range(segment.first, end, round(_SEARCHED_S * rate_hz)):
                    stop = min(end, first + round((_SEARCHED_S + _OVERLAP_S) * rate_hz))
                    samples = self._read(first, stop)[row]
                    yield segment, first, np.nan_to_num(samples - np.median(np.nan_to_num(samples)))

    def _find_marker(self, row: int) -> tuple[Segment, int, float]:
        path, name = self._recording.path, self._recording.channels[row].name
        loudest = max((np.percentile(np.abs(s), 99) for _, _, s in self._spans(row)), default=None)
        if loudest is None:
            raise InputError(
                f"{path} has under {_LOWEST_RATE_HZ:g} samples a second, too few to hold the sync "
                "markers. Record faster."
            )
        for segment, first, samples in self._spans(row):
            rate_hz = segment.mean_rate_hz
            if (at_s := chirp.find(samples, rate_hz, _QUIETEST * loudest)) is not None:
                middle, half = round(at_s * rate_hz), round(chirp.DURATION_S / 2 * rate_hz)
                start = max(segment.first, first + middle - round(_LEAD_S * rate_hz))
                return segment, start, float(np.ptp(samples[middle - half : middle + half]) / 2)
        raise InputError(
            f"{path} has no sync marker on '{name}'. Play what `hil export SCENARIO FILE "
            "--markers` writes, and start the logger first. If the signal is on another "
            "channel, name that with --channel."
        )
