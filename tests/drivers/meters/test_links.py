"""Each wired driver through `hil monitor`, on emulated and on scripted devices."""

import csv
import io
import math
import re
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from rich.console import Console

import hil
from drivers.emulators.measuring import MeterOptions
from drivers.emulators.meters import METERS, VOLTS_PER_VOLT, WiredToMeter
from drivers.errors import BenchError, InputError
from drivers.meters.serial_text import parse_line
from hil.screen.view import View
from tests.support.benches import write
from tests.support.emulators import wait_for
from tests.support.synchrophasors import (
    SECOND,
    configuration,
    data,
    frame,
    program,
    scripted_pmu,
    station,
)


@contextmanager
def emulated(kind, **options):
    """A meter on 63.5 V at 59.9 Hz, and its table."""
    wired = WiredToMeter(METERS[kind], MeterOptions(report_rate_hz=20, **options), 1)
    peak = 63.5 * 2**0.5 / VOLTS_PER_VOLT
    server, _ = wired.serve(time.monotonic, lambda t: peak * np.cos(math.tau * 59.9 * t)[None])
    try:
        time.sleep(0.15)  # for its first measurement
        yield server, wired.table(server)
    finally:
        server.stop()


def monitored(folder, text, duration_s=0.3, until=None):
    """`until` is a number of readings, after which it stops."""
    watch = until and (lambda snapshot: dict(snapshot.health.counts)["readings"] < until)
    result = hil.monitor_input(
        write(folder, text), duration_s=30 if until else duration_s, out=folder / "out", watch=watch
    )
    with (folder / "out" / "meter.csv").open() as file:
        return result, list(csv.DictReader(file))


@pytest.mark.parametrize("kind", METERS)
def test_each_driver_reads_its_emulator(tmp_path, kind):
    with emulated(kind) as (_, table):
        result, rows = monitored(tmp_path, table, until=4)
    assert (result.outcome, result.simulated, result.counts.damaged) == ("done", True, 0)
    assert rows[-1]["channel"] == "VA"
    assert float(rows[-1]["frequency_hz"]) == pytest.approx(59.9, abs=1e-4)
    assert float(rows[-1]["magnitude_rms"]) == pytest.approx(63.5, rel=1e-4)
    assert float(rows[-1]["time_s"]) == pytest.approx(time.time(), abs=30)
    assert (rows[-1]["angle_deg"] == "") == kind.startswith("modbus")
    assert hil.load_result(tmp_path / "out").counts == result.counts


@pytest.mark.parametrize("kind", ["modbus", "modbus-rtu"])
def test_mbpoll_reads_the_emulated_meter(kind):
    with emulated(kind) as (server, _):
        link = ["-p", str(server.port), "127.0.0.1"]
        link = link if kind == "modbus" else ["-m", "rtu", "-P", "none", server.port]
        words = [program("mbpoll"), "-1", "-0", "-r", "0", "-c", "36", "-t", "3:float", "-B", *link]
        done = subprocess.run(words, capture_output=True, text=True, timeout=30)
    values = {int(at): float(x) for at, x in re.findall(r"^\[(\d+)\]:\s+(\S+)", done.stdout, re.M)}
    assert (values[0], values[70]) == pytest.approx((63.5, 59.9), abs=2e-3), done.stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address = 70", "address = 30070", "no such register"),
        ("function = 4", "function = 3", "no such function"),
        ("address = 70", 'address = 70, format = "int32"', "Check word_order"),
    ],
)
def test_a_wrong_register_map_is_named(tmp_path, old, new, message):
    with emulated("modbus") as (_, table), pytest.raises(InputError, match=message):
        monitored(tmp_path, table.replace(old, new))


def test_words_and_scales_are_taken_as_stated(tmp_path):
    with emulated("modbus") as (server, table):
        server.meter.publish = lambda *_: None
        time.sleep(0.1)
        struct.pack_into(">HH", server.meter._registers, 140, 59_912, 0)
        table = table.replace("high-first", "low-first")
        table = table.replace("address = 70", 'address = 70, format = "int32", scale = 0.001')
        assert monitored(tmp_path, table, until=1)[1][0]["frequency_hz"] == "59.912"


def test_every_fault_of_a_stream_is_counted_and_every_reading_logged(tmp_path):
    bad_crc, false_length = data(2)[:-1] + b"?", data(4)[:2] + b"\xff\xf0" + data(4)[4:]
    stream = [data(0), data(1), bad_crc, data(3), false_length, data(5), data(5), data(7), data(6)]
    with scripted_pmu(configuration(), b"".join([*stream, data(8, status=0x4000)])) as table:
        result, rows = monitored(tmp_path, table, until=8)
    assert dict(result.counts) == {
        "readings": 8,
        "missing": 2,
        "late": 1,
        "repeated": 1,
        "flagged": 1,
        "invalid": 0,
        "damaged": 2,
    }
    assert rows[1] == {
        "time_s": f"{SECOND}.020000",
        "station": "North",
        "channel": "VA",
        "frequency_hz": "50.25",
        "rocof_hz_per_s": "0.125",
        "magnitude_rms": "100",
        "angle_deg": "28.64788976",
    }
    assert "flagged from here: PMU error" in (tmp_path / "out" / "meter-events.csv").read_text()
    assert (result.outcome, result.simulated) == ("done", False)


