import json
import math
import socket
from contextlib import closing

import pytest

from drivers.emulators.keysight import Keysight33500
from drivers.errors import BenchError, InputError
from drivers.trace import Trace
from drivers.visa.backend import connect
from drivers.visa.link import Link
from drivers.visa.settings import VisaSettings
from drivers.visa.source import open_visa
from tests.support.emulators import (
    emulated_generators,
    generator_source,
    outputs_on,
    tones,
    visa_settings,
    wait_for,
)


def keep_checking(source):
    wait_for(source.check)  # which returns None, so only an exception ends this


@pytest.mark.parametrize(
    "model",
    ["keysight-33500b", "rigol-dg1000z", "siglent-sdg2000x", "tektronix-afg3000", "generic-scpi"],
)
def test_a_silent_clamp_is_an_error_before_anything_is_energised(model):
    with generator_source(model, faults=["clamp"]) as (bench, source):
        with pytest.raises(BenchError, match=r"at TCPIP0.* reads back '\+?(1\.6|2\.46).*clamped"):
            source.load(tones((1,), steady=True))
        assert not any(outputs_on(bench))


@pytest.mark.parametrize("fault", ["dead-socket@0", "late-reply@0"])
def test_a_failed_connection_is_an_error_and_outputs_still_go_off(fault):
    with generator_source("keysight-33500b", faults=[fault], timeout_s=1.5) as (bench, source):
        source.load(tones((1, 1)))
        source.start()
        with pytest.raises(BenchError, match=r"33522B at TCPIP0.* did not answer.*timeout_s"):
            keep_checking(source)
        assert all(outputs_on(bench))
        source.off()
        assert not any(outputs_on(bench))


def test_off_reconnects_when_it_is_the_first_to_meet_a_dead_socket():
    with generator_source("siglent-sdg2000x", faults=["dead-socket@0"], timeout_s=1.5) as rig:
        bench, source = rig
        source.load(tones((1,)))
        source.start()
        wait_for(lambda: math.isfinite(bench.generators[0].channels[0].triggered_s))
        source.off()
        assert not any(outputs_on(bench))


def test_one_unit_that_is_gone_leaves_no_other_on():
    with generator_source("keysight-33500b", units=2, timeout_s=1) as (bench, source):
        source.load(tones((1, 1, 1)))
        source.start()
        bench.servers[0].stop()
        with pytest.raises(BenchError, match=bench.servers[0].resource):
            source.off()
        assert outputs_on(bench)[2:] == [False, False]

        bench.generators[1].handle("OUTP2 ON")
        with pytest.raises(BenchError, match="cannot be reached"):
            open_visa(visa_settings(bench), None)
        assert outputs_on(bench)[2:] == [False, False]


def test_an_output_that_stays_on_is_an_error():
    class Stuck(Keysight33500):
        def handle(self, message):
            return super().handle(message.replace("OUTP2 OFF", "OUTP2 ON"))

    with emulated_generators(Stuck) as bench, pytest.raises(BenchError, match="output 2 at 'ON'"):
        open_visa(visa_settings(bench), None)


def test_an_output_switched_off_at_the_panel_is_noticed():
    with generator_source("keysight-33500b") as (bench, source):
        source.load(tones((1,)))
        source.start()
        bench.generators[0].handle("OUTP1 OFF")
        with pytest.raises(BenchError, match="output 1 at 'OFF' when it should be on"):
            keep_checking(source)


def test_off_works_after_ctrl_c_in_the_middle_of_an_upload(monkeypatch):
    def half_then_interrupt(connection, data, timeout_s):
        connection.write_raw(data[: len(data) // 2])
        raise KeyboardInterrupt

    monkeypatch.setattr("drivers.visa.link._write_in_time", half_then_interrupt)
    with generator_source("keysight-33500b") as (bench, source):
        with pytest.raises(KeyboardInterrupt):
            source.load(tones((1,)))
        bench.generators[0].handle("OUTP2 ON")
        source.off()
        assert not any(outputs_on(bench))


def test_a_missing_external_reference_is_an_error():
    with (
        generator_source("keysight-33500b", external_reference=True) as (_, source),
        pytest.raises(BenchError, match="did not lock to its 10 MHz input"),
    ):
        source.load(tones((1,)))


@pytest.mark.parametrize("name", ["COM3", "TCPIP0::localhost::http::SOCKET", "not a name"])
def test_a_mistyped_resource_is_bad_input(name):
    with pytest.raises(InputError, match="is not a VISA resource"):
        open_visa(VisaSettings(driver="visa", resource=name), None)


def test_the_trace_holds_the_dialogue_and_only_the_start_of_an_upload(tmp_path):
    path = tmp_path / "trace.jsonl"
    with closing(Trace(path)) as trace, generator_source("keysight-33500b", trace=trace) as rig:
        rig[1].load(tones((1,)))
    header, *entries = map(json.loads, path.read_text().splitlines())
    assert header == {"format": "hil-trace", "version": 1}
    assert [(each["event"], each["data"][:7]) for each in entries[:2]] == [
        ("sent", "*IDN?\n"),
        ("received", "Agilent"),
    ]
    upload = max(entries, key=lambda each: each["bytes"])
    assert upload["data"].startswith("SOUR1:DATA:ARB:DAC HIL,#5")
    assert len(upload["data"]) == 512 < upload["bytes"]


class OneOutputQueue:
    """A USB instrument with no device clear: a late reply outlives the connection."""

    def __init__(self):
        self.replies, self.late = [], False

    def write_raw(self, message):
        answers = {b"*IDN?\n": b"A,B,C,D\n", b"FREQ?\n": b"50\n", b"VOLT?\n": b"2\n"}
        self.replies.append(answers[message])

    def read_raw(self):
        if self.late:
            self.late = False
            raise TimeoutError
        return self.replies.pop(0)

    def close(self):
        pass


def test_a_late_reply_is_never_taken_for_the_next_answer():
    instrument = OneOutputQueue()
    instrument.replies.append(b"C1:OUTP ON,LOAD,HZ,PLRT,NOR\n")  # to a program that crashed
    link = Link("USB0::1::2::3::INSTR", lambda: instrument, 1, None)
    assert link.identify() == "A,B,C,D"
    instrument.late = True
    with pytest.raises(BenchError, match="did not answer 'FREQ"):
        link.query("FREQ?")
    assert link.query("VOLT?") == "2"


def test_something_that_is_no_instrument_is_quoted():
    instrument = OneOutputQueue()
    instrument.write_raw = lambda _: instrument.replies.append(b"HTTP/1.1 400 Bad Request\r\n")
    with pytest.raises(BenchError, match=r"answered '\*IDN\?' with 'HTTP/1\.1 400"):
        Link("USB0::1::2::3::INSTR", lambda: instrument, 1, None).identify()


def test_an_upload_to_a_peer_that_has_stopped_reading_does_not_hang():
    with socket.create_server(("127.0.0.1", 0)) as server:
        resource = f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with (
            closing(Link(resource, lambda: connect(resource, 1), 0.5, None)) as link,
            pytest.raises(BenchError, match="did not answer 'DATA"),
        ):
            link.upload("DATA ", bytes(30_000_000))
