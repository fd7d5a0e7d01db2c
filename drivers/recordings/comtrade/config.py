"""The configuration (.cfg) of a COMTRADE record, of any revision, as devices really write it."""

import itertools
import math
import re
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import limits
from drivers.recordings.decoding import clean_name
from drivers.recordings.recording import Channel, Side

_DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_OTHER_SPELLINGS = {"BINARY16": "BINARY", "FLOAT": "FLOAT32"}
_SIDES: dict[str, Side] = {"P": "primary", "S": "secondary"}
_CLOCK = re.compile(r"(\d{1,2}): ?(\d{1,2}): ?(\d{1,2}(?:\.(\d*))?)(?!\d)")
_PHASE = re.compile(r"[ABCN]|L[123]|AB|BC|CA", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"\d *([/.-]) *\w+ *\1 *\d|\d:")


@dataclass(frozen=True)
class Analog:
    """A channel whose value is `multiplier * count + offset`."""

    channel: Channel
    multiplier: float
    offset: float
    lowest_count: float
    highest_count: float


@dataclass(frozen=True)
class Config:
    station: str
    revision: str
    analogs: tuple[Analog, ...]
    status_names: tuple[str, ...]
    nominal_hz: float | None
    rates: tuple[tuple[float, int], ...]  # rate in Hz and last sample; none if timestamps rule
    declared_samples: int
    started: str
    trigger_s: float | None
    data_type: str
    timestamp_unit_s: float


class _Lines:
    """Hands out the lines in order, and knows which one an error is about."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.split("\n"), start=1)
        self._rest = [(n, line) for n, line in numbered if line.strip(" \t\x1a\0")][::-1]
        self._number, self._line, self._what = 0, "", ""

    def peek(self, ahead: int = 1) -> str:
        return self._rest[-ahead][1] if len(self._rest) >= ahead else ""

    def take(self, what: str, least_fields: int = 1) -> list[str]:
        if not self._rest:
            raise InputError(f"the configuration ends before {what}. Copy the file again.")
        (self._number, self._line), self._what = self._rest.pop(), what
        fields = [clean_name(field).strip('"') for field in self._line.split(",")]
        if len(fields) < least_fields:
            raise self.error()
        return fields

    def number(self, field: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        if (value := _number(field)) is None:
            raise self.error()
        return value

    def count(self, field: str, limit: int, what: str) -> int:
        value = self.number(field)
        if value < 0 or value != int(value):
            raise self.error()
        limits.check_limit(int(value), limit, f"declared {what}")
        return int(value)

    def mismatch(self) -> str:
        return (
            f"line {self._number} of the configuration should give {self._what}, but reads "
            f"'{clean_name(self._line)[:80]}'"
        )

    def error(self) -> InputError:
        return InputError(f"{self.mismatch()}. Correct it, or export the record again.")


def parse_config(text: str, notes: list[str]) -> Config:
    lines = _Lines(text)
    # A record with no station and no device may leave the first line empty.
    unnamed = re.fullmatch(r"[\d\s]+,[\d\s]+A\s*,[\d\s]+D\s*", lines.peek(), re.IGNORECASE)
    heading = [""] if unnamed else lines.take("the station's name")
    dated = len(heading) > 2 and re.fullmatch(r"\d{4}", heading[-1])
    n_analog, n_status = _channel_counts(lines, notes)
    analogs = tuple(_analog(lines, n) for n in range(1, n_analog + 1))
    status_names = tuple(
        lines.take(f"status channel {n}", 2)[1] or f"status {n}" for n in range(1, n_status + 1)
    )
    nominal_hz = _line_frequency_hz(lines)
    rates, declared_samples = _rates(lines, notes)
    started, trigger = (_date_and_time(lines, notes) for _ in range(2))
    data_type = _data_type(lines.take(f"the data type ({', '.join(_DATA_TYPES)})")[0])
    if data_type is None:
        raise lines.error()
    multiplier = _number(lines.take("the time multiplier")[0]) if lines.peek() else None
    clock = _CLOCK.match(started[1])
    # Seven decimals are only the way in which Windows programs print a time.
    base_s = 1e-9 if clock and len(clock[4] or "") > 7 else 1e-6
    return Config(
        station=", ".join(filter(None, heading[:-1] if dated else heading)),
        revision=heading[-1] if dated else "1991",
        analogs=analogs,
        status_names=status_names,
        nominal_hz=nominal_hz if 10 <= nominal_hz <= 1000 else None,
        rates=rates,
        declared_samples=declared_samples,
        started=" ".join(started).strip(),
        trigger_s=_trigger_s(started, trigger),
        data_type=data_type,
        timestamp_unit_s=base_s * (multiplier if multiplier and multiplier > 0 else 1.0),
    )


def _number(field: str) -> float | None:
    try:
        value = float(field.upper().replace("D", "E"))  # Fortran writes exponents with a D
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _data_type(field: str) -> str | None:
    name = re.sub("[ _,]", "", field.upper())
    return name if name in _DATA_TYPES else _OTHER_SPELLINGS.get(name)


def _only_field(lines: _Lines, what: str) -> str:
    first, *rest = lines.take(what)
    if any(rest):  # most likely one channel more than was declared
        raise lines.error()
    return first


def _channel_counts(lines: _Lines, notes: list[str]) -> tuple[int, int]:
    total, *kinds = lines.take("the channel counts, such as 12,8A,4D", 2)
    counts = {
        kind[-1].upper().replace("\N{CYRILLIC CAPITAL LETTER A}", "A"): kind[:-1]
        for kind in kinds
        if kind
    }
    if not counts or counts.keys() - {"A", "D"}:
        raise lines.error()
    n_analog = lines.count(counts.get("A") or "0", limits.MAX_ANALOG_CHANNELS, "analog channels")
    n_status = lines.count(counts.get("D") or "0", limits.MAX_STATUS_CHANNELS, "status channels")
    if n_analog + n_status == 0:
        raise InputError("the configuration declares no channels. Export the record again.")
    if _number(total) != n_analog + n_status:
        notes.append(
            f"The configuration totals {total} channels but lists {n_analog} analog and "
            f"{n_status} status, which were read."
        )
    return n_analog, n_status


def _analog(lines: _Lines, number: int) -> Analog:
    fields = lines.take(f"analog channel {number}", 7)
    while len(fields) > 7 and not fields[-1]:
        fields.pop()
    if len(fields) > 13 and fields[12].upper() in _SIDES and fields[-1].upper() not in _SIDES:
        del fields[13:]  # a maker's own additions
    # A comma in the name adds fields. The P or S that ends the line shows how many.
    if (extra := len(fields) - 13) > 0 and fields[-1].upper() in _SIDES:
        if _number(fields[4 + extra]) is not None:  # no unit there: decimal commas, then
            raise lines.error()
        if not fields[2 + extra] and _PHASE.fullmatch(fields[1 + extra]):
            fields[2 + extra] = fields[1 + extra]
        fields[1 : 2 + extra] = [",".join(fields[1 : 2 + extra])]
    # Without that letter, only these layouts show which field is which.
    if fields[-1][:1].upper() not in _SIDES and len(fields) > 10:
        lowest_count, highest_count = (_number(field) or 0.0 for field in fields[8:10])
        if len(fields) not in (12, 13) or lowest_count >= highest_count:
            raise lines.error()
    fields += [""] * 6
    _, name, phase, _, unit, a, b, skew_us, lowest, highest, primary, secondary, side = fields[:13]
    turns = _number(primary) or 0.0, _number(secondary) or 0.0
    channel = Channel(
        name=name or f"channel {number}",
        unit=unit,
        phase=phase,
        skew_s=lines.number(skew_us, default=0.0) * 1e-6,
        side=_SIDES.get(side[:1].upper()),
        ratio=turns[0] / turns[1] if min(turns) > 0 else None,
    )
    return Analog(
        channel,
        multiplier=lines.number(a),
        offset=lines.number(b, default=0.0),
        lowest_count=_number(lowest) or 0.0,
        highest_count=_number(highest) or 0.0,
    )


def _line_frequency_hz(lines: _Lines) -> float:
    """Return 0 if its line was left empty, so that the count of rates and a rate come next."""
    if re.fullmatch(r"\s*[\d.]+\s*,\s*\d+\s*", lines.peek(2)):
        return 0.0
    field = _only_field(lines, "the line frequency")
    return lines.number(field.lower().removesuffix("hz"), default=0.0)


def _date_and_time(lines: _Lines, notes: list[str]) -> list[str]:
    """These lines may be empty, or in any form: no sample's time depends on them."""
    if _data_type(lines.peek().strip()):
        return ["", ""]
    text = " ".join(lines.take("a date and time")).strip()
    if clock := _CLOCK.search(text):
        return [text[: clock.start()].strip(), clock[0]]
    if text and not _DATE_OR_TIME.search(text):
        if re.fullmatch(r"[\d.]+(?:[eE][-+]?\d+)? \d+", text) and not re.match(r"0\d|\d{8} ", text):
            raise lines.error()  # most likely one rate more than was declared
        notes.append(f"L{lines.mismatch()[1:]}. No sample's time depends on it.")
        return ["", ""]
    return [text, ""]


