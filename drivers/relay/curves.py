"""The inverse-time curves of IEC 60255-151 and IEEE C37.112."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from drivers.interfaces import Floats

Multiple = TypeVar("Multiple", float, Floats)

CurveName = Literal[
    "iec-standard-inverse",
    "iec-very-inverse",
    "iec-extremely-inverse",
    "iec-long-time-inverse",
    "ieee-moderately-inverse",
    "ieee-very-inverse",
    "ieee-extremely-inverse",
]


@dataclass(frozen=True)
class Curve:
    """t = A / (M^p - 1) + B, where M is the current as a multiple of the pickup."""

    A: float
    B: float
    p: float
    reset_s: float = 0.0  # from a trip, with no current; IEC leaves it to the maker

    def operate_s(self, multiple: Multiple) -> Multiple:
        """Return the time at a time multiplier of 1, for a multiple above 1."""
        return self.A / (multiple**self.p - 1) + self.B


CURVES: dict[CurveName, Curve] = {
    "iec-standard-inverse": Curve(0.14, 0.0, 0.02),
    "iec-very-inverse": Curve(13.5, 0.0, 1.0),
    "iec-extremely-inverse": Curve(80.0, 0.0, 2.0),
    "iec-long-time-inverse": Curve(120.0, 0.0, 1.0),
    "ieee-moderately-inverse": Curve(0.0515, 0.114, 0.02, reset_s=4.85),
    "ieee-very-inverse": Curve(19.61, 0.491, 2.0, reset_s=21.6),
    "ieee-extremely-inverse": Curve(28.2, 0.1217, 2.0, reset_s=29.1),
}
