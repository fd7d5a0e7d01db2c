"""VXI-11 through real pyvisa-py, and USB through its USBTMC class with a stand-in endpoint."""

import socketserver
import struct
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from pyvisa_py.protocols.usbtmc import USBTMC

from drivers.errors import BenchError
from drivers.visa import backend
from drivers.visa.link import Link
from drivers.visa.settings import VisaSettings
from drivers.visa.source import open_visa
from tests.support.emulators import FREQUENCY_HZ, emulated_generators, tones, triggered_at

CREATE_LINK, WRITE, READ = 10, 11, 12
END_FLAG, END_REASON, LAST_FRAGMENT = 8, 4, 1 << 31
LARGEST_WRITE_BYTES = 1024
PADDED = "USB0::6833::1602::DG1ZA1\0\0\0::0::INSTR"


@contextmanager
def vxi11(generator):
    """The core channel alone, on a stated port, so that no port mapper is needed."""

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            self.message = self.reply = b""
            while call := self.record():
                xid, *_, procedure = struct.unpack_from(">6I", call)
                body = struct.pack(">6I", xid, 1, 0, 0, 0, 0) + self.answer(procedure, call[40:])
                self.wfile.write(struct.pack(">I", LAST_FRAGMENT | len(body)) + body)

        def record(self):
            data = b""
            while mark := int.from_bytes(self.rfile.read(4)):
                data += self.rfile.read(mark & ~LAST_FRAGMENT)
                if mark & LAST_FRAGMENT:
                    break
            return data

        def answer(self, procedure, arguments):
            if procedure == CREATE_LINK:
                return struct.pack(">4I", 0, 1, 0, LARGEST_WRITE_BYTES)
            if procedure == WRITE:
                *_, flags, size = struct.unpack_from(">5I", arguments)
                self.message += arguments[20 : 20 + size]
                if flags & END_FLAG:
                    reply = generator.handle(self.message[:-1].decode("latin-1")) or ""
                    self.message, self.reply = b"", f"{reply}\n".encode("latin-1")
                return struct.pack(">2I", 0, size)
            if procedure == READ:
                padding = bytes(-len(self.reply) % 4)
                return struct.pack(">3I", 0, END_REASON, len(self.reply)) + self.reply + padding
            return bytes(4)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"TCPIP0::127.0.0.1,{server.server_address[1]}::inst0::INSTR"
        server.shutdown()


@pytest.mark.parametrize("model", ["keysight-33500b", "siglent-sdg2000x", "tektronix-afg3000"])
def test_over_vxi_11_every_code_arrives_line_feeds_and_all(model):
    with emulated_generators(model) as bench, vxi11(bench.generators[0]) as resource:
        settings = VisaSettings(driver="visa", resource=resource)
        with closing(open_visa(settings, None)) as source:
            accepted = source.load(tones((9.0,)))
            source.start()
            time_s = np.linspace(0.1, 0.3, 5000)
            volts = bench.terminals(triggered_at(bench) + time_s)[0]
    assert np.abs(volts - 9 * np.cos(2 * np.pi * FREQUENCY_HZ * time_s)).max() < 0.04
    assert not accepted.warnings


@pytest.fixture
def usb_instrument(monkeypatch):
    """Yield the transfers that reach it. It opens only under its padded name."""
    transfers = []
    interface = USBTMC.__new__(USBTMC)
    interface._btag = 254
    interface.usb_send_ep = SimpleNamespace(
        wMaxPacketSize=512, write=lambda data: transfers.append(data) or len(data)
    )

    def open_resource(name, **_):
        assert name.split("::")[3] == PADDED.split("::")[3]
        return SimpleNamespace(session=7, clear=list, write_raw=lambda data: interface.write(data))

    visalib = SimpleNamespace(sessions={7: SimpleNamespace(interface=interface)})
    manager = SimpleNamespace(open_resource=open_resource, visalib=visalib)
    monkeypatch.setattr(backend, "_manager", lambda: manager)
    monkeypatch.setattr(backend, "_is_pyvisa_py", lambda _: True)
    sessions = {"usb": SimpleNamespace(list_resources=lambda: [PADDED])}
    monkeypatch.setattr(backend, "_instrument_sessions", lambda: sessions)
    return transfers


@pytest.mark.parametrize("size", [6, 512, 1024, 2001])
def test_over_usb_no_transfer_is_empty_and_only_the_last_ends_the_message(usb_instrument, size):
    message = np.random.default_rng(0).bytes(size)
    backend.connect("USB0::0x1AB1::0x0642::DG1ZA1::INSTR", 1).write_raw(message)
    kinds, tags, inverses, sizes, ends = zip(
        *(struct.unpack_from("<BBBxLB", each) for each in usb_instrument), strict=True
    )
    assert b"".join(t[12 : 12 + n] for t, n in zip(usb_instrument, sizes, strict=True)) == message
    assert (set(kinds), min(sizes) > 0, ends[-1], sum(ends)) == ({1}, True, 1, 1)
    assert all(tag and tag + inverse == 255 for tag, inverse in zip(tags, inverses, strict=True))
    assert all(len(each) % 4 == 0 for each in usb_instrument)


@pytest.mark.usefixtures("usb_instrument")
def test_a_padded_serial_number_is_listed_as_it_can_be_typed():
    assert backend.list_resources(network=False) == (["USB0::6833::1602::DG1ZA1::0::INSTR"], [])


def test_a_pipe_error_on_usb_says_to_plug_it_in_again():
    def connect():
        raise OSError(32, "Pipe error")

    with pytest.raises(BenchError, match=r"Pipe error.*Plug its USB cable in again.*LAN"):
        Link("USB0::1::2::3::INSTR", connect, 1, None).identify()
