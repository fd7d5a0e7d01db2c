"""Windows, macOS and ALSA, through a stand-in for sounddevice that does as their reports say."""

import importlib.abc
import importlib.util
import os
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import hil
from drivers.audio.devices import find_device, list_devices
from hil.bench.calibration.store import find_calibration, fingerprint
from hil.bench.rig import open_rig
from hil.jobs.setup.devices import _sound_devices
from tests.support.benches import sim_bench, steady, write

WASAPI = "Windows WASAPI"
WINDOWS = [("Speakers (Scarlett 18i8)", 0, 8), ("Microphone (Scarlett 18i8)", 8, 0)]


class PortAudioError(Exception):
    pass


class Library:
    """Its streams hear exact zeros, and far faster than real time."""

    PortAudioError = PortAudioError

    def __init__(self, host_api, cards):
        self.host_api, self.cards, self.streams = host_api, cards, []
        self._terminate = self._initialize = lambda: None
        self.RawStream = self.RawInputStream = self.RawOutputStream = self.open

    def query_hostapis(self):
        return [{"name": self.host_api, "devices": list(range(len(self.cards)))}]

    def query_devices(self, index=None):
        if index is None:
            return [self.query_devices(each) for each in range(len(self.cards))]
        name, inputs, outputs = self.cards[index]
        counts = {"max_input_channels": inputs, "max_output_channels": outputs}
        name = name.decode() if isinstance(name, bytes) else name
        return counts | {"name": name, "hostapi": 0, "default_samplerate": 8000.0}

    def open(self, *, samplerate, channels, callback, **_):
        if self.host_api == WASAPI and channels not in (8, (8, 8)):
            raise PortAudioError("Invalid number of channels")
        self.streams.append(callback)
        return SimpleNamespace(
            samplerate=samplerate,
            active=True,
            start=lambda: self.hear(channels[0]),
            abort=list,
            close=list,
        )

    def hear(self, inputs, frames=8000):
        self.streams[-1](
            bytes(4 * inputs * frames), bytearray(4 * inputs * frames), frames, None, 0
        )


@pytest.fixture
def plug_in(monkeypatch):
    def plug(host_api, cards):
        monkeypatch.setitem(sys.modules, "sounddevice", library := Library(host_api, cards))
        return library

    return plug


def bench_file(folder, output, input_, top=""):
    tables = f'[source]\ndriver = "audio"\ndevice = "{output}"\n'
    return write(folder, f'{top}\n{tables}[acquirer]\ndriver = "audio"\ndevice = "{input_}"\n')


def importing(monkeypatch, run):
    class Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
        def find_spec(self, name, *_):
            return importlib.util.spec_from_loader(name, self) if name == "sounddevice" else None

        def exec_module(self, module):
            run(module)

    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr(sys, "meta_path", [Finder(), *sys.meta_path])


def test_asio_is_asked_for_before_the_import(monkeypatch):
    def load(module):
        cards = [("Focusrite USB ASIO", 8, 8)] * ("SD_ENABLE_ASIO" in os.environ)
        library = Library("ASIO", cards)
        vars(module).update({k: getattr(library, k) for k in dir(library) if "__" not in k})

    monkeypatch.delenv("SD_ENABLE_ASIO", raising=False)
    importing(monkeypatch, load)
    try:
        assert find_device(list_devices(), "Focusrite", "ASIO", "output").outputs == 8
    finally:
        del sys.modules["sounddevice"]


def test_a_portaudio_that_cannot_start_is_a_bench_error(monkeypatch, plug_in):
    def fail(*_):
        raise PortAudioError("Unanticipated host error")

    plug_in("ALSA", [])._initialize = fail
    with pytest.raises(hil.BenchError, match=r"could not start \(Unanticipated"):
        list_devices()
    importing(monkeypatch, fail)
    with pytest.raises(hil.BenchError, match=r"could not start \(Unanticipated"):
        list_devices()


