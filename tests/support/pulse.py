"""A real sound device with no hardware: PulseAudio's null sink, looped back."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

BENCH = """
[source]
driver = "audio"
device = "pulse"

[acquirer]
driver = "audio"
device = "pulse"
"""


@contextmanager
def pulse_cable(*sinks, rewinds=True):
    """Start a private server, and yield the environment in which `pulse` is its first sink.

    With several sinks, PULSE_SINK=name and PULSE_SOURCE=name.monitor choose between them.
    A sink rewinds when a client joins, which upsets any other client that is already there.
    """
    for package, present in (
        ("libportaudio2", ctypes.util.find_library("portaudio")),
        ("pulseaudio", shutil.which("pulseaudio")),
        ("libasound2-plugins", any(Path("/usr").glob("lib*/**/alsa-lib/*pcm_pulse.so"))),
    ):
        if not present:
            pytest.skip(f"needs the system package {package}")
    sinks = sinks or ("loop",)
    # Not pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder) / "pa.sock"
        environment = os.environ | {
            "HOME": folder,
            "XDG_RUNTIME_DIR": folder,
            "PULSE_SERVER": f"unix:{socket}",
            "PULSE_SINK": sinks[0],
            "PULSE_SOURCE": f"{sinks[0]}.monitor",
        }
        modules = [
            f"module-null-sink sink_name={name} rate=48000 channels=4 format=float32le "
            f"channel_map=front-left,front-right,rear-left,rear-right norewinds={int(not rewinds)}"
            for name in sinks
        ]
        modules.append(f"module-native-protocol-unix auth-anonymous=1 socket={socket}")
        server = subprocess.Popen(
            ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disallow-exit"]
            + [word for module in modules for word in ("-L", module)],
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        try:
            deadline = time.monotonic() + 30
            while not socket.exists():
                assert server.poll() is None, "pulseaudio did not start"
                assert time.monotonic() < deadline, "pulseaudio made no socket"
                time.sleep(0.05)
            yield environment
        finally:
            server.kill()
            server.wait()
