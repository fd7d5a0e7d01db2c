"""A sound card as a source and as an acquirer."""

import math
import sys
import threading
from dataclasses import replace

import numpy as np

from drivers.audio.devices import SoundDevice, are_one_card, find_device, list_devices
from drivers.audio.settings import AudioSettings, AudioSourceSettings
from drivers.audio.stream import Stream
from drivers.errors import DropoutError, InputError
from drivers.interfaces import Accepted, Block, Device, Purity, SourceDevice, Waveform

_RENDER_AHEAD_S = 0.4
_FEED_S = 0.05
_USABLE_BAND = 0.45  # of the sample rate
_READ_S = 0.1
_CLOCK_TOLERANCE_PPM = 100.0
_CROSSTALK_DB, _FLATNESS_DB = -80.0, 0.2
_ENHANCEMENTS = (
    "Windows may also filter, level and mix the channels: switch its audio enhancements off, for "
    "both the output and the input."
)
_NO_PERMISSION = (
    "It gives exact zeros, as macOS does without the microphone permission: allow your terminal "
    "under System Settings, Privacy & Security, Microphone."
)
ANY_CARD = SourceDevice(
    "a sound card",
    "FS",
    1.0,
    simulated=False,
    clock_tolerance_ppm=_CLOCK_TOLERANCE_PPM,
    ac_coupled=True,
    level_tolerance_percent=10.0,
    needs_scale=True,
)


class AudioSource:
    live = True

    def __init__(self, stream: Stream, found: SoundDevice, settings: AudioSourceSettings) -> None:
        self._purity = Purity(
            settings.noise_rms_fs,
            settings.thd_db,
            crosstalk_db=_CROSSTALK_DB,
            flatness_db=_FLATNESS_DB,
        )
        self.device = replace(
            ANY_CARD, name=found.lasting_name, warnings=_mixer_warnings(found, "Output")
        )
        self.outputs = stream.outputs
        self._stream = stream
        self._waveform: Waveform | None = None
        self._feeder: threading.Thread | None = None
        self._stopping = threading.Event()
        self._failure: Exception | None = None

    def load(self, waveform: Waveform) -> Accepted:
        top_hz = _USABLE_BAND * self._stream.sample_rate_hz
        if waveform.bandwidth_hz > top_hz:
            raise InputError(
                f"{self.device.name} plays up to {top_hz:g} Hz, and the scenario reaches "
                f"{waveform.bandwidth_hz:g} Hz. Lower it, or raise device_rate_hz."
            )
        self._waveform = waveform
        return Accepted(gains=(1.0,) * len(waveform.peaks), purity=self._purity)

    def start(self) -> None:
        self._stream.start()
        self._stopping.clear()
        self._failure = None
        self._feeder = threading.Thread(target=self._feed, args=(self._waveform,), daemon=True)
        self._feeder.start()

    def check(self) -> None:
        if self._failure:
            raise self._failure
        self._stream.check()
        # A duplex stream tells its reader instead.
        if not self._stream.inputs and self._stream.dropouts:
            raise DropoutError(
                f"Dropout: {self.device.name} ran out of samples to play. Close other programs, "
                "or raise latency_s under [source]."
            )

    def off(self) -> None:
        self._stopping.set()
        if self._feeder:
            self._feeder.join()
        self._stream.stop()

    def close(self) -> None:
        self.off()

    def _feed(self, waveform: Waveform) -> None:
        """Keep the stream supplied from a thread, so that a slow screen cannot starve it."""
        stream = self._stream
        ahead = round((_RENDER_AHEAD_S + stream.latency_s) * stream.sample_rate_hz)
        end = math.ceil(min(waveform.duration_s * stream.sample_rate_hz, sys.maxsize))
        try:
            while stream.frames_queued < end:
                index = np.arange(stream.frames_queued, min(end, stream.frames_played + ahead))
                if len(index):
                    played = waveform.render(index / stream.sample_rate_hz)
                    stream.queue(np.pad(played, ((0, stream.outputs - len(played)), (0, 0))))
                    stream.must_play = stream.frames_queued < end
                if self._stopping.wait(_FEED_S):
                    break
        except Exception as error:  # handed to the main thread, which would not see it otherwise
            self._failure = error
        stream.must_play = False


