"""Which phases a fault joins, from what it adds to the phasors that went before it."""

from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Floats
from hil.jobs.analyze.phasors import CYCLE

BEFORE = 5 * CYCLE // 2  # the filter shows a step from a cycle before it to 1.5 cycles after

_PAIRS = ("AB", "BC", "CA")
_LEFT_OUT = "CAB"
_BALANCED = 0.75  # the least change between two phases over the most; about 18 % negative sequence
# Zero sequence against the largest change. A nearly balanced fault can have only a little.
_GROUNDED, _GROUNDED_IF_BALANCED = 0.05, 0.025


@dataclass(frozen=True)
class Change:
    fault_type: str
    size: float  # the largest change between two phases, RMS
    onset: float  # a fractional index into the reports
    abrupt: bool  # a step, and not a swing


def measure_change(abc: Complexes, at: int) -> Change | None:
    """Describe the step that was noticed at report `at` of `(3, m)` phasors, if none is missing.

    Load drops out of the difference from the earlier phasors. Differences between phases also
    drop the zero sequence, whose share depends on the earthing, and hold for either rotation.
    """
    start = at - BEFORE
    seen = abc[:, start - CYCLE : at + 3 * CYCLE]
    if np.isnan(seen).any():
        return None
    earlier, later = seen[:, : CYCLE + 1], seen[:, CYCLE:]
    turn_rad = np.angle(np.vdot(earlier[:, 0], earlier[:, -1])) / CYCLE  # off-nominal rotation
    added = later - later[:, :1] * np.exp(1j * turn_rad * np.arange(later.shape[1]))
    size = np.linalg.norm(added, axis=0)
    onset = half_way(size[: BEFORE + 3 * CYCLE // 2], size[: BEFORE + 3 * CYCLE // 2].max())
    # The type is read where the step has settled, before it can clear or spread.
    first = min(round(onset), BEFORE + CYCLE)
    window = np.arange(first, first + 2 * CYCLE)
    settled = added[:, window[size[window] >= 0.9 * size[window].max()]]
    between = _rms(settled - np.roll(settled, -1, axis=0))
    zero_share = float(_rms(settled.mean(axis=0)) / (_rms(settled).max() or 1))
    steepest = np.max(size[CYCLE:] - size[:-CYCLE])
    return Change(
        fault_type=_name(between, zero_share),
        size=float(between.max()),
        onset=start + onset,
        abrupt=bool(steepest > 0.55 * size.max()),
    )


def half_way(rise: Floats, full: float) -> float:
    """Return the fractional index at which `rise` first passes half of `full`.

    The filter's tags are corrected for its lag, so that is the instant of a step.
    """
    index = int(np.argmax(rise >= full / 2))
    if index == 0 or not rise[index] > rise[index - 1]:
        return float(index)
    return index - float((rise[index] - full / 2) / (rise[index] - rise[index - 1]))


def _rms(phasors: Complexes) -> Floats:
    return np.sqrt(np.mean(np.abs(phasors) ** 2, axis=-1))


def _name(between: Floats, zero_share: float) -> str:
    """The changes in AB, BC and CA are as 1:0:1 for AG, 1:2:1 for BC and 1:1:1 for ABC."""
    least, middle, most = np.argsort(between)

    if between[least] > _BALANCED * between[most]:
        return "ABCG" if zero_share > _GROUNDED_IF_BALANCED else "ABC"
    if between[middle] ** 2 > (between[least] ** 2 + between[most] ** 2) / 2:
        return _LEFT_OUT[least] + "G"
    return _PAIRS[most] + "G" * (zero_share > _GROUNDED)
