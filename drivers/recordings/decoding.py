"""Text from devices that never say which code page they write."""

import re
import unicodedata
from collections.abc import Callable

from drivers.errors import InputError
from drivers.text import marked_encoding

_LONGEST_NAME = 256
_SYMBOLS = "°µ²³±№"
_FOREIGN_WORD = re.compile(rb"[A-Za-z]?[\x80-\xff][\x40-\x7e\x80-\xff]*")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_FORMULA_STARTS = ("=", "+", "-", "@")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text with plain line ends, and add a note if its code page had to be guessed."""
    chosen = encoding or marked_encoding(data) or "utf-8"
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(
            f"--encoding '{chosen}' is not known. Try utf-8, gbk, cp1251, cp866 or latin-1."
        ) from None
    except UnicodeError as error:
        if chosen != "utf-8" or encoding:
            raise InputError(
                f"the text is not valid {chosen} ({error}). Name its encoding with --encoding."
            ) from None
        chosen = _guess_code_page(data)
        text = data.decode(chosen, errors="replace")
        notes.append(
            f"The text is not UTF-8, so {chosen} was assumed. If names look wrong, give --encoding."
        )
    # DOS programs pad a file with 0x1A, and some recorders with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def choose_encoding(data: bytes, encoding: str | None) -> str:
    """Return the encoding that `decode` takes for this data."""
    if chosen := encoding or marked_encoding(data):
        return chosen
    try:
        data.decode()
    except UnicodeError:
        return _guess_code_page(data)
    return "utf-8"


def clean_name(text: str) -> str:
    """Return a name from a file without the control characters that would act on a terminal."""
    text = unicodedata.normalize("NFC", _COLOUR_CODE.sub("", text.strip()[:_LONGEST_NAME]))
    return "".join(char if char.isprintable() else " " for char in text).strip()


def as_text_cell(name: str) -> str:
    """Return a name as a CSV cell that a spreadsheet will not take for a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _guess_code_page(data: bytes) -> str:
    """Pick the code page in which the words outside ASCII look most like its own language.

    General detectors need sentences; a record may hold one foreign word. Ties go to the first.
    """
    words = _FOREIGN_WORD.findall(data[: 2**20])[:2000]
    likeness: dict[str, Callable[[str, str, str], float]] = {
        "latin-1": _like_western,
        "cp1251": _like_cyrillic,
        "cp866": _like_cyrillic,
        "gbk": _like_chinese,
    }

    def score(encoding: str) -> float:
        texts = (f" {word.decode(encoding, errors='replace')} " for word in words)
        scores = [
            likeness[encoding](*text[at - 1 : at + 2])
            for text in texts
            for at, char in enumerate(text)
            if not char.isascii()
        ]
        return sum(scores) / max(len(scores), 1)

    return max(likeness, key=score)


def _like_western(before: str, char: str, after: str) -> float:
    """Accented letters stand among plain ones."""
    if char in _SYMBOLS:
        return float(before.isascii() and after.isascii())
    if before.islower() and char.isupper():
        return 0.0
    return float(char.isalpha() and (_is_plain_letter(before) or _is_plain_letter(after)))


def _like_cyrillic(before: str, char: str, after: str) -> float:
    """Letters keep to their own alphabet, and a capital seldom follows a small letter."""
    if char in _SYMBOLS:
        return float(before.isascii() and after.isascii())
    if not "а" <= char.lower() <= "я":
        return 0.0
    if before.islower() and char.isupper():
        return 0.2
    return 0.6 if _is_plain_letter(before) or _is_plain_letter(after) else 1.0


def _like_chinese(_before: str, char: str, _after: str) -> float:
    """Names use the punctuation and the 3,755 common characters of GB 2312."""
    row = char.encode("gb2312", errors="replace")[0]
    return 0.95 if 0xA1 <= row <= 0xA3 or 0xB0 <= row <= 0xD7 else 0.0


def _is_plain_letter(char: str) -> bool:
    return char.isascii() and char.isalpha()
