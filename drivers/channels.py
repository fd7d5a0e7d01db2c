"""The channels that a bench can play: each one's name, kind, phase and group."""

import cmath
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

Kind = Literal["voltage", "current"]


@dataclass(frozen=True)
class ChannelFacts:
    name: str
    kind: Kind
    phase: Literal["A", "B", "C", "N"]
    group: str  # the three-phase set that it belongs to

    @property
    def is_voltage(self) -> bool:
        return self.kind == "voltage"

    @property
    def unit(self) -> str:
        return "V" if self.is_voltage else "A"

    @property
    def balanced_pu(self) -> complex:
        """Its phasor in a balanced system, in the order ABC."""
        if self.phase == "N":
            return 0j
        return cmath.rect(1, -2 * math.pi / 3 * "ABC".index(self.phase))


_TABLE = (
    ChannelFacts("VA", "voltage", "A", "V"),
    ChannelFacts("VB", "voltage", "B", "V"),
    ChannelFacts("VC", "voltage", "C", "V"),
    ChannelFacts("IA", "current", "A", "I"),
    ChannelFacts("IB", "current", "B", "I"),
    ChannelFacts("IC", "current", "C", "I"),
    ChannelFacts("IA2", "current", "A", "I2"),  # the far side of a differential zone
    ChannelFacts("IB2", "current", "B", "I2"),
    ChannelFacts("IC2", "current", "C", "I2"),
)
FACTS = {facts.name: facts for facts in _TABLE}

if TYPE_CHECKING:
    Channel = str
else:
    Channel = Literal[tuple(FACTS)]  # so that a file which names another is refused


def group(name: str) -> tuple[Channel, ...]:
    return tuple(facts.name for facts in _TABLE if facts.group == name)


VOLTAGES, CURRENTS = group("V"), group("I")
CHANNELS = (*VOLTAGES, *CURRENTS)  # those that a three-phase bench has unless it says otherwise
