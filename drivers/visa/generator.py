"""What the dialects share: every setting is read back, and the error queue is drained."""

import math
import re
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context, Decimal

from drivers.errors import BenchError
from drivers.visa.link import Link
from drivers.visa.output_setup import Memory, OutputSetup

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_LONGEST_ERROR_QUEUE = 64
_RESET_S = 3.0
_SPELLINGS = {"1": "ON", "0": "OFF"}


@dataclass(frozen=True)
class Tolerance:
    """How far a setting may read back from what was sent: by rounding, not by clamping."""

    share: float = 0.0
    least: float = 0.0


EXACT = Tolerance()
AMPLITUDE = Tolerance(share=0.005, least=1e-4)
OFFSET = Tolerance(share=0.005, least=1e-3)
FREQUENCY = Tolerance(share=1e-5)
DELAY = Tolerance(share=1e-4, least=2e-6)  # some models add a microsecond of their own


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial_number: str

    @classmethod
    def parse(cls, reply: str) -> "Identity":
        maker, model, serial_number, *_ = (field.strip() for field in reply.split(","))
        return cls(maker, model, serial_number)


class Generator(ABC):
    """One instrument. Its channels count from 1, as in its commands."""

    outputs = 1
    peak_v = 10.0  # into a high impedance
    memory: Memory | None = None
    bursts = True  # whether it stops by itself, and can share a trigger
    settle_s = 0.0  # between the last setting and switching on
    thd_db = (
        -54.0
    )  # of its sine at audio frequencies: 0.2 %, unless its series is known to do better
    gap_s = 0.0  # after each command

    def __init__(self, link: Link, identity: Identity) -> None:
        self.link = link
        self.identity = identity
        self.warnings: list[str] = []  # about what is loaded

    @abstractmethod
    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        """Set up a channel that has just been reset, and return the setup as read back."""

    def check_can_play(self, channels: list[int], *, leads: bool, follows: bool) -> None:  # noqa: B027
        """Raise `InputError` if it cannot start these channels, and other units, together."""

    def share_reference(self) -> None:  # noqa: B027
        """Switch the 10 MHz output on, where it has a switch."""

    def use_external_reference(self) -> bool:
        """Run on the 10 MHz input, and say whether it now does."""
        return False

    def join(self, channels: list[int], *, leads: bool) -> None:  # noqa: B027
        """Make one `trigger` start all the loaded channels, and other units too if it `leads`."""

    def trigger(self, channels: list[int]) -> None:
        self.link.write("*TRG")

    def switch(self, n: int, state: str) -> None:
        self.write(f"OUTP{n} {state}")

    def output_state(self, n: int) -> str:
        """Return "ON" or "OFF", or else whatever the instrument said."""
        return self.ask_word(f"OUTP{n}?")

    def reset(self) -> None:
        """Forget the front panel: modulation, inversion or coupling would all bend the waveform."""
        self.warnings = []
        self.write("*RST")
        self.link.allow(_RESET_S)
        self.write("*CLS")
        self.errors()

    def write(self, command: str) -> None:
        self.link.write(command)
        time.sleep(self.gap_s)

    def errors(self) -> list[str]:
        """Empty the error queue. This also waits for earlier commands, where `*OPC?` may not."""
        found: list[str] = []
        while len(found) < _LONGEST_ERROR_QUEUE:
            reply = self.link.query("SYST:ERR?")
            if number(reply) == 0:
                break
            found.append(reply)
        return found

    def raise_errors(self, doing: str) -> None:
        if errors := self.errors():
            raise BenchError(
                f"{self.link.name} reported {'; '.join(errors[:3])} while {doing}. Check that the "
                "model and its options allow this; --trace FILE records the dialogue."
            )

    def ask_word(self, query: str) -> str:
        return _word(self.link.query(query))

    def set_word(self, header: str, word: str, *also: str) -> None:
        """Set a keyword, which may read back in its long form or as one of `also`."""
        self.write(f"{header} {word}")
        self.expect_word(f"{header} {word}", self.link.query(f"{header}?"), word, *also)

    def set_number(self, header: str, value: float, tolerance: Tolerance, unit: str = "") -> float:
        command = f"{header} {value:.12g}{unit}"
        self.write(command)
        return self.expect_number(command, self.link.query(f"{header}?"), value, tolerance)

    def set_rate(self, prefix: str, frequency_hz: float, points: int) -> float:
        """Set a table's frequency by way of its sample rate, and return it as read back."""
        rate_hz = round(frequency_hz * points)
        return self.set_number(f"{prefix}FUNC:ARB:SRAT", rate_hz, FREQUENCY) / points

    def set_high_impedance(self, header: str) -> None:
        """Left at 50 Ω, a generator would put twice the voltage on an ADC."""
        self.write(f"{header} INF")
        self.expect_high_impedance(header)

    def expect_high_impedance(self, header: str) -> None:
        reply = self.link.query(f"{header}?")
        if not (reply.upper().startswith("INF") or number(reply) >= 1e6):
            raise self.refusal(f"{header} INF", reply)

    def set_levels(self, prefix: str, setup: OutputSetup, unit: str = "") -> float:
        """Return the amplitude, read after the offset is set because that can pull it down."""
        amplitude_vpp, offset_v = levels(setup)
        command = f"{prefix}VOLT {amplitude_vpp:.12g}{unit}"
        self.write(command)
        self.set_number(f"{prefix}VOLT:OFFS", offset_v, OFFSET)
        reply = self.link.query(f"{prefix}VOLT?")
        return self.expect_number(command, reply, amplitude_vpp, AMPLITUDE)

    def expect_word(self, command: str, reply: str, *words: str) -> None:
        if not _word(reply).startswith(words):
            raise self.refusal(command, reply)

    def expect_number(self, command: str, reply: str, value: float, tolerance: Tolerance) -> float:
        got = number(reply)
        if not abs(got - value) <= max(tolerance.share * abs(value), tolerance.least):
            raise self.refusal(command, reply)
        return got

    def refusal(self, command: str, reply: str) -> BenchError:
        errors = "; ".join(self.errors()[:3])
        return BenchError(
            f"{self.link.name} was sent '{command}' but reads back '{reply}', "
            f"{f'and reported {errors}' if errors else 'and reported no error'}. It has clamped or "
            "ignored the setting: ask for less, or check the limits set on the instrument."
        )


def levels(setup: OutputSetup) -> tuple[float, float]:
    """Return the amplitude and offset in the digits that every model keeps, and never larger."""
    amplitude_vpp = Context(prec=4, rounding=ROUND_DOWN).create_decimal(
        f"{setup.amplitude_vpp:.6g}"
    )
    offset_v = Decimal(f"{setup.offset_v:.6f}").quantize(Decimal("0.001"), ROUND_DOWN)
    return float(amplitude_vpp), float(offset_v) + 0.0  # the sum turns -0.0 into 0.0


def number(reply: str) -> float:
    """Return the number that a reply starts with, whatever unit follows it, or NaN."""
    match = _NUMBER.match(reply.strip())
    return float(match[0]) if match else math.nan


def block_header(payload: bytes) -> str:
    """Return what goes before binary data in IEEE 488.2."""
    return f"#{len(str(len(payload)))}{len(payload)}"


def _word(reply: str) -> str:
    word = reply.strip().strip('"').upper()
    return _SPELLINGS.get(word, word)
