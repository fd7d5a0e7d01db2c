"""A monitor's estimates as they come: summed up, and logged."""

import csv
from pathlib import Path

import numpy as np

from estimators import Estimates
from hil.files import writing_to
from hil.jobs.monitor.result import ChannelSummary

LOG_FILE = "monitor.csv"
_ROWS_PER_S = 10
_COLUMNS = (
    *("time_s", "channel", "estimator", "frequency_hz", "rocof_hz_per_s", "magnitude_rms"),
    *("angle_deg", "unit", "valid"),
)


class Tally:
    """One estimator's running sums."""

    def __init__(self, streams: int) -> None:
        self._reports = 0
        self._valid, self._frequency_hz, self._magnitude = np.zeros((3, streams))
        self._lowest_hz, self._highest_hz = np.full((2, streams), np.nan)

    def add(self, estimates: Estimates) -> None:
        frequency_hz = np.where(estimates.valid, estimates.frequency_hz, np.nan)
        self._reports += len(estimates.time_s)
        self._valid += estimates.valid.sum(axis=1)
        self._frequency_hz += np.nansum(frequency_hz, axis=1)
        self._magnitude += np.abs(estimates.phasor).sum(axis=1, where=estimates.valid)
        self._lowest_hz = np.fmin.reduce(np.column_stack([self._lowest_hz, frequency_hz]), axis=1)
        self._highest_hz = np.fmax.reduce(np.column_stack([self._highest_hz, frequency_hz]), axis=1)

    def summaries(self, estimator: str, units: dict[str, str]) -> list[ChannelSummary]:
        valid = np.where(self._valid, self._valid, np.nan)
        return [
            ChannelSummary(
                name=name,
                estimator=estimator,
                unit=unit,
                valid_share=self._valid[row] / max(self._reports, 1),
                frequency_hz=self._frequency_hz[row] / valid[row],
                lowest_hz=self._lowest_hz[row],
                highest_hz=self._highest_hz[row],
                magnitude_rms=self._magnitude[row] / valid[row],
            )
            for row, (name, unit) in enumerate(units.items())
        ]


class Log:
    """A CSV file with each estimator's first report in every tenth of a second."""

    def __init__(self, folder: Path, units: dict[str, str]) -> None:
        self._path, self._units = folder / LOG_FILE, units
        self._last_slots: dict[str, float] = {}
        with writing_to(self._path):
            folder.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file)
        self._writer.writerow(_COLUMNS)

    def add(self, estimator: str, estimates: Estimates) -> None:
        slots = np.floor(estimates.time_s * _ROWS_PER_S + 1e-6)
        due = np.flatnonzero(np.diff(slots, prepend=self._last_slots.get(estimator, -1)) > 0)
        self._last_slots[estimator] = slots.max(initial=self._last_slots.get(estimator, -1))
        with writing_to(self._path):
            for at in due[slots[due] >= 0]:
                for row, (name, unit) in enumerate(self._units.items()):
                    valid, phasor = estimates.valid[row, at], estimates.phasor[row, at]
                    figures = (
                        f"{estimates.frequency_hz[row, at]:.6f}",
                        f"{estimates.rocof_hz_per_s[row, at]:.4f}",
                        f"{abs(phasor):.7g}",
                        f"{np.degrees(np.angle(phasor)):.4f}",
                    )
                    head = (f"{estimates.time_s[at]:.6f}", name, estimator)
                    self._writer.writerow(
                        (*head, *(figures if valid else [""] * 4), unit, int(valid))
                    )
            self._file.flush()

    def close(self) -> None:
        with writing_to(self._path):
            self._file.close()