@pytest.mark.parametrize(("phasors", "status"), [(("VA",), 0x400), (("VA", "VB"), 0)])
def test_a_changed_configuration_is_read_again_before_its_data(tmp_path, phasors, status):
    def counts(number, status, count):
        return frame(
            0xAA01, struct.pack(f">H{2 * count}hhh", status, *[100, 0] * count, 0, 0), number
        )

    before, after = station(formats=0), station(formats=0, phasors=phasors, scale=2000, revision=2)
    stream = counts(0, 0, 1) + counts(1, status, len(phasors))
    with scripted_pmu(configuration(before), stream, configuration(after)) as table:
        result, rows = monitored(tmp_path, table, until=2)
    assert [row["magnitude_rms"] for row in rows] == ["1", *["2"] * len(phasors)]
    assert result.warnings == ("The meter changed its configuration.",)


def test_absurd_values_are_counted_and_leave_the_screen_standing(tmp_path):
    values = (3e38, math.inf, math.nan, -3e38)
    stream = (frame(0xAA01, struct.pack(">H4f", 0, x, 0, x, x), n) for n, x in enumerate(values))
    view = View()
    with scripted_pmu(configuration(), b"".join([*stream, data(4)])) as table:
        result = hil.monitor_input(write(tmp_path, table), duration_s=0.5, watch=view.watch)
    Console(file=(screen := io.StringIO()), width=120).print(view.draw(120, 40))
    assert (result.counts.invalid, result.channels[0].frequency_hz) == (4, 50.25)
    assert "invalid 4" in screen.getvalue()


@pytest.mark.parametrize(("hang_up", "message"), [(True, "closed the"), (False, "no reading for")])
def test_a_dead_link_is_an_error_that_keeps_what_came(tmp_path, hang_up, message):
    with scripted_pmu(configuration(), data(0) + data(1), hang_up=hang_up) as table:
        result, rows = monitored(tmp_path, table + "timeout_s = 1\n", 30)
    assert (result.outcome, len(rows)) == ("error", 2)
    assert message in result.error


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "check idcode"),
        (b"HTTP/1.1 400 Bad Request\r\n", "no sound C37.118"),
        (configuration(idcode=9), "Set idcode = 9"),
        (frame(0xAA31, configuration()[14:-10]), "ends before the channels"),
    ],
)
def test_a_pmu_that_does_not_describe_itself_is_explained(tmp_path, reply, message):
    with scripted_pmu(reply) as table, pytest.raises(BenchError, match=message):
        monitored(tmp_path, table + "timeout_s = 0.5\n")


def test_a_pmu_that_takes_no_commands_is_listened_to(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    stop = threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            link.bind(("127.0.0.1", 0))
            for number in range(3000):
                link.sendto(data(number) if number % 5 else configuration() + data(number), address)
                if stop.wait(0.02):
                    return

    threading.Thread(target=send, daemon=True).start()
    table = '[meter]\ndriver = "c37118"\nhost = "127.0.0.1"\nidcode = 7\ntransport = "none"\n'
    try:
        result, _ = monitored(tmp_path, f"{table}listen_port = {address[1]}\n", until=10)
    finally:
        stop.set()
    assert (result.outcome, result.counts.missing, result.channels[0].name) == ("done", 0, "VA")


def test_the_emulated_pmu_hangs_up_on_another_idcode_and_is_stopped_at_the_end(tmp_path):
    with emulated("c37118-udp") as (server, table):
        monitored(tmp_path, table + "configuration_frame = 3\n", until=1)
        wait_for(lambda: not server._clients)
    with emulated("c37118") as (_, table), pytest.raises(BenchError, match=r"idcode \(2\)"):
        hil.monitor_input(write(tmp_path, table.replace("idcode = 1", "idcode = 2")))


@pytest.mark.parametrize(
    ("line", "columns", "expected"),
    [
        (b"f=60.01 rocof=-0.5 VA=2@90 t=3.5\r", (), (60.01, -0.5, {"VA": 2j}, True, 3.5)),
        (b"Frequency: 49.98 Hz, IA:1.5, temp:31", (), (49.98, None, {"IA": 1.5}, False, None)),
        (b"50.1,230", ("frequency_hz", "VA"), (50.1, None, {"VA": 230}, False, None)),
        (b"f=60*5D", (), (60, None, {}, True, None)),
    ],
)
def test_lines_as_boards_print_them(line, columns, expected):
    got = parse_line(line, columns)
    assert (got.frequency_hz, got.rocof_hz_per_s, got.has_angles, got.time_s) == (
        *expected[:2],
        *expected[3:],
    )
    assert got.phasors == pytest.approx(expected[2])


@pytest.mark.parametrize("line", [b"f=60*5E", b"f=60.0f=60.1", b"f=6 f=60", b"f=60 VA=1@x"])
def test_a_damaged_line_is_refused(line):
    with pytest.raises(ValueError, match=r"checksum|convert|together"):
        parse_line(line)


def test_a_log_line_is_no_reading():
    assert [parse_line(each) for each in (b"booting...", b"# f=60", b"adc: ready")] == [None] * 3
