"""What the rows above and beside the data say: names, units and the sample interval."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from drivers.recordings.decoding import clean_name, from_text_cell
from drivers.recordings.table.cells import BadCell, is_date, kind_of, parse_numbers
from drivers.recordings.table.layout import Layout, cell_at
from drivers.recordings.units import SECONDS, electrical

_PER_UNIT = re.compile(r"FS|p\.?u\.?", re.I)
_OTHER_UNIT = re.compile(r"[km]?(W|var|VA|Hz|Ohm|Ω)|deg|°C?|rad(/s)?|rpm|%|Sequence|counts?", re.I)
_SHORT_UNITS = {"volt": "V", "ampere": "A", "amp": "A", "value": ""}
_BRACKETED = re.compile(r"(.*?)\s*[(\[（]\s*(?:in )?([^()\[\]]*?)\s*[)\]）]")
_SUFFIXED = re.compile(r".+(?:_|/| in | )\s*(\S+)")
_JOINED = re.compile(r"(?i:time-?)((?i:[muµn]s))|CH\d([VA])|.+ in (A)")  # TimeMs, CH1V, C2 in A

_NAME_KEYS = ("source", "tracename", "channel", "channelname", "label", "signal", "title")
_UNIT_KEYS = (
    *("verticalunits", "verticalunit", "vertunits", "vunit"),
    *("yunitlabel", "yunits", "yunit", "units", "unit"),
)
_TIME_UNIT_KEYS = ("horizontalunits", "horizontalunit", "horzunits", "hunit", "xunits", "xunit")
INTERVAL_KEYS = (
    *("increment", "xincrement", "xinc", "tinc", "deltax", "deltat", "dt", "hresolution"),
    *("sampleinterval", "samplinginterval", "sampleperiod", "samplingperiod", "timeinterval"),
)
RATE_KEYS = (
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplefrequency",
    "scanrate",
    "rate",
    "fs",
)
_KEYS = {*_UNIT_KEYS, *_TIME_UNIT_KEYS, *INTERVAL_KEYS, *RATE_KEYS}
_RATE_UNIT = re.compile(r"([kKMG]?)(?:Hz|hz|HZ|Sa?/s|[sS][pP][sS])")
_GROUPED_RATE = re.compile(r"[^,]+[:=] *[1-9]\d{0,2}(?:,\d{3})+(?: *[A-Za-z/]+)?,*")  # 44,100 Hz
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*(\S*)")

Settings = dict[str, list[str]]


@dataclass(frozen=True)
class Heading:
    names: dict[int, str]  # by column; empty where there is none
    units: dict[int, str]
    listed_names: list[str]  # by channel, from settings such as `Source,CH1,CH2`
    listed_units: list[str]
    time_unit: str
    interval_s: float | None
    per_division: str  # a scope's vertical scale, as written
    ambiguous_row: str  # the last row above the data, if it might have been meant as data


def read_heading(layout: Layout) -> Heading:
    settings = _settings(layout)
    name_row, unit_row = _name_and_unit_rows(layout)
    names, units = {}, {}
    labels = [from_text_cell(clean_name(cell_at(name_row, column))) for column in layout.columns]
    for column, (name, unit) in zip(layout.columns, split_units(labels), strict=True):
        names[column] = name
        units[column] = _short(_bare(clean_name(cell_at(unit_row, column))) or unit)
    time_unit = "".join(_setting(settings, _TIME_UNIT_KEYS)[:1])
    interval_s = _interval_s(settings, layout.decimal, time_unit)
    last = layout.above[-1] if layout.above else []
    numbers = [kind_of(cell_at(last, column)) == "number" for column in layout.columns][1:]
    ambiguous = any(numbers) and last not in (name_row, unit_row) and _key(last[0]) not in _KEYS
    return Heading(
        names=names,
        units=units,
        listed_names=_setting(settings, _NAME_KEYS),
        listed_units=[_short(unit.rpartition(":")[2]) for unit in _setting(settings, _UNIT_KEYS)],
        time_unit=time_unit,
        interval_s=interval_s,
        per_division="".join(_setting(settings, ("verticalscale",))[:1]),
        ambiguous_row=clean_name(", ".join(last)) if ambiguous else "",
    )


def split_units(labels: list[str]) -> list[tuple[str, str]]:
    """Return each label's name and unit. What only tells phases apart is no unit."""
    stems = Counter(label[:-1] for label in labels)
    in_brackets = defaultdict(set)
    for match in filter(None, map(_BRACKETED.fullmatch, labels)):
        in_brackets[match[1].lower()].add(match[2].lower())
    found = []
    for label in labels:
        name, unit = _split_unit(label)
        if stems[label[:-1]] >= 3 and unit == label[-1:]:
            unit = ""  # as in I_U, I_V, I_W
        siblings = in_brackets.get(name.lower(), set())
        phases = any(len(siblings & set(each)) > 1 for each in ("abc", "rst", "uvw"))
        if unit.lower() in siblings and (phases or (name + unit).lower() in ("va", "ua")):
            name, unit = label.lstrip("#% "), ""  # as in I(A), I(B), I(C)
        found.append((name, unit))
    return found


def _short(unit: str) -> str:
    return _SHORT_UNITS.get(unit.lower().removesuffix("s"), unit)


def _bare(unit: str) -> str:
    unit = "" if unit == "-" else unit
    return match[2] if (match := _BRACKETED.fullmatch(unit)) and not match[1] else unit


def _is_unit(text: str) -> bool:
    return bool(
        text.lower() in SECONDS
        or electrical(text)
        or _PER_UNIT.fullmatch(text)
        or _OTHER_UNIT.fullmatch(text)
    )


