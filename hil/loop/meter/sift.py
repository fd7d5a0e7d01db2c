"""From a meter's rows to estimates on the stimulus's time axis, with what was wrong about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import Estimates
from estimators.interface import Flags, Floats
from hil.checks.accuracy import POSITIVE_SEQUENCES, errors_of
from hil.loop.meter.continuity import Continuity
from hil.loop.meter.transcript import CLOCK_FLAGGED, FLAGGED, Rows, Transcript
from hil.records import Record
from hil.scenarios.truth import TrueValues

BETWEEN_PHASES = "angle_between_phases_deg"
LIVE_PU = 1e-3  # a channel below this has no phase or frequency to score
_MOST_IN_A_GAP = 100_000
_FORESIGHT_S = 0.005  # a stamp may name the end of the block that it came with


class Counts(Record):
    """The readings that arrived in the judged spans, and those that stand in the way of a pass."""

    readings: int = 0
    missing: int = 0
    late: int = 0
    repeated: int = 0
    flagged: int = 0  # by the device itself
    invalid: int = 0  # not a number, or stamped in the future or off the reporting instants
    damaged: int = 0  # left out, for a bad CRC or checksum or a poll that failed

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: count + getattr(other, name) for name, count in self})

    @property
    def flaws(self) -> str:
        """Those that are not zero, in words."""
        return ", ".join(f"{count} {name}" for name, count in self if count and name != "readings")


@dataclass(frozen=True)
class Sifted:
    """Readings in order of their tags: their stamps if those can be judged, else their arrival."""

    estimates: Estimates  # (streams, m), where `valid` says that a reading is whole and finite
    flagged: Flags
    clock_flagged: Flags  # where the flag concerns its time alone, and that is not judged
    unseen_s: Floats
    latency_s: Floats  # at the least, had it been seen at once
    latency_window_s: float  # how much more that may be
    missing_s: Floats  # the instants of each
    late_s: Floats
    repeated_s: Floats


class Sifter:
    """Takes the rows in order of arrival, in batches of any size."""

    def __init__(self, nominal_hz: float, report_rate_hz: float | None) -> None:
        self._nominal_hz = nominal_hz
        self._continuity = Continuity(1 / report_rate_hz if report_rate_hz else None)
        self._latest_tag_s = -math.inf
        self._lag_s = 0.0

    @property
    def interval_s(self) -> float | None:
        return self._continuity.interval_s

    def sift(self, rows: Rows, known: Transcript) -> Sifted:
        clock, window_s = known.clock, known.arrival_window_s
        tags_s, rate = rows["heard_s"], 1.0
        turn = np.ones(len(rows), dtype=complex)
        is_stamped = np.isfinite(rows["stamp_s"])
        since_s = np.where(is_stamped, rows["stamp_s"] - (clock.epoch_s if clock else 0), 0.0)
        since_s, is_on_grid = _on_grid(since_s, known)
        is_whole = (is_stamped & is_on_grid) | (not known.has_stamps)
        if clock:
            rate = clock.rate
            tags_s = np.where(is_stamped, clock.stimulus_s(since_s), tags_s)
            # A phasor is measured against a cosine at nominal frequency, on each clock its own.
            turn = np.exp(2j * np.pi * self._nominal_hz * (since_s - tags_s) - 1j * clock.phase_rad)
        latency_s = rows["heard_s"] - tags_s
        if clock and clock.host_tolerance_s is not None and 2 * clock.host_tolerance_s < window_s:
            latency_s = rows["arrived_s"] - rows["stamp_s"] - clock.host_tolerance_s
            window_s = 2 * clock.host_tolerance_s
        is_whole &= latency_s + window_s > -_FORESIGHT_S
        kept, missing_s, late_s, repeated_s = self._follow(rows, tags_s, latency_s, known)
        kept = kept[np.argsort(tags_s[kept], kind="stable")]
        rows, is_whole = rows[kept], is_whole[kept]
        shape = (max(len(known.streams), 1), len(rows))
        with np.errstate(invalid="ignore", over="ignore"):
            phasor = rows["phasor"].T * turn[kept] if known.streams else np.full(shape, np.nan + 0j)
            frequency_hz, rocof = rows["frequency_hz"] * rate, rows["rocof_hz_per_s"] * rate**2
        is_whole &= np.isfinite(frequency_hz) & (np.isfinite(rocof) | (not known.has_rocof))
        return Sifted(
            Estimates(
                tags_s[kept],
                np.broadcast_to(frequency_hz, shape),
                np.broadcast_to(rocof, shape),
                phasor,
                np.broadcast_to(is_whole, shape),
            ),
            flagged=rows["flag"] >= (CLOCK_FLAGGED if clock else FLAGGED),
            clock_flagged=(rows["flag"] == CLOCK_FLAGGED) & (clock is None),
            unseen_s=rows["unseen_s"],
            latency_s=latency_s[kept],
            latency_window_s=window_s,
            missing_s=missing_s,
            late_s=late_s,
            repeated_s=repeated_s,
        )

    def never_came_s(self, known: Transcript) -> Floats:
        """Return the instants of the readings that were due after the last one."""
        continuity = self._continuity
        if continuity.latest_s is None:
            return np.zeros(0)
        silence_s = known.heard_until_s - self._lag_s - 0.1 - self._latest_tag_s
        count = continuity.missing_before(continuity.latest_s + silence_s, is_stamped=False)
        return self._slots_after_s(count)

    def _follow(
        self, rows: Rows, tags_s: Floats, latency_s: Floats, known: Transcript
    ) -> tuple[np.ndarray, Floats, Floats, Floats]:
        """Return the rows to keep, and the instants of the missing, the late and the repeated."""
        kept, missing_s, late_s, repeated_s = [], [np.zeros(0)], [], []
        # Not by `heard_s`, which leaps ahead when the loop catches up with its samples.
        columns = (rows[name].tolist() for name in ("stamp_s", "arrived_s", "unseen_s"))
        for at, (stamp_s, arrived_s, unseen_s) in enumerate(zip(*columns, strict=True)):
            order, missing, tag_s = "in order", 0, tags_s[at]
            if not known.has_stamps:
                missing = self._continuity.unstamped(arrived_s - unseen_s, arrived_s)
            elif math.isfinite(stamp_s):
                order, missing = self._continuity.stamped(stamp_s, arrived_s - unseen_s)
            if missing:
                missing_s.append(self._slots_after_s(missing))
            if order == "repeated":
                repeated_s.append(tag_s)
                continue
            if order != "in order" or latency_s[at] - unseen_s > (known.max_latency_s or math.inf):
                late_s.append(tag_s)
            if tag_s >= self._latest_tag_s:
                self._latest_tag_s, self._lag_s = tag_s, max(rows["heard_s"][at] - tag_s, 0.0)
            kept.append(at)
        return np.array(kept, int), np.concatenate(missing_s), np.sort(late_s), np.sort(repeated_s)

    def _slots_after_s(self, count: int) -> Floats:
        slots: Floats = 1 + np.arange(min(count, _MOST_IN_A_GAP), dtype=float)
        return self._latest_tag_s + (self.interval_s or 0) * slots


def _on_grid(since_s: Floats, known: Transcript) -> tuple[Floats, Flags]:
    """A PMU's stamp must name a reporting instant. Undo its rounding, and say which ones do."""
    if not (known.stamp_step_s and known.report_rate_hz and known.report_rate_hz >= 1):
        return since_s, np.ones(len(since_s), dtype=bool)
    grid_s = np.rint(since_s * known.report_rate_hz) / known.report_rate_hz
    is_on_grid = np.abs(since_s - grid_s) <= known.stamp_step_s + 2e-6
    return np.where(is_on_grid, grid_s, since_s), is_on_grid


