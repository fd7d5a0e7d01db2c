import struct
from contextlib import closing

import numpy as np
import pytest
import serial

from drivers.adc.dataq import open_dataq
from drivers.adc.dataq_format import MODELS, Decoder, Rate
from drivers.adc.settings import DataqSettings
from drivers.emulators.dataq import Di2108
from drivers.errors import BenchError, InputError
from tests.support.emulators import emulated_adc, joined, levels, read_blocks, wait_for

ALL = ["dataq-di1100", "dataq-di2108", "dataq-di4108"]


def dataq(server, inputs=1, rate_hz=6000, digital=False, **keys):
    settings = DataqSettings(driver="dataq", port=server.port, **keys)
    return closing(
        open_dataq(settings, inputs=inputs, sample_rate_hz=rate_hz, digital=digital, trace=None)
    )


def sine(time_s):
    return 5 * np.sin(2 * np.pi * 60 * time_s)[None]


@pytest.mark.parametrize("model", ALL)
def test_each_input_reads_its_own_volts_and_digital_inputs_come_too(model):
    def pins(time_s):
        return np.full(len(time_s), 0b1111_1101, dtype=np.uint8)  # D1 is grounded

    with (
        emulated_adc(model, levels(1.25, -7.5, 0.625), pins) as (server, _),
        dataq(server, inputs=3, digital=True) as adc,
    ):
        for _ in range(2):  # a second stream holds nothing of the first
            adc.start()
            blocks = read_blocks(adc, 500)
            adc.stop()
            assert (joined(blocks).T == [1.25, -7.5, 0.625]).all()
            assert (np.hstack([block.digital for block in blocks]) == 0b10).all()
    assert adc.device.simulated
    assert adc.device.name.startswith(f"DATAQ DI-{model[-4:]}")


def test_a_narrow_range_scales_and_clips():
    with (
        emulated_adc("dataq-di4108", levels(0.25, 3.0)) as (server, _),
        dataq(server, inputs=2, range_v=0.5) as adc,
    ):
        adc.start()
        assert joined(read_blocks(adc, 10))[:, 0].tolist() == [0.25, adc.clip_level]


@pytest.mark.parametrize(
    ("wish_hz", "real_hz"),
    [(6000, 6000), (960, 960), (800, 800), (1440, 1439.988), (5760, 5759.816), (720, 719.994)],
)
def test_the_real_rate_is_carried(wish_hz, real_hz):
    rate = Rate.nearest(wish_hz)
    assert rate.divisor <= 65535
    assert rate.scan_hz / rate.keep_every == pytest.approx(real_hz, abs=5e-4)


def test_a_rate_below_the_units_slowest_is_evenly_spaced():
    with emulated_adc("dataq-di1100", sine) as (server, _), dataq(server, rate_hz=720) as adc:
        adc.start()
        volts = joined(read_blocks(adc, 200))[0]
    # Any three evenly spaced samples of a sine satisfy this.
    residue = volts[2:] + volts[:-2] - 2 * np.cos(2 * np.pi * 60 / adc.sample_rate_hz) * volts[1:-1]
    assert np.abs(residue).max() < 0.01  # four roundings of 2.4 mV
    assert volts.max() > 4.5


@pytest.mark.parametrize(
    ("model", "fault", "message"),
    [
        ("dataq-di2108", "lost-byte", "lost a byte after .* USB cable"),
        ("dataq-di1100", "lost-byte", "lost a byte after .* USB cable"),
        ("dataq-di2108", "overflow", "'stop 01': its buffer overflowed. Lower"),
        ("dataq-di1100", "overflow", "'stop 01': its buffer overflowed. Lower"),
        ("dataq-di2108", "unplug", "was unplugged.* plug it in again"),
    ],
)
def test_a_fault_is_an_error_that_follows_the_sound_samples(model, fault, message):
    with emulated_adc(model, levels(-3.125)) as (server, faults), dataq(server) as adc:
        adc.start()
        blocks = read_blocks(adc, 600)
        faults.plant(f"{fault}@0")
        faults.playing_starts()
        with pytest.raises(BenchError, match=f"DI-{model[-4:]} on {server.port} .*{message}"):
            read_blocks(adc, 60_000, blocks)
    assert (joined(blocks) == -3.125).all()


