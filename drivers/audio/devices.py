"""Finding sound devices by name."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from drivers.errors import BenchError, InputError, suggest

_SOUND_SERVERS = ("pulse", "pipewire", "default", "sysdefault", "dmix", "jack")
_MIXING_HOST_APIS = ("MME", "DirectSound", "WASAPI", "Core Audio", "PulseAudio", "JACK")
_WINDOWS_HOST_APIS = ("MME", "DirectSound", "WASAPI", "WDM-KS")
_SERVER_RATE_HZ = 48_000.0
_MME_NAME_LENGTH = 31
_UNREADABLE = {
    "name": "",
    "hostapi": 0,
    "max_input_channels": 0,
    "max_output_channels": 0,
    "default_samplerate": 0.0,
}


@dataclass(frozen=True)
class SoundDevice:
    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    sample_rate_hz: float
    has_twin: bool = False  # another's name differs from its own in the card's number at most

    @property
    def lasting_name(self) -> str:
        """Its name and host API, without what changes when it is plugged in again."""
        return f"{self.name if self.has_twin else without_card_number(self.name)} ({self.host_api})"

    @property
    def is_on_windows(self) -> bool:
        return any(api in self.host_api for api in _WINDOWS_HOST_APIS)

    @property
    def shares_a_mixer(self) -> bool:
        """Whether other programs can play through it, or change its volume, during a run."""
        return self.name in _SOUND_SERVERS or any(api in self.host_api for api in _MIXING_HOST_APIS)


def portaudio() -> Any:
    """Import sounddevice, which starts PortAudio."""
    os.environ.setdefault("SD_ENABLE_ASIO", "1")  # on Windows, it otherwise leaves ASIO out
    try:
        import sounddevice
    except OSError as error:
        raise BenchError(
            f"The audio driver needs PortAudio ({error}). On Debian or Ubuntu: "
            "sudo apt install libportaudio2. The simulated bench works without it."
        ) from None
    except Exception as error:  # its own PortAudioError, which a failed import leaves unnamed
        raise _not_started(error) from None
    return sounddevice


def _not_started(error: Exception) -> BenchError:
    return BenchError(
        f"PortAudio could not start ({error}). Check that the sound server is running, or restart "
        "it. The simulated bench works without it."
    )


def list_devices() -> list[SoundDevice]:
    """List the devices as they are now. One whose name cannot be read has none, and no channels.

    No stream may be open.
    """
    library = portaudio()
    try:
        # PortAudio lists devices once, when it starts; after a replug its indices mean other cards.
        with suppress(library.PortAudioError):  # it is not running, if its last start failed
            library._terminate()
        library._initialize()
    except library.PortAudioError as error:
        raise _not_started(error) from None
    host_apis = library.query_hostapis()
    devices = [
        SoundDevice(
            index,
            found["name"],
            host_apis[found["hostapi"]]["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            # A sound server takes any rate and reports 44.1 kHz, but nearly always runs at 48.
            _SERVER_RATE_HZ if found["name"] in _SOUND_SERVERS else found["default_samplerate"],
        )
        for index, found in _query(library, host_apis)
    ]
    names = [without_card_number(device.name) for device in devices]
    return [
        replace(device, has_twin=names.count(name) > 1)
        for device, name in zip(devices, names, strict=True)
    ]


def _query(library: Any, host_apis: Any) -> list[tuple[int, Any]]:
    with suppress(UnicodeDecodeError):
        return list(enumerate(library.query_devices()))
    found = []
    for index in sorted(index for host_api in host_apis for index in host_api["devices"]):
        try:
            found.append((index, library.query_devices(index)))
        except UnicodeDecodeError:
            found.append((index, _UNREADABLE))
    return found


def without_card_number(name: str) -> str:
    """ALSA numbers its cards afresh on a replug or a reboot. The device's own number stays."""
    return re.sub(r"\(hw:\d+,", "(hw:*,", name)


def are_one_card(playback: SoundDevice, capture: SoundDevice) -> bool:
    """Windows lists a card's two directions apart, as "Speakers (X)" and "Microphone (X)"."""
    if playback.host_api != capture.host_api or not playback.is_on_windows:
        return False
    (shorter, was_cut), (longer, _) = sorted(
        (
            (each.name.partition(" (")[2].removesuffix(")"), len(each.name) == _MME_NAME_LENGTH)
            for each in (playback, capture)
        ),
        key=lambda card: len(card[0]),
    )
    return bool(shorter) and (longer.startswith(shorter) if was_cut else longer == shorter)


def find_device(
    devices: list[SoundDevice], name: str, host_api: str | None, role: Literal["input", "output"]
) -> SoundDevice:
    """Return the one device that has this name, or else the one that has it in its name."""
    usable = [
        device
        for device in devices
        if (device.inputs if role == "input" else device.outputs)
        and (host_api or "").lower() in device.host_api.lower()
    ]
    renumbered = without_card_number(name).lower()
    matches = (
        [device for device in usable if _is_named(device, name)]
        or [device for device in usable if name.lower() in device.name.lower()]
        or [device for device in usable if without_card_number(device.name).lower() == renumbered]
    )
    if not matches:
        under = f" under host_api '{host_api}'" if host_api else ""
        advice = suggest(name, [device.name for device in usable])
        raise InputError(
            f"No sound {role} is named '{name}'{under}. {advice} A card is not listed while "
            "another program or the sound server holds it. See: hil devices"
        )
    if len(matches) > 1:
        listed = ", ".join(f"'{device.name}' ({device.host_api})" for device in matches)
        fix = "Give more of the name in 'device', or add 'host_api'."
        if len({(device.name, device.host_api) for device in matches}) == 1:
            fix = "Their names are the same, so choose another 'host_api', or rename one of them."
        raise InputError(f"'{name}' matches several sound {role}s: {listed}. {fix}")
    return matches[0]


def _is_named(device: SoundDevice, name: str) -> bool:
    was_cut_short = len(device.name) == _MME_NAME_LENGTH
    return device.name.lower() == (name[:_MME_NAME_LENGTH] if was_cut_short else name).lower()
