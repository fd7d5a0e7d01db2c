"""The `[source]` table of a signal generator."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from drivers.interfaces import Source
from drivers.settings import Needs, SourceSettings

_Resource = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class VisaSettings(SourceSettings):
    driver: Literal["visa"]
    resource: _Resource
    # Further units, which take their trigger and their 10 MHz from the first. Their outputs are
    # numbered on from its last.
    followers: tuple[_Resource, ...] = ()
    external_reference: bool = False  # whether the first unit runs on a 10 MHz input too
    timeout_s: float = Field(default=3.0, ge=0.1, le=120)

    incidental_keys = frozenset({"resource", "followers", "timeout_s"})
    address_key = "resource"
    hints = (
        'followers = ["TCPIP0::HOST::inst0::INSTR"]  # units on its trigger and 10 MHz outputs',
        "external_reference = true   # it runs on its own 10 MHz input",
        "timeout_s = 3.0",
    )

    def open_source(self, needs: Needs) -> Source:
        from drivers.visa.source import open_visa

        return open_visa(self, needs.trace)

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        return (self.resource, *self.followers)

    @model_validator(mode="after")
    def _each_unit_is_named_once(self) -> Self:
        names = [name.upper() for name in (self.resource, *self.followers)]
        if len(set(names)) < len(names):
            raise ValueError("`resource` and `followers` must each name a different generator")
        return self
