"""The protection functions. A new one is a file here, and its class in the table below."""

from typing import TYPE_CHECKING, Annotated, get_args

from pydantic import AfterValidator, Field

from hil.jobs.relay.element import Element
from hil.jobs.relay.functions.differential import Differential
from hil.jobs.relay.functions.directional import Directional
from hil.jobs.relay.functions.directional_earth import DirectionalEarth
from hil.jobs.relay.functions.distance import Distance
from hil.jobs.relay.functions.earth_fault import EarthFault
from hil.jobs.relay.functions.frequency import Overfrequency, Underfrequency
from hil.jobs.relay.functions.overcurrent import Overcurrent
from hil.jobs.relay.functions.residual_voltage import ResidualVoltage
from hil.jobs.relay.functions.rocof import Rocof
from hil.jobs.relay.functions.unbalance import Unbalance
from hil.jobs.relay.functions.vector_shift import VectorShift
from hil.jobs.relay.functions.voltage import Overvoltage, Undervoltage

_FUNCTIONS = (
    Underfrequency
    | Overfrequency
    | Rocof
    | VectorShift
    | Undervoltage
    | Overvoltage
    | ResidualVoltage
    | Overcurrent
    | EarthFault
    | Unbalance
    | Directional
    | DirectionalEarth
    | Differential
    | Distance
)


def _has_no_stray_key(element: Element) -> Element:
    for key in sorted(element.model_fields_set - element.own_keys):
        if takers := [each for each in get_args(_FUNCTIONS) if key in each.own_keys]:
            names = [
                n for each in takers for n in get_args(each.model_fields["function"].annotation)
            ]
            raise ValueError(f"'{key}' is for {', '.join(names)} only. Remove it.")
    return element


if TYPE_CHECKING:
    AnyElement = Element
else:
    AnyElement = Annotated[
        _FUNCTIONS, Field(discriminator="function"), AfterValidator(_has_no_stray_key)
    ]
