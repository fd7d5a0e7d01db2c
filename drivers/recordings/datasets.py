"""Choosing among the sheets, groups or arrays of one file."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from warnings import catch_warnings

from drivers.errors import InputError, suggest
from drivers.recordings.decoding import clean_name
from drivers.recordings.limits import MAX_FILE_BYTES, check_limit

_LISTED = 8


def choose_datasets(names: list[str], wanted: str | None) -> list[str]:
    """Return all names, or those that are `wanted`, lie within it, or end in it."""
    if wanted is None:
        return names
    key = wanted.casefold()
    spellings = (
        lambda name: name == wanted,
        lambda name: name.casefold() == key or name.casefold().startswith((f"{key}.", f"{key}[")),
        lambda name: f".{key}." in f".{name.casefold()}.",
    )
    for matches in spellings:
        if found := list(filter(matches, names)):
            return found
    hint = suggest(wanted, names) if len(names) <= _LISTED else f"It has {listed(names)}."
    raise InputError(f"--dataset '{wanted}' is not in it. {hint}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(clean_name, names[:_LISTED])) + more


@contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Libraries raise anything at all on a damaged file. Make one clear refusal of it."""
    try:
        with catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = clean_name(str(error))[:100].rstrip(".") or type(error).__name__
        raise InputError(
            f"it is damaged, or is not {what} ({cause}). Copy or export it again."
        ) from None


def check_unpacked_size(path: Path) -> None:
    """Reading a member of a zip file stops at the size that it declares."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(size, MAX_FILE_BYTES, "bytes, once unpacked,")
