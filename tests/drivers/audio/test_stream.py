"""What the cable cannot be made to do on demand, against a stand-in for sounddevice."""

import threading
from types import SimpleNamespace

import pytest

from drivers.audio import stream
from drivers.audio.settings import AudioSettings
from drivers.errors import BenchError, InputError


@pytest.fixture
def microphone(monkeypatch):
    """Return a stream whose device opens each time with the next (rate, stays running)."""

    def make(*openings):
        left = list(openings)

        def raw_input_stream(*, callback, channels, **_):
            rate_hz, runs = left.pop(0)
            second = bytes(4 * channels * 48_000)
            return SimpleNamespace(
                samplerate=rate_hz,
                active=runs,
                start=lambda: runs and callback(second, 48_000, None, 0),
                close=lambda: None,
            )

        library = SimpleNamespace(
            RawInputStream=raw_input_stream, PortAudioError=OSError, _exit_handler=print
        )
        monkeypatch.setattr(stream, "portaudio", lambda: library)
        card = SimpleNamespace(
            name="card", host_api="ALSA", index=0, inputs=2, sample_rate_hz=48_000
        )
        return stream.Stream(AudioSettings(driver="audio", device="card"), capture=card, inputs=1)

    return make


def test_a_stream_that_portaudio_drops_as_it_starts_is_opened_again(microphone):
    opened = microphone((48_000, False), (48_000, True))
    opened.start()
    samples, dropouts = opened.take(0)
    assert (samples.shape, dropouts) == ((2, 0), 0)  # it runs, and what came as it settled is gone


def test_a_device_that_has_hung_is_given_up(microphone, monkeypatch):
    opened, released = microphone((48_000, True)), threading.Event()
    opened.start()
    opened._stream.abort = released.wait
    monkeypatch.setattr(stream, "_STALL_S", 0.01)
    with pytest.raises(BenchError, match="'card' has hung"):
        opened.stop()
    released.set()


def test_a_card_that_quietly_takes_another_rate_is_refused(microphone):
    with pytest.raises(InputError, match="runs at 47900 Hz, not 48000"):
        microphone((47_900, True)).start()
