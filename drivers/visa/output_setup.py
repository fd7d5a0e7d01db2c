"""From a waveform to what one output of a generator is told to play."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Floats, Sine, Waveform

Codes = NDArray[np.int32]

MOST_CYCLES = 1_000_000  # in one burst, on every model
SMALLEST_VPP = 0.002
# A stepped output then has images of 60 Hz at 0.06 %, and a step in the waveform is placed within
# 10 µs.
_USUAL_RATE_HZ = 100_000
_COARSE_RATE_HZ = 10_000  # below it, steps alone put millihertz on an estimate of frequency
_FLAT_OVERSAMPLING = 10  # from here up, an interpolating output is flat over the band
_LEAST_OVERSAMPLING = 4
# What images cost, by where their multiple of the rate is aliased to: middle, reach and weight.
_IMAGE_HARM = (
    (0.0, math.inf, 0.003),  # anywhere, they are noise
    (0.0, 500.0, 1.0),  # they fall in the sync marker's band
    (0.0, 90.0, 50.0),  # they fall on the signal, and pass for an error of gain or frequency
    (110.0, 45.0, 50.0),  # so does the mirror image of a fundamental at 50 or 60 Hz
)
_RENDER_POINTS = 65536
_NEWLINE = 0x0A


@dataclass(frozen=True)
class Memory:
    """A model's arbitrary-waveform memory."""

    points: int
    low_code: int
    high_code: int
    stepped: bool = True  # holds each point, where others interpolate
    # Played at so many repetitions a second, in whole microhertz, and not at a sample rate.
    by_frequency: bool = False
    longest_s: float = math.inf
    usable_share: float = 1.0  # of the range of codes, about its middle
    newline_ends_upload: bool = False


@dataclass(frozen=True)
class OutputSetup:
    """After a trigger and `delay_s`, `cycles` repetitions of `codes`, or else of a sine."""

    frequency_hz: float  # repetitions a second
    amplitude_vpp: float  # over the whole range of codes
    offset_v: float = 0.0
    cycles: int = 1
    delay_s: float = 0.0
    codes: Codes | None = None


@dataclass(frozen=True)
class Timing:
    points: int
    frequency_hz: float

    @property
    def rate_hz(self) -> float:
        return self.points * self.frequency_hz


def longest_s(memory: Memory, waveform: Waveform) -> float:
    """Return the longest waveform of this bandwidth that the memory holds."""
    return min(memory.longest_s, _room(memory) / (_LEAST_OVERSAMPLING * waveform.bandwidth_hz))


def suits(memory: Memory, waveform: Waveform) -> bool:
    """Say whether a table fits, and the instrument's own sine would not serve better."""
    coarse = memory.stepped and _room(memory) / waveform.duration_s < _COARSE_RATE_HZ
    if waveform.sines and (coarse or not waveform.timed):
        return False
    return waveform.duration_s <= longest_s(memory, waveform)


def widest_hz(memory: Memory, waveform: Waveform) -> float:
    """Return the largest bandwidth at which the memory holds a waveform of this length."""
    if waveform.duration_s > memory.longest_s:
        return 0.0
    return _room(memory) / (_LEAST_OVERSAMPLING * waveform.duration_s)


def choose_timing(memory: Memory, waveform: Waveform) -> Timing:
    """Return the table's length and speed, in figures that the instrument takes unrounded."""
    highest_hz = min(_usual_rate_hz(waveform), _room(memory) / waveform.duration_s)
    lowest_hz = max(highest_hz / 2, _LEAST_OVERSAMPLING * waveform.bandwidth_hz)
    rate_hz = _clearest_rate_hz(lowest_hz, highest_hz, waveform.acquirer_rate_hz)
    points = max(math.ceil(waveform.duration_s * rate_hz) + 2, 32)
    if memory.by_frequency:
        return Timing(points, math.floor(1e6 * rate_hz / points) / 1e6)
    return Timing(points, rate_hz / points)


def rate_warning(memory: Memory, waveform: Waveform, timing: Timing) -> str | None:
    """Say how the response suffers, if the waveform's length has forced its rate down."""
    if _room(memory) / waveform.duration_s >= _usual_rate_hz(waveform):
        return None
    if memory.stepped:
        droop = 1 - np.sinc(waveform.bandwidth_hz / timing.rate_hz)
        effect = (
            f"Its steps add images of about {100 * 60 / timing.rate_hz:.2g} % of the fundamental, "
            f"which count as the estimators' error, and unless calibrated take {100 * droop:.2g} % "
            f"off the gain at {waveform.bandwidth_hz:.0f} Hz"
        )
    elif timing.rate_hz < _FLAT_OVERSAMPLING * waveform.bandwidth_hz:
        effect = f"Its gain may fall above {timing.rate_hz / _FLAT_OVERSAMPLING:.0f} Hz"
    else:
        return None
    return (
        f"To fit the generator's memory, the waveform is played at {timing.rate_hz:.0f} Sa/s. "
        f"{effect}. A shorter run has less of this."
    )


