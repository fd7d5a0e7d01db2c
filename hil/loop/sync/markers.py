"""Watching the acquired stream for the markers, and keeping the timebase that they give."""

from dataclasses import dataclass

import numpy as np

from drivers.errors import BenchError, DropoutError
from estimators.interface import Floats
from hil.loop.sync import chirp
from hil.loop.sync.timebase import Timebase, fit_timebase, unmarked_timebase

_REACH_S = chirp.DURATION_S / 2 + chirp.MARGIN_S
_LONGEST_DELAY_S = 6.0
_SEARCH_S = 0.05  # around the place where a later marker is due
_RATIO_DOUBT = 50e-6  # widens that search with the time since the marker before
_QUIETEST = 1e-5  # of full scale
_SILENT = 1e-3
_LEAST_SLIP = 0.2  # of a sample
_ONSET_SETTLING_S = 0.5


@dataclass(frozen=True)
class Expectation:
    """What is known before the stream starts."""

    where: str  # the input that carries the marker, in words
    sample_rate_hz: float
    full_scale: float
    markers_s: tuple[float, ...]  # their middles, in stimulus time
    lead_s: float  # from the source's start to stimulus time 0
    stretch: float  # the acquirer's seconds in a second of the stimulus, if the clocks agree
    one_clock: bool
    path: chirp.PathGain | None  # that input's calibrated gain


class Aligner:
    """Fed with the marker's channel. It keeps only the samples in which a marker may lie."""

    def __init__(self, expected: Expectation) -> None:
        self.timebase: Timebase | None = None  # there once the opening markers have been found
        self.trusted_from = np.inf  # the first sample in which a fault matters
        self.sightings: list[chirp.Sighting] = []
        self.expected = expected
        self._fit: Timebase | None = None
        self._windows: list[tuple[float, Floats, float]] = []  # start, samples, marker within
        self._held, self._first_held = np.zeros(0), 0
        self._loudest = 0.0

    @property
    def done(self) -> bool:
        return len(self._windows) == len(self.expected.markers_s)

    def feed(self, samples: Floats) -> None:
        self._held = np.concatenate([self._held, samples])
        while not self.done and (self._seek_next() if self._windows else self._seek_first()):
            self._refit()
        if self.done:
            self._drop_before(np.inf)

    def _seek_first(self) -> bool:
        expected = self.expected
        if self._take_marker(self._held):
            return True
        if len(self._held):
            self._loudest = max(self._loudest, np.ptp(self._held) / 2 / expected.full_scale)
        self._drop_before(self._now_s - 4 * _REACH_S)
        if self._now_s > expected.lead_s + _LONGEST_DELAY_S:
            raise _nothing_found(expected.where, self._loudest)
        return False

    def _seek_next(self) -> bool:
        assert self._fit is not None
        expected = self.expected
        last_s, next_s = expected.markers_s[len(self._windows) - 1 :][:2]
        doubt = 0.01 if len(self._windows) == 1 and not expected.one_clock else _RATIO_DOUBT
        reach_s = _REACH_S + _SEARCH_S + doubt * (next_s - last_s)
        due_s = self._fit.index(next_s) / expected.sample_rate_hz
        self._drop_before(due_s - reach_s)
        if self._now_s < due_s + reach_s:
            return False
        if not self._take_marker(self._held[: round(2 * reach_s * expected.sample_rate_hz)]):
            raise BenchError(
                f"A later sync marker did not arrive on {expected.where}, so the signal or some "
                "samples were lost on the way. Check the cable, and run again."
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
        stretches = np.full(len(sent_s), expected.stretch)
        # A chirp that a clock error has stretched seems to move, so measure, fit and repeat.
        for _ in range(1 if expected.one_clock else 3):
            self.sightings = [
                chirp.measure(window, expected.sample_rate_hz, near_s, stretch, expected.path)
                for (_, window, near_s), stretch in zip(self._windows, stretches, strict=True)
            ]
            seen_s = [
                w[0] + each.at_s for w, each in zip(self._windows, self.sightings, strict=True)
            ]
            sigma_s = np.array([each.sigma_s for each in self.sightings])
            # The median, because interference can lead one marker to a far richer model.
            bias_s = np.median([each.bias_s for each in self.sightings])
            fit, left_over_s = fit_timebase(
                sent_s,
                np.array(seen_s) - bias_s,
                sigma_s,
                sample_rate_hz=expected.sample_rate_hz,
                stretch=expected.stretch,
                one_clock=expected.one_clock,
                bias_sigma_s=float(np.median([each.bias_sigma_s for each in self.sightings])),
                provisional=not (expected.one_clock or self.done),
            )
            stretches = fit.stretch(sent_s)
        self._check_slip(fit, left_over_s, sigma_s)
        self._fit = fit
        if all(time_s > 0 for time_s in expected.markers_s[len(sent_s) :]):
            self.timebase = fit

    def _check_slip(self, fit: Timebase, left_over_s: Floats, sigma_s: Floats) -> None:
        """Markers that no smooth clock explains reveal a loss that no driver reported."""
        expected = self.expected
        # Between two free clocks the fit soaks up most of a slip, so far less of it is left.
        least_s = _LEAST_SLIP / expected.sample_rate_hz / (1 if expected.one_clock else 100)
        out_of_step = np.any(np.abs(left_over_s) > np.maximum(6 * sigma_s, least_s / 2))
        if out_of_step or not fit.bends_like_a_crystal:
            cure = "If the input and output are two cards, set separate_clocks = true; otherwise"
            raise DropoutError(
                f"Dropout: the sync markers on {expected.where} are out of step, so samples were "
                f"lost or added on the way. {cure if expected.one_clock else 'To cure it,'} close "
                "other programs and run again."
            )

    @property
    def _now_s(self) -> float:
        return (self._first_held + len(self._held)) / self.expected.sample_rate_hz

    def _drop_before(self, time_s: float) -> None:
        index = time_s * self.expected.sample_rate_hz - self._first_held
        count = int(np.clip(index, 0, len(self._held)))
        self._held, self._first_held = self._held[count:], self._first_held + count


class OnsetAligner:
    """Stands in where a source plays its own sines: time starts a little after they appear."""

    def __init__(self, expected: Expectation, stretch_uncertainty: float, peak: float) -> None:
        self.timebase: Timebase | None = None
        self.trusted_from = np.inf
        self.sightings: list[chirp.Sighting] = []
        self.done = False
        self.expected, self._stretch_uncertainty = expected, stretch_uncertainty
        self._least_rms = min(0.2 * peak, 10 * _SILENT * expected.full_scale)
        self._count = 0

    def feed(self, samples: Floats) -> None:
        expected = self.expected
        self._count += len(samples)
        now_s = self._count / expected.sample_rate_hz
        if self.done or not len(samples):
            return
        if np.std(samples) > self._least_rms:
            self.done, self.trusted_from = True, self._count
            self.timebase = unmarked_timebase(
                now_s + _ONSET_SETTLING_S,
                expected.stretch,
                self._stretch_uncertainty,
                expected.sample_rate_hz,
            )
        elif now_s > _LONGEST_DELAY_S:
            raise _nothing_found(expected.where, 0.0)


def _nothing_found(where: str, loudest: float) -> BenchError:
    if loudest < _SILENT:
        return BenchError(
            f"No signal: {where} is silent. Check the cable, the input's number, and that "
            "nothing is muted."
        )
    return BenchError(
        f"No sync marker arrived on {where}, which carries something else at {loudest:.1%} of "
        "full scale. Check that it is wired to the source, and to nothing else."
    )