def _split_unit(label: str) -> tuple[str, str]:
    """Split `Ua (V)` in two. In `Ua_V` the unit is read, but stays a part of the name."""
    label = label.lstrip("#% ")
    if (match := _BRACKETED.fullmatch(label)) and _is_unit(match[2]):
        return match[1], match[2]
    if len(label) > 1 and label.lower() in SECONDS and label.lower() != "min":
        return label, label
    if match := _JOINED.fullmatch(label):
        return label, "".join(match.groups(""))
    match = _SUFFIXED.fullmatch(label)
    # Without brackets, A and VA are more often phases than units.
    if match and match[1].upper() not in ("A", "VA", "UA") and _is_unit(match[1]):
        return label, match[1]
    return label, ""


def _name_and_unit_rows(layout: Layout) -> tuple[list[str], list[str]]:
    """Pick them from the last rows above the data, passing over titles and settings."""
    columns = list(layout.columns)

    rows = [cells for cells in layout.above[-3:] if _key(cells[0]) not in _KEYS]
    if rows and _key(rows[-1][0]) == "waveformdata":  # a title that ends a list of settings
        return [], []
    if layout.separator == " ":
        rows = [_rejoined(cells) for cells in rows]

    def labels(cells: list[str]) -> list[str]:
        return [cell for column in columns if (cell := cell_at(cells, column))]

    def is_units(cells: list[str]) -> bool:
        found = sum(_is_unit(_bare(cell)) or _bare(cell) != cell for cell in labels(cells))
        timed = _bare(cell_at(cells, columns[0])).lower() in SECONDS
        return found >= max(len(labels(cells)) / 2, min(len(labels(cells)), 2)) or (
            timed and len(labels(cells)) > 1
        )

    def is_names(cells: list[str]) -> bool:
        words = [label for label in labels(cells) if not label.isdecimal() or len(label) > 2]
        enough = len(labels(cells)) >= max(len(columns) - 1, min(len(columns), 2))
        return enough and bool(words) and not any(map(_is_value, words))

    if len(rows) > 1 and is_units(rows[-1]) and is_names(rows[-2]):
        return rows[-2], rows[-1]
    if rows and is_names(rows[-1]):
        # Alone, a row such as `Second,Volt` gives the units as well as the names.
        only_units = all(map(_is_unit, labels(rows[-1])))
        return rows[-1], rows[-1] if only_units else []
    return [], []


def _is_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "clock") or is_date(cell)


def _rejoined(words: list[str]) -> list[str]:
    """Put `Time (ms)` together again after a split at spaces."""
    cells: list[str] = []
    for word in words:
        if cells and word.startswith(("(", "[")) and not cells[-1].endswith((")", "]")):
            cells[-1] += f" {word}"
        elif word not in ("#", "%"):
            cells.append(word)
    return cells


def _key(label: str) -> str:
    return re.sub(r"[(\[].*|[^a-z]", "", label.lower())


def _settings(layout: Layout) -> Settings:
    """Collect `key, value, …` and `key: value`, and keys whose values lie in the row below."""
    settings: Settings = {}
    for cells in layout.above + layout.beside:
        if layout.separator == " ":
            cells = [" ".join(cells)]
        elif layout.separator == "," and _GROUPED_RATE.fullmatch(",".join(cells)):
            cells = ["".join(cells)]
        if len(layout.columns) == len(cells) == 1:  # one column of data shows no separator
            cells = _split_setting(cells[0])
        filled = [clean_name(cell) for cell in cells if cell.strip()]
        for cell in filled:
            label, *value = re.split(r"\s*[:=]\s*", cell, maxsplit=1)
            if any(value):
                settings[label] = value
        if len(filled) > 1:
            settings[filled[0]] = [cell for cell in filled[1:] if cell != filled[0]] or [""]
    single = len(layout.columns) == 1
    above = [_split_setting(row[0]) if single and len(row) == 1 else row for row in layout.above]
    for upper, lower in pairwise(above):
        for label, below in zip(upper, lower, strict=False):
            if _key(label) in INTERVAL_KEYS + RATE_KEYS and kind_of(below) == "number":
                settings[label] = [below.strip()]
    return settings


def _split_setting(line: str) -> list[str]:
    if re.search("[:=]", line):
        return [line]
    separator = next((each for each in ";\t," if each in line), None)
    return line.split(separator) if separator else re.split(r" +(?=[-+.\d])", line, maxsplit=1)


def _setting(settings: Settings, keys: tuple[str, ...]) -> list[str]:
    """Of several, take the one nearest to the data."""
    return next((v for label, v in reversed(settings.items()) if _key(label) in keys), [])


def _interval_s(settings: Settings, decimal: str, time_unit: str) -> float | None:
    for label, values in settings.items():
        match = _QUANTITY.fullmatch(values[0])
        if _key(label) not in INTERVAL_KEYS + RATE_KEYS or not match:
            continue
        try:
            value = float(parse_numbers([match[1]], decimal)[0])
        except BadCell:
            continue
        in_label = _BRACKETED.fullmatch(label.rstrip(": "))
        in_next_cell = "".join(cell for cell in values[1:2] if kind_of(cell) == "text")
        unit = match[2] or (in_label[2] if in_label else in_next_cell)
        if not value > 0:
            continue
        if _key(label) in INTERVAL_KEYS:
            if size_s := SECONDS.get((unit or time_unit or "s").lower()):
                return value * size_s
        elif rate_unit := _RATE_UNIT.fullmatch(unit or "Hz"):
            return 1 / (value * 1000.0 ** " KMG".index(rate_unit[1].upper() or " "))
    return None
