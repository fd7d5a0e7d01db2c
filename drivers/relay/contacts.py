"""The ways in which a contact can be sensed. A new one is added to `Contact`, at the end."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat

from drivers.errors import InputError
from drivers.iec61850.settings import Reference
from drivers.interfaces import Acquirer, Sine
from drivers.relay import sensors
from drivers.relay.modem_line import ModemLine, open_port
from drivers.relay.sensors import Sensor
from drivers.settings import Settings
from drivers.unclocked import Paced

Terminal = Annotated[int, Field(ge=1, le=64)]  # counted from 1, as on a front panel
FilterTime = Annotated[float, Field(ge=0, le=0.025)]
_LEAST_PILOT_RATE_HZ = 8000


@dataclass(frozen=True)
class Sensing:
    """What a contact is opened on."""

    acquirer: Acquirer
    ac_coupled: bool
    stack: ExitStack  # which closes what is opened
    shared: dict[str, Any] = field(default_factory=dict)  # ports that several contacts use

    @property
    def paced(self) -> Paced | None:
        return self.acquirer if isinstance(self.acquirer, Paced) else None

    def refuse_if_ac_coupled(self) -> None:
        if self.ac_coupled:
            raise InputError(
                f"{self.acquirer.device.name} passes no steady level, so it cannot hold a "
                'contact\'s state. Set sense = "pilot" in [relay.contact].'
            )


class ContactSettings(Settings):
    sense: str
    normally_closed: bool = False  # true for a contact that opens to trip
    deglitch_s: FilterTime = 0.0  # a change must last this long to count
    debounce_s: FilterTime = 0.003  # after a change, others are ignored for this long

    @property
    def terminals(self) -> dict[str, int]:
        """The "input", "output" and "digital input" of the bench that it takes, if any."""
        return {}

    @property
    def lag_s(self) -> float:
        """How long a change can take to be reported."""
        return self.deglitch_s

    def pilots(self, sample_rate_hz: float) -> dict[int, Sine]:
        """Return the tones that it needs played, by output, counted from 0."""
        return {}

    @abstractmethod
    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        """Return what makes a sensor. That is called just before each stream starts."""


class PilotContact(ContactSettings):
    """A tone from a spare output, through the dry contact, into a spare input."""

    sense: Literal["pilot"] = "pilot"
    output: Terminal
    input: Terminal
    level: PositiveFloat = 0.25  # the tone's peak, in the source's unit
    threshold: PositiveFloat = 0.08  # the peak above which it is closed, in the acquirer's unit

    @property
    def terminals(self) -> dict[str, int]:
        return {"input": self.input, "output": self.output}

    def pilots(self, sample_rate_hz: float) -> dict[int, Sine]:
        frequency_hz = sample_rate_hz / sensors.pilot_period(sample_rate_hz)
        return {self.output - 1: Sine(frequency_hz, self.level, 0)}

    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        rate_hz = sensing.acquirer.sample_rate_hz
        if rate_hz < _LEAST_PILOT_RATE_HZ:
            raise InputError(
                f"{sensing.acquirer.device.name} samples at {rate_hz:g} Hz, too slowly for a "
                'pilot tone. Set sense = "level" or "digital" in [relay.contact].'
            )
        return lambda: sensors.PilotSensor(rate_hz, self.input - 1, self.threshold)


class LevelContact(ContactSettings):
    """A voltage that the contact switches onto an analogue input."""

    sense: Literal["level"] = "level"
    input: Terminal
    threshold_v: PositiveFloat = 1.5

    @property
    def terminals(self) -> dict[str, int]:
        return {"input": self.input}

    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        sensing.refuse_if_ac_coupled()
        rate_hz = sensing.acquirer.sample_rate_hz
        return lambda: sensors.LevelSensor(rate_hz, self.input - 1, self.threshold_v)


class DigitalContact(ContactSettings):
    """A digital input of the acquirer, which reads 1 while the contact is closed."""

    sense: Literal["digital"] = "digital"
    bit: Annotated[int, Field(ge=0, le=7)] = 0

    @property
    def terminals(self) -> dict[str, int]:
        return {"digital input": self.bit}

    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        if sensing.acquirer.device.ac_coupled:
            sensing.refuse_if_ac_coupled()
        return lambda: sensors.DigitalSensor(sensing.acquirer.sample_rate_hz, self.bit)


class ModemContact(ContactSettings):
    """The contact joins a serial port's DTR to one of its input lines."""

    sense: Literal["modem"] = "modem"
    port: str
    line: Literal["cts", "dsr", "cd", "ri"] = "cts"
    latency_s: Annotated[float, Field(ge=0, le=1)] = 0.02  # the longest that the port may take

    @property
    def lag_s(self) -> float:
        return self.deglitch_s + self.latency_s

    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        if self.port not in sensing.shared:
            sensing.shared[self.port] = sensing.stack.enter_context(closing(open_port(self)))
        line = sensing.stack.enter_context(closing(ModemLine(sensing.shared[self.port], self)))
        return lambda: sensors.ModemSensor(line, sensing.acquirer.sample_rate_hz, sensing.paced)


class GooseContact(ContactSettings):
    """A member of the data set that an IEC 61850 relay publishes."""

    sense: Literal["goose"] = "goose"
    interface: str
    control_block: Reference
    member: Annotated[int, Field(ge=1)]
    # By default it is found beside the member. 0 is for none.
    quality_member: Annotated[int, Field(ge=0)] | None = None
    conf_rev: Annotated[int, Field(ge=0)] | None = None  # else whichever is heard first
    wait_s: Annotated[float, Field(gt=0, le=600)] = 10.0  # for the first message
    debounce_s: FilterTime = 0.0

    def open(self, sensing: Sensing) -> Callable[[], Sensor]:
        from drivers.iec61850.frames import GOOSE
        from drivers.iec61850.port import Port
        from drivers.iec61850.subscriber import GooseSensor, Subscription

        port = sensing.stack.enter_context(closing(Port(self.interface, GOOSE)))
        subscription = Subscription(port, self)
        return lambda: GooseSensor(subscription, sensing.acquirer.sample_rate_hz, sensing.paced)


Contact = Annotated[
    PilotContact  # the one for sound cards
    | LevelContact
    | DigitalContact
    | ModemContact
    | GooseContact,
    Field(discriminator="sense"),
]
ModelContact = Annotated[PilotContact | LevelContact, Field(discriminator="sense")]
