"""Siglent SDG series. It clamps or ignores bad values in silence, so only read-back tells."""

from dataclasses import replace

from drivers.errors import InputError
from drivers.visa.generator import (
    AMPLITUDE,
    DELAY,
    EXACT,
    FREQUENCY,
    OFFSET,
    Generator,
    Identity,
    Tolerance,
    levels,
    number,
)
from drivers.visa.link import Link
from drivers.visa.output_setup import Codes, Memory, OutputSetup

_NAME = "hil"  # waves are kept in flash, so one name for each channel is reused
# Its least delay depends on the frequency. The sync marker takes off what all outputs share.
_TABLE_DELAY = Tolerance(least=0.1)


class Siglent(Generator):
    outputs = 2
    thd_db = -56.5  # 0.15 %

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self._small = identity.model.startswith("SDG1")
        self.memory = Memory(
            16384 if self._small else 8_000_000,
            -32767,
            32767,
            by_frequency=True,
            longest_s=490,  # a burst's carrier is 2 mHz at least
            newline_ends_upload=link.raw_socket,  # its upload states no length
        )

    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        self._set(f"C{n}:OUTP", "LOAD", "HZ")
        if setup.codes is None:
            self._set(f"C{n}:BSWV", "WVTP", "SINE")
        else:
            self._upload(n, setup.codes)
        # Choosing a wave brings back its stored levels and cancels the burst: hence this order.
        amplitude_vpp, offset_v = levels(setup)
        wave, burst = f"C{n}:BSWV", f"C{n}:BTWV"
        self.write(f"{wave} FRQ,{setup.frequency_hz:.12g}")
        self.write(f"{wave} OFST,0,AMP,{amplitude_vpp:.12g},OFST,{offset_v:.12g},PHSE,0")
        self._enable_burst(n, setup)
        self._set(burst, "GATE_NCYC", "NCYC")
        self._set(burst, "TRSR", "EXT" if follows else "MAN")
        self.write(f"{burst} TIME,{setup.cycles},STPS,0,DLAY,{setup.delay_s:.12g}")
        self._read(burst, "TIME", setup.cycles, EXACT)
        self._read(burst, "STPS", 0, EXACT)
        self._read(wave, "PHSE", 0, EXACT)
        self._read(wave, "OFST", offset_v, OFFSET)
        return replace(
            setup,
            frequency_hz=self._read(wave, "FRQ", setup.frequency_hz, FREQUENCY),
            amplitude_vpp=self._read(wave, "AMP", amplitude_vpp, AMPLITUDE),
            delay_s=self._read(
                burst, "DLAY", setup.delay_s, DELAY if setup.codes is None else _TABLE_DELAY
            ),
        )

    def check_can_play(self, channels: list[int], *, leads: bool, follows: bool) -> None:
        # A follower's outputs are started by its trigger input.
        if len(channels) > 1 and not follows and "TRDUCH" not in self.link.query("COUP?"):
            raise InputError(
                f"{self.link.name} cannot start both of its outputs at one instant, since it has "
                "no `COUP TRDUCH`. Play one channel, or use an SDG2000X. Nothing was played."
            )

    def share_reference(self) -> None:
        self._set("ROSC", "10MOUT", "ON")

    def use_external_reference(self) -> bool:
        self.write("ROSC EXT")
        self.warnings.append(
            f"{self.link.name} cannot say whether its 10 MHz input has a signal. Check its screen."
        )
        return self.ask_word("ROSC?").startswith("ROSC EXT")

    def join(self, channels: list[int], *, leads: bool) -> None:
        if leads:
            self._set(f"C{channels[0]}:BTWV", "TRMD", "RISE")
        if len(channels) > 1:
            self._set("COUP", "TRDUCH", "ON")

    def trigger(self, channels: list[int]) -> None:
        self.link.write(f"C{channels[0]}:BTWV MTRIG")

    def switch(self, n: int, state: str) -> None:
        self.write(f"C{n}:OUTP {state}")

    def output_state(self, n: int) -> str:
        return self.link.query(f"C{n}:OUTP?").removeprefix(f"C{n}:OUTP ").split(",")[0]

    def errors(self) -> list[str]:
        if self._small:  # the error queue is undocumented, and known only on larger models
            self.link.query("*OPC?")
            return []
        return super().errors()

    def _upload(self, n: int, codes: Codes) -> None:
        name = f"{_NAME}{n}"
        if self.link.raw_socket:
            self.warnings.append(
                f"{self.link.name} is on a raw socket, where some codes cannot be sent. That puts "
                "glitches of 0.4 % in the waveform. TCPIP0::HOST::inst0::INSTR has none."
            )
        self.link.upload(f"C{n}:WVDT WVNM,{name},WAVEDATA,", codes.astype("<i2").tobytes())
        self.raise_errors("taking the waveform")
        self.write(f"C{n}:ARWV NAME,{name}")  # a new upload plays only once it is chosen again
        self.expect_word(f"C{n}:ARWV NAME,{name}", self._ask(f"C{n}:ARWV", "NAME"), name.upper())
        self.expect_word(f"C{n}:ARWV NAME,{name}", self._ask(f"C{n}:BSWV", "WVTP"), "ARB")
        if self._small:
            return
        # Played point by point, the rate over the frequency is the number of points that it holds.
        self._set(f"C{n}:SRATE", "MODE", "TARB")
        self.write(f"C{n}:BSWV FRQ,1")
        held = self._ask(f"C{n}:SRATE", "VALUE")
        if number(held) != len(codes):
            raise self.refusal(f"{len(codes)} points", held)

    def _enable_burst(self, n: int, setup: OutputSetup) -> None:
        """Its other burst settings are ignored until this is done."""
        if setup.codes is not None and not self._small:
            self.write(f"C{n}:BTWV STATE,ON")
            if self._ask(f"C{n}:BTWV", "STATE") != "ON":
                self.errors()
                self._set(f"C{n}:SRATE", "MODE", "DDS")
            if self._ask(f"C{n}:SRATE", "MODE") != "TARB":
                self.warnings.append(
                    f"{self.link.name} has no burst in TrueArb mode, so it plays in DDS mode, "
                    "which may skip points. Check the SINAD that `hil calibrate` reports."
                )
        self._set(f"C{n}:BTWV", "STATE", "ON")

    def _set(self, header: str, key: str, word: str) -> None:
        self.write(f"{header} {key},{word}")
        self.expect_word(f"{header} {key},{word}", self._ask(header, key), word)

    def _read(self, header: str, key: str, value: float, tolerance: Tolerance) -> float:
        command = f"{header} {key},{value:.12g}"
        return self.expect_number(command, self._ask(header, key), value, tolerance)

    def _ask(self, header: str, key: str) -> str:
        """Return the field after `key`: which others there are varies with the firmware."""
        reply = self.link.query(f"{header}?")
        fields = [field.strip() for field in reply.removeprefix(header).split(",")]
        return fields[fields.index(key) + 1] if key in fields[:-1] else reply
