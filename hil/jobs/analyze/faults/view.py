"""A disturbance as one bay saw it: one set of voltages, one of currents, and their residuals."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.interface import Flags
from hil.jobs.analyze.faults.disturbance import Change, Disturbance
from hil.jobs.analyze.faults.fault_type import Evidence
from hil.jobs.analyze.groups import Group, Groups

JUDGED_CYCLES = 7  # of each stage of a fault


@dataclass(frozen=True)
class View:
    disturbance: Disturbance
    voltages: Group | None
    currents: Group | None
    groups: Groups

    def evidence(self, start_s: float, end_s: float) -> Evidence:
        return Evidence(
            voltage=self.judged(self.voltages, start_s, end_s),
            current=self.judged(self.currents, start_s, end_s),
            residual_voltage=self.judged(self.groups.residual_of(self.voltages), start_s, end_s),
            residual_current=self.judged(self.groups.residual_of(self.currents), start_s, end_s),
            voltage_to_ground=not (self.voltages and self.voltages.line_to_line),
        )

    def recovered_s(self) -> float:
        """Return when a voltage that had changed came back. The currents may still hold a tail."""
        seen = self.disturbance
        voltage = self.change(self.voltages, np.ones(len(seen.starts_s), dtype=bool))
        if voltage is None or voltage.added.shape[1] < len(seen.starts_s):
            return math.inf
        depth = np.abs(voltage.added).max(axis=0)
        back = depth < 0.2 * depth[0]
        if depth[0] < max(0.05 * voltage.level, 10 * voltage.noise) or not back.any():
            return math.inf
        return float(seen.starts_s[np.argmax(back)] + seen.cycle_s / 2)

    def is_energising(self, end_s: float) -> bool:
        """Whether dead voltages come up to their normal level, as when a healthy line closes."""
        sets = (group for group in self.groups.sets if group.quantity != "current")
        changes = [(g, self.judged(g, self.disturbance.onset_s, end_s)) for g in sets]
        return self.voltages is None and any(
            change
            and np.median(np.abs(change.during), axis=1).min()
            > 0.85 * group.normal_rms / (3**0.5 if group.line_to_line else 1)
            for group, change in changes
        )

    def judged(self, group: Group | None, start_s: float, end_s: float) -> Change | None:
        """Return a group's change over the first cycles of a span."""
        end_s = min(end_s, start_s + JUDGED_CYCLES * self.disturbance.cycle_s)
        return self.change(group, self.disturbance.windows(start_s, end_s))

    def change(self, group: Group | None, windows: Flags) -> Change | None:
        change = self.disturbance.change(group.rows, windows) if group else None
        return change.to_neutral() if change and group and group.line_to_line else change


def view_from(seen: Disturbance, source: Group, groups: Groups, end_s: float) -> View:
    """Put beside a source the live voltages, and the currents, that changed the most."""
    voltages, currents = [], []
    for group in groups.sets:
        if (change := View(seen, None, None, groups).judged(group, seen.onset_s, end_s)) is None:
            continue
        if group.quantity == "current":
            currents.append((group == source, change.size * group.to_primary, group))
        elif change.level > max(3 * change.noise, 0.25 * group.normal_rms):
            voltages.append((group == source, change.size / change.level, group))

    def best(ranked: list[tuple[bool, float, Group]]) -> Group | None:
        return max(ranked, key=lambda each: each[:2])[2] if ranked else None

    return View(seen, best(voltages), best(currents), groups)
