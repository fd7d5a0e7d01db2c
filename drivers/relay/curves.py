"""Inverse-time curves: those of IEC 60255-151 and IEEE C37.112, and makers' own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveFloat, Tag

from drivers.interfaces import Floats
from drivers.settings import Settings

Multiple = TypeVar("Multiple", float, Floats)


class Curve(Settings):
    """t = a / (M^p - 1) + b, where M is the current as a multiple of the pickup."""

    a: PositiveFloat
    b: NonNegativeFloat = 0.0
    p: Annotated[float, Field(ge=0.01, le=4)]
    reset_s: NonNegativeFloat = 0.0  # from a trip, with no current; IEC leaves it to the maker

    def operate_s(self, multiple: Multiple) -> Multiple:
        """Return the time at a time multiplier of 1, for a multiple above 1."""
        return self.a / (multiple**self.p - 1) + self.b


@dataclass(frozen=True)
class SeriesCurve:
    """GE's form: t = A + B / x + D / x² + E / x³, where x = M - C. It is finite at the pickup."""

    A: float
    B: float
    C: float
    D: float
    E: float
    reset_s: float

    def operate_s(self, multiple: Multiple) -> Multiple:
        x = multiple - self.C
        return self.A + self.B / x + self.D / x**2 + self.E / x**3


CURVES: dict[str, Curve | SeriesCurve] = {
    "iec-standard-inverse": Curve(a=0.14, p=0.02),
    "iec-very-inverse": Curve(a=13.5, p=1),
    "iec-extremely-inverse": Curve(a=80, p=2),
    "iec-long-time-inverse": Curve(a=120, p=1),
    "ieee-moderately-inverse": Curve(a=0.0515, b=0.114, p=0.02, reset_s=4.85),
    "ieee-very-inverse": Curve(a=19.61, b=0.491, p=2, reset_s=21.6),
    "ieee-extremely-inverse": Curve(a=28.2, b=0.1217, p=2, reset_s=29.1),
    "us-u1": Curve(a=0.0104, b=0.0226, p=0.02, reset_s=1.08),
    "us-u2": Curve(a=5.95, b=0.18, p=2, reset_s=5.95),
    "us-u3": Curve(a=3.88, b=0.0963, p=2, reset_s=3.88),
    "us-u4": Curve(a=5.67, b=0.0352, p=2, reset_s=5.67),
    "us-u4-sel-421": Curve(a=5.64, b=0.02434, p=2, reset_s=5.64),
    "us-u5": Curve(a=0.00342, b=0.00262, p=0.02, reset_s=0.323),
    "iac-extremely-inverse": SeriesCurve(0.0040, 0.6379, 0.62, 1.7872, 0.2461, 6.008),
    "iac-very-inverse": SeriesCurve(0.0900, 0.7955, 0.10, -1.2885, 7.9586, 4.678),
    "iac-inverse": SeriesCurve(0.2078, 0.8630, 0.80, -0.4180, 0.1947, 0.990),
    "iac-short-inverse": SeriesCurve(0.0428, 0.0609, 0.62, -0.0010, 0.0221, 0.222),
    "ansi-extremely-inverse": SeriesCurve(0.0399, 0.2294, 0.50, 3.0094, 0.7222, 5.67),
    "ansi-very-inverse": SeriesCurve(0.0615, 0.7989, 0.34, -0.2840, 4.0505, 3.88),
    "ansi-normally-inverse": SeriesCurve(0.0274, 2.2614, 0.30, -4.1899, 9.1272, 5.95),
    "ansi-moderately-inverse": SeriesCurve(0.1735, 0.6791, 0.80, -0.0800, 0.1271, 1.08),
}


def _form(value: Any) -> str:
    return "constants" if isinstance(value, dict | Curve) else "named"


if TYPE_CHECKING:
    AnyCurve = str | Curve
else:
    AnyCurve = Annotated[
        Annotated[Literal[tuple(CURVES)], Tag("named")] | Annotated[Curve, Tag("constants")],
        Discriminator(_form),
    ]
