"""Captures through a bench: points are chained into long plays, and cut apart again."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.channels import Channel
from drivers.errors import BenchError, DropoutError, InputError
from estimators.interface import Estimates, Floats
from hil.bench.limits import check_limits
from hil.bench.rig import Rig
from hil.bench.under_test import LATENCY
from hil.jobs.comply.captures import Capture, Uncertainty, sample_count, truth_of
from hil.jobs.comply.limits import STEADY_FE_HZ
from hil.jobs.comply.points import Point
from hil.jobs.comply.suite import Suite
from hil.loop.capture import Capture as Played
from hil.loop.capture import capture
from hil.loop.conditioning import AlignedStream
from hil.loop.playout import Playout
from hil.loop.sync.interface import RUN_IN_S
from hil.scenarios.truth import Truth

# Longer plays would save little on sync, and leave two clocks more time to wander.
_LONGEST_PLAY_S = 20.0
# A generator that stores its waveform plays a longer one more coarsely.
_LONGEST_STORED_PLAY_S = 5.0
_TVE_PERCENT = 1.0  # the limit in the steady tests


class BenchPlayer:
    """Plays points through a rig, and keeps what the result must say about it."""

    def __init__(self, rig: Rig, points: Sequence[Point], suite: Suite) -> None:
        """Check every play against the bench's limits, before anything is energised."""
        self._rig, self._suite = rig, suite
        self._plays = list(
            _plays(points, _LONGEST_PLAY_S if rig.source.live else _LONGEST_STORED_PLAY_S)
        )
        self.refused: list[tuple[Point, str]] = []  # with the source's reason
        self.error: str | None = None
        self.not_tested = [LATENCY] * rig.bench.under_test
        self._warnings: list[str] = []
        self._clock_ratios_ppm: list[float] = []

        # A bench with no scale puts a play's highest peak at its level. One peak for the whole
        # suite keeps 10 % at a tenth of what 100 % is.
        self._peaks_pu: dict[tuple[Channel, ...], Floats] = {}
        for truth in (truth_of(play, suite) for play in self._plays):
            highest = self._peaks_pu.get(truth.channels, truth.peaks_pu)
            self._peaks_pu[truth.channels] = np.maximum(highest, truth.peaks_pu)
        for truth in map(self._stimulus, self._plays):
            Playout(rig, truth).waveform()
            check_limits(rig.bench, truth, run_on_s=RUN_IN_S)

    @property
    def facts(self) -> dict[str, str]:
        if not self._clock_ratios_ppm:
            return self._rig.facts
        use = "counted in frequency" if self._rig.bench.under_test else "taken off"
        ratio = f"{np.mean(self._clock_ratios_ppm):+.1f} ppm against the source's, {use}"
        return self._rig.facts | {"Acquirer's clock": ratio}

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = [*self._rig.warnings, *self._warnings]
        worst_ppm = max(map(abs, self._clock_ratios_ppm), default=0)
        error_hz = worst_ppm * 1e-6 * self._suite.nominal_hz
        if self._rig.bench.under_test and error_hz > STEADY_FE_HZ:
            warnings.append(
                f"The two clocks differ by {worst_ppm:.0f} ppm. If the error is the acquirer's, "
                f"it alone is an FE of {1e3 * error_hz:.1f} mHz, which is over the limit."
            )
        return tuple(dict.fromkeys(warnings))

    def captures(self) -> Iterator[Capture]:
        """Yield what is played before any bench error, which is kept in `error`."""
        try:
            for play in self._plays:
                yield from self._play(play)
        except BenchError as fault:
            self.error = str(fault)

    def _stimulus(self, points: Sequence[Point]) -> Truth:
        truth = truth_of(points, self._suite)
        truth.peaks_pu = self._peaks_pu[truth.channels]
        return truth

    def _play(self, points: Sequence[Point]) -> Iterator[Capture]:
        truth = self._stimulus(points)
        try:
            played = self._capture(truth)
        except InputError as refusal:
            # Too long for the source's memory, or too high for its bandwidth. Nothing was played.
            if len(points) == 1:
                self.refused.append((points[0], str(refusal)))
            else:
                yield from self._play(points[: len(points) // 2])
                yield from self._play(points[len(points) // 2 :])
            return
        stream = played.stream
        if not stream.timebase.phase_known:
            self.refused += [
                (point, "The source has no room for the sync signal.") for point in points
            ]
            return
        self._warnings += played.playback.warnings
        self._warnings += (
            stream.under_test.cautions(_TVE_PERCENT, STEADY_FE_HZ / self._suite.nominal_hz)
            if stream.under_test
            else []
        )
        self.not_tested += played.playback.not_tested
        self._clock_ratios_ppm.append(played.playback.clock_ratio_ppm)

        bench = stream.uncertainty
        uncertainty = Uncertainty(
            (np.nan_to_num(bench.tve_percent, nan=np.inf), bench.fe_hz, bench.rfe_hz_per_s),
            stream.timebase.uncertainty(truth.duration_s),
        )
        starts_s = itertools.accumulate((point.duration_s for point in points), initial=0.0)
        for point, start_s in zip(points, starts_s, strict=False):
            first = int(played.time_s.searchsorted(start_s))
            samples = played.samples[:, first : first + sample_count(point, self._suite)]
            refer = partial(self._refer, stream, first / stream.sample_rate_hz)
            yield Capture(point, samples, truth, start_s, refer, uncertainty)

    def _capture(self, truth: Truth) -> Played:
        """Play again after one dropout, which should not cost the minutes already played."""
        try:
            return capture(self._rig, truth)
        except DropoutError as dropout:
            played = capture(self._rig, truth)
            self._warnings.append(f"One play was thrown away and repeated. {dropout}")
            return played

    def _refer(self, stream: AlignedStream, late_s: float, estimates: Estimates) -> Estimates:
        """Refer the reports of an estimator that started `late_s` into the stream."""
        with np.errstate(invalid="ignore"):
            phasor = estimates.phasor * np.exp(-2j * np.pi * self._suite.nominal_hz * late_s)
        return stream.refer(replace(estimates, time_s=estimates.time_s + late_s, phasor=phasor))


def _plays(points: Sequence[Point], longest_s: float) -> Iterator[list[Point]]:
    """Chain each test's points, so that a bench error leaves the tests before it whole."""
    for test in dict.fromkeys(point.test for point in points):
        play: list[Point] = []
        for point in (point for point in points if point.test is test):
            if play and sum(each.duration_s for each in [*play, point]) > longest_s:
                yield play
                play = []
            play.append(point)
        yield play
