"""Recordings in files: COMTRADE, tables of text, WAV and FLAC."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.recordings.comtrade.read import companion, is_comtrade_data, read_comtrade
from drivers.recordings.limits import MAX_SAMPLE_RATE_HZ
from drivers.recordings.recording import Channel, Recording, Segment, Side, Status
from drivers.recordings.table.read import read_table
from drivers.recordings.timing import describe_segments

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

_COMTRADE = (".cfg", ".cff")
_AUDIO = (".wav", ".flac")
_TABLES = (".csv", ".tsv", ".lvm")
_MAYBE_TABLES = (".txt", ".dat")  # read when named, but not sought in a folder


def is_recording(path: str | Path) -> bool:
    """Tell from its name whether a file is a recording."""
    return Path(path).suffix.lower() in _COMTRADE + _AUDIO + _TABLES + _MAYBE_TABLES


def find_recordings(folder: Path) -> list[Path]:
    """List the recordings in a folder and those below it, leaving out hidden files."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _COMTRADE + _AUDIO + _TABLES
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def open_recording(
    path: str | Path,
    *,
    data_file: str | Path | None = None,
    encoding: str | None = None,
    sample_rate_hz: float | None = None,
) -> Recording:
    """Open a recording of any format, or raise `InputError`. Its `notes` say what was assumed.

    `data_file` names a COMTRADE data file that is not called after its .cfg. `encoding` and
    `sample_rate_hz` take the place of what the file says, or fails to say.
    """
    path = Path(path)
    try:
        if sample_rate_hz is not None and not 1e-6 <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise InputError(f"--sample-rate must be a positive rate in Hz, not {sample_rate_hz}.")
        # Damaged numbers overflow on their way to being refused, or marked as missing.
        with np.errstate(all="ignore"):
            recording = _read(
                path, Path(data_file) if data_file else None, encoding, sample_rate_hz
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Export a part of it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    return replace(recording, notes=(*recording.notes, *describe_segments(recording.stretches)))


def _read(
    path: Path, data_file: Path | None, encoding: str | None, sample_rate_hz: float | None
) -> Recording:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("it is not a file. Name a recording.")
    if size == 0:
        raise InputError("the file is empty. Copy or export it again.")
    if path.suffix.lower() == ".dat" and (config := companion(path, ".cfg")):
        path, data_file = config, path
    suffix = path.suffix.lower()
    if data_file and suffix != ".cfg":
        raise InputError("--data-file goes with a COMTRADE .cfg file. Leave it out.")
    if suffix in _COMTRADE:
        return read_comtrade(
            path, data_file=data_file, encoding=encoding, sample_rate_hz=sample_rate_hz
        )
    if suffix in _AUDIO:
        from drivers.recordings.audio import read_audio  # loads libsndfile

        if sample_rate_hz is not None:
            raise InputError("audio states its own sample rate. Leave out --sample-rate.")
        return read_audio(path)
    if suffix == ".dat" and sample_rate_hz is None and is_comtrade_data(path):
        raise InputError(
            f"COMTRADE data needs its configuration, and {path.stem}.cfg is missing. Name the "
            ".cfg and give this file as --data-file; or, if it is a plain table, rename it to .txt."
        )
    return read_table(path, encoding=encoding, sample_rate_hz=sample_rate_hz)
