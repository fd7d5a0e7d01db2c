"""The `[meter]` table of a bench file: what the device is, and how it is reached and timed."""

import ipaddress
from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from drivers.channels import FACTS
from drivers.errors import suggest
from drivers.meters.interface import MeterNeeds
from drivers.meters.planted import MeterErrors
from drivers.settings import DriverSettings, Settings

if TYPE_CHECKING:
    from drivers.meters.model import ModelMeter
    from drivers.meters.wired import WiredMeter

Port = Annotated[int, Field(ge=1, le=65535)]
Text = Annotated[str, Field(min_length=1)]
Seconds = Annotated[float, Field(ge=0, le=600)]
BaudRate = Annotated[int, Field(ge=300, le=100_000_000)]
STREAMS = (*FACTS, "V1", "I1")  # what a meter's phasor can be judged as


def _among(names: tuple[str, ...]) -> AfterValidator:
    def check(table: dict[str, object]) -> dict[str, object]:
        for name in table:
            if name not in names:
                raise ValueError(f"it cannot hold '{name}'. {suggest(name, names)}")
        return table

    return AfterValidator(check)


class MeterSettings(DriverSettings):
    """The keys that every meter has."""

    usual_start_up_s: ClassVar[float]

    name: str = ""  # maker, model and serial number, for the report
    channels: Annotated[dict[str, Text], _among(STREAMS)] = Field(default_factory=dict)
    vt_ratio: PositiveFloat = 1.0  # if it reports primary values
    ct_ratio: PositiveFloat = 1.0
    report_rate_hz: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    start_up_s: Seconds | None = None  # from when a signal appears until it is ready
    settling_s: Seconds | None = None  # from a step until its readings can be held to limits
    max_latency_s: PositiveFloat | None = None

    @property
    def warm_up_s(self) -> float:
        """How long it gets the signal before anything is judged."""
        start_up_s = self.usual_start_up_s if self.start_up_s is None else self.start_up_s
        return max(start_up_s, self.settling_s or 0)

    @property
    def spare_inputs(self) -> tuple[int, ...]:
        """The acquirer's inputs that it needs for itself, counted from 1."""
        return ()

    @abstractmethod
    def open_meter(self, needs: MeterNeeds) -> "WiredMeter | ModelMeter": ...


class WiredMeterSettings(MeterSettings):
    usual_start_up_s = 3.0

    simulated: bool = False  # true if what is wired is itself a model
    timeout_s: Annotated[float, Field(ge=0.1, le=3600)] = 5.0
    station: Text | None = None  # which one to judge, where a stream has several
    pps_input: Annotated[int, Field(ge=1, le=64)] | None = None
    pps_delay_s: Annotated[float, Field(ge=-0.01, le=0.01)] = 0.0  # in its cable or filter
    pps_tolerance_s: Seconds = 1e-6  # with the skew between its input and the first
    host_clock_tolerance_s: Seconds | None = None  # how near to UTC this computer is kept

    @property
    def spare_inputs(self) -> tuple[int, ...]:
        return (self.pps_input,) if self.pps_input else ()


class C37118Settings(WiredMeterSettings):
    driver: Literal["c37118"]
    host: Text
    port: Port | None = None
    idcode: Annotated[int, Field(ge=0, le=65535)] = 1
    transport: Literal["tcp", "udp", "none"] = "tcp"  # for commands
    listen_port: Port | None = None  # to which the PMU is set to send its data, by UDP
    listen_address: Text | None = None
    configuration_frame: Literal[2, 3] = 2

    @property
    def command_port(self) -> int:
        return self.port or (4713 if self.transport == "udp" else 4712)

    def open_meter(self, needs: MeterNeeds) -> "WiredMeter":
        from drivers.meters.c37118.client import Pmu

        return Pmu(self, needs.trace)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.listen_port and (self.transport == "none" or self.listen_address):
            raise ValueError("give listen_port, the UDP port to which the PMU sends its data.")
        if self.listen_address:
            ipaddress.ip_address(self.listen_address)
        return self


class Register(Settings):
    address: Annotated[int, Field(ge=0, le=65535)]  # as on the wire, from 0
    format: Literal["float32", "float64", "int16", "uint16", "int32", "uint32"] = "float32"
    scale: PositiveFloat = 1.0


class ModbusSettings(WiredMeterSettings):
    driver: Literal["modbus"]
    host: Text | None = None
    port: Port = 502
    serial_port: Text | None = None
    baud_rate: BaudRate = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    function: Literal[3, 4]
    word_order: Literal["high-first", "low-first"]  # a wrong guess can look plausible
    poll_s: Annotated[float, Field(ge=0.01, le=2)] = 0.1
    registers: Annotated[dict[str, Register], _among(("frequency_hz", "rocof_hz_per_s", *STREAMS))]

    def open_meter(self, needs: MeterNeeds) -> "WiredMeter":
        from drivers.meters.modbus import ModbusMeter

        return ModbusMeter(self, needs.trace)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.host) == bool(self.serial_port):
            raise ValueError("give host for Modbus TCP, or serial_port for RTU, and not both.")
        if "frequency_hz" not in self.registers:
            raise ValueError("[meter.registers] needs frequency_hz, as in { address = 70 }.")
        if self.pps_input:
            raise ValueError("a polled reading has no time stamp to judge. Remove pps_input.")
        return self


class TextMeterSettings(WiredMeterSettings):
    driver: Literal["serial-text"]
    port: Text
    baud_rate: BaudRate = 115_200
    columns: tuple[Text, ...] = ()  # the names of bare values

    def open_meter(self, needs: MeterNeeds) -> "WiredMeter":
        from drivers.meters.serial_text import TextMeter

        return TextMeter(self, needs.trace)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.columns and "frequency_hz" not in self.columns:
            raise ValueError("one of the columns must be frequency_hz.")
        if self.baud_rate == 1200:
            raise ValueError("opening a board at 1200 baud starts its bootloader.")
        return self


class ModelSettings(MeterSettings):
    in_process = True
    usual_start_up_s = 10.0  # which takes no time on a clock

    sample_rate_hz: Annotated[float, Field(ge=720, le=192_000)] | None = None  # else the bench's


class PythonMeterSettings(ModelSettings):
    driver: Literal["python"]
    factory: Text

    def open_meter(self, needs: MeterNeeds) -> "ModelMeter":
        from drivers.factories import load_factory
        from drivers.meters.model import ModelMeter, users_step

        rate_hz = self.sample_rate_hz or needs.sample_rate_hz
        make = load_factory(self.factory, needs.folder)
        step = users_step(self.factory, make, rate_hz, list(needs.channels))
        return ModelMeter(self.name or self.factory, step, needs.channels, rate_hz, block_s=0.01)


class SimMeterSettings(MeterErrors, ModelSettings):
    usual_start_up_s = 1.0

    driver: Literal["sim"]
    estimator: Text = "tone-fit"
    phases: Literal[1, 3] = 1  # 3 takes the frequency from the positive sequence

    def open_meter(self, needs: MeterNeeds) -> "ModelMeter":
        from drivers.meters.model import ModelMeter
        from drivers.meters.simulated import SimulatedMeter

        rate_hz = self.sample_rate_hz or needs.sample_rate_hz
        name = self.name or f"simulated meter ({self.estimator})"
        step = SimulatedMeter(self, needs, rate_hz).step
        return ModelMeter(name, step, needs.channels, rate_hz, block_s=0.1)
