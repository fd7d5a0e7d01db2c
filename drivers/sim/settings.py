"""The effects that a bench file can plant. Each is off unless it is set."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from drivers.settings import AcquirerSettings, Settings
from drivers.sim.clock import Clock


class ClockErrors(Settings):
    clock_error_ppm: Annotated[float, Field(ge=-10_000, le=10_000)] = 0.0
    clock_drift_ppm_per_min: Annotated[float, Field(ge=-100, le=100)] = 0.0

    @property
    def clock(self) -> Clock:
        return Clock(self.clock_error_ppm, self.clock_drift_ppm_per_min)


class PathEffects(ClockErrors):
    """An analogue input and its converter, in the order in which a signal meets them."""

    delay_s: Annotated[float, Field(ge=0, le=2)] = 0.0
    skew_s: Annotated[float, Field(ge=-0.001, le=0.001)] = 0.0  # from each input to the next
    gain: float | tuple[float, ...] = 1.0  # one for all inputs, or one for each
    crosstalk_db: Annotated[float, Field(lt=0)] | None = None  # between neighbouring inputs
    ac_coupling_hz: Annotated[float, Field(ge=0, le=100)] = 0.0
    anti_alias_hz: Annotated[float, Field(ge=50, le=24_000)] | None = None
    anti_alias_order: Annotated[int, Field(ge=1, le=10)] = 4
    compression: Annotated[float, Field(ge=0, le=0.3)] = 0.0  # cubic; the loss at full scale
    offset_v: float = 0.0
    noise_rms_v: NonNegativeFloat = 0.0
    full_scale_v: PositiveFloat = 10.0  # it clips here
    bits: Literal[8, 12, 16, 24] | None = None


class SimSourceSettings(ClockErrors):
    driver: Literal["sim"] = "sim"
    gain: float = 1.0


class SimAcquirerSettings(PathEffects, AcquirerSettings):
    driver: Literal["sim"] = "sim"
    device_rate_hz: Annotated[float, Field(ge=720, le=192_000)] | None = None
    pps_input: Annotated[int, Field(ge=1, le=8)] | None = None  # gets a pulse each true second
    dropouts_at_s: tuple[NonNegativeFloat, ...] = ()
    dropouts_per_min: NonNegativeFloat = 0.0
    dropout_length_s: Annotated[float, Field(gt=0, le=10)] = 0.01