@pytest.mark.parametrize("pins", [0x00, 0x7F, 0x01])
@pytest.mark.parametrize("lost", [1, 2, 3, 16, 64, 512])
@pytest.mark.parametrize("inputs", [1, 3, 8])
def test_a_slip_shows_at_once_even_in_silence(inputs, lost, pins):
    analogue = inputs + inputs % 2
    stream = struct.pack(f"<{analogue}hH", *[0] * analogue, pins << 8 | ~pins & 3) * 300
    for at in range(100, 100 + 2 * analogue + 2):
        decoder = Decoder(MODELS["2108"], inputs, 10.0, 1, digital=False)
        block = decoder.decode(stream[:at] + stream[at + lost :])
        assert decoder.slipped
        assert decoder.scans * (2 * analogue + 2) <= at + 2 * analogue + 2
        assert not block.samples[:, :-1].any()


@pytest.mark.parametrize("inputs", [1, 2, 4])
def test_a_di1100_shows_a_slip_within_a_cycle_of_any_signal(inputs):
    codes = np.rint(20 * np.sin(2 * np.pi * np.arange(400) / 100)).astype("<i2")  # 0.1 V
    stream = np.repeat(codes << 4, inputs).tobytes()
    for at in range(0, 200 * inputs, 7):
        decoder = Decoder(MODELS["1100"], inputs, 10.0, 1, digital=False)
        decoder.decode(stream[:at] + stream[at + 1 :])
        assert decoder.scans < at / (2 * inputs) + 100


@pytest.mark.parametrize(
    ("model", "scans"), [("2108", [0, 0, 0x7F00, 0, 0, 0x7E01]), ("1100", [0b00, 0b01])]
)
def test_a_contact_to_ground_reads_as_closed(model, scans):
    block = Decoder(MODELS[model], 1, 10.0, 1, digital=True).decode(
        np.array(scans, "<u2").tobytes()
    )
    assert block.digital.tolist() == [0, 1]


def test_decoding_does_not_depend_on_where_packets_end():
    stream = struct.pack("<8h", 0x7FF1, -0x8000, 0x0012, -0x10, 0x4003, 0, 0, 0x10)
    decoder = Decoder(MODELS["1100"], 2, 10.0, 1, digital=True)
    blocks = [decoder.decode(stream[at : at + 3]) for at in range(0, 16, 3)]
    assert (joined(blocks) * 204.8).tolist() == [[2047, 1, 1024, 0], [-2048, -1, 0, 1]]
    assert np.hstack([block.digital for block in blocks]).tolist() == [1, 2, 3, 0]


def test_a_unit_that_was_left_scanning_is_stopped_and_set_up_afresh(monkeypatch):
    monkeypatch.setattr("drivers.adc.dataq._REPLY_S", 2)  # its first `stop` goes unanswered
    with emulated_adc("dataq-di2108", levels(2.5, 5.0)) as (server, _):
        with serial.Serial(server.port, timeout=10) as port:
            for command in (b"slist 0 1\r", b"dec 4\r"):
                port.write(command)
                assert port.read_until(b"\r") == command
            port.write(b"start 0\rsra")
            wait_for(lambda: port.in_waiting)
        with dataq(server) as adc:
            adc.start()
            assert (joined(read_blocks(adc, 100)) == 2.5).all()


def test_echoes_padded_with_nul_and_a_refused_deca_are_tolerated():
    class Older(Di2108):
        def receive(self, data):
            return b"\0" + super().receive(data.replace(b"deca", b"none"))

    with emulated_adc(Older, levels(2.5)) as (server, _), dataq(server) as adc:
        assert adc.sample_rate_hz == 6000


def test_a_unit_that_falls_silent_is_an_error(monkeypatch):
    class Mute(Di2108):
        def stream(self):
            return b""

    monkeypatch.setattr("drivers.adc.stream._SILENCE_S", 0.3)
    with emulated_adc(Mute, sine) as (server, _), dataq(server) as adc:
        adc.start()
        with pytest.raises(BenchError, match="has stopped sending"):
            read_blocks(adc, 1)


def test_a_second_program_cannot_take_the_port():
    with (
        emulated_adc("dataq-di2108", sine) as (server, _),
        dataq(server),
        pytest.raises(BenchError, match="another program is using it"),
    ):
        dataq(server)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inputs": 5}, "no input 5"),
        ({"inputs": 4, "rate_hz": 24_000}, "up to 20000 Hz"),
        ({"range_v": 5}, "no 5 V range"),
    ],
)
def test_what_the_model_cannot_do_is_bad_input(keys, message):
    with (
        emulated_adc("dataq-di1100", sine) as (server, _),
        pytest.raises(InputError, match=message),
    ):
        dataq(server, **keys)


def test_some_other_device_on_the_port_is_an_error(monkeypatch):
    monkeypatch.setattr("drivers.adc.dataq._REPLY_S", 0.2)
    with (
        emulated_adc("serial-text", sine) as (server, _),
        pytest.raises(BenchError, match=r"did not answer 'stop'.*hil devices"),
    ):
        dataq(server)
