"""A relay model on a sound card, as a process of its own."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from drivers.audio.devices import find_device, list_devices
from drivers.audio.settings import AudioSettings
from drivers.audio.stream import Stream
from drivers.relay.settings import TRIP
from drivers.relay.wiring import Step

SAMPLE_RATE_HZ = 48_000.0
LATENCY_S = 0.4  # ample, since two processes share the host
# Counted from 1. They all differ, so that one four-channel cable can carry both directions.
STIMULUS, ECHO, CONTACT, PILOT = 1, 2, 3, 4

_RESERVE_S = 0.8  # of silence ahead of the first answer, to ride out a busy host
_WAIT_S = 0.04


def serve(step: Step, device: str, scale: float, when_ready: Callable[[], None]) -> NoReturn:
    """Pass the pilot while the model trips, beside an echo of the stimulus.

    The two leave together, so a bench that times the contact against the echo sees none of this
    process's latency. `scale` is the secondary value at full scale.
    """
    devices = list_devices()
    stream = Stream(
        AudioSettings(
            driver="audio", device=device, device_rate_hz=SAMPLE_RATE_HZ, latency_s=LATENCY_S
        ),
        capture=find_device(devices, device, None, "input"),
        inputs=PILOT,
        playback=find_device(devices, device, None, "output"),
        outputs=PILOT,
    )
    try:
        stream.start()
        stream.queue(np.zeros((stream.outputs, round(_RESERVE_S * SAMPLE_RATE_HZ))))
        when_ready()
        while True:
            heard, _ = stream.take(_WAIT_S)
            answer = np.zeros((stream.outputs, heard.shape[1]))
            answer[ECHO - 1] = heard[STIMULUS - 1]
            answer[CONTACT - 1] = heard[PILOT - 1] * step(scale * heard[[STIMULUS - 1]])[TRIP]
            stream.queue(answer)
    finally:
        stream.stop()