def _rates(lines: _Lines, notes: list[str]) -> tuple[tuple[tuple[float, int], ...], int]:
    n_rates = lines.count(_only_field(lines, "the number of rates"), limits.MAX_RATES, "rates")
    # With no rates, one line should still give the count; some devices leave it out.
    n_lines = n_rates or int("," in lines.peek() and ":" not in lines.peek())
    rates: list[tuple[float, int]] = []
    for _ in range(n_lines):
        fields = lines.take("a sample rate and its last sample", 2)
        rate_hz = lines.number(fields[0], default=0.0)
        last = lines.count(fields[1], limits.MAX_SAMPLES, "samples")
        if any(fields[2:]) or not (rate_hz == 0 or 1e-6 <= rate_hz <= limits.MAX_SAMPLE_RATE_HZ):
            raise lines.error()
        if last or not rates:  # unused lines give 0, or repeat the last sample
            rates.append((rate_hz, last))
    lasts = [last for _, last in rates]
    if lasts != sorted(lasts):
        notes.append("The rates' last samples do not rise, so they were read as counts.")
        lasts = list(itertools.accumulate(lasts))
    # Of lines that end at one sample, the first counts.
    used = {last: rate_hz for (rate_hz, _), last in zip(rates[::-1], lasts[::-1], strict=True)}
    segments = tuple((used[last], last) for last in sorted(used))
    return segments if all(used.values()) else (), max(lasts, default=0)


def _trigger_s(started: list[str], trigger: list[str]) -> float | None:
    """Return the trigger's time from the first sample. Dates are only compared, never read."""
    clocks = _CLOCK.match(started[1]), _CLOCK.match(trigger[1])
    seconds = [int(c[1]) * 3600 + int(c[2]) * 60 + float(c[3]) for c in clocks if c]
    if len(seconds) < 2:
        return None
    return round(seconds[1] - seconds[0] + 86400 * (started[0] != trigger[0]), 9)
