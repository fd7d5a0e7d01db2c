"""The `[relay]` table of a bench file: what the relay is, and how its contacts are sensed."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.channels import Channel
from drivers.relay.contacts import Contact, ContactSettings, ModelContact
from drivers.relay.curves import AnyCurve
from drivers.settings import Settings

TRIP, START = "trip", "start"
ContactName = Annotated[str, Field(pattern=r"^[\w -]{1,40}$")]
Seconds = Annotated[float, Field(ge=0, le=3600)]


class BreakerFailure(Settings):
    """50BF: its contact closes if current still flows this long after a trip."""

    delay_s: Seconds
    current_a: PositiveFloat
    contact: ContactName = "breaker_failure"


class Reclosing(Settings):
    """79: its contact closes a dead time after a trip, but not after one more in `reclaim_s`."""

    dead_time_s: Seconds
    reclaim_s: Seconds
    contact: ContactName = "close"


class _Relay(Settings):
    in_process: ClassVar[bool] = True  # as for a driver
    contact: ContactSettings | None = None
    contacts: Mapping[ContactName, ContactSettings] = Field(default_factory=dict)

    @property
    def sensed(self) -> dict[str, ContactSettings]:
        """Each contact whose sensing the table states, by name."""
        return {**({TRIP: self.contact} if self.contact else {}), **self.contacts}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if TRIP in self.contacts:
            raise ValueError("the trip contact is [relay.contact]. Rename [relay.contacts.trip].")
        return self


class WiredRelaySettings(_Relay):
    """A relay outside this process."""

    in_process = False
    driver: Literal["wired"] = "wired"
    name: str = "wired relay"  # maker, model and serial number, for the report
    contact: Contact
    contacts: Mapping[ContactName, Contact] = Field(default_factory=dict)
    simulated: bool = False  # true if what is wired is itself a model


class _Model(_Relay):
    """A contact that has no table is a level on a spare input."""

    contact: ModelContact | None = None
    contacts: Mapping[ContactName, ModelContact] = Field(default_factory=dict)


class PythonRelaySettings(_Model):
    """A user's own model."""

    driver: Literal["python"] = "python"
    factory: str
    sample_rate_hz: Annotated[float, Field(ge=720, le=192_000)] | None = None  # else 6000


class ElementChange(Settings):
    """Settings in which the simulated relay departs from the plan, or an element of its own.

    It takes any other key of a plan's element too. Those are checked when they are applied.
    """

    model_config = ConfigDict(extra="allow")

    function: str | None = None
    name: str | None = None
    enabled: bool = True
    pickup: PositiveFloat | None = None
    dropoff: PositiveFloat | None = None
    delay_s: NonNegativeFloat | None = None
    curve: AnyCurve | None = None
    time_multiplier: PositiveFloat | None = None
    reset_s: NonNegativeFloat | None = None
    shape: Literal["mho", "quadrilateral"] | None = None
    angle_deg: float | None = None
    resistive_reach_ohm: PositiveFloat | None = None
    k0: NonNegativeFloat | None = None
    k0_angle_deg: float | None = None


class SimRelaySettings(_Model):
    """The built-in model. It takes the plan's settings, but for those that are stated here."""

    driver: Literal["sim"] = "sim"
    element: tuple[ElementChange, ...] = ()
    contact_delay_s: Annotated[float, Field(ge=0, le=1)] = 0.004
    bounce_s: Annotated[float, Field(ge=0, le=0.02)] = 0.0015
    stuck: Literal["open", "closed"] | None = None
    gains: dict[Channel, float] = Field(default_factory=dict)  # 0 is a dead input; -1 is reversed
    start_contact: bool = False
    pulse_s: Seconds = 0.0  # each trip is one pulse of this length
    hold_s: Seconds = 0.0  # each trip lasts this long at least
    latch_s: Seconds = 0.0  # it latches, and is reset this long after the fault
    lock_out: bool = False  # it latches, and resets only when its inputs go dead
    reconnect_s: Seconds | None = None
    breaker_failure: BreakerFailure | None = None
    recloser: Reclosing | None = None


RelaySettings = Annotated[
    SimRelaySettings | PythonRelaySettings | WiredRelaySettings, Field(discriminator="driver")
]
