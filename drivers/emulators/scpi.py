"""SCPI's grammar: long and short keywords, optional nodes, channel suffixes and binary blocks."""

import math
import re
from collections.abc import Iterator

BLOCK_START = re.compile(r",\s*#([1-9])")
_NODE = re.compile(r"(\[?):?([A-Za-z*0-9]+)(#?)\]?")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z/]*)")


class ScpiError(Exception):
    """Goes into the error queue, and the command has no effect."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def compile_header(pattern: str) -> re.Pattern[str]:
    """Compile a header as manuals print it, such as `[SOURce#]:FREQuency[:FIXed]`.

    The result matches upper-case headers with a leading colon, and captures the channel.
    """
    nodes = []
    for optional, keyword, suffix in _NODE.findall(pattern):
        forms = f"{re.escape(keyword.upper())}|{re.escape(short_form(keyword))}"
        channel = r"(\d?)" if suffix else ""
        nodes.append(f"(?::(?:{forms}){channel}){'?' if optional else ''}")
    return re.compile("".join(nodes))


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


def split_commands(message: str) -> Iterator[tuple[str, str]]:
    """Yield each command's full header and its argument. A binary block runs to the end."""
    block = BLOCK_START.search(message)
    cut = block.start() if block else len(message)
    commands = message[:cut].split(";")
    commands[-1] += message[cut:]
    path = ":"
    for command in commands:
        if not command.strip():
            continue
        header, *argument = command.split(maxsplit=1)
        header = header.upper()
        if header.startswith("*"):
            header = ":" + header
        else:  # a header with no leading colon is relative to the one before
            header = header if header.startswith(":") else path + header
            path = header[: header.rindex(":") + 1]
        yield header, argument[0] if argument else ""


def parse_word(argument: str, *keywords: str) -> str:
    """Return the short form of the keyword that was given."""
    for keyword in keywords:
        if argument.strip().upper() in (keyword.upper(), short_form(keyword)):
            return short_form(keyword)
    raise ScpiError(-224, "Illegal parameter value")


def parse_flag(argument: str) -> bool:
    return parse_word(argument, "ON", "OFF", "1", "0") in ("ON", "1")


def parse_number(argument: str, low: float, high: float, *units: str) -> float:
    match = _NUMBER.fullmatch(argument.strip().upper())
    if not match:
        raise ScpiError(-104, "Data type error")
    if match[2] not in ("", *units):
        raise ScpiError(-131, "Invalid suffix")
    if not (low <= float(match[1]) <= high and math.isfinite(float(match[1]))):
        raise ScpiError(-222, "Data out of range")
    return float(match[1])


def parse_numbers(argument: str, *defaults: float) -> list[float]:
    """Return a list of numbers, in which those left out at the end take their defaults."""
    texts = argument.split(",") if argument.strip() else []
    given = [parse_number(text, -math.inf, math.inf, "HZ", "V", "VPP") for text in texts]
    if defaults and len(given) > len(defaults):
        raise ScpiError(-108, "Parameter not allowed")
    return [*given, *defaults[len(given) :]]


def parse_block(argument: str) -> tuple[list[str], bytes]:
    """Return the parameters before a block of whole 16-bit words, and its bytes."""
    if start := BLOCK_START.search(argument):
        data_at = start.end() + int(start[1])
        length, data = argument[start.end() : data_at], argument[data_at:]
        whole = length.isdecimal() and int(length) % 2 == 0 and len(data) >= int(length)
        if whole and not data[int(length) :].strip():
            parameters = [each.strip().upper() for each in argument[: start.start()].split(",")]
            return parameters, data[: int(length)].encode("latin-1")
    raise ScpiError(-161, "Invalid block data")
