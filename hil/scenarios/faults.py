"""The steady phasors of a short circuit."""

import math

import numpy as np

from estimators.interface import Complexes
from hil.scenarios.model import Fault

BALANCED: Complexes = np.exp(-2j * np.pi / 3 * np.arange(3))


def fault_phasors(fault: Fault, nominal_hz: float) -> Complexes:
    """Return VA to IC in per unit, with the fault's current on top of the load's."""
    lag_rad = math.atan(2 * math.pi * nominal_hz * fault.time_constant_s)
    z1 = np.exp(1j * lag_rad) / fault.current_pu
    loop = z1 * (np.eye(3) + (fault.zero_sequence_ratio - 1) / 3)  # from the source to the fault
    faulted = [index for index, phase in enumerate("ABC") if phase in fault.type]
    count = len(faulted)

    # Unknowns: the faulted phases' currents, and the voltage at the point where they meet.
    equations = np.zeros((count + 1, count + 1), dtype=complex)
    equations[:count, :count] = (loop + np.diag(fault.resistances_pu))[np.ix_(faulted, faulted)]
    equations[:count, count] = 1
    if fault.type.endswith("G"):
        equations[count, count] = 1  # that point is at 0 V
    else:
        equations[count, :count] = 1  # no current leaves it
    currents = np.zeros(3, dtype=complex)
    currents[faulted] = np.linalg.solve(equations, [*BALANCED[faulted], 0])[:count]

    voltages = BALANCED - (1 - fault.voltage_pu) * loop @ currents
    return np.concatenate([voltages, BALANCED + currents])
