"""The `[source]` table of a signal generator."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from drivers.interfaces import Source, SourceDevice
from drivers.settings import Needs, SourceSettings

_Resource = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]

ANY_GENERATOR = SourceDevice(
    name="a generator",
    unit="V",
    full_scale=10.0,
    simulated=False,
    clock_tolerance_ppm=50.0,
    ac_coupled=False,
    level_tolerance_percent=2.0,
    needs_scale=True,
)


class VisaSettings(SourceSettings):
    driver: Literal["visa"]
    resource: _Resource
    # Further units, which take their trigger and their 10 MHz from the first. Their outputs are
    # numbered on from its last.
    followers: tuple[_Resource, ...] = ()
    external_reference: bool = False  # whether the first unit runs on a 10 MHz input too
    timeout_s: float = Field(default=3.0, ge=0.1, le=120)
    # The most that it adds, if that is known better than from the data sheet of its series.
    noise_rms_v: float | None = Field(default=None, ge=0)
    thd_db: float | None = Field(default=None, lt=0)
    offset_v: float | None = Field(default=None, ge=0)

    incidental_keys = frozenset(
        {"resource", "followers", "timeout_s", "noise_rms_v", "thd_db", "offset_v"}
    )
    address_key = "resource"
    hints = (
        'followers = ["TCPIP0::HOST::inst0::INSTR"]  # units on its trigger and 10 MHz outputs',
        "external_reference = true   # it runs on its own 10 MHz input",
        "timeout_s = 3.0",
    )

    def open_source(self, needs: Needs) -> Source:
        from drivers.visa.source import open_visa

        return open_visa(self, needs.trace)

    def describe(self, needs: Needs) -> SourceDevice:
        return replace(ANY_GENERATOR, name=f"the generator at {self.resource}")

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        return (self.resource, *self.followers)

    @model_validator(mode="after")
    def _each_unit_is_named_once(self) -> Self:
        names = [name.upper() for name in (self.resource, *self.followers)]
        if len(set(names)) < len(names):
            raise ValueError("`resource` and `followers` must each name a different generator")
        return self
