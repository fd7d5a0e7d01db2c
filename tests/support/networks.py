"""Faults on a line between two sources, solved phase by phase, and recorded at one end."""

import numpy as np

from tests.support.recordings import write_table

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


def polar(size, degrees=0.0):
    return size * np.exp(1j * np.radians(degrees))


def impedance(positive, zero):
    return positive * np.eye(3) + (zero - positive) / 3


def solve(near, line, far, angle_deg, where, kind="", arc_pu=1e-4, ground_pu=1e-4):
    """Return the near bus's voltages and currents, with a fault `where` along the line."""
    left, right = np.linalg.inv(near + where * line), np.linalg.inv(far + (1 - where) * line)
    legs = np.array([phase in kind for phase in "ABC"]) / arc_pu
    star = legs.sum() + ("G" in kind) / ground_pu
    shunt = np.diag(legs) - np.outer(legs, legs) / (star or 1)
    driven = left @ BALANCED + right @ BALANCED * polar(1, angle_deg)
    currents = left @ (BALANCED - np.linalg.solve(left + right + shunt, driven))
    return np.r_[BALANCED - near @ currents, currents]


def random_fault(rng, kind):
    """Return the phasors before and during a fault on a random, effectively grounded system."""

    def any_impedance(least, most, zero_ratios):
        positive = polar(np.exp(rng.uniform(np.log(least), np.log(most))), rng.uniform(65, 88))
        return impedance(positive, positive * polar(rng.uniform(*zero_ratios), rng.uniform(-12, 2)))

    near, far = any_impedance(0.05, 0.5, (0.4, 3)), any_impedance(0.05, 3, (0.4, 3))
    line = any_impedance(0.05, 0.4, (2.5, 3.5))
    system = near, line, far, rng.choice([-1, 1]) * rng.uniform(2, 15), rng.uniform(0.05, 0.95)
    resistances = rng.uniform(1e-3, 0.03), rng.choice([0.005, 0.05, 0.3])
    return solve(*system), solve(*system, kind, *resistances)


def render(states, *, rate_hz=1600, hz=50.0, seconds=0.4, decay_s=0.03, noise=0.002, seed=1):
    """Return times and six rows that pass through (time, phasors). The currents do not jump."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    rows = None
    for start_s, phasors in states:
        at = round(start_s * rate_hz)
        new = np.sqrt(2) * np.outer(phasors, np.exp(2j * np.pi * hz * time_s)).real
        if rows is None:
            rows = new
            continue
        offset = (rows[3:, at] - new[3:, at])[:, None] * np.exp(-(time_s[at:] - start_s) / decay_s)
        new[3:, at:] += offset
        rows[:, at:] = new[:, at:]
    return time_s, rows + noise * np.random.default_rng(seed).standard_normal(rows.shape)


def write(folder, time_s, rows, names=NAMES):
    return write_table(folder / "record.csv", time_s, dict(zip(names, rows, strict=True)))
