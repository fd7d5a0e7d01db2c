"""Rigol DG1062Z."""

import math
from dataclasses import replace

import numpy as np

from drivers.emulators import scpi
from drivers.emulators.generator import Channel, EmulatedGenerator
from drivers.emulators.output import Playing, Table
from drivers.emulators.scpi import ScpiError

_SETTLE_S = 0.05
_MEMORY_POINTS = 2**23


class RigolDg1000z(EmulatedGenerator):
    identity = "Rigol Technologies,DG1062Z,{serial},03.01.12  "
    channel_count = 2
    undefined_header = "Undefined header; keyword cannot be found"
    flag_words = ("OFF", "ON")
    number_format = ".6E"

    def reset(self) -> None:
        super().reset()
        self._blocks: list[bytes] = []
        self._settled = {channel.number: replace(channel) for channel in self.channels}
        self._changed_s = dict.fromkeys(self._settled, -math.inf)
        self._seen = {channel.number: replace(channel) for channel in self.channels}
        for channel in self.channels:
            channel.load_ohm, channel.open_vpp = math.inf, 5.0

    def define_commands(self) -> None:
        self.flag("OUTPut#[:STATe]", "on")
        self.load_setting("OUTPut#:LOAD")
        self.load_setting("OUTPut#:IMPedance")
        self.word("[SOURce#]:FUNCtion[:SHAPe]", "shape", "SINusoid", "USER")
        self.number("[SOURce#]:FREQuency[:FIXed]", "frequency_hz", 1e-6, 60e6, "HZ")
        self.number("[SOURce#]:PHASe[:ADJust]", "phase_deg", 0, 360)
        self.level_settings("[SOURce#]:VOLTage")
        self.command("[SOURce#]:APPLy:SINusoid", self._apply_sine)
        self.command("[SOURce#]:APPLy:ARBitrary", self._apply_table)
        self.no_effect("[SOURce#]:PHASe:SYNChronize", "[SOURce#]:PHASe:INITiate")
        self.command("[SOURce#][:TRACe]:DATA:DAC16", self._store)
        self.command(
            "[SOURce#]:FUNCtion:ARBitrary:MODE",
            self._put_mode,
            lambda channel, _: "SRATE" if channel.by_rate else "FREQ",
        )
        self.number("[SOURce#]:FUNCtion:ARBitrary:SRATe", "rate_hz", 1e-6, 60e6)
        self.flag("[SOURce#]:BURSt[:STATe]", "burst")
        self.idle_word("[SOURce#]:BURSt:MODE", "TRIGgered")
        self.idle_word("[SOURce#]:BURSt:IDLE", "FPT")
        self.number("[SOURce#]:BURSt:NCYCles", "cycles", 1, 1e6)
        self.number("[SOURce#]:BURSt:TDELay", "delay_s", 0, 100)
        self.word("[SOURce#]:BURSt:TRIGger:SOURce", "trigger", "INTernal", "EXTernal", "MANual")
        self.command(
            "[SOURce#]:BURSt:TRIGger:TRIGOut",
            self._put_trigger_out,
            lambda channel, _: channel.words.get("trigger out", "OFF"),
        )
        self.command(
            "[SOURce#]:BURSt:TRIGger[:IMMediate]",
            lambda channel, _: self.fire([channel] if channel.trigger == "MAN" else []),
        )
        self.command("*TRG", lambda *_: self.fire(self.triggered_by("MAN")))
        self.reference_setting("[SYSTem]:ROSCillator:SOURce")

    def playing(self, channel: Channel) -> Playing | None:
        """Its output lags its settings, which read back at once all the same.

        Switched on just after a change, it plays what was set before. And an arbitrary waveform
        goes on playing, whatever the shape, until the output is switched off.
        """
        n, now_s = channel.number, self.now()
        seen, was_playing = self._seen[n], self.outputs[channel.number - 1].playing
        if not channel.on:
            if now_s - self._changed_s[n] >= _SETTLE_S:
                self._settled[n] = seen
            if channel != replace(seen, on=False, triggered_s=math.inf):
                self._changed_s[n] = now_s
        elif not seen.on and now_s - self._changed_s[n] >= _SETTLE_S:
            self._changed_s[n] = -math.inf
        self._seen[n] = replace(channel)
        if channel.on and self._changed_s[n] > -math.inf:
            return super().playing(replace(self._settled[n], on=True))
        if channel.on and was_playing and was_playing.table and channel.shape == "SIN":
            return was_playing
        return super().playing(channel)

    def _apply_sine(self, channel: Channel, text: str) -> None:
        hz, vpp, offset_v, degrees = scpi.parse_numbers(text, 1000, 5, 0, 0)
        channel.open_offset_v = 0.0
        self.put(channel, {"FUNC": "SIN", "FREQ": hz, "PHAS": degrees})
        self.put(channel, {"VOLT": vpp, "VOLT:OFFS": offset_v})

    def _apply_table(self, channel: Channel, text: str) -> None:
        rate_hz, vpp, offset_v = scpi.parse_numbers(text, 20e6, 5, 0)
        channel.open_offset_v = 0.0
        self.put(channel, {"FUNC": "USER", "FUNC:ARB:MODE": "SRAT", "FUNC:ARB:SRAT": rate_hz})
        self.put(channel, {"VOLT": vpp, "VOLT:OFFS": offset_v})

    def _put_mode(self, channel: Channel, text: str) -> None:
        channel.by_rate = scpi.parse_word(text, "FREQuency", "SRATe") == "SRAT"

    def _put_trigger_out(self, channel: Channel, text: str) -> None:
        channel.words["trigger out"] = scpi.parse_word(text, "POSitive", "NEGative", "OFF")
        channel.trigger_out = channel.words["trigger out"] != "OFF"

    def _store(self, channel: Channel, text: str) -> None:
        earlier, self._blocks = self._blocks, []  # an error abandons the upload
        parameters, data = scpi.parse_block(text)
        if parameters not in (["VOLATILE", "CON"], ["VOLATILE", "END"]):
            raise ScpiError(-224, "Illegal parameter value")
        if not 8 <= len(data) // 2 <= 16384 or np.frombuffer(data, "<u2").max() > 16383:
            raise ScpiError(-222, "Data out of range")
        if sum(map(len, earlier)) + len(data) > 2 * _MEMORY_POINTS:
            raise ScpiError(-223, "Too much data")
        if parameters[1] == "CON":
            self._blocks = [*earlier, data]
            return
        channel.table = Table(np.frombuffer(b"".join([*earlier, data]), "<u2") / 8191.5 - 1)
        channel.shape, channel.burst = "USER", False
