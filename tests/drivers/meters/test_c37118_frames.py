"""The decoder, against tshark and against frames built by hand."""

import cmath
import math
import random
import struct
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.emulators.measuring import Measurer, MeterOptions, Terminals
from drivers.emulators.meter_server import Client
from drivers.emulators.pmu import EmulatedPmu
from drivers.meters.c37118.frames import Command, Framer, command_frame
from tests.support.fuzz_frames import THIRD, fuzz_once
from tests.support.recordings import public
from tests.support.synchrophasors import (
    SECOND,
    configuration,
    data,
    decode,
    frame,
    station,
    tshark,
    tshark_readings,
    write_pcap,
)


def assert_as_tshark(readings, expected, time_base):
    assert len(readings) == len(expected) > 0
    for ours, (name, fraction, rates, phasors) in zip(readings, expected, strict=True):
        assert (ours.station, list(ours.phasors)) == (name, list(phasors))
        assert abs(math.remainder(ours.time_s - fraction / time_base, 1)) < 3e-7
        got = [ours.frequency_hz, ours.rocof_hz_per_s]
        got += [x for p in ours.phasors.values() for x in (abs(p), math.degrees(cmath.phase(p)))]
        # tshark prints three decimals.
        assert np.allclose(got, [*rates, *np.ravel(list(phasors.values()))], 1e-7, 5.1e-4)


@pytest.mark.parametrize(
    ("name", "idcode", "time_base", "count", "first_s"),
    [
        ("1PMU_TCP", 241, 16777215, 252, 1217606730.12),
        ("1PMU_UDP", 60, 1_000_000, 356, 1217607491.58),
        ("2PMUsInSync_TCP", 241, 16777215, 1501, 1217606479.24),
        ("2PMUsInSync_TCP", 60, 1_000_000, 1501, 1217606479.24),
    ],
)
def test_real_captures_decode_as_in_tshark_however_split(name, idcode, time_base, count, first_s):
    path = public() / "captures" / f"C37.118_{name}.pcap"
    own = f"ip.src == 192.168.0.{idcode}"
    fields = ("-T", "fields", "-e", "tcp.payload", "-e", "udp.payload")
    stream = bytes.fromhex("".join(tshark(path, "-Y", own, *fields).split()))
    readings, damaged = decode([stream], idcode)
    assert (len(readings), damaged) == (count, 0)
    assert readings[0].time_s == pytest.approx(first_s, abs=1e-6)
    assert not any(each.flag or each.clock_flag for each in readings)
    assert_as_tshark(
        readings, tshark_readings(tshark(path, "-Y", own, "-O", "synphasor")), time_base
    )

    draw = random.Random(1)
    for cuts in (range(len(stream)), [0, *sorted(draw.sample(range(len(stream)), 500))]):
        chunks = (stream[a:b] for a, b in zip(cuts, [*cuts[1:], None], strict=True))
        assert decode(chunks, idcode) == (readings, 0)


def emulated_frames(formats, request):
    """Three phases of 63.5 V at 60.25 Hz."""

    def volts(true_s):
        return 63.5 * 2**0.5 * np.cos(math.tau * (60.25 * true_s - np.arange(3)[:, None] / 3))

    clock = SimpleNamespace(now_s=0.1)
    terminals = Terminals(lambda: clock.now_s, volts, 3, SECOND, 0.0)
    pmu = EmulatedPmu(Measurer(terminals, MeterOptions(format=formats), 20), "udp")
    frames = [command_frame(1, request, SECOND), command_frame(1, Command.START, SECOND)]
    client = Client(frames.append, bytearray(b"".join(frames)))
    pmu.answer(client)
    clock.now_s = 0.3
    for reading in pmu.measurer.due():
        pmu.publish(reading, [client])
    return frames


def test_tshark_reads_the_emulator_in_every_format_as_the_driver_does(tmp_path):
    requests = (Command.SEND_CFG2, Command.SEND_CFG3)
    frames = [each for ask in requests for n in range(16) for each in emulated_frames(n, ask)]
    path = write_pcap(tmp_path / "emulated.pcap", frames)
    text = tshark(path, "-O", "synphasor")
    assert text.count("[Checksum Status: Good]") == len(frames)
    assert tshark(path, "-Y", "_ws.expert || _ws.malformed") == ""
    readings = [
        r for ask in requests for n in range(16) for r in decode(emulated_frames(n, ask), 1)[0]
    ]
    assert_as_tshark(readings, tshark_readings(text), 1_000_000)
    for each in readings:
        assert each.frequency_hz == pytest.approx(60.25, abs=1e-3)
        true = cmath.rect(63.5, math.tau * 0.25 * (each.time_s - SECOND))
        assert each.phasors["V1"] == pytest.approx(true, rel=2e-4)


