"""Tektronix AFG series, in basic mode."""

import re
from dataclasses import replace

from drivers.errors import InputError
from drivers.visa.generator import DELAY, EXACT, FREQUENCY, Generator, Identity, block_header
from drivers.visa.link import Link
from drivers.visa.output_setup import Codes, Memory, OutputSetup

_POINTS = {"AFG1022": 8192, "AFG1062": 1_000_000, "AFG3021": 65536, "AFG3022": 65536}
_SPARE_MEMORY = "USER4"
# On a raw socket a line feed ends an upload, even inside a block. This share of the range keeps
# clear of the codes whose high byte is one, 2560 to 2815.
_SOCKET_SHARE = 0.65


class Tektronix(Generator):
    def __init__(self, link: Link, identity: Identity) -> None:
        super().__init__(link, identity)
        digits = re.sub(r"\D", "", identity.model)
        self.outputs = 2 if digits.endswith("2") else 1
        self._memory_each = len(digits) == 5 or identity.model.endswith("C")
        share = _SOCKET_SHARE if link.raw_socket else 1.0
        self.peak_v *= share
        self.memory = Memory(
            _POINTS.get(identity.model, 131072),
            0,
            16382,
            by_frequency=True,
            longest_s=490,
            usable_share=share,
            newline_ends_upload=link.raw_socket,
        )

    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        source = f"SOUR{n}:"
        self.set_high_impedance(f"OUTP{n}:IMP")
        if setup.codes is None:
            self.set_word(f"{source}FUNC", "SIN")
        else:
            memory = self._upload(n, setup.codes)
            self.set_word(f"{source}FUNC", memory, memory.rstrip("12"))
        frequency_hz = self.set_number(f"{source}FREQ", setup.frequency_hz, FREQUENCY)
        amplitude_vpp = self.set_levels(source, setup, unit="VPP")
        self._wait_for_trigger(source)
        self.set_word(f"{source}BURS:MODE", "TRIG")
        self.set_number(f"{source}BURS:NCYC", setup.cycles, EXACT)
        delay_s = self._set_delay(source, setup.delay_s)
        self.set_word(f"{source}BURS:STAT", "ON")
        return replace(
            setup, frequency_hz=frequency_hz, amplitude_vpp=amplitude_vpp, delay_s=delay_s
        )

    def use_external_reference(self) -> bool:
        self.write("SOUR:ROSC:SOUR EXT")
        return self.ask_word("SOUR:ROSC:SOUR?").startswith("EXT")

    def join(self, channels: list[int], *, leads: bool) -> None:
        if leads:
            self.set_word("OUTP:TRIG:MODE", "TRIG")

    def _wait_for_trigger(self, source: str) -> None:
        # "External" stops the trigger timer; *TRG fires all the same.
        self.set_word("TRIG:SEQ:SOUR", "EXT")

    def _set_delay(self, source: str, delay_s: float) -> float:
        return self.set_number(f"{source}BURS:TDEL", delay_s, DELAY)

    def _upload(self, n: int, codes: Codes) -> str:
        """Return the memory to play. Channels are loaded last first, which frees a shared one."""
        memory = f"EMEM{n}" if self._memory_each and self.outputs > 1 else "EMEM"
        payload = codes.astype(">u2").tobytes()
        self.write(f"DATA:DEF {memory},{len(codes)}")
        self.link.upload(f"DATA:DATA {memory},{block_header(payload)}", payload)
        self.raise_errors("taking the waveform")
        points = self.link.query(f"DATA:POIN? {memory}")
        self.expect_number(f"{len(codes)} points", points, len(codes), EXACT)
        if n == 1 or self._memory_each:
            return memory
        self.write(f"DATA:COPY {_SPARE_MEMORY},EMEM")
        self.link.allow(5.0)  # it writes to flash
        self.raise_errors("storing the waveform")
        self.warnings.append(
            f"{self.link.name} has one edit memory, so output 2 has overwritten {_SPARE_MEMORY}."
        )
        return _SPARE_MEMORY


class TektronixAfg1000(Tektronix):
    """Each channel has a trigger source of its own, and a burst has no delay."""

    def check_can_play(self, channels: list[int], *, leads: bool, follows: bool) -> None:
        if leads or follows:
            raise InputError(
                f"{self.link.name} has no commands to share its trigger and its clock. Take "
                "`followers` out of [source], and play fewer channels. Nothing was played."
            )
        if self.identity.model == "AFG1022" and 2 in channels:
            raise InputError(
                f"{self.link.name} has no burst on output 2, so it cannot play a waveform there "
                "once. Use output 1 alone. Nothing was played."
            )

    def use_external_reference(self) -> bool:
        raise InputError(
            f"{self.link.name} has no command to choose its reference. Choose it on the panel, "
            "and take `external_reference` out of [source]."
        )

    def _wait_for_trigger(self, source: str) -> None:
        self.set_word(f"{source}BURS:SOUR", "MAN")

    def _set_delay(self, source: str, delay_s: float) -> float:
        return 0.0