def meter_errors(estimates: Estimates, true: TrueValues, known: Transcript) -> dict[str, Floats]:
    """Return the size of each error that this meter can be judged on, and NaN for the others.

    A phasor that it should have reported, and did not, is out by an infinite error.
    """
    sizes = {name: np.abs(error) for name, error in errors_of(estimates, true).items()}
    is_reported = np.array([[name in known.reported] for name in known.streams or ("",)])
    is_judged = is_reported & (np.abs(true.phasor) > LIVE_PU)
    for name in ("tve_percent", "magnitude_error_percent"):
        sizes[name] = np.where(
            is_judged, np.nan_to_num(sizes[name], nan=np.inf, posinf=np.inf), np.nan
        )
    if not known.has_tve:
        sizes["tve_percent"][:] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(is_judged & known.has_angles, estimates.phasor / true.phasor, np.nan)
        sizes[BETWEEN_PHASES] = _worst_between(ratios, known.streams)
    return sizes


def _worst_between(ratios: np.ndarray, streams: Sequence[str]) -> Floats:
    """Return, for each channel, the largest error of its angle against any other channel's."""
    worst_deg = np.full(ratios.shape, np.nan)
    rows = [row for row, name in enumerate(streams) if name not in POSITIVE_SEQUENCES]
    for row in rows:
        for other in rows[: rows.index(row)]:
            apart_deg = np.abs(np.angle(ratios[row] / ratios[other], deg=True))
            worst_deg[[row, other]] = np.fmax(worst_deg[[row, other]], apart_deg)
    return worst_deg


def between_phases_limit_deg(tve_percent: float) -> float:
    """Return how far the angle between two phasors can be out while both keep a limit of TVE."""
    return 2 * math.degrees(math.asin(min(tve_percent / 100, 1)))
