"""Keysight 33522B and 33622A."""

import math
import re
from functools import cached_property, partial

import numpy as np

from drivers.emulators import scpi
from drivers.emulators.generator import Channel, EmulatedGenerator
from drivers.emulators.output import Table
from drivers.emulators.scpi import ScpiError

_BLOCK_POINTS = 128  # memory is handed out in these


class Keysight33500(EmulatedGenerator):
    identity = "Agilent Technologies,33522B,{serial},5.00-1.19-2.00-58-00"
    channel_count = 2
    no_error = '+0,"No error"'
    memory_points = 2**20
    least_points = 8

    @cached_property
    def _memories(self) -> dict[int, dict[str, Table]]:
        """By channel and name. *RST leaves them alone."""
        return {1: {}, 2: {}}

    def reset(self) -> None:
        super().reset()
        self._byte_order = "NORM"
        for channel in self.channels:
            channel.trigger, channel.by_rate, channel.smooth = "IMM", True, True

    def define_commands(self) -> None:
        self.flag("OUTPut#[:STATe]", "on")
        self.load_setting("OUTPut#:LOAD")
        self.word("[SOURce#]:FUNCtion", "shape", "SINusoid", "ARBitrary")
        self.number("[SOURce#]:FREQuency", "frequency_hz", 1e-6, 30e6, "HZ")
        self.number("[SOURce#]:PHASe", "phase_deg", -360, 360, "DEG")
        self.level_settings("[SOURce#]:VOLTage")
        self.idle_word("[SOURce#]:VOLTage:UNIT", "VPP")
        self.command("[SOURce#]:APPLy:SINusoid", self._apply_sine)
        self.no_effect("[SOURce#]:PHASe:SYNChronize", "[SOURce#]:FUNCtion:ARBitrary:SYNChronize")
        self._define_tables()
        self.idle_word("[SOURce#]:BURSt:MODE", "TRIGgered")
        self.number("[SOURce#]:BURSt:NCYCles", "cycles", 1, 1e8)
        self.flag("[SOURce#]:BURSt:STATe", "burst")
        self.word("TRIGger#:SOURce", "trigger", "IMMediate", "EXTernal", "TIMer", "BUS")
        self.number("TRIGger#:DELay", "delay_s", 0, 1000, "S")
        self.command("*TRG", lambda *_: self.fire(self.triggered_by("BUS")))
        self.idle_word("OUTPut:TRIGger:SOURce", "CH1", "CH2")
        self.command("OUTPut:TRIGger[:STATe]", self._put_trigger_out, self._get_trigger_out)
        self.reference_setting("ROSCillator:SOURce[:CURRent]")

    def _define_tables(self) -> None:
        self.command("FORMat:BORDer", self._put_byte_order, lambda *_: self._byte_order)
        self.command("[SOURce#]:DATA:VOLatile:CLEar", self._clear)
        self.command("[SOURce#]:DATA:ARBitrary:DAC", partial(self._store, "i2", 32767))
        self.command("[SOURce#]:DATA:ARBitrary", partial(self._store, "f4", 1))
        self.command(
            "[SOURce#]:DATA:ATTRibute:POINts",
            get=lambda channel, name: f"{len(self._named(channel, name).levels):+d}",
        )
        self.command(
            "[SOURce#]:FUNCtion:ARBitrary",
            self._select,
            lambda channel, _: f'"{channel.words.get("table", "EXP_RISE.ARB")}"',
        )
        self.number("[SOURce#]:FUNCtion:ARBitrary:SRATe", "rate_hz", 1e-6, 250e6)
        self.command(
            "[SOURce#]:FUNCtion:ARBitrary:FILTer",
            self._put_filter,
            lambda channel, _: channel.words.get("filter", "STEP"),
        )

    def _apply_sine(self, channel: Channel, text: str) -> None:
        """This also ends any burst, and switches the output on."""
        hz, vpp, offset_v = scpi.parse_numbers(text, 1000, 0.1, 0)
        channel.open_offset_v = 0.0
        self.put(channel, {"FUNC": "SIN", "FREQ": hz, "VOLT": vpp, "VOLT:OFFS": offset_v})
        channel.burst, channel.trigger, channel.on = False, "IMM", True

    def _put_byte_order(self, _: Channel, text: str) -> None:
        self._byte_order = scpi.parse_word(text, "NORMal", "SWAPped")

    def _put_filter(self, channel: Channel, text: str) -> None:
        channel.words["filter"] = scpi.parse_word(text, "NORMal", "STEP", "OFF")
        channel.smooth = channel.words["filter"] != "OFF"

    def _put_trigger_out(self, first: Channel, text: str) -> None:
        source = first.words.get("OUTPut:TRIGger:SOURce", "CH1")
        for channel in self.channels:
            channel.trigger_out = scpi.parse_flag(text) and source == f"CH{channel.number}"

    def _get_trigger_out(self, *_: object) -> str:
        return self.flag_words[any(channel.trigger_out for channel in self.channels)]

    def _clear(self, channel: Channel, _: str) -> None:
        self._memories[channel.number].clear()

    def _values(self, kind: str, text: str) -> tuple[str, np.ndarray]:
        """Return the name and the points, which come as a binary block or as a list."""
        if not scpi.BLOCK_START.search(text):
            name, _, numbers = text.partition(",")
            return name.strip().upper(), np.array(scpi.parse_numbers(numbers))
        (name, *_), data = scpi.parse_block(text)
        dtype = np.dtype(("<" if self._byte_order == "SWAP" else ">") + kind)
        if len(data) % dtype.itemsize:
            raise ScpiError(-161, "Invalid block data")
        return name, np.frombuffer(data, dtype).astype(float)

    def _store(self, kind: str, largest: float, channel: Channel, text: str) -> None:
        name, codes = self._values(kind, text)
        memory = self._memories[channel.number]
        lengths = [len(codes), *(len(table.levels) for table in memory.values())]
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise ScpiError(-224, "Illegal parameter value")
        if name in memory:
            raise ScpiError(786, "Specified arb waveform already exists")
        if len(codes) < self.least_points or not np.abs(codes).max() <= largest:
            raise ScpiError(-222, "Data out of range")
        if sum(math.ceil(n / _BLOCK_POINTS) for n in lengths) > self.memory_points / _BLOCK_POINTS:
            raise ScpiError(781, "Not enough memory to store new arb waveform")
        memory[name] = Table(codes / largest)

    def _select(self, channel: Channel, name: str) -> None:
        channel.table = self._named(channel, name)
        channel.words["table"] = name.strip().strip('"').upper()

    def _named(self, channel: Channel, name: str) -> Table:
        if not name.strip():
            return channel.table
        if table := self._memories[channel.number].get(name.strip().strip('"').upper()):
            return table
        raise ScpiError(785, "Specified arb waveform does not exist")


class Keysight33600(Keysight33500):
    identity = "Keysight Technologies,33622A,{serial},A.02.03-3.15-03-64-02"
    memory_points = 2**22
    least_points = 32
