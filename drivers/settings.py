"""The base of everything that a user writes in a TOML file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A frozen table that rejects unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AcquirerSettings(Settings):
    """The keys that every `[acquirer]` table takes."""

    under_test: bool = False
