"""WAV and FLAC, read a piece at a time so that length costs no memory."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.recording import Channel, Options, Recording, Segment, mark_missing
from drivers.recordings.riff import Repair, Repaired, find_repair

_CUT_SHORT = "The file is shorter than its header says: its end is lost."
_WHOLE_NUMBERS = {"PCM_16": "int16", "PCM_24": "int32", "PCM_32": "int32"}
_UNKNOWN_LENGTH = 2**62  # libsndfile gives the largest count there is for a stream with no length


def read(path: Path, options: Options) -> Recording:
    if options.sample_rate_hz is not None:
        raise InputError("audio states its own sample rate. Leave out --sample-rate.")
    repair = find_repair(path)
    with _opened(path, repair) as sound:
        if not 0 < sound.frames < _UNKNOWN_LENGTH:
            raise InputError("it holds no samples, or its header was never completed.")
        sound.seek(sound.frames - 1)  # fails at once if the header declares more than there is
        # libsndfile reads what there is of a short file, and says so only in its log.
        log = sound.extra_info.splitlines()
        cut_short = any(line.startswith("data") and "should be" in line for line in log)
        return Recording(
            path=path,
            format=f"{sound.format} {sound.subtype}",
            channels=tuple(Channel(f"channel {n + 1}", "FS") for n in range(sound.channels)),
            stretches=(Segment(0, sound.frames, 0.0, float(sound.samplerate)),),
            read=partial(_read, path, repair),
            notes=(repair.note,) if repair else (_CUT_SHORT,) * cut_short,
        )


def _read(path: Path, repair: Repair | None, start: int, stop: int) -> Floats:
    try:
        with _opened(path, repair) as sound:
            sound.seek(start)
            # Whole numbers are read as they are stored, which is quicker than to convert twice.
            kind = _WHOLE_NUMBERS.get(sound.subtype, "float64")
            samples = sound.read(stop - start, dtype=kind, always_2d=True).T
        if samples.shape[1] < stop - start:
            raise InputError("it ends before its header says. Copy it again.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if kind == "float64":
        return mark_missing(samples)
    return np.multiply(samples, -1 / np.iinfo(kind).min, order="C")


@contextmanager
def _opened(path: Path, repair: Repair | None) -> Iterator[soundfile.SoundFile]:
    try:
        source = Repaired(path, repair) if repair else nullcontext(path)
        with source as file, soundfile.SoundFile(file) as sound:
            yield sound
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"it is damaged, or is not WAV or FLAC audio ({error.error_string.rstrip('.')}). "
            "Copy or export it again."
        ) from None
