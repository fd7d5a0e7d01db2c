"""Watching the acquired stream for the markers, and keeping the timebase that they give."""

from dataclasses import dataclass

import numpy as np

from drivers.errors import BenchError, DropoutError
from drivers.interfaces import Block
from estimators.interface import Floats
from hil.bench.rig import Rig
from hil.loop.listen import Windows
from hil.loop.readback import Readback
from hil.loop.sync import chirp
from hil.loop.sync.timebase import COVERAGE, Timebase, fit_timebase

_REACH_S = chirp.DURATION_S / 2 + chirp.MARGIN_S
LONGEST_DELAY_S = 6.0
_SEARCH_S = 0.05  # around the place where a later marker is due
_RATIO_UNCERTAINTY = 50e-6  # widens that search with the time since the marker before
_QUIETEST = 1e-5  # of full scale
SILENT = 1e-3
_LEAST_SLIP = 0.2  # of a sample
_WIDEST_CLOCK_PPM = 30_000  # an error that the markers still follow
_STEP_S = 0.1  # in which it takes the stream
_GAIN_CHANGE = 0.005
_VAGUE_DELAY_S = 13e-6  # half of the 1 % TVE that the standard allows, at 60 Hz


@dataclass(frozen=True)
class Expectation:
    """What is known before the stream starts."""

    rig: Rig
    readback: Readback  # of the channel that carries the marker
    peak: float  # the marker's, in the acquirer's unit
    markers_s: tuple[float, ...]  # their middles, in stimulus time
    lead_s: float  # from the source's start to stimulus time 0
    rate_ratio: float  # the acquirer's seconds in a second of the stimulus, if the clocks agree

    @property
    def where(self) -> str:
        return f"input {self.readback.input + 1} of {self.rig.acquirer.device.name}"

    @property
    def sample_rate_hz(self) -> float:
        return self.rig.acquirer.sample_rate_hz

    @property
    def rate_hint(self) -> str:
        """For a converter that runs on its own RC oscillator, as the ADS1115 does."""
        tolerance_ppm = self.rig.acquirer.device.clock_tolerance_ppm
        if not tolerance_ppm > _WIDEST_CLOCK_PPM:
            return ""
        return (
            f" Its clock may also be {tolerance_ppm / 1e4:g} % out, and the markers follow only "
            f"{_WIDEST_CLOCK_PPM / 1e4:g} %: count its samples over a minute, and state that rate."
        )

    @property
    def full_scale(self) -> float:
        return self.rig.acquirer.device.full_scale


