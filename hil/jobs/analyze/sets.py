"""What each channel measures, and which channels form a three-phase set."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

import numpy as np

from drivers.recordings import Channel
from drivers.recordings.units import electrical
from hil.jobs.analyze.fundamentals import Fundamentals

Quantity = Literal["voltage", "current", "unknown", "other"]
Triple = tuple[int, int, int]

_LOOK_ALIKES = str.maketrans("АВСавс", "ABCabc")  # Cyrillic, typed for Latin
_NO_UNIT = ("", "fs", "pu", "p.u.", "p.u", "count", "counts", "none", "-", "?", "n/a", "unknown")
_NAMES: dict[Quantity, re.Pattern[str]] = {
    "current": re.compile(
        r"(?<![a-z])(curr|corriente|corrente|courant|strom|ток|电流|i(?:l?[abcrstn]|abc|[fgrs][abc]|[ego]|res|gnd)?(?![a-z]))"
    ),
    "voltage": re.compile(
        r"(?<![a-z])(volt|tens|spannung|напряж|电压|[uv](?:l?[abcrstn]{1,2}|abc|[fg][abc]|[eo]|res)?(?![a-z]))"
    ),
}
_LINE_TO_LINE = (("ab", "bc", "ca"), ("12", "23", "31"), ("21", "32", "13"), ("rs", "st", "tr"))
_TO_NEUTRAL = (("a", "b", "c"), ("r", "s", "t"), ("r", "y", "b"), ("u", "v", "w"), ("1", "2", "3"))
_RESIDUAL = re.compile(r"(?<![a-z])[uvi][ _(-]?(?:[ngeo]|0|res|gnd|sef)(?![a-z])|resid|零序")
_PHASE_CURRENT = re.compile(r"i[_(]?(?:[abc]|l[123])\)?")
# Va, IL2, U_ab, U12. A bare V1 or I2 may be a sequence component, or a scope's channel.
_NAMED_PHASE = re.compile(r"(?<![a-z])[uvi][ _(\[.-]?(?:l|(?!\d\b))([abc123]{1,2})n?(?![a-z\d])")
_WORDS = "in(?:put)?\\d|input|ind|idx|id$|item|imag|imp|int|val|var|vec|vel|vib|un[int]|us"
_CODE_NAME = re.compile(rf"(?!{_WORDS})([uvi])[a-z0-9]+")  # such as VGENA
_WORD_EDGE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[a-z]{2})")  # busVa, IAline
_NUMBERING = re.compile(r"^\d+ ?[-:] ?")


@dataclass(frozen=True)
class PhaseSet:
    name: str
    rows: Triple  # of phases A, B and C among the analysed channels
    quantity: Quantity
    line_to_line: bool = False


def quantity_of(channel: Channel) -> Quantity:
    """Go by the unit, except that a scope shows a current probe in volts."""
    name = _plain(channel.name)
    spellings = f"{name} {channel.name.lower()}"  # the second keeps Cyrillic words whole
    named = next((q for q, pattern in _NAMES.items() if pattern.search(spellings)), None)
    if by_unit := electrical(channel.unit):
        return "current" if _PHASE_CURRENT.fullmatch(name) else by_unit[0]
    if channel.unit.lower() not in _NO_UNIT:
        return "other"
    if code := _CODE_NAME.fullmatch(_NUMBERING.sub("", channel.name).lower()):
        return "current" if code[1] == "i" else "voltage"
    return named or "unknown"


def base_units(channel: Channel) -> float:
    """Return the volts or amperes in one of a channel's units: 1000 for kV."""
    return found[1] if (found := electrical(channel.unit)) else 1.0


def is_residual(channel: Channel) -> bool:
    """Whether it is a neutral or zero-sequence channel, which is near zero in health."""
    labelled = channel.phase.upper() in ("N", "G", "E")
    return labelled or bool(_RESIDUAL.search(_plain(channel.name)))


def phase_of(channel: Channel) -> str:
    """Return "A", "B" or "C" by the file's label or the name, "LL" for line to line, or ""."""
    label = _plain(channel.phase).removeprefix("l").removesuffix("n")
    named = _NAMED_PHASE.search(_plain(channel.name))
    for word in (label, named[1] if named else ""):
        if any(word in labels for labels in _LINE_TO_LINE):
            return "LL"
        for labels in ("abc", "rst", "123"):
            if len(word) == 1 and word in labels:
                return "ABC"[labels.index(word)]
    return ""