@pytest.mark.parametrize("cuts", [[0], [0, 20], [0, 7, 33]])
def test_frame_3_scales_and_turns_an_integer_phasor_whole_or_in_fragments(cuts):
    indices = [0] if len(cuts) == 1 else [*range(1, len(cuts)), 0xFFFF]
    parts = [THIRD[a:b] for a, b in zip(cuts, [*cuts[1:], None], strict=True)]
    frames = [frame(0xAA52, n.to_bytes(2) + part) for n, part in zip(indices, parts, strict=True)]
    (reading,), _ = decode([*frames, frame(0xAA01, struct.pack(">HHhhh", 0, 40000, 5000, -20, 7))])
    assert reading.phasors["VA"] == pytest.approx(
        cmath.rect(10_000, math.radians(22.918)), rel=1e-5
    )
    assert (reading.frequency_hz, reading.rocof_hz_per_s) == (49.98, 0.07)


def test_stations_each_have_their_own_format_and_absent_data_is_not_a_number():
    stations = station("A", 0, ("VA", "VA"), others=1), station("B", 14, others=2)
    body = struct.pack(">H4hhh4x", 0, 300, -400, -0x8000, -0x8000, 5, 0)
    body += struct.pack(">Hffff12x", 0x8000, 3, 4, 49.5, 1)
    (first, second), damaged = decode([configuration(*stations), frame(0xAA01, body)])
    assert (first.station, first.phasors["VA"], first.frequency_hz) == ("A", 3 - 4j, 50.005)
    assert cmath.isnan(first.phasors["VA #2"])
    assert (second.phasors, second.frequency_hz, damaged) == ({"VA": 3 + 4j}, 49.5, 0)
    assert (first.flag, second.flag) == ("", "test mode or filler data")


@pytest.mark.parametrize(
    ("status", "quality", "flagged", "clock_flagged"),
    [
        *((status, 0, True, False) for status in (0x4000, 0x8000, 0xC000, 0x200)),
        *((status, 0, False, True) for status in (0x2000, 0x1000, 0x10, 4 << 6)),
        *((0, quality, False, True) for quality in (6, 0xB, 0xF)),
        (0x80F | 3 << 6, 0x75, False, False),  # a trigger, a leap second and a clock within 10 µs
    ],
)
def test_flags(status, quality, flagged, clock_flagged):
    (reading,), _ = decode([configuration(), data(1, status, quality)])
    assert (bool(reading.flag), bool(reading.clock_flag)) == (flagged, clock_flagged)
    assert reading.time_s == SECOND + 0.02


@pytest.mark.parametrize("at", range(len(data(0))))
def test_any_wrong_byte_costs_that_frame_alone(at):
    spoilt = bytearray(data(1))
    spoilt[at] ^= 0xFF
    readings, damaged = decode([configuration(), data(0), bytes(spoilt), data(2)])
    assert ([round(50 * (each.time_s - SECOND)) for each in readings], damaged) == ([0, 2], 1)


def test_one_frame_of_another_size_casts_no_shadow_on_the_rest():
    readings, damaged = decode([configuration(), frame(0xAA01, bytes(30)), data(1)])
    assert ([each.flag for each in readings], damaged) == ([""], 1)


def test_bad_frames_in_a_row_are_each_counted():
    assert decode([configuration(), *[data(1)[:-1] + b"?"] * 3, data(4)])[1] == 3


@pytest.mark.parametrize("noise", [b"\xaa\x01", b"\xaa\x01\xff\xff" + bytes(900), b"hello"])
def test_endless_noise_takes_bounded_memory(noise):
    framer, block = Framer(), noise * (50_000 // len(noise))
    tracemalloc.start()
    found = [each for _ in range(10) for each in framer.feed(block)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found, len(framer.feed(data(0)))) == ([], 1)
    assert peak < 400_000


def test_spoilt_streams_are_read_or_refused():
    readings, refusals = np.sum([fuzz_once(seed) for seed in range(1500)], axis=0)
    assert min(readings, refusals) > 500
