"""One PortAudio stream: input, output or both.

The callback only moves bytes between queues. Anything more, even a numpy copy, gives up the
interpreter lock and can make it late.
"""

import collections
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.audio.devices import SoundDevice, portaudio
from drivers.audio.settings import AudioSettings
from drivers.errors import BenchError, InputError
from drivers.interfaces import Floats

_BLOCK_S = 0.02
_BACKLOG_S = 30.0  # of input that nobody has read, after which samples are dropped and counted
_STALL_S = 3.0
_RATE_TOLERANCE = 1e-6


class Stream:
    def __init__(
        self,
        settings: AudioSettings,
        *,
        capture: SoundDevice | None = None,
        inputs: int = 0,
        playback: SoundDevice | None = None,
        outputs: int = 0,
    ) -> None:
        device = capture or playback
        assert device is not None
        self.name = device.name
        self.sample_rate_hz = settings.device_rate_hz or device.sample_rate_hz
        self.frames = round(_BLOCK_S * self.sample_rate_hz)
        self.inputs = _channels(capture.name, inputs, capture.inputs, "in") if capture else 0
        self.outputs = _channels(playback.name, outputs, playback.outputs, "out") if playback else 0
        self.to_play: collections.deque[bytes] = collections.deque()
        self.must_play = False  # while true, an empty `to_play` is a dropout
        self.dropouts = 0
        self._capture, self._playback, self._latency_s = capture, playback, settings.latency_s
        self._captured: collections.deque[tuple[bytes, int]] = collections.deque()
        self._silence = bytes(4 * self.frames * self.outputs)
        self._arrived = threading.Event()
        self._last_callback_s = 0.0
        self._stream: Any = None

    def start(self) -> None:
        """Run, playing silence until there is something in `to_play`."""
        if self._stream is not None:
            return
        self._captured.clear()
        self.dropouts = 0
        library = portaudio()
        try:
            self._stream = self._open(library)
            if abs(self._stream.samplerate / self.sample_rate_hz - 1) > _RATE_TOLERANCE:
                # ALSA takes a rate that is up to 1 % off without a word.
                raise InputError(
                    f"Sound device '{self.name}' runs at {self._stream.samplerate:g} Hz, not "
                    f"{self.sample_rate_hz:g}. Set device_rate_hz to that."
                )
            self._stream.start()
        except library.PortAudioError as error:
            raise BenchError(
                f"Sound device '{self.name}' did not open at {self.sample_rate_hz:g} Hz: "
                f"{error.args[0]}. Close other programs that use it, or set device_rate_hz to "
                "the rate that it runs at."
            ) from None
        self._last_callback_s = time.monotonic()

    def check(self) -> None:
        if not self._stream.active or time.monotonic() - self._last_callback_s > _STALL_S:
            raise BenchError(
                f"Sound device '{self.name}' stopped. Check that it is still plugged in, and "
                "that its sound server is running."
            )

    def take(self, wait_s: float) -> tuple[Floats, int]:
        """Return the `(inputs, n)` samples that came in, and the dropouts up to their end."""
        deadline_s = time.monotonic() + 2 * wait_s
        while len(self._captured) * _BLOCK_S < wait_s and time.monotonic() < deadline_s:
            self._arrived.wait(wait_s)
            self._arrived.clear()
        # No more than `wait_s` at a time, so that a dropout can be placed.
        count = min(len(self._captured), round(wait_s / _BLOCK_S))
        blocks = [self._captured.popleft() for _ in range(count)]
        if not blocks:
            self.check()
        frames = np.frombuffer(b"".join(data for data, _ in blocks), np.float32)
        dropouts = blocks[-1][1] if blocks else 0
        return frames.reshape(-1, self.inputs).T.astype(float), dropouts

    def stop(self) -> None:
        """End the stream at once, dropping what the card has not yet played."""
        self.must_play = False
        self.to_play.clear()
        stream, self._stream = self._stream, None
        if stream is not None:
            with suppress(portaudio().PortAudioError):  # a lost device plays nothing
                stream.abort()
            stream.close()

    def _open(self, library: Any) -> Any:
        common = {
            "samplerate": self.sample_rate_hz,
            "blocksize": self.frames,
            "dtype": "float32",
            "latency": self._latency_s,
        }
        if self._capture and self._playback:
            return library.RawStream(
                device=(self._capture.index, self._playback.index),
                channels=(self.inputs, self.outputs),
                callback=lambda heard, out, _, __, status: self._exchange(heard, out, status),
                **common,
            )
        if self._capture:
            return library.RawInputStream(
                device=self._capture.index,
                channels=self.inputs,
                callback=lambda heard, _, __, status: self._exchange(heard, None, status),
                **common,
            )
        assert self._playback is not None
        return library.RawOutputStream(
            device=self._playback.index,
            channels=self.outputs,
            callback=lambda out, _, __, status: self._exchange(None, out, status),
            **common,
        )

    def _exchange(self, heard: Any, out: Any, status: Any) -> None:
        self._last_callback_s = time.monotonic()
        lost = bool(status) and not status.priming_output
        if out is not None:
            try:
                out[:] = self.to_play.popleft()
            except IndexError:
                out[:] = self._silence
                lost |= self.must_play
        backlogged = len(self._captured) * _BLOCK_S > _BACKLOG_S
        self.dropouts += lost or backlogged
        if heard is not None and not backlogged:
            self._captured.append((bytes(heard), self.dropouts))
            self._arrived.set()


def _channels(name: str, needed: int, available: int, direction: str) -> int:
    """Open channels in pairs: a mixer would spread a lone one over left and right."""
    if needed > available:
        raise InputError(
            f"Sound device '{name}' has {available} {direction}puts, and the bench file wires "
            f"number {needed}. Mend its [channels], or use another device."
        )
    return min(available, needed + needed % 2)
