"""How a stimulus is scaled onto the outputs, and the limits that it must keep."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from drivers.channels import FACTS, Channel
from drivers.errors import InputError
from drivers.interfaces import Device, Floats
from hil.bench.file import Bench, Wiring

_POINTS_PER_CYCLE = 64
_CYCLES_AT_A_TIME = 600
_ROUNDING = 1 + 1e-6


class Stimulus(Protocol):
    """Anything that can be played: a scenario's truth, a recording, a relay's shots."""

    @property
    def channels(self) -> tuple[Channel, ...]: ...

    @property
    def bases(self) -> tuple[float, ...]:
        """Each channel's secondary volts or amperes at 1 pu."""

    @property
    def duration_s(self) -> float: ...

    @property
    def peaks_pu(self) -> Floats:
        """A bound on each channel's level."""

    @property
    def bandwidth_hz(self) -> float: ...

    def render(self, time_s: Floats) -> Floats:
        """Return `(channels, n)` in per unit, also a little before 0 and after the end."""


def default_level(bench: Bench, source: Device, acquirer: Device) -> float:
    """Return the peak on outputs with no scale: half of what both ends can take."""
    if bench.level is not None:
        return bench.level
    if source.unit != acquirer.unit:
        return 0.5 if source.unit == "FS" else 1.0  # 1 V suits a sound card's line input
    largest_gain = max(wiring.input_gain for wiring in bench.wiring.values())
    largest_gain = max(largest_gain, 1.0) if bench.references else largest_gain
    return 0.5 * min(source.full_scale, acquirer.full_scale / largest_gain)


def output_levels(bench: Bench, stimulus: Stimulus, level: float) -> Floats:
    """Return the source units that stand for 1 pu on each channel.

    Voltages with no scale share one factor, which puts the highest of them at `level`, and so
    do currents.
    """
    wiring = bench.wiring
    if missing := [name for name in stimulus.channels if name not in wiring]:
        raise InputError(
            f"{bench.name} does not wire {', '.join(missing)}. Add a [channels.{missing[0]}] table."
        )
    highest_pu = {"V": 0.0, "A": 0.0}
    for name, peak_pu in zip(stimulus.channels, stimulus.peaks_pu, strict=True):
        if wiring[name].scale is None:
            highest_pu[FACTS[name].unit] = max(highest_pu[FACTS[name].unit], peak_pu)
    return np.array(
        [
            base / scale
            if (scale := wiring[name].scale)
            else level / (highest_pu[FACTS[name].unit] or 1)
            for name, base in zip(stimulus.channels, stimulus.bases, strict=True)
        ]
    )


def check_limits(bench: Bench, stimulus: Stimulus, *, run_on_s: float = 0.0) -> float:
    """Refuse a stimulus that passes a limit of level or time. Return the rest owed after it.

    `run_on_s` is how long it also plays before 0 and after its end.
    """
    rest_s = 0.0
    for row, name in enumerate(stimulus.channels):
        wiring = bench.wiring[name]
        peak = stimulus.peaks_pu[row] * stimulus.bases[row]
        if wiring.peak_limit is not None and peak > wiring.peak_limit * _ROUNDING:
            raise InputError(
                f"{name} would peak at {peak:.4g} {FACTS[name].unit}, over its peak_limit of "
                f"{wiring.peak_limit:g} in {bench.name}. Ask for less. Nothing was played."
            )
        if wiring.continuous_rms is None or peak <= wiring.continuous_rms:
            continue
        overload_s = _longest_overload_s(wiring, _cycle_rms(stimulus, row, bench, run_on_s), bench)
        if overload_s > (wiring.overload_s or 0) * _ROUNDING:
            raise InputError(
                f"{name} would stay above its continuous_rms of {wiring.continuous_rms:g} "
                f"{FACTS[name].unit} for {overload_s:.3g} s without a rest of {wiring.rest_s:g} s, "
                f"and {bench.name} allows {wiring.overload_s:g} s. Shorten it, or ask for less. "
                "Nothing was played."
            )
        if overload_s:
            rest_s = max(rest_s, wiring.rest_s or 0)
    return rest_s


def _cycle_rms(stimulus: Stimulus, row: int, bench: Bench, run_on_s: float) -> Iterator[float]:
    """Yield the secondary RMS around each nominal cycle."""
    cycles = math.ceil((stimulus.duration_s + 2 * run_on_s) * bench.nominal_hz)
    # Weighted over three cycles, so that a sine off nominal does not seem to swell and sag.
    weights = np.hanning(3 * _POINTS_PER_CYCLE + 1)[:-1]
    weights /= weights.sum()
    for first in range(0, cycles, _CYCLES_AT_A_TIME):
        count = min(_CYCLES_AT_A_TIME, cycles - first)
        cycle = first - 1 + np.arange((count + 2) * _POINTS_PER_CYCLE) / _POINTS_PER_CYCLE
        squares = stimulus.render(cycle / bench.nominal_hz - run_on_s)[row] ** 2
        windows = np.lib.stride_tricks.sliding_window_view(squares, len(weights))
        yield from stimulus.bases[row] * np.sqrt(windows[::_POINTS_PER_CYCLE] @ weights)


def _longest_overload_s(wiring: Wiring, cycle_rms: Iterator[float], bench: Bench) -> float:
    """Time above the rating adds up until a whole rest has passed."""
    assert wiring.continuous_rms is not None
    longest = above = resting = 0
    for rms in cycle_rms:
        if rms > wiring.continuous_rms * 1.001:
            above, resting = above + 1, 0
            longest = max(longest, above)
        else:
            resting += 1
            if resting >= (wiring.rest_s or 0) * bench.nominal_hz:
                above = 0
    return longest / bench.nominal_hz
