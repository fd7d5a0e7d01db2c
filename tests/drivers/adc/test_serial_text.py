import re
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from drivers.adc.serial_text import open_serial_text
from drivers.adc.settings import SerialTextSettings
from drivers.adc.text_format import Line, parse_line
from drivers.emulators.text_board import TextBoard
from drivers.errors import BenchError, InputError
from tests.support.emulators import emulated_adc, joined, levels, read_blocks


def board(server, inputs=1, **keys):
    settings = SerialTextSettings(driver="serial-text", port=server.port, **keys)
    return closing(
        open_serial_text(settings, inputs=inputs, sample_rate_hz=6000, digital=False, trace=None)
    )


class PlainBoard(TextBoard):
    """A first sketch: no announcement, no checksums, tabs and bare line feeds."""

    def stream(self):
        return re.sub(rb"#.*\n|\*..\r", b"", super().stream()).replace(b",", b"\t")


def test_a_board_that_announces_itself_needs_no_settings():
    with (
        emulated_adc("serial-text", levels(1.25, -10.5)) as (server, _),
        board(server, inputs=2) as adc,
    ):
        adc.start()
        assert (joined(read_blocks(adc, 600)).T == [1.25, -10]).all()
    assert (adc.sample_rate_hz, adc.device.unit, adc.device.simulated) == (2000, "V", True)
    assert adc.clip_level == 10 * 2047 / 2048
    assert not adc.device.warnings


def test_a_plain_board_is_described_in_the_bench_file_and_is_not_labelled_volts():
    with emulated_adc(PlainBoard, levels(5.0)) as (server, _):
        with pytest.raises(InputError, match=r"does not announce.*rate_hz"):
            board(server)
        with board(server, rate_hz=2000, bits=12) as adc:
            adc.start()
            assert (joined(read_blocks(adc, 100)) == 0.5).all()
    assert (adc.device.unit, adc.device.simulated) == ("FS", False)
    assert "no checksums" in adc.device.warnings[0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [("lost-byte", "lost a byte"), ("overflow", "its counter went from"), ("unplug", "unplugged")],
)
def test_a_fault_is_an_error_that_follows_the_sound_samples(fault, message):
    with emulated_adc("serial-text", levels(1.25)) as (server, faults), board(server) as adc:
        adc.start()
        blocks = read_blocks(adc, 100)
        faults.plant(f"{fault}@0")
        faults.playing_starts()
        with pytest.raises(BenchError, match=f"board on {server.port} .*{message}"):
            read_blocks(adc, 60_000, blocks)
    assert (joined(blocks) == 1.25).all()


def test_any_byte_lost_from_a_line_with_a_checksum_shows():
    text = b"17,512,1023*30"  # 0x06 ^ 0x2C ^ 0x36 ^ 0x2C ^ 0x00
    whole = parse_line(text + b"\r")
    assert whole == Line(17, (512, 1023), checked=True)
    for at in range(len(text)):
        line = parse_line(text[:at] + text[at + 1 :])
        assert line is None or not line.is_shaped_like(whole)


@pytest.mark.parametrize("text", [b"5", b"5,nan", b"5,,7", b"\xff\xfe,1", b"1.5,2", b"Ready"])
def test_a_garbled_line_is_no_sample(text):
    assert parse_line(text) is None


@pytest.mark.parametrize(
    ("before", "after", "follows"),
    [(7, 8, True), (65535, 0, True), (32767, -32768, True), (7, 9, False), (900, 0, False)],
)
def test_a_counter_may_wrap_but_not_skip_or_restart(before, after, follows):
    assert Line(after, (0,), False).follows(Line(before, (0,), False)) == follows


def test_the_wrong_baud_rate_is_named_as_a_cause(monkeypatch):
    class Garbled(TextBoard):
        def stream(self):
            return np.random.default_rng(0).bytes(len(super().stream()))

    monkeypatch.setattr("drivers.adc.serial_text._BOOT_S", 0.3)
    with (
        emulated_adc(Garbled, levels(0)) as (server, _),
        pytest.raises(BenchError, match=r"at 500000 baud.*baud_rate"),
    ):
        board(server)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"port": "COM3", "baud_rate": 1200},
        {"usb_id": "2341"},
        {"port": "COM3", "serial_number": "7"},
    ],
)
def test_settings_that_cannot_work_are_refused(keys):
    with pytest.raises(ValidationError):
        SerialTextSettings(driver="serial-text", **keys)
