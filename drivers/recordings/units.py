"""Units as files spell them."""

import re
from typing import Literal

Electrical = Literal["voltage", "current"]

_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_WORDS = {"": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
SECONDS = {
    **{p + s: size for p, size in _SMALL.items() for s in ("s", "sec", "secs")},
    **{w + s: size for w, size in _WORDS.items() for s in ("second", "seconds")},
    "millis": 1e-3,
    "micros": 1e-6,
    "min": 60.0,
    "с": 1.0,
    "мс": 1e-3,
    "мкс": 1e-6,
    "秒": 1.0,
    "毫秒": 1e-3,
    "微秒": 1e-6,
}

_PREFIXES = _SMALL | _WORDS | {"k": 1e3, "kilo": 1e3, "к": 1e3, "千": 1e3, "м": 1e-3, "毫": 1e-3}
_REMARK = r"(?:rms|peak|pk|ac|eff|sec(?:ondary)?|pri(?:m(?:ary)?)?|l-?[lng])"
_ELECTRICAL = re.compile(
    rf"(?:{_REMARK}[ ._]*)?[(\[]?(?P<prefix>kilo|milli|micro|[kmuµμкм千毫])? ?"
    r"(?:(?P<volts>v|volts?|в|вольт|伏特?)|a|amps?|amp[eè]res?|а|ампер|安培?)"
    rf"[)\].]?(?:[ ._(\[-]*{_REMARK}[)\].]?)*",
    re.IGNORECASE,
)


def electrical(unit: str) -> tuple[Electrical, float] | None:
    """Return what a unit measures, and its size in volts or amperes: 1000 for `kV rms`.

    Of a choice such as `V/kV`, the first counts.
    """
    matches = [_ELECTRICAL.fullmatch(each) for each in _choices(unit)]
    first = matches[0]
    if first is None or any(not m or bool(m["volts"]) != bool(first["volts"]) for m in matches):
        return None
    prefix = first["prefix"] or ""
    size = 1e6 if prefix == "M" else _PREFIXES.get(prefix.lower(), 1.0)
    return "voltage" if first["volts"] else "current", size


def is_choice(unit: str) -> bool:
    """Whether it names two sizes of one unit, and leaves open which is meant."""
    return electrical(unit) is not None and len(set(map(electrical, _choices(unit)))) > 1


def _choices(unit: str) -> list[str]:
    return [each.strip() for each in re.split(r"[/|\\]| or ", unit)]