def find_sets(channels: Sequence[Channel], measured: Fundamentals) -> list[PhaseSet]:
    """Group by name, then by the file's phase labels, then by phasors 120° apart."""
    sets: list[PhaseSet] = []
    taken: set[int] = set()
    balanced = [
        (row, row + 1, row + 2)
        for row in range(len(channels) - 2)
        if _is_balanced(measured, (row, row + 1, row + 2))
    ]
    by_angle = [(_in_named_order(channels, rows), False) for rows in balanced]
    candidates = [*_by_name(channels), *_by_label(channels), *by_angle]
    for rows, line_to_line in candidates:
        members = [channels[row] for row in rows]
        alike = len({(member.unit.lower(), quantity_of(member)) for member in members}) == 1
        faulted = quantity_of(members[0]) == "current" and measured.burst_rms[list(rows)].any()
        if alike and taken.isdisjoint(rows) and (faulted or measured.largest_rms[list(rows)].any()):
            taken.update(rows)
            sets.append(PhaseSet(_set_name(members), rows, quantity_of(members[0]), line_to_line))
    return sorted(sets, key=lambda found: found.rows)


def _plain(name: str) -> str:
    return _WORD_EDGE.sub(" ", _NUMBERING.sub("", name)).translate(_LOOK_ALIKES).lower()


def _by_name(channels: Sequence[Channel]) -> Iterator[tuple[Triple, bool]]:
    """Yield the channels whose names differ in the phase's letter or number alone."""
    rows_of: dict[str, list[int]] = {}
    for row, channel in enumerate(channels):
        rows_of.setdefault(_plain(channel.name), []).append(row)
    for labels in _LINE_TO_LINE + _TO_NEUTRAL:
        for name in rows_of:
            for match in re.finditer(labels[0], name):
                before, after = name[: match.start()], name[match.end() :]
                # U1, U2, U3 and L1, L2, L3 are phases. CH1, CH2, CH3 may be anything.
                if labels[0].isdigit() and not re.search(r"(?<![a-z])(?:[uvi]?l|[uvi])_?$", before):
                    continue
                # A phase letter ends a word, but for an N or a T for neutral or terminal.
                if re.match(r"[a-z]{2}", after):
                    continue
                found = [rows_of.get(before + label + after, []) for label in labels]
                for a, b, c in zip(*found, strict=False):
                    yield (a, b, c), labels in _LINE_TO_LINE


def _by_label(channels: Sequence[Channel]) -> Iterator[tuple[Triple, bool]]:
    labels = [_plain(channel.phase).removeprefix("l").removesuffix("n") for channel in channels]
    for row in range(len(channels) - 2):
        own = labels[row : row + 3]
        for known in _LINE_TO_LINE + _TO_NEUTRAL:
            if sorted(own) == sorted(known):
                a, b, c = (row + own.index(label) for label in known)
                yield (a, b, c), known in _LINE_TO_LINE


def _in_named_order(channels: Sequence[Channel], rows: Triple) -> Triple:
    """A file may store its phases in any order. Where their names tell, go by those."""
    phases = [phase_of(channels[row]) for row in rows]
    if sorted(phases) != ["A", "B", "C"]:
        return rows
    a, b, c = (rows[phases.index(phase)] for phase in "ABC")
    return a, b, c


def _is_balanced(measured: Fundamentals, rows: Triple) -> bool:
    if np.isnan(measured.frequency_hz[list(rows)]).any():
        return False
    magnitudes = measured.magnitude_rms[list(rows)]
    apart_deg = np.angle(measured.products[rows, np.roll(rows, -1)], deg=True)
    evenly_apart = any(np.all(np.abs(apart_deg - turn) < 30) for turn in (120, -120))
    return bool(evenly_apart and magnitudes.min() > 0.4 * magnitudes.max())


def _set_name(members: Sequence[Channel]) -> str:
    """Write `LINE ULA`, `LINE ULB`, `LINE ULC` as `LINE ULA/B/C`."""
    names = [_NUMBERING.sub("", member.name) for member in members]
    start = _common_start(names)
    rests = [name.removeprefix(start) for name in names]
    end = _common_start([rest[::-1] for rest in rests])[::-1]
    return start + "/".join(rest.removesuffix(end) for rest in rests) + end


def _common_start(names: Sequence[str]) -> str:
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)
