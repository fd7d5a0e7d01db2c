"""Estimates as CSV."""

import csv
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from drivers.errors import InputError
from drivers.recordings.decoding import as_text_cell
from estimators import Estimates
from hil.files import writing_to

COLUMNS = (
    *("time_s", "channel", "estimator"),
    *("frequency_hz", "rocof_hz_per_s", "magnitude_rms", "angle_deg"),
)

CsvTarget = Path | str | TextIO


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` only once the file is whole."""
    with writing_to(path):
        if path.is_char_device() or path.is_fifo():
            yield path
            return
        path.absolute().parent.mkdir(parents=True, exist_ok=True)
        draft = path.absolute().parent / f".{path.name}.{os.getpid()}.draft"
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def open_csv(target: CsvTarget, *, keep: Sequence[Path]) -> Iterator[TextIO]:
    """Yield a stream. A file appears only once it is whole, and never replaces one in `keep`."""
    if not isinstance(target, Path | str):
        yield target
        return
    path = Path(target)
    if path.exists() and any(path.samefile(other) for other in keep):
        raise InputError(f"--csv {path} would overwrite the recording. Choose another name.")
    with drafted(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        yield stream


class EstimatesCsv:
    """Writes a row for each valid report, and none for the others."""

    def __init__(self, stream: TextIO) -> None:
        self.rows = 0
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, estimator: str, names: Sequence[str], out: Estimates) -> None:
        cells = [as_text_cell(name) for name in names]
        reports, rows = np.nonzero(out.valid.T)
        phasors = out.phasor[rows, reports]
        self._writer.writerows(
            (
                f"{t:.6f}",
                cells[row],
                estimator,
                f"{f:.6f}",
                f"{rocof:.5f}",
                f"{rms:.7g}",
                f"{a:.4f}",
            )
            for t, row, f, rocof, rms, a in zip(
                out.time_s[reports].tolist(),
                rows.tolist(),
                out.frequency_hz[rows, reports].tolist(),
                out.rocof_hz_per_s[rows, reports].tolist(),
                np.abs(phasors).tolist(),
                np.angle(phasors, deg=True).tolist(),
                strict=True,
            )
        )
        self.rows += len(rows)
