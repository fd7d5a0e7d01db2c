"""50N and 51N: earth fault, on the residual current 3I0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.channels import CURRENTS, FACTS, Channel
from drivers.interfaces import Floats
from drivers.relay.measuring import Inputs
from hil.jobs.relay.functions.overcurrent import CurrentElement
from hil.jobs.relay.injection import Injection
from hil.jobs.relay.system import Phasors, System
from hil.jobs.relay.timing import timing_levels


class EarthFault(CurrentElement):
    function: Literal["50N", "51N"]
    sums_phases = True

    def measure(self, inputs: Inputs, system: System) -> Floats:
        return np.abs(inputs.phasors("I").sum(axis=0))

    def injections(self, system: System) -> Sequence[Injection]:
        wired = system.wired(CURRENTS) or CURRENTS[:1]
        choices = [_Residual(system, self, each) for each in (wired, wired[:1])]
        return [max(choices, key=lambda each: len(timing_levels(each)))]

    def single_phases(self, system: System) -> Sequence[Sequence[Sequence[Injection]]]:
        wired = system.wired(CURRENTS)
        alone = [_Residual(system, self, (name,), label=FACTS[name].phase) for name in wired]
        return [[alone]] if len(wired) > 1 else ()

    def hint(self, measured_share: float, system: System) -> str:
        if abs(measured_share / 3 - 1) < 0.1:
            return "If the relay is set in I0, write three times that here: 'pickup' is 3I0."
        return super().hint(measured_share, system)


@dataclass(frozen=True)
class _Residual(Injection):
    """Equal currents in phase, which load a phase element least and make no negative sequence."""

    channels: tuple[Channel, ...]

    def phasors(self, level: float) -> Phasors:
        along = self.system.rotation[CURRENTS.index(self.channels[0])]
        return self.system.through(dict.fromkeys(self.channels, along * level / len(self.channels)))

    @property
    def needs(self) -> tuple[Channel, ...]:
        return self.channels
