"""The quantities of a data sheet, and the file that sets limits on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NegativeFloat, PositiveFloat, model_validator

from drivers.settings import Settings
from hil.files import parse, read_toml


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str
    limit: Literal["either sign", "at most", "at least"]

    def bounds(self, limit: float | None) -> tuple[float | None, float | None]:
        if limit is None:
            return None, None
        low = {"either sign": -limit, "at least": limit}.get(self.limit)
        return low, None if self.limit == "at least" else limit


class Limits(Settings):
    """Each key is annotated with the quantity that it limits."""

    gain_error_percent: Annotated[
        PositiveFloat | None, Quantity("Gain error", "%", "either sign")
    ] = None
    offset_v: Annotated[PositiveFloat | None, Quantity("Offset", "V", "either sign")] = None
    clock_error_ppm: Annotated[
        PositiveFloat | None, Quantity("Clock error", "ppm", "either sign")
    ] = None
    skew_s: Annotated[PositiveFloat | None, Quantity("Skew", "s", "either sign")] = None
    phase_error_deg: Annotated[
        PositiveFloat | None, Quantity("Phase error", "°", "either sign")
    ] = None
    noise_rms_v: Annotated[PositiveFloat | None, Quantity("Noise, RMS", "V", "at most")] = None
    thd_db: Annotated[NegativeFloat | None, Quantity("THD", "dB", "at most")] = None
    crosstalk_db: Annotated[NegativeFloat | None, Quantity("Crosstalk", "dB", "at most")] = None
    linearity_percent: Annotated[PositiveFloat | None, Quantity("Linearity", "%", "at most")] = None
    flatness_db: Annotated[PositiveFloat | None, Quantity("Flatness", "dB", "at most")] = None
    enob_bits: Annotated[PositiveFloat | None, Quantity("ENOB", "bits", "at least")] = None
    sinad_db: Annotated[PositiveFloat | None, Quantity("SINAD", "dB", "at least")] = None
    sfdr_db: Annotated[PositiveFloat | None, Quantity("SFDR", "dB", "at least")] = None
    alias_rejection_db: Annotated[
        PositiveFloat | None, Quantity("Alias rejection", "dB", "at least")
    ] = None

    @property
    def stated(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)


QUANTITIES: dict[str, Quantity] = {
    key: field.metadata[-1] for key, field in Limits.model_fields.items()
}


class _LimitsFile(Settings):
    limits: Limits = Field(default_factory=Limits)

    @model_validator(mode="before")
    @classmethod
    def _under_their_heading(cls, table: object) -> object:
        if isinstance(table, dict) and (stray := table.keys() & QUANTITIES):
            raise ValueError(f"put the line [limits] above '{min(stray)}'.")
        return table

    @model_validator(mode="after")
    def _states_one(self) -> Self:
        # A file that lost its contents must not end as `done`, which a CI server takes for a pass.
        if not self.limits.stated:
            raise ValueError("it sets no limit. Add some under [limits], such as enob_bits = 10.")
        return self


LimitsLike = Mapping[str, float] | Path | str | None


def load_limits(limits: LimitsLike) -> Limits:
    if limits is None or isinstance(limits, Mapping):
        return parse(dict(limits or {}), Limits, "The limits")
    return read_toml(Path(limits), _LimitsFile).limits
