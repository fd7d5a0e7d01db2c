"""What came back in a replay, saved as a NumPy file that opens as any recording does."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.channels import FACTS
from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.recordings.datasets import library_errors
from hil.files import drafted

RETURNED_FILE = "returned.npz"


@dataclass(frozen=True)
class Returned:
    channels: tuple[str, ...]
    samples: Floats  # (channels, n), in the record's secondary volts and amperes
    sample_rate_hz: float
    nominal_hz: float
    onset_s: float
    created: str  # as in the replay's result, to which that ties it


def save_returned(returned: Returned, folder: Path) -> None:
    units = [FACTS[name].unit for name in returned.channels]
    with drafted(folder / RETURNED_FILE) as draft, draft.open("wb") as file:
        np.savez(file, units=units, **vars(returned))


def load_returned(folder: Path, created: str) -> Returned:
    if (path := folder / RETURNED_FILE).is_file():
        try:
            with library_errors("a saved replay"), np.load(path, allow_pickle=False) as saved:
                if str(saved["created"]) == created:
                    figures = (float(saved[k]) for k in ("sample_rate_hz", "nominal_hz", "onset_s"))
                    rate_hz, nominal_hz, onset_s = figures
                    names, samples = tuple(saved["channels"].tolist()), saved["samples"]
                    return Returned(names, samples, rate_hz, nominal_hz, onset_s, created)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    raise InputError(
        f"The replay in {folder} was saved without its samples. Replay it again with --out."
    )
