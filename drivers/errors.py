"""The two ways in which a command can go wrong. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, name or request that cannot be used. Exit status 2."""


class BenchError(RuntimeError):
    """The bench's own fault: a lost device, a dropout, clipping or silence. Exit status 3."""


class DropoutError(BenchError):
    """Samples were lost. The devices are still there, so playing again may well work."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to a mistyped word, or lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return "There is none to choose from."
    return f"Choose from: {', '.join(by_lower_case.values())}."
