"""The bench file's keys for a sound card."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from drivers.audio.devices import find_device, list_devices
from drivers.interfaces import Acquirer, Source, SourceDevice
from drivers.settings import AcquirerSettings, DriverSettings, Ends, Needs, SourceSettings


class AudioSettings(DriverSettings):
    driver: Literal["audio"]
    device: Annotated[str, Field(min_length=1)]  # its name, or a part that only it has
    host_api: str | None = None  # such as "WASAPI", where a card is listed under several
    device_rate_hz: Annotated[float, Field(ge=8000, le=384_000)] | None = None
    latency_s: Annotated[float, Field(ge=0.01, le=1)] = 0.2

    incidental_keys = frozenset({"device", "host_api", "latency_s"})
    address_key = "device"
    hints = ("latency_s = 0.2             # raise it if there are dropouts",)


class AudioAcquirerSettings(AudioSettings, AcquirerSettings):
    def open_acquirer(self, needs: Needs) -> Acquirer:
        from drivers.audio.card import open_audio_acquirer

        return open_audio_acquirer(self, needs.inputs)


class AudioSourceSettings(AudioSettings, SourceSettings):
    live = True
    # The most that the card adds. These suit a computer's own; an audio interface does better.
    noise_rms_fs: Annotated[float, Field(ge=0)] = 3e-5
    thd_db: Annotated[float, Field(lt=0)] = -80.0

    incidental_keys = AudioSettings.incidental_keys | {"noise_rms_fs", "thd_db"}

    def open_source(self, needs: Needs) -> Source:
        from drivers.audio.card import open_audio_source

        return open_audio_source(self, needs.outputs)

    def describe(self, needs: Needs) -> SourceDevice:
        from drivers.audio.card import ANY_CARD

        return replace(ANY_CARD, name=self.device)

    def open_with(self, acquirer: AcquirerSettings, needs: Needs, stack: ExitStack) -> Ends:
        from drivers.audio.card import open_audio_pair

        if not isinstance(acquirer, AudioSettings):
            return super().open_with(acquirer, needs, stack)
        ends = Ends(
            *open_audio_pair(
                self, needs.outputs, acquirer, needs.inputs, separate_clocks=needs.separate_clocks
            )
        )
        stack.callback(ends.source.close)
        stack.callback(ends.acquirer.close)
        return ends

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        found = find_device(list_devices(), self.device, self.host_api, "output")
        server = os.environ.get("PULSE_SERVER") if found.shares_a_mixer else None
        return (f"Sound device '{found.name}'" + (f" at {server}" if server else ""),)
