"""The manual's sketch, built with the Arduino core and run on an Uno in simavr."""

import io
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import estimators
from drivers.adc.serial_text import SerialText
from drivers.adc.settings import SerialTextSettings
from tests.support.emulators import joined, read_blocks

HERE = Path(__file__).parent
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
CORE_FILES = "wiring.c wiring_analog.c wiring_digital.c hooks.c main.cpp abi.cpp Print.cpp "
CORE_FILES += "HardwareSerial.cpp HardwareSerial0.cpp"
AVR_GCC = "avr-gcc -Os -flto -w -mmcu=atmega328p -DF_CPU=16000000L -DDECIMAL_DIG=9 -std=gnu++11 "
AVR_GCC += f"-fno-exceptions -Wl,--gc-sections -I{CORE} -I{ARDUINO}/variants/standard"
SECONDS = 11.5  # the lines are longest once the counter has five digits


def test_on_three_pins_it_keeps_time_and_reads_60_hz(tmp_path):
    if not (shutil.which("avr-gcc") and CORE.is_dir() and Path("/usr/include/simavr").is_dir()):
        pytest.skip("needs the system packages gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev")
    page = (HERE.parents[2] / "docs/devices.md").read_text(encoding="utf-8")
    sketch = re.search(r"```cpp\n(.*?)```", page, re.DOTALL)[1].replace("{A0}", "{A0, A1, A2}")
    (tmp_path / "sketch.cpp").write_text(f"#include <Arduino.h>\n{sketch}")
    for command in (
        [*AVR_GCC.split(), "sketch.cpp", *(CORE / f for f in CORE_FILES.split()), "-osketch.elf"],
        [
            "gcc",
            "-O2",
            HERE / "uno.c",
            "-I/usr/include/simavr",
            "-ouno",
            "-lsimavr",
            "-lelf",
            "-lm",
        ],
        ["./uno", str(SECONDS)],
    ):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)

    times_s = np.loadtxt(tmp_path / "times.txt")[1:]  # a first conversion takes longer
    assert np.ptp(times_s - np.arange(len(times_s)) / 1000) < 20e-6

    sent = io.BytesIO((tmp_path / "sent.txt").read_bytes())
    port = SimpleNamespace(
        address="uno", take=lambda: sent.read(2000), discard=lambda: None, arrived_at=0, silent=True
    )
    adc = SerialText(port, SerialTextSettings(driver="serial-text", port="uno"), 3)
    estimator = estimators.create("tone-fit", sample_rate_hz=adc.sample_rate_hz, nominal_hz=60)
    out = estimator.process(joined(read_blocks(adc, 10_900)))
    worst_hz = np.abs(out.frequency_hz[:, out.time_s > 0.5] - 60).max()
    print(f"{1e3 * worst_hz:.2f} mHz")
    assert worst_hz < 0.005
    assert not adc.device.warnings
