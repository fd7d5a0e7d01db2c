"""Manual mode's front panel: what the keys do to the values, and the trip timer."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from drivers.channels import FACTS, Channel
from hil.jobs.relay.shot import Edge, State
from hil.jobs.relay.system import System

LONGEST_S = 3600.0
FREQUENCY = "f"
HIGHEST_FREQUENCY_PU = 1.4
_LOWEST_FREQUENCY_PU = 0.6
_STEPS = (0.001, 0.01, 0.1, 1.0, 10.0)


@dataclass(frozen=True)
class Values:
    magnitudes: Mapping[Channel, float]
    angles_deg: Mapping[Channel, float]
    frequency_hz: float

    @classmethod
    def healthy(cls, system: System) -> "Values":
        levels, channels = system.state(), system.channels
        angles = system.state(system.through(system.balanced("I", 1)))
        return cls(
            {name: round(abs(levels[name]), 9) for name in channels},
            {name: round(math.degrees(cmath.phase(angles[name] or 1))) for name in channels},
            system.nominal_hz,
        )

    def state(self, system: System) -> State:
        phasors = {
            name: cmath.rect(magnitude, math.radians(self.angles_deg[name]))
            for name, magnitude in self.magnitudes.items()
        }
        return State((system.segment(LONGEST_S, phasors, frequency_hz=self.frequency_hz),))


class FrontPanel:
    """`shown` is what the keys change. It is `wanted` at the outputs too, unless on hold."""

    def __init__(self, system: System, limits: Mapping[Channel, float]) -> None:
        self.system, self.limits = system, limits  # each channel's highest RMS level
        self.shown = self.wanted = self._healthy = Values.healthy(system)
        self.rows: list[str] = []
        for group in dict.fromkeys(FACTS[name].group for name in limits):
            names = self.members(group)
            self.rows += [group] * (len(names) > 1) + [*names]
        self.rows.append(FREQUENCY)
        self.row, self.on_angle, self.step = 0, False, 0.1
        self.typed = self.message = ""
        self.on_hold = self.quit = self.tripped = False
        self.clears_at_trip = True
        self.started_s: float | None = None  # when the timer started, while it runs
        self.timer_s: float | None = None
        self.trip: Edge | None = None  # that stopped it

    def members(self, row: str) -> list[Channel]:
        return [name for name in self.limits if row in (name, FACTS[name].group)]

    def value(self, row: str, *, angle: bool) -> float:
        if row == FREQUENCY:
            return self.shown.frequency_hz
        return (self.shown.angles_deg if angle else self.shown.magnitudes)[self.members(row)[0]]

    def press(self, key: str) -> None:
        self.message = ""
        if key and (key in "0123456789." or (key == "-" and self.typed == "=")):
            self.typed += key
        elif key == "=" or key in ("\x7f", "\b"):
            self.typed = "=" if key == "=" else self.typed[:-1]
        elif key in ("\n", "\r"):
            self._enter()
        else:
            self.typed = ""
            self._command(key.lower())
        if not self.on_hold:
            self.wanted = self.shown

    def follow(self, now_s: float, edges: list[Edge]) -> None:
        """Run the timer until the first trip after it started."""
        self.tripped = bool(edges) and edges[-1].tripped
        if self.started_s is None:
            return
        self.trip = next((e for e in edges if e.tripped and e.time_s >= self.started_s), None)
        self.timer_s = max(0.0, (self.trip.time_s if self.trip else now_s) - self.started_s)
        if self.trip:
            self.started_s = None
            if self.clears_at_trip:
                self.wanted, self.on_hold = self._healthy, True
                self.message = "Healthy again after the trip. Space applies these values once more."

    def applied(self, at_s: float) -> None:
        """Any change but the way back to healthy starts the timer."""
        self.started_s = None if self.wanted == self._healthy else at_s

    def _command(self, key: str) -> None:
        match key:
            case "up" | "down":
                self.row = (self.row + (1 if key == "down" else -1)) % len(self.rows)
            case "left" | "right":
                self.on_angle = key == "right"
            case "+" | "-":
                now = self.value(self.rows[self.row], angle=self.on_angle)
                self._set(round(now + (self.step if key == "+" else -self.step), 9))
            case "s":
                self.step = _STEPS[(_STEPS.index(self.step) + 1) % len(_STEPS)]
            case " ":
                self.on_hold = not self.on_hold
            case "r":
                self.shown, self.on_hold = self._healthy, False
            case "t":
                self.clears_at_trip = not self.clears_at_trip
            case "q":
                self.quit = True

    def _enter(self) -> None:
        typed, self.typed = self.typed.removeprefix("="), ""
        try:
            self._set(float(typed))
        except ValueError:
            self.message = "Type a number, then Enter."

    def _set(self, value: float) -> None:
        row, shown = self.rows[self.row], self.shown
        names = self.members(row)
        if row == FREQUENCY:
            low, high = (
                self.system.nominal_hz * pu for pu in (_LOWEST_FREQUENCY_PU, HIGHEST_FREQUENCY_PU)
            )
            if self._allows(value, low, high, "Hz"):
                self.shown = replace(shown, frequency_hz=value)
        elif self.on_angle:
            turn = value - shown.angles_deg[names[0]]
            turned = {n: round((shown.angles_deg[n] + turn + 180) % 360 - 180, 9) for n in names}
            self.shown = replace(shown, angles_deg={**shown.angles_deg, **turned})
        elif self._allows(value, 0, min(self.limits[name] for name in names), FACTS[names[0]].unit):
            self.shown = replace(
                shown, magnitudes={**shown.magnitudes, **dict.fromkeys(names, value)}
            )

    def _allows(self, value: float, low: float, high: float, unit: str) -> bool:
        if not low <= value <= high:
            self.message = f"Refused: {value:g} {unit} is outside {low:g} to {high:.4g} {unit}."
        return low <= value <= high
