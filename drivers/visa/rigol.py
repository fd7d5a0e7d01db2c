"""Rigol DG1000Z series."""

import math
import time
from dataclasses import replace

import numpy as np

from drivers.visa.generator import DELAY, EXACT, FREQUENCY, Generator, Identity, block_header
from drivers.visa.link import Link
from drivers.visa.output_setup import Codes, Memory, OutputSetup

_BLOCK_POINTS = 16384


class Rigol(Generator):
    thd_db = -62.5  # 0.075 %
    outputs = 2
    # It answers queries before it has acted. Switched on too soon it plays the old waveform, and
    # set up too soon after switching off it goes on playing it.
    settle_s = 0.2
    gap_s = 0.05

    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        self.memory = Memory(2_000_000 if identity.model == "DG1022Z" else 8_000_000, 0, 16383)

    def reset(self) -> None:
        time.sleep(self.settle_s)
        super().reset()

    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        source = f":SOUR{n}:"
        self.set_high_impedance(f":OUTP{n}:LOAD")
        if setup.codes is None:
            self.set_word(f"{source}FUNC", "SIN")
            frequency_hz = self.set_number(f"{source}FREQ", setup.frequency_hz, FREQUENCY)
        else:
            self._upload(source, setup.codes)
            frequency_hz = self.set_rate(source, setup.frequency_hz, len(setup.codes))
        amplitude_vpp = self.set_levels(source, setup)
        # The burst comes after the upload, which would cancel it.
        self.set_word(f"{source}BURS:MODE", "TRIG")
        self.set_word(f"{source}BURS:TRIG:SOUR", "EXT" if follows else "MAN")
        self.set_number(f"{source}BURS:NCYC", setup.cycles, EXACT)
        delay_s = self.set_number(f"{source}BURS:TDEL", setup.delay_s, DELAY)
        self.set_word(f"{source}BURS:IDLE", "FPT")
        self.set_word(f"{source}BURS", "ON")
        if setup.codes is not None:  # no document promises that it keeps both at once
            mode = self.link.query(f"{source}FUNC:ARB:MODE?")
            self.expect_word(f"{source}FUNC:ARB:MODE SRAT", mode, "SRAT")
        return replace(
            setup, frequency_hz=frequency_hz, amplitude_vpp=amplitude_vpp, delay_s=delay_s
        )

    def use_external_reference(self) -> bool:
        self.write(":SYST:ROSC:SOUR EXT")
        return self.ask_word(":SYST:ROSC:SOUR?").startswith("EXT")

    def join(self, channels: list[int], *, leads: bool) -> None:
        if leads:
            self.set_word(f":SOUR{channels[0]}:BURS:TRIG:TRIGO", "POS")
        if len(channels) > 1:
            self.warnings.append(
                "That one trigger starts both outputs of a DG1000Z at the same instant is "
                "unconfirmed. Check that `hil calibrate` finds the same skew twice."
            )

    def trigger(self, channels: list[int]) -> None:
        self.link.write("*TRG" if len(channels) > 1 else f":SOUR{channels[0]}:BURS:TRIG")

    def _upload(self, source: str, codes: Codes) -> None:
        self.set_word(f"{source}FUNC:ARB:MODE", "SRAT")
        # Blocks of equal length, because a tail of fewer than 8 points would be refused.
        blocks = np.array_split(codes, math.ceil(len(codes) / _BLOCK_POINTS))
        for index, block in enumerate(blocks, start=1):
            payload = block.astype("<u2").tobytes()
            flag = "END" if index == len(blocks) else "CON"
            header = f"{source}TRAC:DATA:DAC16 VOLATILE,{flag},{block_header(payload)}"
            self.link.upload(header, payload)
            self.link.query("*OPC?")
        self.raise_errors("taking the waveform")
        self.expect_word("a waveform", self.link.query(f"{source}FUNC?"), "USER", "ARB")