def test_a_windows_card_is_one_stream_of_all_its_channels_with_a_word_on_enhancements(
    tmp_path, plug_in
):
    library = plug_in(WASAPI, WINDOWS)
    with open_rig(bench_file(tmp_path, WINDOWS[0][0], WINDOWS[1][0])) as rig:
        rig.acquirer.start()
        assert (rig.one_clock, len(library.streams)) == (True, 1)
        assert ["enhancements" in each for each in rig.warnings[:2]] == [True, True]


@pytest.mark.parametrize(
    ("host_api", "names", "top", "one_clock"),
    [
        ("MME", ("Speakers (Focusrite USB Audio)", "Analogue 1 + 2 (Focusrite USB A"), "", True),
        (
            WASAPI,
            ("Speakers (USB Audio)", "Microphone (USB Audio)"),
            "separate_clocks = true",
            False,
        ),
        (WASAPI, ("Speakers (USB Audio)", "Microphone (2- USB Audio)"), "", False),
        (WASAPI, ("Speakers (USB Audio)", "Microphone (USB Audio CODEC)"), "", False),
    ],
)
def test_one_card_is_known_by_its_bracketed_name(
    tmp_path, plug_in, host_api, names, top, one_clock
):
    plug_in(host_api, [(names[0], 0, 2), (names[1], 2, 0)])
    with open_rig(bench_file(tmp_path, *names, top)) as rig:
        assert (rig.source._stream is rig.acquirer._stream) == rig.one_clock == one_clock


@pytest.mark.parametrize("stored_number", ["*", "1"])
def test_a_renumbered_alsa_card_keeps_its_bench_file_and_calibration(
    tmp_path, plug_in, stored_number
):
    name = "CODEC: USB Audio (hw:1,0)"
    bench = hil.load_bench(bench_file(tmp_path, name, name))
    plug_in("ALSA", [(name, 2, 2)])
    with open_rig(bench) as rig:
        facts = fingerprint(bench, rig.source.device, rig.acquirer)
    made = hil.calibrate(sim_bench({"channels": {"VA": {}}, "sample_rate_hz": 720.0}))
    stored = made.model_copy(update={"belongs_to": facts}).model_dump_json()
    write(tmp_path, stored.replace("hw:*", f"hw:{stored_number}"), "bench.calibration.json")

    def calibration_with(*names):
        plug_in("ALSA", [(each, 2, 2) for each in names])
        with ExitStack() as stack:
            rig = stack.enter_context(open_rig(bench))
            return find_calibration(bench, rig.source.device, rig.acquirer)[0]

    assert calibration_with("CODEC: USB Audio (hw:2,1)", "CODEC: USB Audio (hw:2,0)") is not None
    with pytest.raises(hil.InputError, match="matches several"):
        calibration_with("CODEC: USB Audio (hw:2,0)", "CODEC: USB Audio (hw:3,0)")


def test_a_missing_card_may_be_busy_and_twins_cannot_be_told_apart(plug_in):
    plug_in("MME", [("Microphone (High Definition Aud", 2, 0)] * 2)
    with pytest.raises(hil.InputError, match="another program or the sound server holds it"):
        find_device(list_devices(), "Scarlett", None, "input")
    with pytest.raises(hil.InputError, match="choose another 'host_api', or rename"):
        find_device(list_devices(), "Microphone", None, "input")


def test_one_name_that_is_not_utf_8_does_not_hide_the_other_cards(plug_in):
    plug_in(WASAPI, [(b"Mikrofon \xfc", 2, 0), *WINDOWS])
    found = _sound_devices()
    assert [each.name for each in found.devices] == [name for name, _, _ in WINDOWS]
    assert "Sound device 0 is left out" in found.problems[0]


def test_exact_zeros_on_macos_name_the_microphone_permission(tmp_path, plug_in):
    library = plug_in("Core Audio", [("Scarlett", 2, 2)])

    def keep_hearing(_):
        library.streams[-1](bytes(8 * 4000), None, 4000, None, 0)
        return True

    result = hil.run(steady(), bench_file(tmp_path, "Scarlett", "Scarlett"), watch=keep_hearing)
    assert result.error.startswith("No signal")
    assert "microphone permission" in result.error
