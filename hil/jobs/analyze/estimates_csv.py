"""Estimates as CSV."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from drivers.errors import InputError
from drivers.recordings.decoding import as_text_cell
from estimators import Estimates
from hil.files import drafted

COLUMNS = (
    *("time_s", "channel", "estimator"),
    *("frequency_hz", "rocof_hz_per_s", "magnitude_rms", "angle_deg"),
)

CsvTarget = Path | str | TextIO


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
        self.rows: Counter[str] = Counter()  # by estimator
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
        self.rows[estimator] += len(rows)
