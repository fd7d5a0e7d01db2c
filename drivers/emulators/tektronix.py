"""Tektronix AFG3102, AFG31102 in basic mode, AFG1022 and AFG1062."""

import math
from functools import cached_property

import numpy as np

from drivers.emulators import scpi
from drivers.emulators.generator import Channel, EmulatedGenerator
from drivers.emulators.output import Table
from drivers.emulators.scpi import ScpiError


class TektronixAfg3000(EmulatedGenerator):
    """Both channels share one edit memory, and play whatever it holds at the moment."""

    identity = "TEKTRONIX,AFG3102,{serial},SCPI:99.0 FV:3.2.3"
    channel_count = 2
    number_format = ".10E"
    newline_ends_block = True  # as measured on an AFG31000's raw socket
    memory_points = 131072
    edit_memories: tuple[str, ...] = ("EMEM",)
    user_memories: tuple[str, ...] = ("USER1", "USER2", "USER3", "USER4")

    @cached_property
    def _memories(self) -> dict[str, Table]:
        return {name: Table(np.zeros(1000)) for name in self.edit_memories}

    def reset(self) -> None:
        super().reset()
        for channel in self.channels:
            channel.trigger, channel.cycles, channel.trigger_out = "TIM", 5, channel.number == 1
            channel.frequency_hz, channel.open_vpp = 1e6, 2.0

    def define_commands(self) -> None:
        self.flag("OUTPut#[:STATe]", "on")
        self.load_setting("OUTPut#:IMPedance")
        self.command("[SOURce#]:FUNCtion[:SHAPe]", self._put_shape, self._get_shape)
        self.number("[SOURce#]:FREQuency[:FIXed]", "frequency_hz", 1e-6, 50e6, "HZ")
        self.command(
            "[SOURce#]:PHASe[:ADJust]",
            self._put_phase,
            lambda channel, _: self.show(math.radians(channel.phase_deg)),
        )
        self.no_effect("[SOURce#]:PHASe:INITiate")
        self.level_settings("[SOURce#]:VOLTage")
        self.command("DATA:DEFine", self._define)
        self.command("DATA[:DATA]", self._store)
        self.command("DATA:COPY", self._copy)
        self.command(
            "DATA:POINts", get=lambda _, name: str(len(self._memories[self._edit(name)].levels))
        )
        self.idle_word("[SOURce#]:BURSt:MODE", "TRIGgered")
        self.number("[SOURce#]:BURSt:NCYCles", "cycles", 1, 1e6)
        self.define_triggers()

    def define_triggers(self) -> None:
        self.number("[SOURce#]:BURSt:TDELay", "delay_s", 0, 85, "S")
        self.flag("[SOURce#]:BURSt[:STATe]", "burst")
        self.command(
            "TRIGger[:SEQuence]:SOURce", self._put_trigger, lambda channel, _: channel.trigger
        )
        self.command("*TRG", lambda *_: self.fire(self.channels))
        self.idle_word("OUTPut:TRIGger:MODE", "TRIGger")
        self.reference_setting("[SOURce]:ROSCillator:SOURce")

    def _put_shape(self, channel: Channel, text: str) -> None:
        own_memory = self.edit_memories[(channel.number - 1) % len(self.edit_memories)]
        shape = scpi.parse_word(text, "SINusoid", "EMEMory", own_memory, *self.user_memories)
        shape = own_memory if shape == "EMEM" else shape
        if shape != "SIN" and shape not in self._memories:
            raise ScpiError(-221, "Settings conflict")
        channel.shape = shape
        self._follow_memories()

    def _get_shape(self, channel: Channel, _: str) -> str:
        return "EMEM" if channel.shape in self.edit_memories else channel.shape

    def _put_phase(self, channel: Channel, text: str) -> None:
        if text.strip().upper().endswith("DEG"):
            channel.phase_deg = scpi.parse_number(text, -180, 180, "DEG")
        else:
            channel.phase_deg = math.degrees(scpi.parse_number(text, -math.pi, math.pi, "RAD"))

    def _put_trigger(self, _: Channel, text: str) -> None:
        for channel in self.channels:
            channel.trigger = scpi.parse_word(text, "TIMer", "EXTernal")

    def _define(self, _: Channel, text: str) -> None:
        name, _comma, points = text.partition(",")
        length = int(scpi.parse_number(points, 2, self.memory_points))
        self._memories[self._edit(name)] = Table(np.zeros(length))
        self._follow_memories()

    def _store(self, _: Channel, text: str) -> None:
        (name, *_rest), data = scpi.parse_block(text)
        codes = np.frombuffer(data, ">u2")
        if not 2 <= len(codes) <= self.memory_points or codes.max() > 16382:
            raise ScpiError(-222, "Data out of range")
        self._memories[self._edit(name)] = Table(codes / 8191 - 1)
        self._follow_memories()

    def _copy(self, _: Channel, text: str) -> None:
        target, _comma, source = text.partition(",")
        table = self._memories[self._edit(source)]
        self._memories[scpi.parse_word(target, *self.user_memories)] = table
        self._follow_memories()

    def _edit(self, name: str) -> str:
        word = scpi.parse_word(name, "EMEMory", *self.edit_memories)
        return self.edit_memories[0] if word == "EMEM" else word

    def _follow_memories(self) -> None:
        for channel in self.channels:
            channel.table = self._memories.get(channel.shape, channel.table)


class TektronixAfg31000(TektronixAfg3000):
    """Each channel plays only its own edit memory."""

    identity = "TEKTRONIX,AFG31102,{serial},SCPI:99.0 FV:1.0"
    edit_memories = ("EMEM1", "EMEM2")
    user_memories = ()


class TektronixAfg1062(TektronixAfg3000):
    """It has no TRIGger or ROSCillator commands, and no delay for a burst."""

    identity = "TEKTRONIX,AFG1062,{serial},SCPI:99.0 FV:V1.0.2"
    newline_ends_block = False  # it has only USB, where a message ends with its transfer
    memory_points = 1_000_000
    burst_channels = 2

    def define_triggers(self) -> None:
        self.command("[SOURce#]:BURSt[:STATe]", self._put_burst, lambda c, _: str(int(c.burst)))
        self.word("[SOURce#]:BURSt:SOURce", "trigger", "TIMer", "MANual", "EXTernal")
        self.command("*TRG", lambda *_: self.fire(self.triggered_by("MAN")))

    def _put_burst(self, channel: Channel, text: str) -> None:
        if channel.number > self.burst_channels:
            raise ScpiError(-114, "Header suffix out of range")
        channel.burst = scpi.parse_flag(text)


class TektronixAfg1022(TektronixAfg1062):
    identity = "TEKTRONIX,AFG1022,{serial},SCPI:99.0 FV:V1.1.2"
    memory_points = 8192
    burst_channels = 1
