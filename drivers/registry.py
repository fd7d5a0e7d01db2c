"""The drivers that a bench file can name. A new one is added here, and nowhere else."""

from typing import get_args

from drivers.adc.settings import DataqSettings, SerialTextSettings
from drivers.audio.settings import AudioAcquirerSettings, AudioSourceSettings
from drivers.iec61850.settings import SampledValuesSettings
from drivers.meters.settings import (
    C37118Settings,
    ModbusSettings,
    PythonMeterSettings,
    SimMeterSettings,
    TextMeterSettings,
)
from drivers.python import PythonAcquirerSettings, PythonSourceSettings
from drivers.settings import DriverSettings
from drivers.sim.settings import SimAcquirerSettings, SimSourceSettings
from drivers.visa.settings import VisaSettings

AnySource = (
    SimSourceSettings  # the default
    | AudioSourceSettings
    | VisaSettings
    | PythonSourceSettings
    | SampledValuesSettings
)
AnyAcquirer = (
    SimAcquirerSettings  # the default
    | AudioAcquirerSettings
    | DataqSettings
    | SerialTextSettings
    | PythonAcquirerSettings
)
AnyMeter = (
    C37118Settings | ModbusSettings | TextMeterSettings | PythonMeterSettings | SimMeterSettings
)


def by_name(drivers: object) -> dict[str, type[DriverSettings]]:
    return {get_args(each.model_fields["driver"].annotation)[0]: each for each in get_args(drivers)}
