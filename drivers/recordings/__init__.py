"""Recordings in files, of the formats that `formats.py` lists."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.recordings.comtrade.read import companion, is_comtrade_data
from drivers.recordings.formats import SUFFIXES, TABLE, format_of
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ
from drivers.recordings.magnitudes import split_off_magnitudes
from drivers.recordings.recording import Channel, Options, Recording, Segment, Side, Status
from drivers.recordings.timing import describe_segments
from drivers.recordings.units import is_choice

__all__ = [
    "Channel",
    "Recording",
    "Segment",
    "Side",
    "Status",
    "find_recordings",
    "is_recording",
    "open_recording",
]

_MAYBE_TABLES = (".txt", ".dat")  # read when named, but not sought in a folder


def is_recording(path: str | Path) -> bool:
    """Tell from its name whether a file is a recording."""
    return Path(path).suffix.lower() in SUFFIXES + _MAYBE_TABLES


def find_recordings(folder: Path) -> list[Path]:
    """List the recordings in a folder and those below it, but for hidden and Excel's lock files."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in SUFFIXES
        and not path.is_dir()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    )


def open_recording(
    path: str | Path,
    *,
    data_file: str | Path | None = None,
    encoding: str | None = None,
    sample_rate_hz: float | None = None,
    dataset: str | None = None,
) -> Recording:
    """Open a recording of any format, or raise `InputError`. Its `notes` say what was assumed.

    `data_file` names a COMTRADE data file that is not called after its .cfg. `encoding` and
    `sample_rate_hz` take the place of what the file says, or fails to say. `dataset` names a
    sheet, group or array, in a file that holds several.
    """
    path = Path(path)
    try:
        if sample_rate_hz is not None and not 1e-6 <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise InputError(f"--sample-rate must be a positive rate in Hz, not {sample_rate_hz}.")
        # Damaged numbers overflow on their way to being refused, or marked as missing.
        with np.errstate(all="ignore"):
            data_path = Path(data_file) if data_file else None
            recording = _read(path, Options(data_path, encoding, sample_rate_hz, dataset))
            recording = replace(recording, stretches=split_off_magnitudes(recording))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Export a part of it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    notes = (*recording.notes, *describe_segments(recording.stretches), *_unit_notes(recording))
    return replace(recording, notes=notes)


def _read(path: Path, options: Options) -> Recording:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("it is not a file. Name a recording.")
    if size == 0:
        raise InputError("the file is empty. Copy or export it again.")
    if path.suffix.lower() == ".dat" and (config := companion(path, ".cfg")):
        path, options = config, replace(options, data_file=path)
    suffix = path.suffix.lower()
    if options.data_file and suffix != ".cfg":
        raise InputError("--data-file goes with a COMTRADE .cfg file. Leave it out.")
    found = format_of(path)
    if options.dataset is not None and not found.has_datasets:
        raise InputError("it holds one recording, so there is nothing to choose. Omit --dataset.")
    unpaired = found == TABLE and suffix == ".dat" and options.sample_rate_hz is None
    if unpaired and is_comtrade_data(path):
        raise InputError(
            f"COMTRADE data needs its configuration, and {path.stem}.cfg is missing. Name the "
            ".cfg and give this file as --data-file; or, if it is a plain table, rename it to .txt."
        )
    return importlib.import_module(f"{__name__}.{found.module}").read(path, options)


def _unit_notes(recording: Recording) -> Iterator[str]:
    for unit in dict.fromkeys(each.unit for each in recording.channels if is_choice(each.unit)):
        names = ", ".join(each.name for each in recording.channels if each.unit == unit)
        yield f"The unit of {names} is unclear: '{unit}'. The first of the two was assumed."
