"""The sets and lone channels in which events are sought."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.recordings import Channel
from hil.jobs.analyze.fundamentals import Fundamentals
from hil.jobs.analyze.sets import PhaseSet, Quantity, base_units, is_residual, quantity_of

# With no phases beside them, Io and Vg are as likely an output and a generator.
_SURELY_RESIDUAL = re.compile(r"3[iuv][0o]|resid|earth|ground", re.IGNORECASE)


@dataclass(frozen=True)
class Group:
    name: str
    rows: list[int]
    quantity: Quantity
    unit: str
    to_primary: float  # volts or amperes in one of its units
    normal_rms: float  # the most that it holds for a fifth of a second
    line_to_line: bool = False
    is_residual: bool = False


class Groups:
    def __init__(
        self, channels: Sequence[Channel], sets: Sequence[PhaseSet], measured: Fundamentals
    ) -> None:
        def group(name: str, rows: list[int], **facts: bool) -> Group:
            first = channels[rows[0]]
            to_primary = base_units(first) * (first.factor_to("primary") or 1.0)
            normal_rms = measured.largest_rms[rows].max() or measured.burst_rms[rows].max()
            return Group(
                name, rows, quantity_of(first), first.unit, to_primary, normal_rms, **facts
            )

        found = [group(s.name, list(s.rows), line_to_line=s.line_to_line) for s in sets]
        in_sets = {row for each in sets for row in each.rows}
        self.residuals: list[Group] = []
        for row, channel in enumerate(channels):
            if row in in_sets:
                continue
            if not is_residual(channel):
                if math.isfinite(measured.frequency_hz[row]):
                    found.append(group(channel.name, [row]))
            elif quantity_of(channel) in ("voltage", "current") and (
                sets or _SURELY_RESIDUAL.search(channel.name)
            ):
                self.residuals.append(group(channel.name, [row], is_residual=True))
        self.currents = [each for each in found if each.quantity == "current"]
        # What has no unit or telling name is taken for a voltage, if nothing else is one.
        self.voltages = [each for each in found if each.quantity == "voltage"] or [
            each for each in found if each.quantity == "unknown"
        ]
        self.sets = [each for each in self.voltages + self.currents if len(each.rows) == 3]
        every = self.voltages + self.currents + self.residuals
        self._by_row = {row: each for each in every for row in each.rows}

    def with_rows(self, rows: Sequence[int]) -> Group:
        return self._by_row[rows[0]]

    def named(self, name: str) -> Group:
        return next(group for group in self._by_row.values() if group.name == name)

    def residual_of(self, phases: Group | None) -> Group | None:
        """Return the residual that goes with a set: the only one, or the one that follows it."""
        if phases is None:
            return None
        alike = [each for each in self.residuals if each.quantity == phases.quantity]
        beside = [each for each in alike if each.rows[0] == max(phases.rows) + 1]
        return next(iter(beside or (alike if len(alike) == 1 else [])), None)
