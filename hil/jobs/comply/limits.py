"""The ranges and limits of IEC/IEEE 60255-118-1. docs/compliance.md says where they come from."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

PmuClass = Literal["P", "M"]

REPORT_RATES_HZ = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}
STEADY_FE_HZ = 0.005


class Test(StrEnum):
    __test__ = False  # not one for pytest to collect

    FREQUENCY = "frequency"
    VOLTAGE = "voltage"
    CURRENT = "current"
    HARMONICS = "harmonics"
    OUT_OF_BAND = "out-of-band"
    AM = "am"
    PM = "pm"
    RAMP = "ramp"
    MAGNITUDE_STEP = "magnitude-step"
    PHASE_STEP = "phase-step"
    LATENCY = "latency"


STEP_TESTS = (Test.MAGNITUDE_STEP, Test.PHASE_STEP)

# The three errors, in the order in which they come everywhere, with their units.
ERRORS = {"TVE": "%", "FE": "Hz", "RFE": "Hz/s"}
ErrorLimits = tuple[float, float | None, float | None]


@dataclass(frozen=True)
class Requirements:
    """What one class asks at one nominal frequency and reporting rate."""

    pmu_class: PmuClass
    nominal_hz: float
    report_rate_hz: float

    def _by_class(self, *, p: float, m: float) -> float:
        return p if self.pmu_class == "P" else m

    @property
    def frequency_range_hz(self) -> float:
        """How far from nominal the frequency sweep and the ramps go."""
        return self._by_class(p=2, m=min(self.report_rate_hz / 5, 5))

    @property
    def lowest_voltage_pu(self) -> float:
        return self._by_class(p=0.8, m=0.1)

    @property
    def harmonic_share(self) -> float:
        return self._by_class(p=0.01, m=0.1)

    @property
    def highest_modulation_hz(self) -> float:
        return self._by_class(p=min(self.report_rate_hz / 10, 2), m=min(self.report_rate_hz / 5, 5))

    @property
    def ramp_exclusion_s(self) -> float:
        return self._by_class(p=2, m=7) / self.report_rate_hz

    @property
    def response_times_s(self) -> tuple[float, float, float]:
        """How long each error may stay above its limit in the frequency test, after a step."""
        if self.pmu_class == "P":
            return 2 / self.nominal_hz, 4.5 / self.nominal_hz, 6 / self.nominal_hz
        rate_hz = min(self.report_rate_hz, self.nominal_hz)
        return 7 / rate_hz, 14 / rate_hz, 14 / rate_hz

    @property
    def delay_s(self) -> float:
        return 1 / (4 * self.report_rate_hz)

    @property
    def overshoot_percent(self) -> float:
        return self._by_class(p=5, m=10)

    @property
    def latency_s(self) -> float:
        return self._by_class(p=2, m=7) / self.report_rate_hz

    @property
    def step_thresholds(self) -> tuple[float, float, float]:
        return 1, STEADY_FE_HZ, self._by_class(p=0.4, m=0.1)

    def error_limits(self, test: Test) -> ErrorLimits:
        """Return the limits on TVE, FE and RFE, with None where the standard sets none."""
        match test:
            case Test.VOLTAGE | Test.CURRENT:
                return 1, None, None
            case Test.HARMONICS if self.pmu_class == "M":
                return 1, 0.025 if self.report_rate_hz > 20 else 0.005, None
            case Test.OUT_OF_BAND:
                return 1.3, 0.01, None
            case Test.AM | Test.PM:
                top_hz = self.highest_modulation_hz
                return 3, self._by_class(p=0.03, m=0.06) * top_hz, 0.18 * math.pi * top_hz**2
            case Test.RAMP:
                return 1, 0.01, self._by_class(p=0.4, m=0.2)
            case _:
                return self.step_thresholds
