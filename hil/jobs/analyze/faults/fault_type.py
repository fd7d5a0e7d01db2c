"""Which phases a fault joins, and whether it reaches ground.

Referred to the phase that stands apart, the negative sequence that a fault adds is in phase with
the positive for AG, and opposite to it for BC and BCG. It is in phase with the zero sequence
current for both AG and BCG. That holds wherever the recorder stands, and whatever the load. Each
of those angles votes, as far as it stands out of the noise.
"""

from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Floats
from hil.jobs.analyze.faults.disturbance import Change

_PHASES = ("A", "B", "C", "BC", "CA", "AB")  # each pair is three places from the phase left out
_LEAST_LEAD = 0.1  # of the winner's votes over the next, as a share of all votes


@dataclass(frozen=True)
class Evidence:
    """What changed in a set of voltages, a set of currents and the residuals recorded with them."""

    voltage: Change | None = None
    current: Change | None = None
    residual_voltage: Change | None = None
    residual_current: Change | None = None
    voltage_to_ground: bool = True  # false for line-to-line voltages, which hide zero sequence


@dataclass(frozen=True)
class Naming:
    fault_type: str | None
    reason: str
    unclear: str = ""  # what the record does not settle


def name_fault(evidence: Evidence) -> Naming:
    voltage, current = evidence.voltage, evidence.current
    if voltage and is_neutral_shift(voltage):
        return _name_by_neutral_shift(voltage, current)
    if is_balanced(evidence):
        return _with_ground("ABC", evidence, "all three phases change alike")
    saturated = current and current.is_distorted and current.size > 2 * current.level
    if current and saturated and not (voltage and _weight(voltage, 0.015) > 0.5):
        return _name_by_size(current, evidence)
    phases = _vote(evidence)
    if phases is None:
        return Naming(None, "the sequence angles fit no one type", "phases")
    if len(phases) == 1:
        reason = f"the sequence angles single out {phases}"
        if any(_signs_of_ground(evidence, 0.05)):
            return Naming(f"{phases}G", f"{reason}, with zero sequence")
        # Beyond a delta-wye transformer, a fault between two phases looks like this too.
        reason += ", but with no zero sequence, as for a fault beyond a transformer"
        return Naming(f"{phases}G", reason, "ground")
    return _with_ground(phases, evidence, f"the sequence angles single out {phases}")


def is_neutral_shift(voltage: Change) -> bool:
    """Whether all phases move together, as in a ground fault where the neutral is not solid."""
    between = max(float(np.median(np.abs(each[0]))) for each in voltage.sequences)
    return voltage.zero > max(0.1 * voltage.level, 5 * between, 5 * voltage.noise)


def is_balanced(evidence: Evidence) -> bool:
    voltage, current = evidence.voltage, evidence.current
    # Two phases to a very solid ground draw little negative sequence, but much zero sequence.
    grounded = current is not None and current.zero > 0.25 * current.size
    if voltage and voltage.size > max(0.05 * voltage.level, 10 * voltage.noise):
        to_ground = voltage.zero > 0.15 * voltage.size and current is None
        return voltage.unbalance < (0.08 if grounded else 0.15 if to_ground else 0.25)
    return current is not None and current.unbalance < 0.25 and not grounded


def _weight(change: Change, full_share: float) -> float:
    """Return 0 to 1, by how far the added negative sequence stands out of noise and load."""
    return (
        min(1.0, change.negative / max(full_share * change.level, 2.5 * change.noise, 1e-300)) ** 2
    )


def _agreement(one: Complexes, other: Complexes) -> Floats:
    """Return the cosine of the angle between two sequences, as referred to each phase."""
    return np.median(np.cos(np.angle(one * other.conj())), axis=1)


def _vote(evidence: Evidence) -> str | None:
    """A machine meets the two sequences with different impedances, and sheds load in a fault.
    That turns the angle of its currents by up to 70°, and that of its voltages by 10°.
    """
    voltage, current = evidence.voltage, evidence.current
    ballots: list[tuple[float, Floats]] = []  # a weight, and a cosine for each of the six
    possible = np.ones(len(_PHASES), dtype=bool)
    by_voltage = _weight(voltage, 0.015) if voltage else 0.0
    if voltage:
        cosines = _agreement(*voltage.sequences)
        ballots.append((by_voltage, np.r_[cosines, -cosines]))
        possible &= (by_voltage < 1) | (ballots[-1][1] > 0.7)
    if current:
        trust = 0.4 if current.is_distorted else 1.0
        cosines = _agreement(*current.sequences)
        ballots.append((0.35 * trust * _weight(current, 0.1), np.r_[cosines, -cosines]))
        if _current_reaches_ground(current, 0.05):
            cosines = _agreement(current.sequences[1], current.added.mean(axis=0))
            share = min(1.0, current.zero / (current.negative + 1e-300))
            ballots.append((0.6 * trust * share * _weight(current, 0.03), np.tile(cosines, 2)))
        elif by_voltage < 0.5:
            # The one angle that is left must stand still, as it does not at a machine.
            angles = np.angle(current.sequences[0][0] * current.sequences[1][0].conj())
            possible &= np.ptp(np.unwrap(angles)) < np.radians(20) or ballots[-1][1] > 0.96
            if not any(_signs_of_ground(evidence, 0.05)):
                ballots[-1][1][:3] = -1
                possible &= ballots[-1][1] > 0.75
    total = sum(weight for weight, _ in ballots)
    votes = sum((weight * cosines for weight, cosines in ballots), np.zeros(len(_PHASES)))
    runner_up, winner = np.argsort(votes)[-2:]
    clear = total > 0.05 and votes[winner] - votes[runner_up] > _LEAST_LEAD * total
    return _PHASES[winner] if clear and possible[winner] and votes[winner] > 0.55 * total else None


