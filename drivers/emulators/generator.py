"""What every emulated generator has: channels, bursts, triggers and an error queue."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from drivers.emulators import EMULATED, scpi
from drivers.emulators.faults import Faults
from drivers.emulators.output import Now, Output, Playing, Table
from drivers.emulators.scpi import ScpiError
from drivers.interfaces import Floats
from drivers.sim.clock import Clock

_ERROR_QUEUE_LENGTH = 20
_LARGEST_V = 10.0  # into a high impedance
_CLAMPED_SHARE = 0.8


@dataclass
class Channel:
    number: int
    on: bool = False
    load_ohm: float = 50.0
    shape: str = "SIN"
    frequency_hz: float = 1000.0
    rate_hz: float = 40_000.0
    by_rate: bool = False  # whether a table is played at `rate_hz` or at `frequency_hz`
    table: Table = field(default_factory=lambda: Table(np.linspace(-1, 1, 250)))
    smooth: bool = False
    open_vpp: float = 0.2  # the levels into a high impedance; what is shown depends on the load
    open_offset_v: float = 0.0
    phase_deg: float = 0.0
    burst: bool = False
    cycles: float = 1
    trigger: str = "INT"
    delay_s: float = 0.0
    trigger_out: bool = False
    triggered_s: float = math.inf  # by the generator's clock
    words: dict[str, str] = field(default_factory=dict)  # settings that only read back

    @property
    def shown_share(self) -> float:
        """The source is 50 Ω whatever the load setting, which only rescales the numbers."""
        return 1 / (1 + 50 / self.load_ohm)


Setter = Callable[[Channel, str], None]
Getter = Callable[[Channel, str], str]
Handler = TypeVar("Handler", Setter, Getter)


class EmulatedGenerator:
    """A plain one-channel SCPI generator of sines, which the makers' dialects build on."""

    identity = "Generic Instruments,FG100,{serial},1.0"
    channel_count = 1
    no_error = '0,"No error"'
    undefined_header = "Undefined header"
    flag_words = ("0", "1")
    number_format = "+.13E"
    newline_ends_block = False

    def __init__(self, now: Now, clock: Clock, faults: Faults, unit: int = 1) -> None:
        self.followers: list[EmulatedGenerator] = []  # cabled to its trigger and 10 MHz outputs
        self.leader: EmulatedGenerator | None = None
        self.outputs = [Output(now) for _ in range(self.channel_count)]
        self.now = now
        self._own_clock, self._faults = clock, faults
        self._errors: list[ScpiError] = []
        self._setters: list[tuple[re.Pattern[str], Setter]] = []
        self._getters: list[tuple[re.Pattern[str], Getter]] = []
        serial = EMULATED if unit == 1 else f"{EMULATED}{unit}"
        self.reset()
        self.command("*IDN", get=lambda *_: self.identity.format(serial=serial))
        self.command("*RST", lambda *_: self.reset())
        self.command("*CLS", lambda *_: self._errors.clear())
        self.command("*OPC", get=lambda *_: "1")
        self.no_effect("*OPC", "*WAI")
        self.command("SYSTem:ERRor[:NEXT]", get=lambda *_: self._next_error())
        self.define_commands()

    def reset(self) -> None:
        self.channels = [Channel(n + 1) for n in range(self.channel_count)]
        self.external_reference, self.reference_out = False, True

    def define_commands(self) -> None:
        self.flag("OUTPut#[:STATe]", "on")
        self.load_setting("OUTPut#:LOAD")
        self.word("[SOURce#]:FUNCtion", "shape", "SINusoid")
        self.number("[SOURce#]:FREQuency", "frequency_hz", 1e-6, 20e6, "HZ")
        self.level_settings("[SOURce#]:VOLTage")

    def terminals(self, true_s: Floats) -> Floats:
        return np.array([output.volts(true_s) for output in self.outputs])

    def handle(self, message: str) -> str | None:
        """Act on one message, and return the reply. A query that fails gets none."""
        replies = []
        for header, argument in self.split(message):
            try:
                if header.endswith("?"):
                    get, channel = self._find(self._getters, header[:-1])
                    replies.append(get(channel, argument))
                else:
                    put, channel = self._find(self._setters, header)
                    put(channel, argument)
            except ScpiError as error:
                self._errors = [*self._errors, error][:_ERROR_QUEUE_LENGTH]
            self._update_outputs()
        return ";".join(replies) if replies else None

    def split(self, message: str) -> list[tuple[str, str]]:
        return list(scpi.split_commands(message))

    @property
    def clock(self) -> Clock:
        if self.leader and self.leader.reference_out and self.external_reference:
            return self.leader.clock
        return self._own_clock

    def fire(self, channels: list[Channel], true_s: float | None = None) -> None:
        """Start a burst on those of the channels that are waiting for one."""
        true_s = self.now() if true_s is None else true_s
        waiting = [channel for channel in channels if channel.burst]
        if not waiting:
            raise ScpiError(-211, "Trigger ignored")
        for channel in waiting:
            channel.triggered_s = self.clock.reading_s(true_s)
        self._update_outputs()
        self._faults.playing_starts()
        if any(channel.trigger_out for channel in waiting):
            for follower in self.followers:
                if armed := [each for each in follower.triggered_by("EXT") if each.burst]:
                    follower.fire(armed, true_s)

    def triggered_by(self, source: str) -> list[Channel]:
        return [channel for channel in self.channels if channel.trigger == source]

    def playing(self, channel: Channel) -> Playing | None:
        """Return what a channel's settings put on its terminals."""
        if not channel.on:
            return None
        table = None if channel.shape == "SIN" else channel.table
        by_rate = table and channel.by_rate
        # On its internal trigger a burst repeats, which is as good as continuous here.
        once = channel.burst and channel.trigger not in ("INT", "IMM", "TIM")
        return Playing(
            clock=self.clock,
            starts_s=channel.triggered_s + channel.delay_s if once else 0.0,
            cycles=channel.cycles if once else math.inf,
            frequency_hz=(
                channel.rate_hz / len(channel.table.levels) if by_rate else channel.frequency_hz
            ),
            peak_v=channel.open_vpp / 2,
            offset_v=channel.open_offset_v,
            phase_deg=channel.phase_deg,
            table=table,
            smooth=channel.smooth,
        )

    def set_amplitude(self, channel: Channel, shown_vpp: float) -> None:
        share = _CLAMPED_SHARE if self._faults.clamping else 1.0
        channel.open_vpp = share * shown_vpp / channel.shown_share

    def show(self, value: float) -> str:
        return format(value, self.number_format)

    # Ways of defining a command. `field` names an attribute of `Channel`.

    def command(self, header: str, put: Setter | None = None, get: Getter | None = None) -> None:
        if put:
            self._setters.append((scpi.compile_header(header), put))
        if get:
            self._getters.append((scpi.compile_header(header), get))

    def no_effect(self, *headers: str) -> None:
        """Define commands that have nothing to do here, where outputs never fall out of step."""
        for header in headers:
            self.command(header, lambda *_: None)

    def put(self, channel: Channel, values: dict[str, object]) -> None:
        """Carry out a command that stands for several, given by header below `SOURce`."""
        for header, value in values.items():
            put, _ = self._find(self._setters, f":SOUR{channel.number}:{header}")
            put(channel, str(value))

    def word(self, header: str, field: str, *keywords: str) -> None:
        self.command(
            header,
            lambda channel, text: setattr(channel, field, scpi.parse_word(text, *keywords)),
            lambda channel, _: getattr(channel, field),
        )

    def idle_word(self, header: str, default: str, *others: str) -> None:
        """Define a setting that reads back, but of which only the default's effect is emulated."""

        def put(channel: Channel, text: str) -> None:
            channel.words[header] = scpi.parse_word(text, default, *others)

        first = scpi.short_form(default)
        self.command(header, put, lambda channel, _: channel.words.get(header, first))

    def flag(self, header: str, field: str) -> None:
        self.command(
            header,
            lambda channel, text: setattr(channel, field, scpi.parse_flag(text)),
            lambda channel, _: self.flag_words[getattr(channel, field)],
        )

    def number(self, header: str, field: str, low: float, high: float, *units: str) -> None:
        def put(channel: Channel, text: str) -> None:
            value = scpi.parse_number(text, low, high, *units)
            # Frequencies and rates are held in whole microhertz.
            setattr(channel, field, round(value, 6 if field.endswith("_hz") else 9))

        self.command(header, put, lambda channel, _: self.show(getattr(channel, field)))

    def load_setting(self, header: str) -> None:
        def put(channel: Channel, text: str) -> None:
            infinite = text.strip().upper() in ("INF", "INFINITY")
            channel.load_ohm = math.inf if infinite else scpi.parse_number(text, 1, 10_000, "OHM")

        self.command(header, put, lambda channel, _: self.show(min(channel.load_ohm, 9.9e37)))

    def level_settings(self, header: str) -> None:
        def put_amplitude(channel: Channel, text: str) -> None:
            share = channel.shown_share
            most_vpp = 2 * (_LARGEST_V - abs(channel.open_offset_v)) * share
            vpp = scpi.parse_number(text, 0.002 * share, most_vpp, "VPP", "V")
            self.set_amplitude(channel, float(f"{vpp:.4g}"))

        def put_offset(channel: Channel, text: str) -> None:
            most_v = (_LARGEST_V - channel.open_vpp / 2) * channel.shown_share + 1e-9
            offset_v = round(scpi.parse_number(text, -most_v, most_v, "V"), 3)
            channel.open_offset_v = offset_v / channel.shown_share

        self.command(
            f"{header}[:LEVel][:IMMediate][:AMPLitude]",
            put_amplitude,
            lambda channel, _: self.show(channel.open_vpp * channel.shown_share),
        )
        self.command(
            f"{header}[:LEVel][:IMMediate]:OFFSet",
            put_offset,
            lambda channel, _: self.show(channel.open_offset_v * channel.shown_share),
        )

    def reference_setting(self, header: str) -> None:
        """With no 10 MHz on its input, it stays on its own crystal and says so."""

        def put(_: Channel, text: str) -> None:
            wanted = scpi.parse_word(text, "INTernal", "EXTernal") == "EXT"
            self.external_reference = wanted and self.leader is not None

        self.command(header, put, lambda *_: "EXT" if self.external_reference else "INT")

    def _update_outputs(self) -> None:
        for channel, output in zip(self.channels, self.outputs, strict=True):
            if not channel.on:
                channel.triggered_s = math.inf
            elif not channel.burst and output.playing is None:
                self._faults.playing_starts()
            output.play(self.playing(channel))

    def _find(
        self, handlers: list[tuple[re.Pattern[str], Handler]], header: str
    ) -> tuple[Handler, Channel]:
        for pattern, handler in handlers:
            if match := pattern.fullmatch(header):
                number = int(next(filter(None, match.groups()), 1))
                if not 1 <= number <= self.channel_count:
                    raise ScpiError(-114, "Header suffix out of range")
                return handler, self.channels[number - 1]
        raise ScpiError(-113, self.undefined_header)

    def _next_error(self) -> str:
        if not self._errors:
            return self.no_error
        error = self._errors.pop(0)
        return f'{error.code:+d},"{error.text}"'
