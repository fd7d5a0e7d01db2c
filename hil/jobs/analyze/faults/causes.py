"""Whether a rise in current is a fault, or a motor start, inrush or load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.interface import Floats
from hil.jobs.analyze.faults.disturbance import Change
from hil.jobs.analyze.faults.fault_type import Evidence, has_risen, is_balanced, is_neutral_shift

RISE = 1.5  # of the largest phase current
SURE_RISE = 3.0  # this much is an event even if the voltage holds

_DIP = 0.97
_DEEPEST_START = 0.78  # a supply is built so that starting a motor leaves it about 80 %
_COLLAPSE = 0.6
_LOCKED_ROTOR = 8.0  # times the load: more than a motor draws
_SECOND_HARMONIC = 0.15  # of the fundamental, as in a transformer relay's inrush restraint
_LIKE_LOAD = "With no voltages recorded, an unbalanced load would look the same."

# Cut off within two cycles or so, as by a breaker; fallen away slowly; or still there at the end.
Ending = Literal["cleared", "eased", "lasting"]


@dataclass(frozen=True)
class Cause:
    kind: Literal["fault", "overcurrent"] | None
    reason: str = ""
    may_be_fault: bool = False


ONLY_RESIDUAL = Cause("fault", "only the residual channel shows it")


def find_cause(evidence: Evidence, ending: Ending, cycles: float) -> Cause:
    """Judge the first cycles of a disturbance that went on for `cycles`."""
    voltage, current = evidence.voltage, evidence.current
    if voltage and is_neutral_shift(voltage):
        return Cause("fault")
    if current is None or current.size < 5 * current.noise or not current.alternates:
        return Cause(None)
    rise = float(np.abs(current.during).max()) / max(current.level, 1e-300)
    left = _voltage_left(voltage)
    unbalanced = voltage is not None and voltage.negative > 0.1 * voltage.level
    if not unbalanced and _is_inrush(current, left):
        return Cause("overcurrent" if rise > RISE else None, "second harmonic, as in inrush")
    holds = left is None or left > _DIP
    fewest_cycles = 2.0 if current.is_distorted else 1.4
    if holds and (cycles < fewest_cycles or not current.is_mostly_fundamental):
        return Cause(None)  # a transient, such as from poles that close one after another
    if is_balanced(evidence):
        return _balanced_cause(current, voltage, rise, left, ending, cycles)
    carries_load = abs(current.before.mean()) > 0.05 * current.level  # a neutral conductor does
    dips = left is None or left < (0.9 if carries_load else _DIP)
    restored = np.abs(current.during).max() < RISE * np.median(np.abs(current.during), axis=1).min()
    if rise > (RISE if dips else SURE_RISE) and not (restored and _has_risen_from_dead(voltage)):
        return Cause("fault", _LIKE_LOAD * (left is None and rise < SURE_RISE))
    gains = np.median(np.abs(current.during), axis=1) / (np.abs(current.before[:, 0]) + 1e-300)
    if gains.min() < 0.2 and gains.max() < 1.2 and current.zero < 0.5 * current.level:
        return Cause(None)  # an open pole, or a broken conductor
    if voltage and _feeds_unbalance(evidence, voltage, current):
        return Cause("fault")
    return _ground_cause(evidence, current, gains, left)


def voltages_show_a_fault(evidence: Evidence) -> bool:
    """Judge a rise in a current that has no set, as where only two phases have transformers."""
    voltage = evidence.voltage
    if voltage is None or evidence.current:
        return False
    return voltage.negative > 0.1 * voltage.level or (_voltage_left(voltage) or 1) < _COLLAPSE


def only_residual_rose(residual: Change, evidence: Evidence, *, of_current: bool) -> bool:
    """Where the phases changed too they have been judged, and the residual only follows them."""
    voltage, current = evidence.voltage, evidence.current
    phases, share = (current, 0.002) if of_current else (voltage, 0.1)
    if not has_risen(residual, max(4 * residual.level, share * phases.level if phases else 0)):
        return False
    return not any(
        each and each.size > max(most * each.level, 5 * each.noise)
        for each, most in ((voltage, 0.05), (current, 0.15))
    )


def _feeds_unbalance(evidence: Evidence, voltage: Change, current: Change) -> bool:
    """Whether more negative sequence than any load makes comes from where the power goes.

    Its voltage then falls across the source, and so opposes its current.
    """
    least = 0.008 if has_risen(evidence.residual_voltage, 0.03 * voltage.level) else 0.025
    if voltage.negative < least * voltage.level or current.negative < 0.1 * current.level:
        return False
    power = np.sum(voltage.before * current.before.conj()).real
    impedance = np.sum(voltage.sequences[1][0] * current.sequences[1][0].conj())
    return bool(power * (impedance * np.exp(-1j * np.radians(60))).real < 0)


def _has_risen_from_dead(voltage: Change | None) -> bool:
    return voltage is not None and np.abs(voltage.before).min() < 0.5 * voltage.level


def _voltage_left(voltage: Change | None) -> float | None:
    """Return the lowest share that is left of any voltage, to neutral or between phases."""
    if voltage is None:
        return None
    both = np.c_[voltage.before, voltage.during]
    levels = np.abs(np.r_[both, both - np.roll(both, 1, axis=0)])
    live = levels[:, 0] > 0.5 * voltage.level
    left = float((np.median(levels[live, 1:], axis=1) / levels[live, 0]).min())
    # A swinging voltage dips anyway.
    return left if (1 - left) * voltage.level > 4 * voltage.noise else 1.0


def _is_inrush(current: Change, left: float | None) -> bool:
    """A saturating current transformer makes second harmonic too, but its pulses are lopsided."""
    row = int(np.argmax(current.sizes))
    first, second = current.added[row], current.second_harmonic[row]
    if np.median(np.abs(second) / (np.abs(first) + 1e-300)) < _SECOND_HARMONIC:
        return False
    even_pulses = np.median(np.abs(np.cos(np.angle(second * first.conj() ** 2)))) > 0.9
    return bool(even_pulses) if left is None else left > (0.75 if even_pulses else _DIP)


def _balanced_cause(
    current: Change,
    voltage: Change | None,
    rise: float,
    left: float | None,
    ending: Ending,
    cycles: float,
) -> Cause:
    """A motor at rest draws what a distant fault does. How the current ends tells them apart."""
    if rise < RISE:
        return Cause(None)
    against = (voltage or current).before
    lag = np.median(np.abs(np.sin(np.angle(np.sum(current.added * against.conj(), axis=0)))))
    reactive = lag > (0.77 if voltage else 0.5)  # 50° from the voltage, or 30° from the load
    was_idle = current.level < 10 * current.noise or rise > 100
    tripped = ending == "cleared" and cycles < 150
    if left is None:
        brief = tripped or (ending == "eased" and cycles < 5)
        is_fault = brief and (reactive or rise > SURE_RISE)
        is_fault |= ending == "lasting" and rise > _LOCKED_ROTOR and reactive and not was_idle
    elif voltage and voltage.noise > 0.04 * voltage.level:
        is_fault = False  # a power swing, in which the voltage falls as the current rises
    elif not reactive and left > 0.3 and rise * left < 1.3:
        return Cause(None)  # a load that holds its power through a sag
    else:
        is_fault = left < (_COLLAPSE if ending == "eased" else _DEEPEST_START)
        is_fault |= tripped and reactive and left < _DIP
    if is_fault:
        return Cause("fault")
    dips = left is not None and left < _DIP
    if rise < SURE_RISE or (was_idle and ending != "eased" and not dips):
        return Cause(None)  # load, or a line closing
    if ending == "eased":
        return Cause("overcurrent", "balanced, and it eases off as in a motor start")
    if reactive and (dips or left is None):
        return Cause("overcurrent", "a motor start or a distant three-phase fault", True)
    return Cause("overcurrent", "balanced, while the voltage holds up" if voltage else "balanced")


def _ground_cause(evidence: Evidence, current: Change, gains: Floats, left: float | None) -> Cause:
    """Judge a current to ground that is small beside the load, or that no source here feeds."""
    standing = abs(current.before.mean())
    residual = float(np.median(np.abs(current.during.mean(axis=0))))
    if min(current.zero, residual) < max(2 * standing, 0.025 * current.level, 4 * current.noise):
        return Cause(None)
    row = int(np.argmax(current.sizes))
    if (voltage := evidence.voltage) is None or left is None:
        flows = gains[row] > 1 or residual > 0.5 * current.level
        return Cause("fault", _LIKE_LOAD) if flows else Cause(None)
    # A load to neutral follows its voltage, and so draws as much zero sequence as that has.
    if residual / max(current.level, 1e-300) < 1.5 * voltage.zero / voltage.level and (
        gains.max() < 1.2
    ):
        return Cause(None)
    falls = np.median(np.abs(voltage.during[row])) < 0.99 * abs(voltage.before[row, 0])
    if gains[row] < 1 and not falls and left > 0.9:
        return Cause(None)  # one phase's load went off
    moves = np.abs(voltage.added.mean(axis=1)).max() > max(0.005 * voltage.level, voltage.noise)
    if moves or has_risen(evidence.residual_voltage) or has_risen(evidence.residual_current):
        return Cause("fault")
    return Cause(None, "a load on one phase, or a ground fault of high resistance", True)