def render(waveform: Waveform, timing: Timing) -> NDArray[np.float32]:
    """Return each output's volts. A generator rests at the first or last point, so both are 0."""
    volts = np.zeros((len(waveform.peaks), timing.points), dtype=np.float32)
    end = min(math.ceil(waveform.duration_s * timing.rate_hz), timing.points - 1)
    for start in range(0, end, _RENDER_POINTS):
        stop = min(start + _RENDER_POINTS, end)
        volts[:, start:stop] = waveform.render(np.arange(start, stop) / timing.rate_hz)
    volts[:, 0] = 0
    if not np.isfinite(volts).all():
        raise InputError("The waveform holds values that are not numbers. Check the scenario.")
    return volts


def table_setup(volts: NDArray[np.float32], memory: Memory, timing: Timing) -> OutputSetup:
    """Stretch the volts over the whole range of codes.

    Makers differ on whether "amplitude" is that of the range or that of the data. With the data
    filling the range, both mean the same.
    """
    low_v, high_v = float(volts.min()), float(volts.max())
    offset_v = (low_v + high_v) / 2
    amplitude_vpp = max((high_v - low_v) / memory.usable_share, SMALLEST_VPP)
    levels = (volts.astype(np.float64) - offset_v) / amplitude_vpp + 0.5
    exact = memory.low_code + levels * (memory.high_code - memory.low_code)
    codes = _without_newlines(exact) if memory.newline_ends_upload else np.rint(exact)
    return OutputSetup(timing.frequency_hz, amplitude_vpp, offset_v, codes=codes.astype(np.int32))


def sine_setup(sine: Sine, duration_s: float) -> OutputSetup:
    """Play whole cycles from a rising zero, so that the output rests at 0 V, and phase by delay."""
    turns = (-(sine.phase_rad + math.pi / 2) / math.tau) % 1
    return OutputSetup(
        frequency_hz=sine.frequency_hz,
        amplitude_vpp=2 * sine.peak,
        cycles=math.ceil(duration_s * sine.frequency_hz),
        delay_s=round(turns / sine.frequency_hz, 7),
    )


def played_sine(setup: OutputSetup) -> Sine:
    """The inverse of `sine_setup`, for what was read back."""
    phase_rad = -math.tau * setup.frequency_hz * setup.delay_s - math.pi / 2
    return Sine(setup.frequency_hz, setup.amplitude_vpp / 2, math.remainder(phase_rad, math.tau))


def _room(memory: Memory) -> int:
    return memory.points - 3  # less the silent ends, and one for rounding up


def _usual_rate_hz(waveform: Waveform) -> float:
    return max(_USUAL_RATE_HZ, 2 * _FLAT_OVERSAMPLING * waveform.bandwidth_hz)


def _clearest_rate_hz(lowest_hz: float, highest_hz: float, acquirer_rate_hz: float) -> int:
    """Return the whole rate whose images do least harm once the acquirer has aliased them.

    Steps put images about each multiple of the rate, the weaker the higher that is. Not all of
    them can be kept off the signal, but the strong ones can.
    """
    rates_hz = np.floor(np.linspace(highest_hz, lowest_hz, 5000))
    multiples_hz = np.arange(1, 65)[:, None] * rates_hz
    landing_hz = acquirer_rate_hz * np.abs((multiples_hz / acquirer_rate_hz + 0.5) % 1 - 0.5)
    harm = sum(
        weight / (1 + ((landing_hz - middle_hz) / reach_hz) ** 8)
        for middle_hz, reach_hz, weight in _IMAGE_HARM
    )
    return int(rates_hz[(harm / multiples_hz**2).sum(axis=0).argmin()])


def _without_newlines(exact: Floats) -> Floats:
    """Round to the nearest code in which neither byte is a line feed.

    That bars every 256th code, and one band of 256.
    """
    codes = np.rint(exact)
    below, above = 256 * _NEWLINE - 1, 256 * (_NEWLINE + 1)
    in_band = (codes > below) & (codes < above)
    codes[in_band] = np.where(exact[in_band] < (below + above) / 2, below, above)
    barred = codes % 256 == _NEWLINE
    codes[barred] += np.where(exact[barred] < codes[barred], -1, 1)
    return codes
