"""Siglent SDG2042X and SDG1032X, which clamp or ignore bad values and report no error."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from drivers.emulators.generator import Channel, EmulatedGenerator
from drivers.emulators.output import Table
from drivers.emulators.scpi import ScpiError, parse_number

_UNITS = ("HZ", "V", "S", "SA/S")
_LEAST_DELAY_S = 6.29035e-07
_BURST_PERIOD_S = 0.01
_STORED_KEYS = {"FREQ": "FRQ", "AMPL": "AMP", "OFST": "OFST", "PHASE": "PHSE"}


class SiglentSdg1000x(EmulatedGenerator):
    identity = "Siglent Technologies,SDG1032X,{serial},1.01.01.33R1"
    channel_count = 2
    no_error = "+0, No error"
    newline_ends_block = True  # its upload states no length
    memory_points = 16384
    couples_triggers = False

    @cached_property
    def _stored(self) -> dict[str, tuple[Table, dict[str, str]]]:
        """By name: each wave, and the settings that were uploaded with it."""
        return {}

    def reset(self) -> None:
        super().reset()
        self._trigger_both = False
        self.reference_out = False  # no document says how a reset leaves it
        self._phase_mode = "PHASE-LOCKED"
        for channel in self.channels:
            channel.load_ohm, channel.open_vpp, channel.delay_s = math.inf, 4.0, _LEAST_DELAY_S
            channel.table = Table(np.linspace(-1, 1, 16384))

    def split(self, message: str) -> list[tuple[str, str]]:
        header, _, argument = message.lstrip().partition(" ")
        return [(":" + header.upper().strip().lstrip(":"), argument)]

    def handle(self, message: str) -> str | None:
        reply = super().handle(message)
        super().handle("*CLS")
        return reply

    def define_commands(self) -> None:
        self._keyed("OUTPut", self._put_output, self._get_output)
        self._keyed("BSWV", self._put_wave, self._get_wave)
        self._keyed("BTWV", self._put_burst, self._get_burst)
        self._keyed("ARWV", self._put_choice, self._get_choice)
        self.command("C#:WVDT", self._store)
        self.command("MODE", self._put_phase_mode, lambda *_: f"MODE {self._phase_mode}")
        self.no_effect("EQPHASE")
        self.command("COUPling", self._put_coupling, self._get_coupling)
        self.command("ROSCillator", self._put_reference, self._get_reference)

    def _keyed(
        self,
        keyword: str,
        put: Callable[[Channel, str, str], None],
        get: Callable[[Channel], str],
    ) -> None:
        def put_each(channel: Channel, text: str) -> None:
            for key, value in _pairs(text):
                with suppress(ScpiError):
                    put(channel, key, value)

        name = keyword.rstrip("ut")
        self.command(f"C#:{keyword}", put_each, lambda c, _: f"C{c.number}:{name} {get(c)}")

    def _put_output(self, channel: Channel, key: str, value: str) -> None:
        if key in ("ON", "OFF"):
            channel.on = key == "ON"
        elif key == "LOAD":
            channel.load_ohm = math.inf if value == "HZ" else _clamp(value, 50, 100_000)

    def _get_output(self, channel: Channel) -> str:
        load = "HZ" if channel.load_ohm == math.inf else int(channel.load_ohm)
        return f"{'ON' if channel.on else 'OFF'},LOAD,{load},PLRT,NOR"

    def _put_wave(self, channel: Channel, key: str, value: str) -> None:
        share = channel.shown_share
        if key == "WVTP" and value in ("SINE", "ARB"):
            channel.shape, channel.burst = value[:3], False
        elif key == "FRQ":
            channel.frequency_hz = round(_clamp(value, 1e-6, 20e6), 6)
        elif key == "AMP":
            most_vpp = 2 * (10 - abs(channel.open_offset_v)) * share
            self.set_amplitude(channel, _clamp(value, 0.002, most_vpp))
        elif key == "OFST":
            most_v = (10 - channel.open_vpp / 2) * share
            channel.open_offset_v = _clamp(value, -most_v, most_v) / share
        elif key == "PHSE":
            channel.phase_deg = math.fmod(_clamp(value, -1e9, 1e9), 360)

    def _get_wave(self, channel: Channel) -> str:
        vpp = channel.open_vpp * channel.shown_share
        offset_v = channel.open_offset_v * channel.shown_share
        sine = channel.shape == "SIN"
        rms = f"AMPVRMS,{0.3535 * vpp:g}Vrms," if sine else ""
        return (
            f"WVTP,{'SINE' if sine else 'ARB'},FRQ,{channel.frequency_hz:.10g}HZ,"
            f"PERI,{1 / channel.frequency_hz:g}S,AMP,{vpp:g}V,{rms}OFST,{offset_v:g}V,"
            f"HLEV,{offset_v + vpp / 2:g}V,LLEV,{offset_v - vpp / 2:g}V,PHSE,{channel.phase_deg:g}"
        )

    def _put_burst(self, channel: Channel, key: str, value: str) -> None:
        if key == "STATE":
            channel.burst = value == "ON"
            if channel.burst:
                channel.frequency_hz = max(channel.frequency_hz, 0.002)
        elif not channel.burst:
            return
        elif key == "TRSR" and value in ("INT", "EXT", "MAN"):
            channel.trigger = value
        elif key == "TIME":
            channel.cycles = round(_clamp(value, 1, 1e6))
        elif key == "DLAY":
            longest_s = _BURST_PERIOD_S if channel.trigger == "INT" else 100
            channel.delay_s = _clamp(value, _LEAST_DELAY_S, longest_s)
        elif key == "STPS":
            self._put_wave(channel, "PHSE", value)
        elif key == "TRMD" and value in ("RISE", "FALL", "OFF"):
            channel.words["TRMD"], channel.trigger_out = value, value != "OFF"
        elif key == "MTRIG" and channel.trigger == "MAN":
            self.fire(self.triggered_by("MAN") if self._trigger_both else [channel])

    def _get_burst(self, channel: Channel) -> str:
        if not channel.burst:
            return "STATE,OFF"
        period = f"PRD,{_BURST_PERIOD_S:g}S," if channel.trigger == "INT" else ""
        out = "" if channel.trigger == "EXT" else f"TRMD,{channel.words.get('TRMD', 'OFF')},"
        carrier = re.sub(r"(PERI|HLEV|LLEV),[^,]*,", "", self._get_wave(channel))
        return (
            f"STATE,ON,{period}STPS,{channel.phase_deg:g},TRSR,{channel.trigger},{out}"
            f"TIME,{channel.cycles},DLAY,{channel.delay_s:g}S,GATE_NCYC,NCYC,CARR,{carrier}"
        )

    def _put_choice(self, channel: Channel, key: str, value: str) -> None:
        """Choosing a wave also brings back the settings that were stored with it."""
        if key == "NAME" and value in self._stored:
            channel.table, settings = self._stored[value]
            channel.shape, channel.burst, channel.words["NAME"] = "ARB", False, value
            for stored_key, wave_key in _STORED_KEYS.items():
                if stored_key in settings:
                    self._put_wave(channel, wave_key, settings[stored_key])

    def _get_choice(self, channel: Channel) -> str:
        name = channel.words.get("NAME")
        return f"NAME,{name}.bin" if name else "INDEX,0,NAME,StairUp"

    def _store(self, _: Channel, text: str) -> None:
        header, _marker, data = text.partition("WAVEDATA,")
        settings = dict(_pairs(header))
        name = settings.get("WVNM")
        points = min(len(data) // 2, self.memory_points)
        if name and points >= 2:
            codes = np.frombuffer(data.encode("latin-1"), "<i2", points)
            self._stored[name] = Table(codes / 32767), settings

    def _put_phase_mode(self, _: Channel, text: str) -> None:
        modes = {"PHASELOCKED": "PHASE-LOCKED", "INDEPENDENT": "INDEPENDENT"}
        self._phase_mode = modes.get(text.strip().upper(), self._phase_mode)

    def _put_coupling(self, _: Channel, text: str) -> None:
        self._trigger_both = self.couples_triggers and dict(_pairs(text)).get("TRDUCH") == "ON"

    def _get_coupling(self, *_: object) -> str:
        both = f",TRDUCH,{'ON' if self._trigger_both else 'OFF'}" * self.couples_triggers
        return f"COUP TRACE,OFF,FCOUP,OFF,PCOUP,OFF,ACOUP,OFF{both}"

    def _put_reference(self, _: Channel, text: str) -> None:
        for key, value in _pairs(text):
            if key == "10MOUT":
                self.reference_out = value == "ON"
            else:
                self.external_reference = key == "EXT"  # with or without a signal

    def _get_reference(self, *_: object) -> str:
        source = "EXT" if self.external_reference else "INT"
        return f"ROSC {source},10MOUT,{'ON' if self.reference_out else 'OFF'}"


class SiglentSdg2000x(SiglentSdg1000x):
    identity = "Siglent Technologies,SDG2042X,{serial},2.01.01.23R7"
    memory_points = 2**23
    couples_triggers = True
    bursts_in_true_arb = True  # no document says whether it does

    def define_commands(self) -> None:
        super().define_commands()
        self._keyed("SRATE", self._put_rate, self._get_rate)

    def _put_burst(self, channel: Channel, key: str, value: str) -> None:
        if self.bursts_in_true_arb or channel.words.get("MODE") != "TARB":
            super()._put_burst(channel, key, value)

    def _put_rate(self, channel: Channel, key: str, value: str) -> None:
        """The rate and the frequency are two views of one setting."""
        if key == "MODE" and value in ("TARB", "DDS"):
            channel.words["MODE"] = value
            channel.shape = "ARB" if value == "TARB" else channel.shape
        elif key == "VALUE" and channel.words.get("MODE") == "TARB":
            channel.frequency_hz = _clamp(value, 1e-6, 75e6) / len(channel.table.levels)

    def _get_rate(self, channel: Channel) -> str:
        if channel.words.get("MODE") != "TARB":
            return "MODE,DDS"
        return f"MODE,TARB,VALUE,{channel.frequency_hz * len(channel.table.levels):.10g}Sa/s"


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Only the names of waves keep their case."""
    fields = iter(field.strip() for field in text.split(","))
    for key in map(str.upper, fields):
        value = "" if key in ("ON", "OFF", "MTRIG", "INT", "EXT") else next(fields, "")
        yield key, value if key in ("NAME", "WVNM") else value.upper()


def _clamp(text: str, low: float, high: float) -> float:
    return min(max(parse_number(text, -math.inf, math.inf, *_UNITS), low), high)
