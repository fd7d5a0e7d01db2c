"""Boards as people program them. Each is a function from a sample's number and count to bytes."""

import struct
from functools import reduce
from operator import xor

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.adc.serial_text import SerialText
from drivers.adc.settings import SerialTextSettings
from drivers.errors import BenchError, InputError
from tests.support.emulators import joined, read_blocks

RATE_HZ = 2000


def count(n, bits=12):
    return 2 ** (bits - 1) + round(2 ** (bits - 2) * np.sin(2 * np.pi * 60.7 * n / RATE_HZ))


class Port:
    """Hands out a sketch's bytes in pieces that end anywhere, as fast as they are taken."""

    address, kind, silent, arrived_at = "COM9", "board", False, 0.0

    def __init__(self, sketch):
        self.sketch, self.sent, self.waiting = sketch, 0, b"boot v1.2\r\n17"

    def take(self):
        while len(self.waiting) < 2000:
            made = self.sketch(self.sent)
            self.waiting += made if isinstance(made, bytes) else made.encode()
            self.sent += 1
        data, self.waiting = self.waiting[:1999], self.waiting[1999:]
        return data

    def discard(self):
        pass

    def fault(self, text):
        return BenchError(f"The board {text}")


def opened(sketch, inputs=1, **keys):
    keys = {"rate_hz": RATE_HZ, "bits": 12, "range_v": 10} | keys
    return SerialText(
        Port(sketch), SerialTextSettings(driver="serial-text", port="COM9", **keys), inputs
    )


def with_xor(data):
    return data + bytes([reduce(xor, data)])


def micros(n):
    return (2**32 - 900_000 + 500 * n + 4 * (n % 3) + 240 * (n % 97 == 0)) % 2**32


SKETCHES = {
    "bare": (lambda n: f"{count(n)}\r\n", {}),
    "two bare": (lambda n: f"{count(n)}\t{count(n + 9)}\n", {}),
    "labelled": (lambda n: f"A0:{count(n)},A1:7\n", {}),
    "labelled with spaces": (lambda n: f"n: {n} Phase A = {count(n)}\n", {}),
    "micros": (lambda n: f"{micros(n)},{count(n)}\n", {}),
    "millis": (lambda n: f"{n // 2},{count(n)}\n", {}),
    "seconds": (lambda n: f"{n / RATE_HZ:.4f},{count(n)}\n", {}),
    "signed": (lambda n: f"{n},{count(n) - 2048}\n", {"signed": True}),
    "announced": (lambda n: "# signed=1\n" * (n % 256 == 0) + f"{n},{count(n) - 2048}\n", {}),
    "9 bits": (lambda n: f"{n},{count(n, 9)}\n", {"bits": 9}),
    "24 bits": (lambda n: f"{n},{count(n, 24)}\n", {"bits": 24}),
    "logs": (lambda n: "battery ok\n" * (n % 200 == 0) + f"{n},{count(n)}\n", {}),
    "bare with logs": (lambda n: "temp: 23\n" * (n % 200 == 0) + f"{count(n)}\n", {}),
    "binary": (lambda n: struct.pack("<HBH", 0x55AA, n % 256, count(n)), {}),
    "big-endian": (lambda n: with_xor(struct.pack(">BHHH", 0xA5, n, count(n), 2000)), {}),
    "described": (
        lambda n: b"\x7e\x01" + (count(n, 24) - 2**23).to_bytes(3, "big", signed=True),
        {"frame": "7E skip i24 big-endian", "bits": 24},
    ),
}


@pytest.mark.parametrize("name", SKETCHES)
def test_each_sketch_gives_its_sine(name):
    sketch, keys = SKETCHES[name]
    adc = opened(sketch, **keys)
    volts = joined(read_blocks(adc, 3000))[0]
    phase_rad = 2 * np.pi * 60.7 * np.arange(len(volts)) / RATE_HZ
    design = np.column_stack([np.cos(phase_rad), np.sin(phase_rad)])
    terms = np.linalg.lstsq(design, volts)[0]
    assert np.hypot(*terms) == pytest.approx(5, rel=1e-3)
    assert np.abs(volts - design @ terms).max() < 20 / 2 ** keys.get("bits", 12)


@pytest.mark.parametrize(
    ("name", "says"), [("bare", True), ("described", True), ("micros", False), ("binary", False)]
)
def test_it_says_when_a_lost_line_could_not_show(name, says):
    sketch, keys = SKETCHES[name]
    assert ("sends no counter" in " ".join(opened(sketch, **keys).device.warnings)) == says


def test_a_skipped_line_is_quoted():
    assert "'battery ok'" in read_blocks(opened(SKETCHES["logs"][0]), 1000)[-1].warnings[0]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("micros", lambda sent: "", "its time stamp went from"),
        ("logs", lambda sent: "battery ok\n", "its counter went from 2500 to 2502"),
        ("binary", lambda sent: b"", "its counter went from"),
        ("binary", lambda sent: sent[:-1], "lost a byte"),
        ("big-endian", lambda sent: sent[:4] + b"\xff" + sent[5:], "lost a byte"),
        ("labelled", lambda sent: sent[1:], "lost a byte"),
        ("two bare", lambda sent: sent.replace("\t", ""), "lost a byte"),
        ("bare", lambda sent: sent.strip(), "does not fit in 12 bits"),
    ],
)
def test_damage_that_can_show_does(name, damage, message):
    sketch, keys = SKETCHES[name]
    adc = opened(lambda n: damage(sketch(n)) if n == 2501 else sketch(n), **keys)
    with pytest.raises(BenchError, match=message):
        read_blocks(adc, 6000)


def test_negative_counts_say_how_to_declare_them():
    with pytest.raises(BenchError, match=r"negative counts.*signed = true"):
        read_blocks(opened(SKETCHES["signed"][0]), 100)


def test_stamps_that_belie_the_stated_rate_give_the_rate():
    with pytest.raises(InputError, match=r"2000 a second, not 2200.*rate_hz"):
        opened(lambda n: f"{500 * n},{count(n)}\n", rate_hz=2200)


def test_a_slow_board_is_suspected_with_the_rate_that_was_seen():
    adc = opened(lambda n: f"{n},{count(n)}\n", rate_hz=2200)
    port, began_s = adc._stream, adc._pace._began_at
    for _ in range(25):
        port.arrived_at = began_s + (port.sent + 200) / RATE_HZ
        block = adc.read()
    assert float(block.suspicion.split("about ")[1].split()[0]) == pytest.approx(2000, rel=0.01)
    assert "rate_hz" in block.suspicion


@pytest.mark.parametrize("frame", ["AA 55", "counter8 u16", "AA u12"])
def test_a_frame_that_cannot_be_read_is_refused(frame):
    with pytest.raises(ValidationError):
        SerialTextSettings(driver="serial-text", port="COM9", frame=frame)
