"""A scenario as a user writes it, in TOML or Python: segments, and limits to pass.

Magnitudes are RMS, per unit of the scenario's nominal voltage or current.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from drivers.channels import Channel
from drivers.settings import Settings

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG"]

LONGEST_S = 7 * 86_400  # of a whole scenario
MOST_SEGMENTS = 10_000
_MOST_INTERHARMONICS = 200  # in one segment


def _fifty_or_sixty(frequency_hz: float) -> float:
    if frequency_hz not in (50, 60):
        raise ValueError(f"the nominal frequency must be 50 or 60 Hz, not {frequency_hz:g}.")
    return frequency_hz


NominalHz = Annotated[float, AfterValidator(_fifty_or_sixty)]
PerUnit = Annotated[float, Field(ge=0, le=1000)]


class AmplitudeModulation(Settings):
    depth: Annotated[float, Field(ge=0, le=1)]
    frequency_hz: PositiveFloat


class PhaseModulation(Settings):
    depth_rad: NonNegativeFloat
    frequency_hz: PositiveFloat


class Interharmonic(Settings):
    """A positive-sequence tone, as a share of each channel's fundamental."""

    frequency_hz: PositiveFloat
    share: PerUnit
    angle_deg: float = 0.0


class Fault(Settings):
    """A short circuit on a line fed from one end, seen from the bus."""

    type: FaultType
    current_pu: Annotated[float, Field(gt=0, le=1000)] = 5.0  # of a solid three-phase fault here
    voltage_pu: Annotated[float, Field(ge=0, le=1)] = 0.4  # left at the bus by that fault
    time_constant_s: PositiveFloat = 0.03  # L/R: the offset's decay, and the current's lag
    zero_sequence_ratio: PositiveFloat = 2.0  # Z0 / Z1
    resistances_pu: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0, 0.0)


class Segment(Settings):
    """Frequency, magnitude and phase carry on from the segment before. Nothing else does."""

    duration_s: Annotated[float, Field(gt=0, le=LONGEST_S)]
    frequency_hz: PositiveFloat | None = None
    rocof_hz_per_s: float = 0.0
    magnitude_pu: PerUnit | None = None  # multiplies every channel
    phase_step_deg: float = 0.0
    phasors: dict[Channel, tuple[PerUnit, float]] = Field(default_factory=dict)  # pu, degrees
    fault: Fault | None = None
    dc_time_constant_s: PositiveFloat | None = None  # a decaying offset keeps currents continuous
    am: AmplitudeModulation | None = None
    pm: PhaseModulation | None = None
    harmonics: dict[Annotated[int, Field(ge=2, le=100)], PerUnit] = Field(default_factory=dict)
    interharmonics: Annotated[
        tuple[Interharmonic, ...], Field(max_length=_MOST_INTERHARMONICS)
    ] = ()
    offset_pu: float = 0.0


class Limits(Settings):
    tve_percent: PositiveFloat | None = None
    fe_hz: PositiveFloat | None = None
    rfe_hz_per_s: PositiveFloat | None = None


class Scenario(Settings):
    """Segments played one after another on the named channels."""

    name: str = "scenario"
    segment: Annotated[tuple[Segment, ...], Field(min_length=1, max_length=MOST_SEGMENTS)]
    channels: Annotated[tuple[Channel, ...], Field(min_length=1)] = ("VA",)
    nominal_hz: NominalHz = 60.0
    nominal_voltage_v: PositiveFloat = 63.5
    nominal_current_a: PositiveFloat = 1.0
    snr_db: Annotated[float, Field(ge=0)] | None = None  # of 1 pu, up to half the sample rate
    limits: Limits = Limits()
    # Estimates are not scored while they lock on, or in a window around each step.
    lock_on_s: NonNegativeFloat = 0.5
    before_step_s: NonNegativeFloat = 0.1
    after_step_s: NonNegativeFloat = 0.3

    @property
    def duration_s(self) -> float:
        return sum(segment.duration_s for segment in self.segment)

    @property
    def has_limits(self) -> bool:
        return any(limit is not None for _, limit in self.limits)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("'channels' names a channel twice. List each one once.")
        if self.duration_s > LONGEST_S * (1 + 1e-9):
            raise ValueError(
                f"the segments last {self.duration_s:g} s in all, and the limit is a week, "
                f"{LONGEST_S} s. Shorten them."
            )
        frequency_hz = self.nominal_hz
        for number, segment in enumerate(self.segment, 1):
            if unplayed := [name for name in segment.phasors if name not in self.channels]:
                raise ValueError(f"segment {number} sets {unplayed[0]}. Add it to 'channels'.")
            frequency_hz = segment.frequency_hz or frequency_hz
            frequency_hz += segment.rocof_hz_per_s * segment.duration_s
            if frequency_hz <= 0:
                raise ValueError(f"segment {number} ramps to {frequency_hz:g} Hz. Shorten it.")
        return self
