"""Timing a pulse each second, between the samples of the input that it is wired to."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from drivers.errors import BenchError
from drivers.interfaces import Acquirer, Block, Floats

_BEFORE_S, _AFTER_S = 0.1, 0.25  # around a pulse, in which the input's droop is measured
_SEARCH_S = 1.9
_LEAST_HEIGHT = 0.02  # of full scale
_EDGE_SAMPLES, _EDGE_S = 24, 0.002  # either side of an edge, whichever is longer
_LEAST_EDGE_SAMPLES = 8
_WORST_CLOCK = 0.01


@dataclass(frozen=True)
class _Shape:
    sign: int  # of the leading edge
    width: int  # in samples
    height: float


class PulseTimer:
    """An observer that keeps the fractional sample index of each leading edge."""

    def __init__(self, acquirer: Acquirer, row: int) -> None:
        self.edges = array("d")
        self._blur_sum_s = 0.0
        self._acquirer, self._row, self._rate_hz = acquirer, row, acquirer.sample_rate_hz
        self._held, self._first_held = np.zeros(0), 0
        self._shape: _Shape | None = None
        self._due = 0.0
        self._droop_sums = np.zeros((2, 2))  # of the two terms, and of their squares

    @property
    def blur_s(self) -> float:
        """How far the shape of the edges may have misplaced them all. Noise shows as jitter."""
        return self._blur_sum_s / max(len(self.edges), 1)

    @property
    def is_inverted(self) -> bool:
        return self._shape is not None and self._shape.sign < 0

    def input_phase_rad(self, frequency_hz: float) -> tuple[float, float]:
        """Return the lead that this input's AC coupling gives a sine, and its uncertainty.

        A pulse is flat, so its droop belongs to the input alone and not to the source.
        """
        count, omega = len(self.edges), 2 * math.pi * frequency_hz
        (first, second), squares = self._droop_sums / count
        scatter = math.sqrt(max(squares[0] - first**2, 0) / max(count - 1, 1))
        return math.atan2(first / omega, 1 - second / omega**2), 4 * scatter / omega

    def observe(self, first: int, block: Block) -> None:
        if not len(self._held):
            self._first_held = first
        self._held = np.concatenate([self._held, block.samples[self._row]])
        if self._shape is None and len(self._held) >= _SEARCH_S * self._rate_hz:
            self._shape = self._find_shape()
        while self._shape and self._take_pulse(self._shape):
            pass

    def fault(self, text: str) -> BenchError:
        return BenchError(
            f"The pulse each second (PPS) on input {self._row + 1} of "
            f"{self._acquirer.device.name} {text}"
        )

    def _find_shape(self) -> _Shape:
        second, start = round(self._rate_hz), round(1.1 * _BEFORE_S * self._rate_hz)
        (up, rise), (down, fall) = (self._steepest(start, start + second, s) for s in (1, -1))
        if min(rise, fall) < _LEAST_HEIGHT * self._acquirer.device.full_scale:
            raise self.fault(
                "is missing. Check its cable, pps_input in [meter], and that the clock is locked."
            )
        # Some inputs invert, so the leading edge is the one that the other soon follows.
        high = (down - up) % second
        sign, width = (1, high) if high < 0.55 * second else (-1, second - high)
        if width < 2 * _LEAST_EDGE_SAMPLES:
            raise self.fault(
                f"is too short to time. Make it at least {2e3 * _LEAST_EDGE_SAMPLES / second:.2g} "
                "ms long; 100 ms is usual."
            )
        self._due = self._first_held + (up if sign > 0 else down)
        return _Shape(sign, width, rise if sign > 0 else fall)

    def _steepest(self, start: int, stop: int, sign: int) -> tuple[int, float]:
        """Return the held sample just after the largest step one way, and its height."""
        reach = max(2, round(0.001 * self._rate_hz))
        levels = sign * self._held[start - reach : stop + reach]
        steps = levels[2 * reach :] - levels[: -2 * reach]
        at = int(steps.argmax())
        finer = int(np.diff(levels[at : at + 2 * reach + 1]).argmax())
        return start - reach + at + finer + 1, float(steps[at])

    def _take_pulse(self, shape: _Shape) -> bool:
        rate_hz = self._rate_hz
        due, slack = round(self._due) - self._first_held, round(_WORST_CLOCK * rate_hz)
        before, after = round(_BEFORE_S * rate_hz), shape.width + round(_AFTER_S * rate_hz)
        if due + slack + after >= len(self._held):
            return False
        lead, height = self._steepest(due - slack, due + slack, shape.sign)
        trail, fall = self._steepest(lead + 1, lead + after - slack, -shape.sign)
        start = max(lead - before, 0)
        levels = shape.sign * self._held[start : lead + after]
        if min(height, fall) < shape.height / 2 or trail - lead < 2 * _LEAST_EDGE_SAMPLES:
            raise self.fault(
                "does not come once a second. Check its cable, and that the clock is locked."
            )
        if np.abs(levels).max() >= self._acquirer.clip_level:
            raise self.fault("is clipped. Divide it down to half of the input's range.")
        edge, blur, droop = _time_edge(levels, lead - start, trail - start, rate_hz)
        if blur > _LEAST_EDGE_SAMPLES:
            raise self.fault("has no sharp edge. Check that pps_input names the right input.")
        self.edges.append(self._first_held + start + edge)
        self._blur_sum_s += blur / rate_hz
        self._droop_sums += [droop, droop**2]
        self._due = self.edges[-1] + rate_hz
        self._held, self._first_held = self._held[trail:], self._first_held + trail
        return True


def _time_edge(
    levels: Floats, lead: int, trail: int, rate_hz: float
) -> tuple[float, float, Floats]:
    """Return the leading edge's index, its blur in samples, and the input's two terms of droop."""
    reach = min(max(_EDGE_SAMPLES, round(_EDGE_S * rate_hz)), (trail - lead) // 2 - 1)
    index = np.arange(len(levels))
    time_s = index / rate_hz
    # Through a high-pass filter, y + a∫y + b∬y is the rectangle that went in, and a polynomial.
    once = (np.cumsum(levels) - levels / 2) / rate_hz
    twice = (np.cumsum(once) - once / 2) / rate_hz
    is_high = (index >= lead) & (index < trail)
    design = np.array([is_high, -once, -twice, np.ones(len(index)), time_s, time_s**2]).T
    flat = (np.abs(index - lead) >= reach) & (np.abs(index - trail) >= reach)
    terms = np.linalg.lstsq(design[flat], levels[flat])[0].astype(float)
    rectangle = (levels - design[:, 1:] @ terms[1:]) / terms[0]

    # The middle of the rise is where a low frequency, such as that of the mains, has it too.
    rises = np.diff(rectangle[lead - reach - 1 : lead + reach + 1])
    offsets = np.arange(-reach, reach + 1)
    weights = np.cos(np.pi * np.clip(np.abs(offsets) / reach - 0.5, 0, 0.5)) ** 2
    edge = lead - 0.5 + (weights * rises) @ offsets / (weights @ rises)
    # A converter's own filter leaves an edge ringing, and then nothing of it is aliased.
    rings = np.abs(rises[reach - 6 : reach + 7]).sum() > 1.15 and rises.max() < 0.97
    aliasing = 0.0 if rings else min(0.25 * np.abs(np.diff(rises, 2)).max(), 0.5)
    unevenness = abs(1 - weights @ rises) + max(np.std((rectangle - is_high)[flat]) - 0.01, 0)
    return float(edge), float(aliasing + reach * unevenness), terms[1:3]
