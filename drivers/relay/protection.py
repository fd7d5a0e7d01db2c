"""The settings of one protection element, as they are entered into a relay."""

import cmath
import math
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from drivers.relay.curves import CurveName
from drivers.relay.settings import Function, Shape
from drivers.settings import Settings

UNITS: dict[Function, str] = {
    "81U": "Hz",
    "81O": "Hz",
    "81R": "Hz/s",
    "78": "deg",
    "27": "V",
    "59": "V",
    "50": "A",
    "51": "A",
    "21": "ohm",
}
Seconds = Annotated[float, Field(ge=0, le=3600)]
Level = Annotated[float, Field(ge=1e-3, le=1e6)]


class Protection(Settings):
    """Levels are secondary RMS values, and voltages are phase to neutral."""

    function: Function
    name: str | None = None
    pickup: Level  # for 21, the reach at `angle_deg`
    dropoff: Level | None = None
    delay_s: Seconds = 0.0  # with a curve, it is added to the curve's time
    curve: CurveName | None = None
    time_multiplier: Annotated[float, Field(ge=0.001, le=100)] = 1.0
    reset_s: Seconds = 0.0  # for a curve's timer to run back from a trip, with no current
    direction: Literal["both", "positive", "negative"] = "both"
    shape: Shape = "mho"
    angle_deg: Annotated[float, Field(ge=30, le=90)] = 75.0
    resistive_reach_ohm: Level | None = None
    k0: Annotated[NonNegativeFloat, Field(le=10)] = 0.0  # (Z0 - Z1) / 3 Z1
    k0_angle_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0

    @property
    def unit(self) -> str:
        return UNITS[self.function]

    @property
    def sign(self) -> int:
        """+1 if it trips above its pickup, and -1 if below."""
        return -1 if self.function in ("81U", "27", "21") else 1

    @property
    def polarities(self) -> tuple[int, ...]:
        """The signs of the slopes or jumps on which it trips."""
        return {"both": (1, -1), "positive": (1,), "negative": (-1,)}[self.direction]

    @property
    def residual_factor(self) -> complex:
        return cmath.rect(self.k0, math.radians(self.k0_angle_deg))

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.shape == "quadrilateral" and self.resistive_reach_ohm is None:
            raise ValueError("a quadrilateral needs 'resistive_reach_ohm'. Add it.")
        return self
