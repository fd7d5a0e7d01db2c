"""What a disturbance adds to the steady state before it, as phasors of short windows.

Load drops out of that difference, so it shows the fault alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.recordings.recording import Rows
from estimators.interface import Complexes, Flags, Floats
from hil.jobs.analyze.waveforms import Waveform

WINDOW_CYCLES = 1.25  # a quarter more than a cycle tells a decaying offset from the harmonics
HOPS = 4  # windows a cycle

_EARLIER_CYCLES = 6.0
_GUARD_CYCLES = 0.15  # kept clear on each side of an edge, whose time is not known exactly
_HARMONICS = 7
_TURNS = np.exp(2j * np.pi / 3 * (np.arange(3) - np.arange(3)[:, None])) / 3


@dataclass(frozen=True)
class Change:
    """Some channels before a disturbance, and what it adds in each of `m` windows. All are RMS."""

    before: Complexes  # (channels, 1)
    added: Complexes  # (channels, m)
    second_harmonic: Complexes  # (channels, m), also as added
    distortion: Floats  # (channels, m): all that is added but the fundamental and the offset
    offset: Floats  # (channels, m)
    noise: float  # how far the phasors wandered before

    @property
    def during(self) -> Complexes:
        return self.before + self.added

    @property
    def level(self) -> float:
        """The largest phase before the disturbance."""
        return float(np.abs(self.before).max())

    @property
    def sizes(self) -> Floats:
        """How much each channel changed."""
        return np.median(np.abs(self.added), axis=1)

    @property
    def size(self) -> float:
        return float(self.sizes.max())

    @property
    def zero(self) -> float:
        """The zero sequence that was added."""
        return float(np.median(np.abs(self.added.mean(axis=0))))

    @property
    def negative(self) -> float:
        """The negative sequence that was added."""
        return float(np.median(np.abs(self.sequences[1][0])))

    @property
    def alternates(self) -> bool:
        """A step or a slow swell shows in a phasor too, but turns, or is mostly offset."""
        own = self.added[np.argmax(self.sizes)]
        turns = abs(own.mean()) < 0.5 * np.abs(own).mean()
        return bool(not turns and self._share(self.offset) < 2)

    @property
    def is_mostly_fundamental(self) -> bool:
        """A fault's current is offset, or is distorted by a saturated core, which stops offsets."""
        distortion, offset = self._share(self.distortion), self._share(self.offset)
        return self.alternates and distortion < 2 and distortion * offset < 0.25

    def _share(self, part: Floats) -> float:
        fundamental = np.median(np.abs(self.during).max(axis=0))
        return float(np.median(part.max(axis=0)) / (fundamental + 1e-300))

    @property
    def is_distorted(self) -> bool:
        """Whether the change is far from a sine, as behind a saturated current transformer."""
        return bool(np.median(self.distortion.max(axis=0)) > 0.15 * self.size)

    @cached_property
    def sequences(self) -> tuple[Complexes, Complexes]:
        """The added positive and negative sequence, `(3, m)`: referred to A, to B and to C.

        Positive is the way that the system turns, be that A-B-C or A-C-B.
        """
        known = self.before if self.level > 10 * self.noise else self.added
        turns = _TURNS
        if np.abs(turns[0] @ known).sum() < np.abs(turns[0].conj() @ known).sum():
            turns = turns.conj()
        return turns @ self.added, turns.conj() @ self.added

    @property
    def unbalance(self) -> float:
        """The added negative sequence over the positive."""
        positive, negative = (np.abs(each[0]) for each in self.sequences)
        return float(np.median(negative / (positive + 1e-300)))

    def to_neutral(self) -> "Change":
        """Turn AB, BC and CA into A, B and C, which then have no zero sequence."""

        def turned(values: Complexes) -> Complexes:
            return (values - np.roll(values, 1, axis=0)) / 3

        return replace(self, before=turned(self.before), added=turned(self.added))


@dataclass(frozen=True)
class Disturbance:
    """Every channel's phasors, in windows that begin at `starts_s`, from the onset on."""

    onset_s: float
    cycle_s: float
    starts_s: Floats
    whole: Change
    noise: Floats  # (channels,)

    def change(self, rows: Sequence[int], windows: Flags) -> Change | None:
        """Return some channels in some windows, unless their samples are missing."""
        whole, rows = self.whole, list(rows)
        known = windows & ~np.isnan(whole.added[rows]).any(axis=0)
        if not known.any():
            return None
        own = np.ix_(rows, np.flatnonzero(known).tolist())
        return Change(
            whole.before[rows],
            whole.added[own],
            whole.second_harmonic[own],
            whole.distortion[own],
            whole.offset[own],
            float(self.noise[rows].max()),
        )

    def windows(self, start_s: float, end_s: float) -> Flags:
        """Flag the windows that lie within a span, or else the one that is nearest to doing so."""
        spare_s = end_s - (WINDOW_CYCLES + _GUARD_CYCLES) * self.cycle_s - self.starts_s
        begun = self.starts_s >= min(start_s, self.starts_s[-1])
        inside = begun & (spare_s >= 0)
        inside[np.argmax(begun)] = True
        return inside


