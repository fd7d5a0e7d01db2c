"""Keysight (Agilent) 33500 and 33600 series."""

from dataclasses import replace

from drivers.visa.generator import DELAY, EXACT, FREQUENCY, Generator, Identity, block_header
from drivers.visa.link import Link
from drivers.visa.output_setup import Codes, Memory, OutputSetup

_NAME = "HIL"


class Keysight(Generator):
    thd_db = -68.0  # 0.04 %

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.outputs = 1 if int(identity.model[4]) % 2 else 2
        points = 4_000_000 if identity.model.startswith("336") else 1_000_000
        self.memory = Memory(points, -32767, 32767, stepped=False)

    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        source = f"SOUR{n}:"
        self.set_high_impedance(f"OUTP{n}:LOAD")
        if setup.codes is None:
            self.set_word(f"{source}FUNC", "SIN")
            frequency_hz = self.set_number(f"{source}FREQ", setup.frequency_hz, FREQUENCY)
        else:
            self._upload(source, setup.codes)
            frequency_hz = self.set_rate(source, setup.frequency_hz, len(setup.codes))
            self.set_word(f"{source}FUNC:ARB:FILT", "NORM")
        self.set_word(f"{source}VOLT:UNIT", "VPP")
        amplitude_vpp = self.set_levels(source, setup)
        # The trigger's source comes first, or the burst would start on the internal one.
        self.set_word(f"TRIG{n}:SOUR", "EXT" if follows else "BUS")
        delay_s = self.set_number(f"TRIG{n}:DEL", setup.delay_s, DELAY)
        self.set_word(f"{source}BURS:MODE", "TRIG")
        self.set_number(f"{source}BURS:NCYC", setup.cycles, EXACT)
        self.set_word(f"{source}BURS:STAT", "ON")
        return replace(
            setup, frequency_hz=frequency_hz, amplitude_vpp=amplitude_vpp, delay_s=delay_s
        )

    def use_external_reference(self) -> bool:
        self.write("ROSC:SOUR EXT")
        return self.ask_word("ROSC:SOUR:CURR?").startswith("EXT")

    def join(self, channels: list[int], *, leads: bool) -> None:
        if leads:
            if self.outputs > 1:  # the others have no such choice
                self.set_word("OUTP:TRIG:SOUR", f"CH{channels[0]}")
            self.set_word("OUTP:TRIG", "ON")

    def _upload(self, source: str, codes: Codes) -> None:
        self.write(f"{source}DATA:VOL:CLE")  # *RST keeps the memory, and a name cannot be reused
        self.set_word("FORM:BORD", "SWAP")
        payload = codes.astype("<i2").tobytes()
        self.link.upload(f"{source}DATA:ARB:DAC {_NAME},{block_header(payload)}", payload)
        self.raise_errors("taking the waveform")
        points = self.link.query(f"{source}DATA:ATTR:POIN? {_NAME}")
        self.expect_number(f"{len(codes)} points", points, len(codes), EXACT)
        self.set_word(f"{source}FUNC:ARB", _NAME)
        self.set_word(f"{source}FUNC", "ARB")
