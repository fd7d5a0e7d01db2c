"""How the emulated PMU and meters measure the volts at their terminals. They know no truth."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.channels import VOLTAGES
from drivers.emulators.output import Now
from drivers.interfaces import Floats, Signal
from drivers.meters.interface import Reading
from drivers.meters.planted import MeterErrors, Spoiler

_SAMPLES_A_CYCLE = 128
_LAG_S = 0.002  # until the generator's past is settled
_DEAD_V = 0.1
_PULSE_V, _PULSE_WIDTH_S, _PULSE_EDGE_S = 3.3, 0.1, 0.0004


class MeterOptions(MeterErrors):
    nominal_hz: Literal[50, 60] = 60
    report_rate_hz: Annotated[int, Field(ge=1, le=120)] | None = None
    filter_cycles: Annotated[int, Field(ge=1, le=30)] = 2  # the width of its window
    format: Annotated[int, Field(ge=0, le=15)] = 15  # the FORMAT word of C37.118


@dataclass(frozen=True)
class Terminals:
    """What an emulated meter is wired to."""

    now: Now
    volts: Signal  # secondary, one row for each phase
    phases: int
    utc_second: int  # one Unix second,
    utc_at_s: float  # and the true time at which it begins

    def pulse_v(self, true_s: Floats) -> Floats:
        """Its clock's pulse each second, with edges as round as an input's filter leaves them."""
        from scipy.special import ndtr

        since_s = (true_s - self.utc_at_s + 0.5) % 1 - 0.5
        rise, fall = (ndtr((since_s - at_s) / _PULSE_EDGE_S) for at_s in (0, _PULSE_WIDTH_S))
        return _PULSE_V * (rise - fall)


class Measurer:
    """A triangular window at nominal frequency, as in the standard's P class model.

    Frequency and ROCOF come from the angles half a cycle either side, where the image that one
    phase leaves at twice the frequency is the same, and so cancels.
    """

    def __init__(self, terminals: Terminals, options: MeterOptions, usual_rate_hz: int) -> None:
        self.terminals, self.options = terminals, options
        self.rate_hz = options.report_rate_hz or usual_rate_hz
        self.names = (*VOLTAGES[: terminals.phases], *["V1"] * (terminals.phases == 3))
        half = options.filter_cycles * _SAMPLES_A_CYCLE // 2
        self._weights = 1 - np.abs(np.arange(-half, half + 1)) / half
        reach = half + _SAMPLES_A_CYCLE // 2
        self._offsets_s = np.arange(-reach, reach + 1) / (_SAMPLES_A_CYCLE * options.nominal_hz)
        self._spoiler = Spoiler(options)
        self._next = math.ceil((terminals.now() - terminals.utc_at_s) * self.rate_hz)

    def due(self) -> list[Reading]:
        """Return the readings that are now to be sent."""
        now_s, readings = self.terminals.now(), []
        while self._true_s(self._next / self.rate_hz) + self._offsets_s[-1] + _LAG_S < now_s:
            readings.append(self._measure(self._next / self.rate_hz))
            self._next += 1
        return self._spoiler.pass_on(readings, now_s)

    def _true_s(self, own_s: float) -> float:
        return self.terminals.utc_at_s + own_s - self.options.time_error_s

    def _measure(self, own_s: float) -> Reading:
        nominal_hz = self.options.nominal_hz
        volts = self.terminals.volts(self._true_s(own_s) + self._offsets_s)
        shifted = volts * np.exp(-2j * np.pi * nominal_hz * (own_s % 1 + self._offsets_s))
        windows = np.lib.stride_tricks.sliding_window_view(shifted, len(self._weights), axis=1)
        phasors: NDArray[np.complex128] = windows[:, :: _SAMPLES_A_CYCLE // 2] @ self._weights
        phasors *= math.sqrt(2) / self._weights.sum()
        if len(phasors) == 3:
            phasors = np.vstack([phasors, np.exp(2j * np.pi / 3 * np.arange(3)) @ phasors / 3])
        before, now, after = phasors[-1]
        offset_hz = rocof = 0.0
        if min(abs(before), abs(now), abs(after)) > _DEAD_V:
            first_hz, second_hz = np.angle([now / before, after / now]) * nominal_hz / np.pi
            offset_hz, rocof = (first_hz + second_hz) / 2, (second_hz - first_hz) * 2 * nominal_hz
        droop = np.sinc(offset_hz * self.options.filter_cycles / 2 / nominal_hz) ** 2
        return Reading(
            float(nominal_hz + offset_hz),
            float(rocof),
            dict(zip(self.names, (phasors[:, 1] / max(droop, 0.5)).tolist(), strict=True)),
            time_s=self.terminals.utc_second + own_s,
        )
