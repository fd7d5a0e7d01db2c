"""Errors that can be planted in the simulated meter and in the emulated ones."""

import cmath
import math
from collections import deque
from dataclasses import replace
from typing import Annotated

from pydantic import Field, PositiveFloat

from drivers.meters.interface import Reading
from drivers.settings import Settings

Every = Annotated[int, Field(ge=2)]


class MeterErrors(Settings):
    """Each is off unless it is set."""

    gain: PositiveFloat = 1.0
    angle_error_deg: float = 0.0
    frequency_error_hz: float = 0.0
    time_error_s: Annotated[float, Field(ge=-0.1, le=0.1)] = 0.0  # how late its stamps are
    delay_s: Annotated[float, Field(ge=0, le=10)] = 0.0  # before each reading is sent
    drop_every: Every | None = None
    repeat_every: Every | None = None
    flag_every: Every | None = None


class Spoiler:
    """Plants all but the error of time, which belongs to the way that a meter samples."""

    def __init__(self, errors: MeterErrors) -> None:
        self._errors, self._count = errors, 0
        self._factor = cmath.rect(errors.gain, math.radians(errors.angle_error_deg))
        self._waiting: deque[tuple[float, Reading]] = deque()

    def pass_on(self, readings: list[Reading], now_s: float) -> list[Reading]:
        """Take the new readings, and return those that are now to be sent."""
        errors = self._errors
        for reading in readings:
            self._count += 1
            spoilt = replace(
                reading,
                frequency_hz=reading.frequency_hz + errors.frequency_error_hz,
                phasors={name: self._factor * each for name, each in reading.phasors.items()},
                flag="planted error" if self._is_due(errors.flag_every) else reading.flag,
            )
            copies = 0 if self._is_due(errors.drop_every) else 1 + self._is_due(errors.repeat_every)
            self._waiting += [(now_s + errors.delay_s, spoilt)] * copies
        due = []
        while self._waiting and self._waiting[0][0] <= now_s:
            due.append(self._waiting.popleft()[1])
        return due

    def _is_due(self, every: int | None) -> bool:
        return every is not None and self._count % every == 0
