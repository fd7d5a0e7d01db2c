"""A crystal that runs fast or slow, and drifts."""

from dataclasses import dataclass
from typing import TypeVar

from drivers.interfaces import Floats

Seconds = TypeVar("Seconds", float, Floats)


@dataclass(frozen=True)
class Clock:
    """Reads 0 at true time 0. A positive error runs fast."""

    error_ppm: float = 0.0
    drift_ppm_per_min: float = 0.0

    def reading_s(self, true_s: Seconds) -> Seconds:
        return true_s * (self._rate + 0.5 * self._drift_per_s * true_s)

    def true_s(self, reading_s: Seconds) -> Seconds:
        # The root of the quadratic above, in the form that stays exact as the drift goes to 0.
        root = (self._rate**2 + 2 * self._drift_per_s * reading_s) ** 0.5
        return 2 * reading_s / (self._rate + root)

    @property
    def _rate(self) -> float:
        return 1 + self.error_ppm * 1e-6

    @property
    def _drift_per_s(self) -> float:
        return self.drift_ppm_per_min * 1e-6 / 60