class AudioAcquirer:
    clip_level = 0.999  # converters and mixers stop just short of 1

    def __init__(self, stream: Stream, found: SoundDevice) -> None:
        self.device = Device(
            found.lasting_name,
            "FS",
            1.0,
            simulated=False,
            clock_tolerance_ppm=_CLOCK_TOLERANCE_PPM,
            ac_coupled=True,
            warnings=_mixer_warnings(found, "Input"),
        )
        self._found, self._only_zeros = found, True
        self.inputs = stream.inputs
        self.sample_rate_hz = stream.sample_rate_hz
        self._stream = stream
        self._dropouts_told = 0

    def start(self) -> None:
        self._dropouts_told = 0
        self._stream.start()

    def read(self) -> Block:
        samples, dropouts = self._stream.take(_READ_S)
        new = max(0, dropouts - self._dropouts_told)
        self._dropouts_told += new
        self._only_zeros = self._only_zeros and not samples.any()
        return Block(samples, dropouts=new, suspicion=self._suspicion)

    @property
    def _suspicion(self) -> str:
        if self._only_zeros and "Core Audio" in self._found.host_api:
            return _NO_PERMISSION
        return _ENHANCEMENTS if self._found.is_on_windows and self._found.shares_a_mixer else ""

    def stop(self) -> None:
        self._stream.stop()

    def close(self) -> None:
        self.stop()


def open_audio_source(settings: AudioSourceSettings, outputs: int) -> AudioSource:
    found = find_device(list_devices(), settings.device, settings.host_api, "output")
    return AudioSource(Stream(settings, playback=found, outputs=outputs), found, settings)


def open_audio_acquirer(settings: AudioSettings, inputs: int) -> AudioAcquirer:
    found = find_device(list_devices(), settings.device, settings.host_api, "input")
    return AudioAcquirer(Stream(settings, capture=found, inputs=inputs), found)


def open_audio_pair(
    source: AudioSourceSettings,
    outputs: int,
    acquirer: AudioSettings,
    inputs: int,
    *,
    separate_clocks: bool = False,
) -> tuple[AudioSource, AudioAcquirer, bool]:
    """Open both ends, and say whether they are one card, which then runs one duplex stream."""
    devices = list_devices()
    playback = find_device(devices, source.device, source.host_api, "output")
    capture = find_device(devices, acquirer.device, acquirer.host_api, "input")
    # Each direction of a Windows card can be set to a rate of its own, and one stream has one.
    looks_like_one = (
        are_one_card(playback, capture) and playback.sample_rate_hz == capture.sample_rate_hz
    )
    one_card = playback.host_api == capture.host_api and (
        playback == capture
        or source.device == acquirer.device
        or (looks_like_one and not separate_clocks)
    )
    if not one_card:
        return (
            AudioSource(Stream(source, playback=playback, outputs=outputs), playback, source),
            AudioAcquirer(Stream(acquirer, capture=capture, inputs=inputs), capture),
            False,
        )
    rates_hz = {source.device_rate_hz, acquirer.device_rate_hz} - {None}
    if len(rates_hz) > 1:
        raise InputError(f"'{capture.name}' has one clock. Give both tables one device_rate_hz.")
    latencies_s = [
        end.latency_s for end in (source, acquirer) if "latency_s" in end.model_fields_set
    ]
    shared = source.model_copy(
        update={
            "device_rate_hz": next(iter(rates_hz), None),
            "latency_s": max(latencies_s, default=source.latency_s),
        }
    )
    stream = Stream(shared, capture=capture, inputs=inputs, playback=playback, outputs=outputs)
    return AudioSource(stream, playback, source), AudioAcquirer(stream, capture), True


def _mixer_warnings(found: SoundDevice, role: str) -> tuple[str, ...]:
    if not found.shares_a_mixer:
        return ()
    reach = (
        "their sounds and its volume control reach"
        if role == "Output"
        else "its volume control reaches"
    )
    return (
        f"{role} '{found.name}' goes through a mixer that other programs share: {reach} the bench. "
        "Prefer a hw:, ASIO or WDM-KS device." + f" {_ENHANCEMENTS}" * found.is_on_windows,
    )
