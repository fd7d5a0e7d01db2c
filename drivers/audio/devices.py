"""Finding sound devices by name."""

from dataclasses import dataclass
from typing import Any, Literal

from drivers.errors import BenchError, InputError, suggest

_SOUND_SERVERS = ("pulse", "pipewire", "default", "sysdefault", "dmix", "jack")
_MIXING_HOST_APIS = ("MME", "DirectSound", "WASAPI", "Core Audio", "PulseAudio", "JACK")
_SERVER_RATE_HZ = 48_000.0
_MME_NAME_LENGTH = 31


@dataclass(frozen=True)
class SoundDevice:
    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    sample_rate_hz: float

    @property
    def shares_a_mixer(self) -> bool:
        """Whether other programs can play through it, or change its volume, during a run."""
        return self.name in _SOUND_SERVERS or any(api in self.host_api for api in _MIXING_HOST_APIS)


def portaudio() -> Any:
    """Import sounddevice, which starts PortAudio."""
    try:
        import sounddevice
    except OSError as error:
        raise BenchError(
            f"The audio driver needs PortAudio ({error}). On Debian or Ubuntu: "
            "sudo apt install libportaudio2. The simulated bench works without it."
        ) from None
    return sounddevice


def list_devices() -> list[SoundDevice]:
    """List the devices as they are now. No stream may be open."""
    library = portaudio()
    # PortAudio lists devices once, when it starts; after a replug its indices mean other cards.
    library._terminate()
    library._initialize()
    host_apis = library.query_hostapis()
    return [
        SoundDevice(
            index,
            found["name"],
            host_apis[found["hostapi"]]["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            # A sound server takes any rate and reports 44.1 kHz, but nearly always runs at 48.
            _SERVER_RATE_HZ if found["name"] in _SOUND_SERVERS else found["default_samplerate"],
        )
        for index, found in enumerate(library.query_devices())
    ]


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
    matches = [device for device in usable if _is_named(device, name)] or [
        device for device in usable if name.lower() in device.name.lower()
    ]
    if not matches:
        under = f" under host_api '{host_api}'" if host_api else ""
        advice = suggest(name, [device.name for device in usable])
        raise InputError(f"No sound {role} is named '{name}'{under}. {advice} See: hil devices")
    if len(matches) > 1:
        listed = ", ".join(f"'{device.name}' ({device.host_api})" for device in matches)
        raise InputError(
            f"'{name}' matches several sound {role}s: {listed}. Give more of the name in "
            "'device', or add 'host_api'."
        )
    return matches[0]


def _is_named(device: SoundDevice, name: str) -> bool:
    was_cut_short = len(device.name) == _MME_NAME_LENGTH
    return device.name.lower() == (name[:_MME_NAME_LENGTH] if was_cut_short else name).lower()
