"""The `sim` driver: one of the estimators as a meter, with errors that can be planted."""

import cmath
import math
from typing import TYPE_CHECKING

import numpy as np

from drivers.channels import FACTS, VOLTAGES
from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.meters.interface import MeterNeeds, Reading
from drivers.meters.planted import Spoiler

if TYPE_CHECKING:
    from drivers.meters.settings import SimMeterSettings

# Estimators work in per unit.
_BASES = {"voltage": 63.5, "current": 1.0}


class SimulatedMeter:
    """It reports every channel's phasor, and the frequency of the first or of V1."""

    def __init__(self, settings: "SimMeterSettings", needs: MeterNeeds, rate_hz: float) -> None:
        setup = {
            "sample_rate_hz": rate_hz,
            "nominal_hz": needs.nominal_hz,
            "report_rate_hz": settings.report_rate_hz or needs.nominal_hz,
        }
        self._names, self._rate_hz, self._count = needs.channels, rate_hz, 0
        self._bases = np.array([[_BASES[FACTS[name].kind]] for name in needs.channels])
        self._each = needs.make_estimator(settings.estimator, **setup)
        self._sequence = None
        if settings.phases == 3:
            if not set(VOLTAGES) <= set(needs.channels):
                raise InputError("With phases = 3, the meter needs VA, VB and VC. Wire them.")
            self._sequence = needs.make_estimator(settings.estimator, phases=3, **setup)
        self._late_s, self._spoiler = settings.time_error_s, Spoiler(settings)
        # A clock that is out moves the reference cosine along with the stamps.
        self._turn = cmath.exp(-2j * math.pi * needs.nominal_hz * settings.time_error_s)

    def step(self, block: Floats) -> list[Reading]:
        self._count += block.shape[1]
        block_pu = block / self._bases
        lead = each = self._each.process(block_pu)
        names, phasors = self._names, np.where(each.phasor_valid, each.phasor, np.nan) * self._bases
        if self._sequence:
            rows = [self._names.index(name) for name in VOLTAGES]
            lead = self._sequence.process(block_pu[None, rows])
            if len(lead.time_s) != len(each.time_s):
                raise InputError(
                    "This estimator reports at other instants on three phases than on one. "
                    "Set phases = 1 in [meter]."
                )
            names, phasors = (*names, "V1"), np.vstack([phasors, lead.phasor * _BASES["voltage"]])
        readings = [
            Reading(
                float(lead.frequency_hz[0, at]),
                float(lead.rocof_hz_per_s[0, at]),
                dict(zip(names, (self._turn * phasors[:, at]).tolist(), strict=True)),
                time_s=float(time_s) + self._late_s,
                flag="" if lead.valid[0, at] else "not valid",
            )
            for at, time_s in enumerate(lead.time_s)
        ]
        return self._spoiler.pass_on(readings, self._count / self._rate_hz)
