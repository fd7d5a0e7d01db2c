"""Streaming linear-phase filters, whose delay is taken off so that time tags stay true."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from estimators.interface import Floats

HALF_WIDTH = 18  # in samples at the lower rate: 25 ms of delay at 720 Hz
_KAISER_BETA = 11.0  # flat to 1e-5 up to 0.4 times that rate, and 100 dB down from 0.6 times
_LARGEST_TERM = 2000
_DECIMATED_AT_ONCE = 4096  # keeps the products in the processor's cache


class StreamingFilter:
    """Raises the rate `up` times, filters, and keeps every `down`-th sample.

    `taps` is `(k,)`, or `(channels, k)`. Tap number `centre` is the one at zero delay, so that
    output m describes the same instant as input m · down / up. The stream is 0 before it starts.
    """

    def __init__(self, taps: Floats, centre: int, up: int = 1, down: int = 1) -> None:
        lead = -centre % down  # puts the centre on a kept sample
        self._taps = np.pad(np.atleast_2d(taps), ((0, 0), (lead, 0)))
        self._centre, self._up, self._down = centre + lead, up, down
        self._held: Floats | None = None
        self._first_held = 0  # always a multiple of `down`
        self._next_out = 0

    def process(self, samples: Floats) -> Floats:
        """Take `(..., n)` samples, and return the output that they complete."""
        from scipy.signal import upfirdn

        up, down = self._up, self._down
        held = samples if self._held is None else np.concatenate([self._held, samples], axis=-1)
        taken = self._first_held + held.shape[-1]
        stop = max(self._next_out, (taken * up - 1 - self._centre) // down + 1)
        out = np.zeros((*held.shape[:-1], stop - self._next_out))
        if out.size:
            if len(self._taps) == 1:
                filtered = upfirdn(self._taps[0], held, up, down)
            else:
                pairs = zip(self._taps, held, strict=True)
                filtered = np.array([upfirdn(taps, row, up, down) for taps, row in pairs])
            first = self._next_out + (self._centre - self._first_held * up) // down
            out = filtered[..., first : first + out.shape[-1]]
        oldest_needed = (stop * down + self._centre - self._taps.shape[-1] + 1) // up
        keep_from = max(self._first_held, min(oldest_needed, taken) // down * down)
        self._held = held[..., keep_from - self._first_held :].copy()
        self._first_held, self._next_out = keep_from, stop
        return out


class Resampler:
    """Brings a stream to another rate. Output 0 is at the instant of input 0.

    `sample_rate_hz` is the rate that comes out: the wanted one where the two are in a ratio of
    small numbers, and otherwise within 0.05 % of it. Rates that close are left alone.
    """

    def __init__(self, from_hz: float, to_hz: float) -> None:
        ratio = Fraction(to_hz / from_hz).limit_denominator(
            max(_LARGEST_TERM, math.ceil(from_hz / to_hz) * 100)
        )
        if abs(to_hz / from_hz - 1) < 1 / _LARGEST_TERM:
            ratio = Fraction(1)
        up, down = ratio.numerator, ratio.denominator
        self.sample_rate_hz = from_hz * up / down
        self.delay_s = 0.0 if ratio == 1 else HALF_WIDTH / min(from_hz, to_hz)
        self._filter = None
        if ratio != 1:
            taps = _low_pass(max(up, down))
            self._filter = StreamingFilter(taps * up, len(taps) // 2, up, down)

    def process(self, samples: Floats) -> Floats:
        """Take `(..., n)` samples. The output lags by `delay_s`, and is spoilt for that long at
        the start, where the filter reaches back before the stream."""
        return self._filter.process(samples) if self._filter else samples


def decimate(samples: Floats, down: int) -> Floats:
    """Give what a `Resampler` would of `(channels, m · down)` samples, all at once and quicker.

    The `HALF_WIDTH` outputs at each end, for which the filter lacks samples, are left out.
    """
    phases = _low_pass(down)[:-1].reshape(-1, down)  # the last tap is on a zero of the sinc
    count = samples.shape[1] // down - 2 * HALF_WIDTH
    out = np.zeros((len(samples), count))
    for own, row in zip(out, samples, strict=True):
        for first in range(0, count, _DECIMATED_AT_ONCE):
            piece = own[first : first + _DECIMATED_AT_ONCE]
            held = row[first * down : (first + len(piece) + 2 * HALF_WIDTH) * down]
            for lag, products in enumerate(phases @ held.reshape(-1, down).T):
                piece += products[lag : lag + len(piece)]
    return out


@lru_cache(maxsize=4)
def _low_pass(factor: int) -> Floats:
    offsets = np.arange(-HALF_WIDTH * factor, HALF_WIDTH * factor + 1)
    taps = np.sinc(offsets / factor) * np.kaiser(len(offsets), _KAISER_BETA)
    return taps / taps.sum()
