"""The bench file's keys for a sound card."""

from typing import Annotated, Literal

from pydantic import Field

from drivers.settings import AcquirerSettings, Settings


class AudioSettings(Settings):
    driver: Literal["audio"]
    device: Annotated[str, Field(min_length=1)]  # its name, or a part that only it has
    host_api: str | None = None  # such as "WASAPI", where a card is listed under several
    device_rate_hz: Annotated[float, Field(ge=8000, le=384_000)] | None = None
    latency_s: Annotated[float, Field(ge=0.01, le=1)] = 0.2


class AudioAcquirerSettings(AudioSettings, AcquirerSettings):
    pass
