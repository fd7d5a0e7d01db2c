"""The figures that a snapshot comes to, for the full-screen view and for plain lines alike."""

import math
from dataclasses import dataclass

import numpy as np

import estimators
from estimators import Estimates
from hil.checks.accuracy import errors_of, true_values
from hil.loop.snapshot import Snapshot, Track, select
from hil.scenarios.truth import TrueValues


@dataclass(frozen=True)
class Reading:
    """One report of one estimator, on every stream."""

    track: Track
    report: Estimates
    true: TrueValues | None
    errors: dict[str, np.ndarray]
    scored: bool

    def state(self, row: int) -> str:
        if not self.report.valid[row, 0]:
            return "invalid"
        return "" if self.scored or self.true is None else "unscored"


def readings(snapshot: Snapshot) -> list[Reading]:
    """Take each estimator's report nearest to the latest instant that all have reached."""
    latest = [(track, estimators.join(track.latest)) for track in snapshot.tracks if track.latest]
    if not latest:
        return []
    reached_s = min(reports.time_s[-1] for _, reports in latest)
    sparsest_s = min((reports.time_s for _, reports in latest), key=len)
    common_s = sparsest_s[sparsest_s <= reached_s].max(initial=min(sparsest_s[0], reached_s))
    found = []
    for track, recent in latest:
        at = np.abs(recent.time_s - common_s).argmin()
        report = select(recent, slice(at, at + 1))
        if snapshot.truth is None:
            found.append(Reading(track, report, None, {}, scored=False))
        else:
            true = true_values(snapshot.truth, snapshot.streams, report.time_s)
            scored = bool(snapshot.truth.is_scored(report.time_s)[0])
            errors = errors_of(report, true)
            if not track.has_tve:
                errors["tve_percent"][:] = np.nan
            found.append(Reading(track, report, true, errors, scored))
    return found


def fixed(value: float, decimals: int, sign: str = "") -> str:
    """Write a figure in about seven characters, or a dash for NaN."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 1e5:
        return f"{value:{sign}.0e}"
    decimals = max(0, min(decimals, 5 - len(str(int(abs(value)))) + (not sign)))
    return f"{round(value, decimals) + 0.0:{sign}.{decimals}f}"


def value_cells(values: Estimates | TrueValues, row: int) -> list[str]:
    """Return frequency, ROCOF, magnitude and angle."""
    frequency_hz, rocof = (
        np.broadcast_to(each, values.phasor.shape)[row, 0]
        for each in (values.frequency_hz, values.rocof_hz_per_s)
    )
    phasor = values.phasor[row, 0]
    angle_deg = float(np.degrees(np.angle(phasor)))
    return [
        fixed(frequency_hz, 4),
        fixed(rocof, 3, "+"),
        fixed(abs(phasor), 4),
        fixed(angle_deg, 2, "+"),
    ]


def error_cells(errors: dict[str, np.ndarray], row: int, sign: str = "+") -> list[str]:
    """Return FE in mHz, RFE and TVE."""
    fe_hz, rfe, tve = (
        errors[name][row].item() for name in ("fe_hz", "rfe_hz_per_s", "tve_percent")
    )
    return [fixed(1e3 * fe_hz, 2, sign), fixed(rfe, 3, sign), fixed(tve, 3)]
