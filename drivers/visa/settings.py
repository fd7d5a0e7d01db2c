"""The `[source]` table of a signal generator."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from drivers.settings import Settings

_Resource = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class VisaSettings(Settings):
    driver: Literal["visa"]
    resource: _Resource
    # Further units, which take their trigger and their 10 MHz from the first. Their outputs are
    # numbered on from its last.
    followers: tuple[_Resource, ...] = ()
    external_reference: bool = False  # whether the first unit runs on a 10 MHz input too
    timeout_s: float = Field(default=3.0, ge=0.1, le=120)

    @model_validator(mode="after")
    def _each_unit_is_named_once(self) -> Self:
        names = [name.upper() for name in (self.resource, *self.followers)]
        if len(set(names)) < len(names):
            raise ValueError("`resource` and `followers` must each name a different generator")
        return self