def measure_disturbance(
    waveform: Waveform, onset_s: float, end_s: float, near_hz: float
) -> Disturbance | None:
    """Return None if the waveform does not hold a window before the onset and one after it."""
    rate_hz = waveform.sample_rate_hz
    per_cycle = rate_hz / near_hz
    at = (onset_s - waveform.start_s) * rate_hz
    first = max(0, round(at - _EARLIER_CYCLES * per_cycle))
    stop = round(max((end_s - waveform.start_s) * rate_hz, at + 2 * per_cycle))
    samples = waveform.samples(first, min(stop, waveform.count))
    edge = max(math.floor(at - first - _GUARD_CYCLES * per_cycle), 0)
    # An edge is smeared over a sample or two of the record, which at four a cycle is long.
    smear = 0.6 * rate_hz / waveform.bandwidth_hz
    resume = math.ceil(at - first + max(_GUARD_CYCLES / 2 * per_cycle, smear))
    size = math.ceil(WINDOW_CYCLES * per_cycle)
    if edge < size or samples.shape[1] - resume < size:
        return None
    hop = per_cycle / HOPS
    earlier = np.rint(np.arange(edge - size, -0.5, -hop)).astype(int)[::-1]
    later = np.rint(np.arange(resume, samples.shape[1] - size + 0.4, hop)).astype(int)

    def fit(starts: Rows, hz: float) -> tuple[Complexes, Floats, Floats]:
        harmonics = int(np.clip(waveform.bandwidth_hz / near_hz, 1, _HARMONICS))
        return _fit_windows(samples, starts, size, hz / rate_hz, harmonics)

    frequency_hz = near_hz + _slip_hz(*fit(earlier, near_hz)[:2], earlier / rate_hz)
    steady, steady_residual, _ = fit(earlier[-2 * HOPS :], frequency_hz)
    phasors, residual, offset = fit(later, frequency_hz)
    before = steady[:, -2:].mean(axis=1, keepdims=True)
    quiet = np.median(steady_residual, axis=1, keepdims=True)
    wander = np.median(np.abs(steady - before)[..., 0], axis=1)
    added = phasors - before
    others = np.sum(np.abs(added[..., 1:]) ** 2, axis=2) + (residual**2 - quiet**2).clip(0)
    skews = np.exp(-2j * np.pi * frequency_hz * waveform.skews_s)[:, None]
    second = added[..., 1] * skews**2 if added.shape[2] > 1 else np.zeros_like(added[..., 0])
    return Disturbance(
        onset_s=onset_s,
        cycle_s=1 / frequency_hz,
        starts_s=waveform.start_s + (first + later) / rate_hz,
        whole=Change(
            before[..., 0] * skews, added[..., 0] * skews, second, np.sqrt(others), offset, 0.0
        ),
        noise=np.fmax(wander, quiet[:, 0] * math.sqrt(2 / size)),
    )


def sharpen_onset_s(
    waveform: Waveform, rows: Sequence[int], about_s: float, near_hz: float
) -> float:
    """Return when the samples first differ from those a cycle earlier, near a rough onset."""
    rate_hz = waveform.sample_rate_hz
    per_cycle = rate_hz / near_hz
    at = (about_s - waveform.start_s) * rate_hz
    first = max(0, round(at - 2.5 * per_cycle))
    samples = waveform.samples(first, min(round(at + per_cycle), waveform.count))[list(rows)]
    index = np.arange(math.ceil(per_cycle), samples.shape[1])
    earlier = [np.interp(index - per_cycle, np.arange(len(row)), row) for row in samples]
    differs = np.linalg.norm(samples[:, index] - earlier, axis=0)
    calm = int(np.searchsorted(index, at - first - 0.75 * per_cycle))
    if not 0 < calm < len(index) or not differs.max() > 2 * differs[:calm].max():
        return about_s
    first_sign = np.argmax(differs > 1.5 * differs[:calm].max() + 0.02 * differs.max())
    return float(waveform.start_s + (first + index[first_sign] - 0.5) / rate_hz)


def _fit_windows(
    samples: Floats, starts: Rows, size: int, cycles_a_sample: float, harmonics: int
) -> tuple[Complexes, Floats, Floats]:
    """Return phasors `(channels, windows, harmonics)` as at sample 0, residuals and offsets."""
    index, orders = np.arange(size), np.arange(1, harmonics + 1)
    angles = 2 * np.pi * cycles_a_sample * np.outer(index, orders)
    basis = np.c_[np.cos(angles), -np.sin(angles), np.ones(size), index / size]
    windows = sliding_window_view(samples, size, axis=1)[:, starts]
    weights = windows @ np.linalg.pinv(basis).T
    spare = max(size - basis.shape[1], 1)
    residual = np.sqrt(np.sum((windows - weights @ basis.T) ** 2, axis=2) / spare)
    phasors = (weights[..., :harmonics] + 1j * weights[..., harmonics:-2]) / math.sqrt(2)
    turned: Complexes = np.exp(-2j * np.pi * cycles_a_sample * np.outer(starts, orders)) * phasors
    return turned, residual, np.abs(weights[..., -2] + weights[..., -1] / 2)


def _slip_hz(phasors: Complexes, residual: Floats, starts_s: Floats) -> float:
    """Return how fast the steadiest channels' phasors turn."""
    lag = min(HOPS, len(starts_s) - 1) // 2 * 2  # whole half cycles, over which leakage repeats
    fundamentals = phasors[..., 0]
    clear = np.median(np.abs(fundamentals) - 5 * residual, axis=1) > 0
    if not lag or not clear.any():
        return 0.0
    ratios = fundamentals[clear, lag:] / (fundamentals[clear, :-lag] + 1e-300)
    slips_hz = np.angle(ratios) / (2 * np.pi * (starts_s[lag:] - starts_s[:-lag]))
    unsteady = np.median(np.abs(np.abs(ratios) - 1), axis=1)
    best = np.argsort(unsteady)[:3]
    best = best[unsteady[best] < 0.05]
    return float(np.median(slips_hz[best])) if best.size else 0.0