class MarkerTracker:
    """It keeps only the samples in which a marker may lie."""

    def __init__(self, expected: Expectation) -> None:
        self.timebase: Timebase | None = None  # there once the opening markers have been found
        self.trusted_from = np.inf  # the first sample in which a fault matters
        self._sightings: list[chirp.Sighting] = []
        self.expected = expected
        self._fit: Timebase | None = None
        self._windows: list[tuple[float, Floats, float]] = []  # start, samples, marker within
        self._held, self._first_held = np.zeros(0), 0
        self._loudest = 0.0
        self._steps = Windows(round(_STEP_S * expected.sample_rate_hz))

    @property
    def done(self) -> bool:
        return len(self._windows) == len(self.expected.markers_s)

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = []
        for seen in self._sightings[:1]:
            gain = seen.gain / self.expected.peak
            if self.expected.readback.response and abs(gain - 1) > _GAIN_CHANGE:
                warnings.append(
                    f"The signal comes back at {gain:.3f} times its calibrated level. If a volume "
                    "control or the wiring has changed, run: hil calibrate"
                )
            elif gain < 0:
                warnings.append("The signal comes back inverted. Swap its wires, or calibrate.")
        is_vague = self.timebase and COVERAGE * self.timebase.bias_sigma_s > _VAGUE_DELAY_S
        if is_vague and not self.expected.rig.bench.under_test:  # whose phase does not rest on it
            warnings.append(
                "Noise or a filter near 300 Hz blurs the sync marker, which leaves phase and TVE "
                "uncertain. Run hil calibrate, or raise 'level', the sample rate or the filter's "
                "corner."
            )
        return tuple(warnings)

    def observe(self, first: int, block: Block) -> None:
        if self.done:
            return
        for samples in self._steps.cut(block.samples[self.expected.readback.input]):
            self._held = np.concatenate([self._held, samples])
            while not self.done and (self._seek_next() if self._windows else self._seek_first()):
                self._refit()

    def _seek_first(self) -> bool:
        expected = self.expected
        if self._take_marker(self._held):
            return True
        if len(self._held):
            self._loudest = max(self._loudest, np.ptp(self._held) / 2 / expected.full_scale)
        self._drop_before(self._now_s - 4 * _REACH_S)
        if self._now_s > expected.lead_s + LONGEST_DELAY_S:
            raise nothing_found(expected.where, self._loudest)
        return False

    def _seek_next(self) -> bool:
        assert self._fit is not None
        expected = self.expected
        last_s, next_s = expected.markers_s[len(self._windows) - 1 :][:2]
        uncertainty = (
            0.01 if len(self._windows) == 1 and not expected.rig.one_clock else _RATIO_UNCERTAINTY
        )
        reach_s = _REACH_S + _SEARCH_S + uncertainty * (next_s - last_s)
        due_s = self._fit.index(next_s) / expected.sample_rate_hz
        self._drop_before(due_s - reach_s)
        if self._now_s < due_s + reach_s:
            return False
        if not self._take_marker(self._held[: round(2 * reach_s * expected.sample_rate_hz)]):
            raise BenchError(
                f"A later sync marker did not arrive on {expected.where}, so the signal or some "
                f"samples were lost on the way. Check the cable, and run again.{expected.rate_hint}"
            )
        return True

    def _take_marker(self, samples: Floats) -> bool:
        rate_hz = self.expected.sample_rate_hz
        near_s = chirp.find(samples, rate_hz, _QUIETEST * self.expected.full_scale)
        if near_s is None or near_s + _REACH_S > len(samples) / rate_hz:
            return False
        first = max(0, round((near_s - _REACH_S) * rate_hz))
        window = samples[first : round((near_s + _REACH_S) * rate_hz)].copy()
        self._windows.append(
            ((self._first_held + first) / rate_hz, window, near_s - first / rate_hz)
        )
        self.trusted_from = min(self.trusted_from, self._first_held + first)
        return True

    def _refit(self) -> None:
        expected = self.expected
        sent_s = np.array(expected.markers_s[: len(self._windows)])
        rate_ratios = np.full(len(sent_s), expected.rate_ratio)
        path = expected.readback.response.at if expected.readback.response else None
        # A chirp that a clock error has stretched seems to move, so measure, fit and repeat.
        for _ in range(1 if expected.rig.one_clock else 3):
            self._sightings = [
                chirp.measure(window, expected.sample_rate_hz, near_s, rate_ratio, path)
                for (_, window, near_s), rate_ratio in zip(self._windows, rate_ratios, strict=True)
            ]
            seen_s = [
                w[0] + each.at_s for w, each in zip(self._windows, self._sightings, strict=True)
            ]
            sigma_s = np.array([each.sigma_s for each in self._sightings])
            # The median, because interference can lead one marker to a far richer model.
            bias_s = np.median([each.bias_s for each in self._sightings])
            fit, left_over_s = fit_timebase(
                sent_s,
                np.array(seen_s) - bias_s,
                sigma_s,
                sample_rate_hz=expected.sample_rate_hz,
                rate_ratio=expected.rate_ratio,
                one_clock=expected.rig.one_clock,
                bias_sigma_s=float(np.median([each.bias_sigma_s for each in self._sightings])),
                provisional=not (expected.rig.one_clock or self.done),
            )
            rate_ratios = fit.rate_ratio(sent_s)
        self._check_slip(fit, left_over_s, sigma_s)
        self._fit = fit
        if all(time_s > 0 for time_s in expected.markers_s[len(sent_s) :]):
            self.timebase = fit

    def _check_slip(self, fit: Timebase, left_over_s: Floats, sigma_s: Floats) -> None:
        """Markers that no smooth clock explains reveal a loss that no driver reported."""
        expected = self.expected
        # Between two free clocks the fit soaks up most of a slip, so far less of it is left.
        least_s = _LEAST_SLIP / expected.sample_rate_hz / (1 if expected.rig.one_clock else 100)
        out_of_step = np.any(np.abs(left_over_s) > np.maximum(6 * sigma_s, least_s / 2))
        if out_of_step or not fit.bends_like_a_crystal:
            fix = "If the input and output are two cards, set separate_clocks = true; otherwise"
            raise DropoutError(
                f"Dropout: the sync markers on {expected.where} are out of step, so samples were "
                f"lost or added on the way. {fix if expected.rig.one_clock else 'To fix it,'} "
                "close other programs and run again."
            )

    @property
    def _now_s(self) -> float:
        return (self._first_held + len(self._held)) / self.expected.sample_rate_hz

    def _drop_before(self, time_s: float) -> None:
        index = time_s * self.expected.sample_rate_hz - self._first_held
        count = int(np.clip(index, 0, len(self._held)))
        self._held, self._first_held = self._held[count:], self._first_held + count


def nothing_found(where: str, loudest: float) -> BenchError:
    if loudest < SILENT:
        return BenchError(
            f"No signal: {where} is silent. Check the cable, the input's number, and that "
            "nothing is muted."
        )
    return BenchError(
        f"No sync marker arrived on {where}, which carries something else at {loudest:.1%} of "
        "full scale. Check that it is wired to the source, and to nothing else."
    )
