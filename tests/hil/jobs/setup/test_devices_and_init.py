"""Listing and choosing devices. Every bus is a mock, so that nothing is ever broadcast."""

import json
import logging

import pytest
from pyvisa_py.tcpip import TCPIPInstrSession
from typer.testing import CliRunner

from drivers.adc.ports import PortInfo
from drivers.audio.devices import SoundDevice
from drivers.errors import BenchError, InputError
from drivers.visa import backend
from hil.bench.file import load_bench
from hil.cli import build_app
from hil.jobs.setup.devices import list_devices
from hil.jobs.setup.new_bench import init_bench

RIGOL = "USB0::6833::1602::DG1ZA1::0::INSTR"
ON_THE_LAN = "TCPIP::generator.invalid::INSTR"
DATAQ = PortInfo("/dev/ttyACM7", "DI-2108", "0683:2107", "5F00AA01")
CARD = SoundDevice(0, 'Scarlett "2i2"', "ALSA", 2, 2, 48000)


class UsbBus:
    @staticmethod
    def list_resources():
        return [RIGOL]


@pytest.fixture
def desk(monkeypatch, tmp_path):
    """What is plugged in, to be changed by a test. `broadcasts` counts searches of the network."""
    desk = {"cards": [], "ports": [DATAQ], "usb": UsbBus, "broadcasts": 0}

    def broadcast():
        desk["broadcasts"] += 1
        return [ON_THE_LAN]

    def sessions():
        return {"tcpip": TCPIPInstrSession} | ({"usb": desk["usb"]} if desk["usb"] else {})

    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.setattr(TCPIPInstrSession, "list_resources", staticmethod(broadcast))
    monkeypatch.setattr(backend, "_instrument_sessions", sessions)
    monkeypatch.setattr("drivers.audio.devices.list_devices", lambda: desk["cards"])
    monkeypatch.setattr("drivers.adc.ports.list_ports", lambda: desk["ports"])
    monkeypatch.setattr("hil.jobs.setup.devices._USB_DEVICES", tmp_path / "usb")
    monkeypatch.chdir(tmp_path)
    return desk


def test_the_network_is_searched_only_when_asked(desk):
    assert [each.name for each in list_devices().devices] == [RIGOL, DATAQ.port]
    assert desk["broadcasts"] == 0
    assert ON_THE_LAN in [each.name for each in list_devices(network=True).devices]
    assert desk["broadcasts"] == 1


def test_each_missing_library_or_permission_comes_with_its_fix(desk, monkeypatch, tmp_path):
    def no_portaudio():
        raise BenchError("sudo apt install libportaudio2")

    monkeypatch.setattr("drivers.audio.devices.list_devices", no_portaudio)
    desk["usb"] = None
    for unit in ("1-1", "1-2"):  # two DATAQ units, of which one has a port
        (tmp_path / "usb" / unit).mkdir(parents=True)
        (tmp_path / "usb" / unit / "idVendor").write_text("0683\n")
    inventory = list_devices()
    cures = ["libportaudio2", "pip install pyusb", "dialout", "CDC mode"]
    assert all(fix in text for fix, text in zip(cures, inventory.problems, strict=True))
    assert [each.name for each in inventory.devices] == [DATAQ.port]


def test_a_serial_bridge_with_no_port_names_brltty(desk, tmp_path):
    for place, product in (("1-1", "7523"), ("1-2", "5512")):
        (tmp_path / "usb" / place).mkdir(parents=True)
        (tmp_path / "usb" / place / "idVendor").write_text("1a86\n")
        (tmp_path / "usb" / place / "idProduct").write_text(f"{product}\n")
    assert ["CH340" in each for each in list_devices().problems if "brltty" in each] == [True]


def test_a_usb_instrument_that_may_not_be_opened_gets_a_udev_rule(desk):
    class Barred:
        @staticmethod
        def list_resources():
            logging.getLogger("pyvisa").warning("a device whose serial number cannot be read")
            return []

    desk["usb"] = Barred
    assert "udev" in list_devices().problems[0]


def test_the_command_prints_a_list_or_json(desk):
    printed = CliRunner().invoke(build_app(), ["devices"]).stdout
    assert "Rigol" in printed
    assert "serial number 5F00AA01" in printed
    listed = json.loads(CliRunner().invoke(build_app(), ["devices", "--json"]).stdout)
    assert listed["devices"][1]["table"] == {"driver": "dataq", "serial_number": "5F00AA01"}


def test_the_only_generator_and_adc_need_no_naming(desk):
    assert CliRunner().invoke(build_app(), ["init", "--nominal", "50"]).exit_code == 0
    bench = load_bench()
    assert (bench.source.resource, bench.acquirer.serial_number) == (RIGOL, "5F00AA01")
    assert (bench.nominal_hz, bench.outputs, desk["broadcasts"]) == (50, {"VA": 0}, 0)


def test_devices_are_named_in_part_or_spelt_out(desk):
    desk["cards"] = [CARD]
    bench = init_bench("a.toml", source="scarlett", acquirer=r"serial-text:\\.\COM12")
    assert (bench.source.device, bench.acquirer.port) == (CARD.name, r"\\.\COM12")
    bench = init_bench("b.toml", source=["visa:a", "visa:b:5025"], acquirer="ttyACM7", phases=3)
    assert bench.source.resource == "TCPIP0::a::inst0::INSTR"
    assert bench.source.followers == ("TCPIP0::b::5025::SOCKET",)
    assert bench.inputs == {"VA": 0, "VB": 1, "VC": 2}


def test_boards_that_share_a_serial_number_are_told_apart_by_port(desk):
    desk["ports"] = [PortInfo(port, "", "1A86:7523", "0001") for port in ("COM3", "COM4")]
    assert init_bench(acquirer="COM4").acquirer.port == "COM4"


@pytest.mark.parametrize(
    ("source", "acquirer"),
    [("sim", "sim"), ("audio:x", "audio:x"), (RIGOL, "dataq:x"), (RIGOL, "serial-text:x")],
)
def test_every_commented_key_can_be_switched_on(desk, source, acquirer):
    path = init_bench(source=source, acquirer=acquirer).path
    lines = path.read_text().splitlines()
    path.write_text("\n".join(each.removeprefix("# ") if " = " in each else each for each in lines))
    bench = load_bench(path)
    assert bench.under_test
    assert bench.amplified == ["VA"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "source could be 'Scarlett"),
        ({"source": RIGOL, "acquirer": "/dev/ttyAMC7"}, "Did you mean '/dev/ttyACM7'"),
        ({"source": RIGOL, "phases": 3}, "second generator"),
        ({"source": RIGOL, "phases": 2}, "1 or 3"),
        ({"source": [RIGOL, "scarlett"]}, "Only VISA"),
        ({"source": RIGOL, "acquirer": "sim"}, "no wire joins"),
        ({"source": "sim", "nominal_hz": 55}, "nominal_hz"),
    ],
)
def test_a_bad_choice_writes_nothing(desk, tmp_path, keys, message):
    desk["cards"] = [CARD]
    with pytest.raises(InputError, match=message):
        init_bench(**keys)
    assert not list(tmp_path.iterdir())


def test_an_existing_file_is_replaced_only_on_request(desk, tmp_path):
    (tmp_path / "bench.toml").write_text("seed = 7")
    with pytest.raises(InputError, match="--force"):
        init_bench(source="sim")
    assert load_bench().seed == 7
    assert init_bench(source="sim", overwrite=True).seed == 0