def _name_by_size(current: Change, evidence: Evidence) -> Naming:
    """Saturation turns a current's angle, but cannot put current into a healthy phase."""
    sizes = np.hypot(np.abs(current.added), current.distortion).max(axis=1)
    shares = sizes / sizes.max()
    phases = "".join(phase for phase, share in zip("ABC", shares, strict=True) if share > 0.3)
    if np.any((shares > 0.2) & (shares < 0.4)) or (phases == "ABC" and shares.min() < 0.6):
        return Naming(None, "the currents are too distorted to show the phases", "phases")
    reason = f"the currents are distorted, and rise in {phases}"
    if len(phases) == 1:
        return Naming(f"{phases}G", reason)
    return _with_ground(phases.replace("AC", "CA"), evidence, reason)


def _name_by_neutral_shift(voltage: Change, current: Change | None) -> Naming:
    """Through a resistance R, the neutral moves by -E / (1 + R Y), where E is the faulted phase's
    voltage and Y the system's admittance to ground. Y is passive, so Re(-E / shift) is 1 or more.
    """
    shift = voltage.added.mean(axis=0)
    fits = np.median((-(voltage.before - voltage.before.mean()) / shift).real, axis=1) > 0.75
    if fits.sum() != 1 and current and current.size > 5 * current.noise:
        fits &= current.sizes > 0.7 * current.size
    reason = "the neutral shifts while the voltages between phases hold"
    if fits.sum() != 1:
        return Naming(None, reason, "phases")
    return Naming(f"{'ABC'[int(np.argmax(fits))]}G", reason)


def _current_reaches_ground(current: Change, share: float) -> bool:
    return current.zero > max(share * current.size, 3 * current.noise)


def has_risen(residual: Change | None, least: float = 0.0) -> bool:
    if residual is None:
        return False
    return residual.size > max(2 * residual.level, 8 * residual.noise, least)


def _signs_of_ground(evidence: Evidence, share: float) -> tuple[bool | None, bool | None]:
    """Return whether the currents show zero sequence, and the voltages. None where not recorded."""
    voltage, current = evidence.voltage, evidence.current
    by_current = None if current is None else _current_reaches_ground(current, share)
    by_voltage = None
    if voltage and evidence.voltage_to_ground and voltage.size > 5 * voltage.noise:
        by_voltage = voltage.zero > max(share / 2 * voltage.size, 2 * voltage.noise)
    if has_risen(evidence.residual_current, 0.03 * current.size if current else 0):
        by_current = True
    if has_risen(evidence.residual_voltage, 0.05 * voltage.level if voltage else 0):
        by_voltage = True
    return by_current, by_voltage


def _with_ground(phases: str, evidence: Evidence, reason: str) -> Naming:
    """Errors in current transformers make a residual too, so a small one needs a second sign."""
    voltage, current = evidence.voltage, evidence.current
    balanced = len(phases) == 3
    by_current, by_voltage = _signs_of_ground(evidence, 0.025 if balanced else 0.05)
    if not by_current and not by_voltage:
        return Naming(phases, f"{reason}, with no zero sequence")
    sure_current = (
        current is not None
        and current.zero
        > (5 if by_voltage is False else 2.5) * np.median(current.distortion.max(axis=0))
        and _current_reaches_ground(current, 0.15 if by_voltage is False else 0.06)
    )
    sure_voltage = (
        voltage is not None
        and bool(by_voltage)
        and voltage.zero > (0.05 if current is None else 0.2) * voltage.size
        and not (balanced and current)
    )
    if (by_current and by_voltage) or sure_current or sure_voltage:
        return Naming(f"{phases}G", f"{reason}, with zero sequence")
    if by_voltage is False:
        return Naming(phases, f"{reason}; the voltages show that the residual current is false")
    return Naming(phases, f"{reason}, with too little zero sequence to be sure of ground", "ground")
