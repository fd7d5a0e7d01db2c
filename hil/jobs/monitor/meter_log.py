"""A meter's readings as CSV, and beside them whatever was wrong with them."""

import cmath
import csv
import math
from contextlib import ExitStack
from pathlib import Path

from drivers.meters.interface import Reading
from hil.files import writing_to

READINGS_FILE, EVENTS_FILE = "meter.csv", "meter-events.csv"
_COLUMNS = (
    *("time_s", "station", "channel", "frequency_hz", "rocof_hz_per_s", "magnitude_rms"),
    "angle_deg",
)


class MeterLog:
    def __init__(self, folder: Path) -> None:
        self._path = folder / READINGS_FILE
        with writing_to(self._path), ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            self._files = [
                stack.enter_context((folder / name).open("w", newline="", encoding="utf-8"))
                for name in (READINGS_FILE, EVENTS_FILE)
            ]
            self._opened = stack.pop_all()
        self._readings, self._events = map(csv.writer, self._files)
        self._readings.writerow(_COLUMNS)
        self._events.writerow(("time_s", "station", "event"))

    def add(self, reading: Reading, events: list[str]) -> None:
        """A reading with no stamp is logged at its arrival, and one with no phasor in one row."""
        time_s = reading.arrived_s if reading.time_s is None else reading.time_s
        head = (f"{time_s:.6f}", reading.station)
        rates = (_cell(reading.frequency_hz), _cell(reading.rocof_hz_per_s))
        rows = [
            (
                *(*head, name, *rates, _cell(math.hypot(value.real, value.imag))),
                _cell(math.degrees(cmath.phase(value)) if reading.has_angles else None),
            )
            for name, value in reading.phasors.items()
        ]
        with writing_to(self._path):
            self._readings.writerows(rows or [(*head, "", *rates, "", "")])
            self._events.writerows((*head, each) for each in events)

    def flush(self) -> None:
        with writing_to(self._path):
            for file in self._files:
                file.flush()

    def close(self) -> None:
        with writing_to(self._path):
            self._opened.close()


def _cell(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.10g}"
