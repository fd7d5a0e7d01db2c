"""The `[relay]` table of a bench file: what the relay is, and how its contact is sensed."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from drivers.relay.curves import CurveName
from drivers.settings import Settings

Function = Literal["81U", "81O", "81R", "78", "27", "59", "50", "51", "21"]
Shape = Literal["mho", "quadrilateral"]
Terminal = Annotated[int, Field(ge=1, le=64)]  # counted from 1, as on a front panel
FilterTime = Annotated[float, Field(ge=0, le=0.025)]


class _Contact(Settings):
    normally_closed: bool = False  # true for a contact that opens to trip
    deglitch_s: FilterTime = 0.0  # a change must last this long to count
    debounce_s: FilterTime = 0.003  # after a change, others are ignored for this long


class PilotContact(_Contact):
    """A tone from a spare output, through the dry contact, into a spare input."""

    sense: Literal["pilot"] = "pilot"
    output: Terminal
    input: Terminal
    level: PositiveFloat = 0.25  # the tone's peak, in the source's unit
    threshold: PositiveFloat = 0.08  # the peak above which it is closed, in the acquirer's unit


class LevelContact(_Contact):
    """A voltage that the contact switches onto an analogue input."""

    sense: Literal["level"] = "level"
    input: Terminal
    threshold_v: PositiveFloat = 1.5


class DigitalContact(_Contact):
    """A digital input of the acquirer, which reads 1 while the contact is closed."""

    sense: Literal["digital"] = "digital"
    bit: Annotated[int, Field(ge=0, le=7)] = 0


class ModemContact(_Contact):
    """The contact joins a serial port's DTR to one of its input lines."""

    sense: Literal["modem"] = "modem"
    port: str
    line: Literal["cts", "dsr", "cd", "ri"] = "cts"
    latency_s: Annotated[float, Field(ge=0, le=1)] = 0.02  # the longest that the port may take


Contact = Annotated[
    PilotContact | LevelContact | DigitalContact | ModemContact, Field(discriminator="sense")
]
ModelContact = Annotated[PilotContact | LevelContact, Field(discriminator="sense")]


class WiredRelaySettings(Settings):
    """A relay outside this process."""

    driver: Literal["wired"] = "wired"
    name: str = "wired relay"  # maker, model and serial number, for the report
    contact: Contact
    simulated: bool = False  # true if what is wired is itself a model


class PythonRelaySettings(Settings):
    """A user's own model."""

    driver: Literal["python"] = "python"
    factory: str
    sample_rate_hz: Annotated[float, Field(ge=720, le=192_000)] | None = None  # else 6000
    contact: ModelContact | None = None  # by default, a level on the first spare input


class ElementChange(Settings):
    """Settings in which the simulated relay departs from the plan, or an element of its own."""

    function: Function | None = None
    name: str | None = None
    enabled: bool = True
    pickup: PositiveFloat | None = None
    dropoff: PositiveFloat | None = None
    delay_s: NonNegativeFloat | None = None
    curve: CurveName | None = None
    time_multiplier: PositiveFloat | None = None
    reset_s: NonNegativeFloat | None = None
    shape: Shape | None = None
    angle_deg: Annotated[float, Field(ge=30, le=90)] | None = None
    resistive_reach_ohm: PositiveFloat | None = None
    k0: NonNegativeFloat | None = None
    k0_angle_deg: float | None = None


class SimRelaySettings(Settings):
    """The built-in model. It takes the plan's settings, but for those in `element`."""

    driver: Literal["sim"] = "sim"
    element: tuple[ElementChange, ...] = ()
    contact_delay_s: Annotated[float, Field(ge=0, le=1)] = 0.004
    bounce_s: Annotated[float, Field(ge=0, le=0.02)] = 0.0015
    stuck: Literal["open", "closed"] | None = None
    contact: ModelContact | None = None  # by default, a level on the first spare input


RelaySettings = Annotated[
    SimRelaySettings | PythonRelaySettings | WiredRelaySettings, Field(discriminator="driver")
]
