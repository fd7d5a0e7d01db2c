"""Frequency and ROCOF carried on through a small step, for the protection tuning.

A quick filter reads a phase jump as a swing of frequency, which is what trips relays falsely. The
default tuning waits until that has passed, but P class must go on reporting.
"""

import numpy as np

from estimators.interface import Complexes, Flags, Floats
from estimators.kalman.streaming import History
from estimators.kalman.validity import Bearable

# A step is seen up to this long after it has begun to spoil the estimates.
_LEAD_CYCLES = 1.25
# The slope that is carried on is taken over this span, which is quieter than the reported ROCOF.
_SLOPE_CYCLES = 2
# Trouble that lasts longer than this is not one step.
_LONGEST_CYCLES = 7


class Holding:
    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        self._rate_hz = rate_hz
        self._bearable = Bearable(rate_hz, nominal_hz)
        self._lead = round(_LEAD_CYCLES * rate_hz / nominal_hz)
        self._span = round(_SLOPE_CYCLES * rate_hz / nominal_hz)
        self._longest = round(_LONGEST_CYCLES * rate_hz / nominal_hz)
        self._frequencies = History(self._longest + self._lead + self._span, np.nan)
        self._last_valid = np.full((1, 1), -self._longest - 1)  # from the block's first estimate

    def hold(
        self, line: Floats, valid: Flags, rotating: Complexes, present: Flags
    ) -> tuple[Floats, Flags]:
        """Take frequency and ROCOF, `(2, streams, n)`, and mend those that are not `valid`.

        Return them, and where they can now be trusted. The filter's phasor, `rotating`, shows how
        large the step is.
        """
        bearable = self._bearable.judge(rotating * present)
        index = np.arange(valid.shape[-1])
        last_valid = np.maximum.accumulate(np.where(valid, index, self._last_valid), axis=-1)
        if len(index):
            self._last_valid = last_valid[:, -1:] - len(index)
        past_hz = self._frequencies.extend(np.where(valid, line[0], np.nan))
        if valid.all():
            return line, valid

        age = index - last_valid
        anchor = np.maximum(last_valid + self._longest, 0)
        earlier_hz, later_hz = (
            np.take_along_axis(past_hz, anchor + k, -1) for k in (0, self._span)
        )
        slope = (later_hz - earlier_hz) / self._span
        held = np.array([later_hz + slope * (age + self._lead), slope * self._rate_hz])
        holding = ~valid & (age <= self._longest) & ~np.isnan(held[0])
        return np.where(holding, held, line), valid | (holding & bearable)
