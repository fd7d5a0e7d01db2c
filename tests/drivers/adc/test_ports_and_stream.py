import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from drivers.adc import ports
from drivers.adc.stream import Pace, Stream
from drivers.errors import BenchError, InputError
from tests.support.emulators import wait_for

PLUGGED_IN = [
    ports.PortInfo("COM1", "", None, None),
    ports.PortInfo("COM4", "DI-2108", "0683:2107", "5F00AA01"),
    ports.PortInfo("COM5", "DI-1100", "0683:1101", "5F00AA02"),
    ports.PortInfo("COM6", "Pico", "2E8A:000A", None),
]


def test_a_port_is_found_by_usb_id_or_serial_number(monkeypatch):
    monkeypatch.setattr(ports, "list_ports", lambda: PLUGGED_IN)
    assert ports.find_port("2e8a:000a", None, "") == "COM6"
    assert ports.find_port("0683", "5f00aa02", "") == "COM5"
    with pytest.raises(InputError, match="COM4 and COM5 all have USB id 0683"):
        ports.find_port("0683", None, "")
    with pytest.raises(BenchError, match=r"No serial port has serial number 7.* The fix."):
        ports.find_port(None, "7", "The fix.")


def test_a_missing_port_says_so(tmp_path):
    with pytest.raises(BenchError, match=r"no such port.*hil devices"):
        ports.open_port(str(tmp_path / "ttyACM0"), 115200)


class Flood:
    in_waiting, reads = 0, 0

    def read(self, size):
        self.reads += size
        return bytes(size << 20)

    def close(self):
        pass


def test_the_queue_is_bounded_and_says_when_it_overflowed():
    port = Flood()
    with closing(Stream(port, "COM4", "unit", None)) as stream:
        wait_for(lambda: port.reads > 12)
        assert len(stream.take()) == 8 << 20
        with pytest.raises(BenchError, match="unit on COM4 overflowed"):
            stream.take()


def run_at(real_hz, stalls_s=()):
    """Count a minute of a device labelled 1000 Hz. The host sleeps for 2 s at each stall."""
    stream = SimpleNamespace(arrived_at=0.0, fault=BenchError)
    pace, began = Pace(stream, 1000, 0.01, "The fix."), time.monotonic()
    for block in range(600):
        due_s = (block + 1) * 100 / real_hz
        stream.arrived_at = began + max([due_s, *(s + 2 for s in stalls_s if s < due_s)])
        pace.count(100)


def test_a_resonators_error_and_a_busy_host_are_no_fault():
    run_at(1005, stalls_s=(0, 11, 40))


@pytest.mark.parametrize("real_hz", [500, 960, 1040])
def test_a_device_that_runs_at_another_rate_is_an_error(real_hz):
    with pytest.raises(BenchError, match=f"about {real_hz} samples a second, not 1000"):
        run_at(real_hz)


def test_the_modem_lines_are_set_before_the_port_opens(monkeypatch):
    at_opening = []
    monkeypatch.setattr("serial.Serial.open", lambda port: at_opening.append((port.dtr, port.rts)))
    ports.open_port("COM3", 9600)
    ports.open_port("COM3", 9600, dtr=False, rts=False)
    assert at_opening == [(True, True), (False, False)]
