"""One PortAudio stream: input, output or both.

The callback only moves bytes between queues. Anything more, even a numpy copy, gives up the
interpreter lock and can make it late.
"""

import atexit
import collections
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.audio.devices import SoundDevice, portaudio
from drivers.audio.settings import AudioSettings
from drivers.errors import BenchError, DropoutError, InputError
from drivers.interfaces import Floats

_SETTLED_S = 0.4  # without a dropout, after which a new stream is taken to have found its feet
_LONGEST_START_S = 10.0
_BACKLOG_S = 30.0  # of input that nobody has read, after which samples are dropped and counted
_STALL_S = 3.0
_SAMPLE_BYTES = 4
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
        self.inputs = _channels(capture, inputs, capture.inputs, "in") if capture else 0
        self.outputs = _channels(playback, outputs, playback.outputs, "out") if playback else 0
        self.frames_queued = self.frames_played = 0
        self.must_play = False  # while true, an empty queue is a dropout
        self.dropouts = 0
        self._capture, self._playback, self.latency_s = capture, playback, settings.latency_s
        self._to_play: collections.deque[bytes] = collections.deque()
        self._playing = b""  # what is left of the piece at the head of that queue
        self._captured: collections.deque[tuple[bytes, int]] = collections.deque()
        self._frames_captured = self._frames_taken = self._frames_since_dropout = 0
        self._last_callback_s = 0.0
        self._stream: Any = None

    def start(self) -> None:
        """Open the stream, and return once it runs cleanly. It plays silence until `queue`."""
        if self._stream is not None:
            return
        self.frames_queued = self.frames_played = self._frames_since_dropout = 0
        self._captured.clear()
        self._frames_captured = self._frames_taken = self.dropouts = 0
        self._begin()
        self._settle()

    def queue(self, frames: Floats) -> None:
        """Add `(outputs, n)` samples to those waiting to be played."""
        self._to_play.append(frames.T.astype(np.float32).tobytes())
        self.frames_queued += frames.shape[1]

    def check(self) -> None:
        if not self._stream.active or time.monotonic() - self._last_callback_s > _STALL_S:
            raise BenchError(
                f"Sound device '{self.name}' stopped. Check that it is still plugged in, and "
                "that its sound server is running."
            )

    def take(self, wait_s: float) -> tuple[Floats, int]:
        """Return the `(inputs, n)` samples that came in, and the dropouts up to their end."""
        wanted = round(wait_s * self.sample_rate_hz)
        missing = wanted - (self._frames_captured - self._frames_taken)
        time.sleep(max(0.0, missing / self.sample_rate_hz))
        if not self._captured:
            self.check()
        data, dropouts = b"", 0
        # Little more than `wait_s` at a time, so that a dropout can be placed.
        while self._captured and len(data) < wanted * self.inputs * _SAMPLE_BYTES:
            piece, dropouts = self._captured.popleft()
            data += piece
        frames = np.frombuffer(data, np.float32).reshape(-1, self.inputs)
        self._frames_taken += len(frames)
        return frames.T.astype(float), dropouts

    def stop(self) -> None:
        """End the stream at once, dropping what the card has not yet played."""
        self.must_play = False
        self._to_play.clear()
        stream, self._stream = self._stream, None
        if stream is None:
            return
        # PortAudio waits for ever on a device that has hung, both here and as Python exits.
        closer = threading.Thread(target=_close, args=(stream,), daemon=True)
        closer.start()
        closer.join(_STALL_S)
        if closer.is_alive():
            atexit.unregister(portaudio()._exit_handler)
            raise BenchError(
                f"Sound device '{self.name}' has hung. Plug it in again, or restart its server."
            )
        self._playing = b""

    def _begin(self) -> None:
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

    def _settle(self) -> None:
        """A new stream loses samples for a while: wait for that to end, and drop what came in."""
        deadline_s = time.monotonic() + _LONGEST_START_S
        while self._frames_since_dropout < _SETTLED_S * self.sample_rate_hz:
            if time.monotonic() > deadline_s:
                raise DropoutError(
                    f"Dropout: sound device '{self.name}' did not run cleanly within "
                    f"{_LONGEST_START_S:g} s. Close other programs, or raise latency_s."
                )
            time.sleep(0.02)
            if not self._stream.active:  # on ALSA, PortAudio can give up at its first underrun
                self._stream.close()
                self._frames_since_dropout = 0
                self._begin()
        while self._captured:
            self._frames_taken += len(self._captured.popleft()[0]) // (self.inputs * _SAMPLE_BYTES)
        self.dropouts = 0

    def _open(self, library: Any) -> Any:
        common = {
            "samplerate": self.sample_rate_hz,
            # With a fixed size, PortAudio on ALSA's pulse plug-in repeats stale input unflagged.
            "blocksize": 0,
            "dtype": "float32",
            "latency": self.latency_s,
        }
        if self._capture and self._playback:
            return library.RawStream(
                device=(self._capture.index, self._playback.index),
                channels=(self.inputs, self.outputs),
                callback=lambda heard, out, n, _, flags: self._exchange(heard, out, n, flags),
                **common,
            )
        if self._capture:
            return library.RawInputStream(
                device=self._capture.index,
                channels=self.inputs,
                callback=lambda heard, n, _, flags: self._exchange(heard, None, n, flags),
                **common,
            )
        assert self._playback is not None
        return library.RawOutputStream(
            device=self._playback.index,
            channels=self.outputs,
            callback=lambda out, n, _, flags: self._exchange(None, out, n, flags),
            **common,
        )

    def _exchange(self, heard: Any, out: Any, frames: int, flags: Any) -> None:
        self._last_callback_s = time.monotonic()
        lost = bool(flags)
        if out is not None:
            size = len(out)
            while len(self._playing) < size and self._to_play:
                self._playing += self._to_play.popleft()
            ready, self._playing = self._playing[:size], self._playing[size:]
            out[:] = ready.ljust(size, b"\0")
            self.frames_played += frames * len(ready) // size
            lost |= self.must_play and len(ready) < size
        backlogged = self._frames_captured - self._frames_taken > _BACKLOG_S * self.sample_rate_hz
        self.dropouts += lost or backlogged
        self._frames_since_dropout = 0 if lost else self._frames_since_dropout + frames
        if heard is not None and not backlogged:
            self._captured.append((bytes(heard), self.dropouts))
            self._frames_captured += frames


def _close(stream: Any) -> None:
    with suppress(portaudio().PortAudioError):  # a lost device plays nothing
        stream.abort()
    stream.close()


def _channels(device: SoundDevice, needed: int, available: int, direction: str) -> int:
    """Open channels in pairs: a mixer would spread a lone one over left and right."""
    if needed > available:
        raise InputError(
            f"Sound device '{device.name}' has {available} {direction}puts, and the bench file "
            f"wires number {needed}. Mend its [channels], or use another device."
        )
    if "WASAPI" in device.host_api:  # in shared mode it takes only the count that Windows offers
        return available
    return min(available, needed + needed % 2)
