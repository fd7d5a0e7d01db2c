"""DATAQ models, their rates, and the layout of their binary stream."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.interfaces import Block

DIGITAL_ENTRY = 8
_CLOCK_HZ = 60_000_000
_LARGEST_DIVISOR = 65535


@dataclass(frozen=True)
class Model:
    name: str
    inputs: int
    bits: int
    ranges_v: tuple[float, ...]  # by range code

    @property
    def has_digital_word(self) -> bool:
        """The 12-bit model has its digital inputs in the spare bits of the first word instead."""
        return self.bits == 16

    def fastest_hz(self, inputs: int) -> float:
        return _CLOCK_HZ / (375 if self.has_digital_word else 1000 + 500 * inputs)


MODELS = {
    "1100": Model("DI-1100", 4, 12, (10.0,)),
    "2108": Model("DI-2108", 8, 16, (10.0,)),
    "4108": Model("DI-4108", 8, 16, (10.0, 5.0, 2.0, 1.0, 0.5, 0.2)),
}


@dataclass(frozen=True)
class Rate:
    """The unit cannot scan below 915.5 Hz. Slower rates keep one scan in `keep_every`."""

    divisor: int
    keep_every: int

    @classmethod
    def nearest(cls, wish_hz: float) -> "Rate":
        keep_every = math.ceil(_CLOCK_HZ / wish_hz / _LARGEST_DIVISOR)
        return cls(round(_CLOCK_HZ / wish_hz / keep_every), keep_every)

    @property
    def scan_hz(self) -> float:
        return _CLOCK_HZ / self.divisor


def scan_list(model: Model, inputs: int) -> list[int]:
    """Return the entries of a scan, with the digital word last, to vouch for those before it.

    An odd number of words never divides a packet, so that losing one of those shows too.
    """
    if not model.has_digital_word:
        return list(range(inputs))
    return [*range(inputs + inputs % 2), DIGITAL_ENTRY]


class Decoder:
    """Cuts the stream into scans, and notices when it has slipped.

    The stream has no header or counter. But some bits of each scan are unused, or repeat others,
    and once a byte is lost they are filled from the wrong place.
    """

    def __init__(
        self, model: Model, inputs: int, range_v: float, keep_every: int, *, digital: bool
    ) -> None:
        self.scans = 0
        self.slipped = False
        self._model = model
        self._inputs = inputs
        self._words = len(scan_list(model, inputs))
        self._range_v = range_v
        self._keep_every = keep_every
        self._digital = digital
        self._rest = b""
        self._expected: NDArray[np.uint16] | None = None

    def decode(self, data: bytes) -> Block:
        """Return the whole scans up to the first that has slipped."""
        data = self._rest + data
        whole = len(data) // (2 * self._words) * self._words
        self._rest = data[2 * whole :]
        scans = np.frombuffer(data, "<u2", whole).reshape(-1, self._words)
        scans = scans[: self._count_sound(scans)]
        kept = scans[-self.scans % self._keep_every :: self._keep_every]
        self.scans += len(scans)
        analogue = kept[:, : self._inputs].T
        if self._model.has_digital_word:
            digital = ~kept[:, -1] >> 8 & 0x7F  # the pins' levels, which a closed contact pulls low
        else:  # this model inverts its pins itself
            analogue, digital = analogue & 0xFFF0, kept[:, 0] & 0b11
        volts = analogue.astype(np.int16).astype(np.float64) * (self._range_v / 32768)
        return Block(volts, digital.astype(np.uint8) if self._digital else None)

    def _count_sound(self, scans: NDArray[np.uint16]) -> int:
        if self.slipped or not len(scans):
            return 0
        if self._model.has_digital_word:
            word = scans[:, -1:]  # bits 1 and 0 are the inverse of bits 9 and 8
            fixed = word & 0x80FC | (word ^ word >> 8) & 0b11
        else:
            fixed = scans & 0b1111
            fixed[:, 0] &= 0b1100
        # Taken from the first scan, so that firmware which fills them otherwise still works.
        if self._expected is None:
            self._expected = fixed[0].copy()
        wrong = np.flatnonzero((fixed != self._expected).any(axis=1))
        self.slipped = bool(len(wrong))
        return int(wrong[0]) if self.slipped else len(scans)
