"""The emulators against dialogues from the devices' documents, with none of our drivers between."""

import codecs
import socket
from pathlib import Path

import numpy as np
import pytest
import serial

from drivers.emulators.faults import Faults
from drivers.emulators.rigol import RigolDg1000z
from drivers.errors import InputError
from drivers.sim.clock import Clock
from tests.support.emulators import emulated_adc, emulated_generators, levels

DIALOGUES = Path(__file__).parents[3] / "fixtures" / "dialogues"


def replay(model, ending, send, read_until):
    replies = 0
    for line in (DIALOGUES / f"{model}.txt").read_text().splitlines():
        data = codecs.decode(line[2:], "unicode_escape").encode("latin-1") + ending
        if line.startswith(">"):
            send(data)
        elif line.startswith("<"):
            assert read_until() == data
            replies += 1
    assert replies


@pytest.mark.parametrize(
    "model", ["keysight-33500b", "rigol-dg1000z", "siglent-sdg2000x", "tektronix-afg31000"]
)
def test_a_generator_answers_as_documented(model):
    with (
        emulated_generators(model) as bench,
        socket.create_connection(bench.servers[0].server_address, timeout=10) as connection,
        connection.makefile("rb") as reader,
    ):
        replay(model, b"\n", connection.sendall, reader.readline)


def test_a_dataq_answers_as_documented_and_streams_whole_packets():
    with (
        emulated_adc("dataq-di2108", levels(0, 0, -5)) as (server, _),
        serial.Serial(server.port, timeout=10) as port,
    ):
        replay("dataq-di2108", b"\r", port.write, lambda: port.read_until(b"\r"))
        port.write(b"start 0\r")
        assert port.read(32) == b"\x00\xc0\x00\x7f" * 8  # -5 V, and seven pulled-up pins
        port.write(b"stop\r")
        assert len(port.read_until(b"stop\r")) % 32 == len(b"stop\r")


@pytest.mark.parametrize(("wait_s", "peak_v"), [(0.01, 2.5), (0.06, 0.5)])
def test_a_rigol_switched_on_too_soon_plays_its_old_settings(wait_s, peak_v):
    now_s = 0.0
    rigol = RigolDg1000z(lambda: now_s, Clock(), Faults())
    rigol.handle("*IDN?")
    now_s = 1.0
    assert rigol.handle(":SOUR1:VOLT 1;VOLT?") == "1.000000E+00"
    now_s += wait_s
    rigol.handle(":OUTP1 ON")
    assert rigol.terminals(np.linspace(2, 2.001, 101))[0].max() == pytest.approx(peak_v)


@pytest.mark.parametrize("fault", ["unplugged", "unplug@soon", "unplug@-1", "unplug@nan"])
def test_a_mistyped_fault_is_bad_input(fault):
    with pytest.raises(InputError, match="unplug"):
        Faults().plant(fault)
