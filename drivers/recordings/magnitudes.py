"""Find the slow rows in which a recorder stores magnitudes in place of a waveform."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.interfaces import Floats
from drivers.recordings.recording import Recording, Segment

_FEWEST_ROWS = 8
_PROBED_ROWS = 5000


def split_off_magnitudes(recording: Recording) -> tuple[Segment, ...]:
    """Rows at half the highest rate or less hold magnitudes if the channels stop alternating."""
    waveforms = [segment for segment in recording.stretches if segment.holds_waveform]
    if not waveforms or not recording.channels:
        return recording.stretches
    fastest = max(waveforms, key=lambda segment: segment.sample_rate_hz)
    pieces = [list(_by_rate(each, fastest.sample_rate_hz)) for each in recording.stretches]
    fast = [piece for own in pieces for piece, slow in own if not slow]
    if not fast or not any(slow and each.holds_waveform for own in pieces for each, slow in own):
        return recording.stretches
    reference = _probe(recording, max(fast, key=lambda piece: piece.count))
    swing = reference.std(axis=1)
    alternating = np.abs(reference.mean(axis=1)) < 0.3 * swing

    def holds_magnitudes(piece: Segment) -> bool:
        if not piece.holds_waveform or piece.count < _FEWEST_ROWS:
            return False
        rows = _probe(recording, piece)[:, 1:-1]  # the ends may belong to the fast side
        live = alternating & (np.sqrt(np.mean(rows**2, axis=1)) > 0.1 * swing)
        one_signed = (rows.min(axis=1) >= 0) | (rows.max(axis=1) <= 0)
        return bool(live.any() and np.average(one_signed[live], weights=swing[live]) > 0.5)

    segments: list[Segment] = []
    for whole, own in zip(recording.stretches, pieces, strict=True):
        marked = [replace(p, holds_magnitudes=slow and holds_magnitudes(p)) for p, slow in own]
        segments += marked if any(piece.holds_magnitudes for piece in marked) else [whole]
    return tuple(segments)


def _probe(recording: Recording, piece: Segment) -> Floats:
    return np.nan_to_num(recording.read(piece.first, piece.first + min(piece.count, _PROBED_ROWS)))


def _by_rate(segment: Segment, highest_hz: float) -> Iterator[tuple[Segment, bool]]:
    """Cut a segment where it turns slow or fast, and say of each piece whether it is slow."""
    times_s = segment.uneven_times_s
    if times_s is None or segment.count < 2 * _FEWEST_ROWS:
        yield segment, segment.sample_rate_hz < 0.55 * highest_hz
        return
    slow = np.diff(times_s) * highest_hz > 1 / 0.55
    # Devices differ on the rate of the step between two rates, so a row beside a slow step is slow.
    slow = np.r_[slow, False] | np.r_[False, slow]
    edges = [0, *(np.flatnonzero(slow[1:] != slow[:-1]) + 1).tolist(), segment.count]
    if len(edges) > 100:  # a variable step, as circuit simulators write
        yield segment, False
        return
    for first, stop in pairwise(edges):
        own_s = times_s[first:stop]
        steps_s = np.diff(own_s) if stop - first > 1 else np.array([1 / highest_hz])
        step_s = float(np.quantile(steps_s, 0.05))
        uneven_s = own_s if np.ptp(steps_s) > 1e-6 * step_s else None
        piece = Segment(segment.first + first, stop - first, float(own_s[0]), 1 / step_s, uneven_s)
        yield piece, bool(slow[first])
