"""The test signals, as segments of a scenario. Both classes share the points that they can."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from hil.jobs.comply.limits import PmuClass, Requirements, Test
from hil.jobs.comply.suite import Suite
from hil.scenarios.model import AmplitudeModulation, Interharmonic, PhaseModulation, Segment

HIGHEST_HARMONIC = 50
MAGNITUDE_STEP_PU = 0.1
PHASE_STEP_DEG = 10.0
_MODULATION_DEPTH = 0.1  # of the magnitude, or in radians
_INTERFERER_SHARE = 0.1
_LOWEST_INTERFERER_HZ = 10
LATENCY_REPORTS, QUICK_LATENCY_REPORTS = 1000, 100
# A window that follows the frequency is longest at the lowest one that both classes test.
BELOW_NOMINAL_HZ = 2
_LONGEST_LATENCY_POINT_S = 20


@dataclass(frozen=True)
class Point:
    """One signal, played to a new estimator. Times count from its start."""

    test: Test
    series: str  # the curve that it lies on, where a test has several
    x: float  # what the test sweeps; for a step, its instant
    segments: tuple[Segment, ...]
    scored_s: tuple[float, float]
    classes: tuple[PmuClass, ...] = ()  # that it counts for

    @property
    def duration_s(self) -> float:
        return sum(segment.duration_s for segment in self.segments)


@dataclass(frozen=True)
class _Grid:
    dwell_s: float
    lock_on_s: float
    frequency_step_hz: float
    magnitude_step_pu: float
    interferer_step_hz: float
    modulation_step_hz: float
    lowest_modulation_hz: float


_FULL = _Grid(5, 1.0, 0.1, 0.1, 1, 0.2, 0.1)
_QUICK = _Grid(1, 0.5, 1.0, 0.4, 5, 1.0, 0.5)
QUICK_OMITS = (
    f"The standard's full grid: points last {_QUICK.dwell_s:g} s, not {_FULL.dwell_s:g} s, "
    f"frequencies are {_QUICK.frequency_step_hz:g} Hz apart, modulation starts at "
    f"{_QUICK.lowest_modulation_hz:g} Hz, and latency is taken over fewer reports. "
    "Use --full for all of it."
)


@dataclass(frozen=True)
class Pace:
    """The least that a slow device needs, where the grid gives less."""

    lock_on_s: float = 0.0
    dwell_s: float = 0.0
    steps: int = 0  # repeats of each
    offsets_hz: tuple[float, ...] = ()  # further points of the frequency test


def latency_points(suite: Suite, latency_s: float, pace: Pace) -> list[Point]:
    """Return steady points that hold as many reports as are to be timed."""
    if Test.LATENCY not in suite.tests:
        return []
    points = _Points(suite, suite.requirements[0], latency_s, pace).latencies()
    return [replace(point, classes=suite.classes) for point in points]


def points_of(suite: Suite, latency_s: float, pace: Pace = Pace()) -> list[Point]:
    """Return the suite's points, each long enough for an estimator with this latency."""
    classes: dict[str, list[PmuClass]] = {}
    points: dict[str, Point] = {}
    for requirements in suite.requirements:
        for point in _Points(suite, requirements, latency_s, pace).of_every_test():
            if point.test in suite.tests:
                key = repr(point)  # a segment holds dictionaries, so it cannot be a key itself
                points[key] = point
                classes.setdefault(key, []).append(requirements.pmu_class)
    return [replace(point, classes=tuple(classes[key])) for key, point in points.items()]


class _Points:
    def __init__(
        self, suite: Suite, requirements: Requirements, latency_s: float, pace: Pace
    ) -> None:
        self._needs, self._pace = requirements, pace
        self._nominal_hz = suite.nominal_hz
        self._interval_s = 1 / suite.report_rate_hz
        self._quick = suite.quick
        self._grid = _QUICK if suite.quick else _FULL
        self._run_on_s = _round_up(latency_s + 2 * self._interval_s, 0.1)
        self._lock_on_s = _round_up(max(self._grid.lock_on_s, 2 * latency_s, pace.lock_on_s), 0.5)

    def of_every_test(self) -> Iterator[Point]:
        return itertools.chain(
            self._frequencies(),
            self._magnitudes(Test.VOLTAGE, self._needs.lowest_voltage_pu, 1.2),
            self._magnitudes(Test.CURRENT, 0.1, 2.0),
            self._harmonics(),
            self._interferers(),
            self._modulations(),
            self._ramps(),
            self._steps(),
        )

    def latencies(self) -> Iterator[Point]:
        total_s = (QUICK_LATENCY_REPORTS if self._quick else LATENCY_REPORTS) * self._interval_s
        count = math.ceil(total_s / _LONGEST_LATENCY_POINT_S)
        frequency_hz = self._nominal_hz - BELOW_NOMINAL_HZ
        for number in range(count):
            yield self._steady(
                Test.LATENCY, number, least_s=total_s / count, frequency_hz=frequency_hz
            )

    def _segment(self, duration_s: float, **changes: Any) -> Segment:
        """A first segment, which takes nothing over from a point played before it."""
        plain = {"frequency_hz": self._nominal_hz, "magnitude_pu": 1.0}
        return Segment(duration_s=duration_s, **plain | changes)

    def _steady(
        self, test: Test, x: float, *, series: str = "", least_s: float = 0, **changes: Any
    ) -> Point:
        end_s = self._lock_on_s + max(self._grid.dwell_s, self._pace.dwell_s, least_s)
        segment = self._segment(end_s + self._run_on_s, **changes)
        return Point(test, series, x, (segment,), (self._lock_on_s, end_s))

    def _frequencies(self) -> Iterator[Point]:
        range_hz = self._needs.frequency_range_hz
        sweep_hz = _sweep(-range_hz, range_hz, self._grid.frequency_step_hz)
        for offset_hz in sorted([*sweep_hz, *self._pace.offsets_hz]):
            frequency_hz = self._nominal_hz + offset_hz
            yield self._steady(Test.FREQUENCY, frequency_hz, frequency_hz=frequency_hz)

    def _magnitudes(self, test: Test, lowest_pu: float, highest_pu: float) -> Iterator[Point]:
        for magnitude_pu in _sweep(lowest_pu, highest_pu, self._grid.magnitude_step_pu):
            yield self._steady(test, magnitude_pu, magnitude_pu=magnitude_pu)

    def _harmonics(self) -> Iterator[Point]:
        for order in range(2, HIGHEST_HARMONIC + 1):
            yield self._steady(Test.HARMONICS, order, harmonics={order: self._needs.harmonic_share})

    def _interferers(self) -> Iterator[Point]:
        nominal_hz, rate_hz = self._nominal_hz, self._needs.report_rate_hz
        if self._needs.pmu_class == "P" or rate_hz > nominal_hz:
            return
        step_hz = self._grid.interferer_step_hz
        below = _sweep(_LOWEST_INTERFERER_HZ, nominal_hz - rate_hz / 2, step_hz)
        above = _sweep(nominal_hz + rate_hz / 2, 2 * nominal_hz, step_hz)
        for frequency_hz in (nominal_hz + side * 0.05 * rate_hz for side in (-1, 0, 1)):
            for tone_hz in (*below, *above):
                yield self._steady(
                    Test.OUT_OF_BAND,
                    tone_hz,
                    series=f"fundamental {frequency_hz:g} Hz",
                    frequency_hz=frequency_hz,
                    interharmonics=[Interharmonic(frequency_hz=tone_hz, share=_INTERFERER_SHARE)],
                )

    def _modulations(self) -> Iterator[Point]:
        grid, highest_hz = self._grid, self._needs.highest_modulation_hz
        for hz in _sweep(grid.lowest_modulation_hz, highest_hz, grid.modulation_step_hz):
            am = AmplitudeModulation(depth=_MODULATION_DEPTH, frequency_hz=hz)
            pm = PhaseModulation(depth_rad=_MODULATION_DEPTH, frequency_hz=hz)
            yield self._steady(Test.AM, hz, least_s=2 / hz, am=am)
            yield self._steady(Test.PM, hz, least_s=2 / hz, pm=pm)

    def _ramps(self) -> Iterator[Point]:
        range_hz, exclusion_s = self._needs.frequency_range_hz, self._needs.ramp_exclusion_s
        start_s, duration_s = self._lock_on_s, 2 * range_hz
        for rocof in (1, -1):
            segments = (
                self._segment(start_s, frequency_hz=self._nominal_hz - rocof * range_hz),
                Segment(duration_s=duration_s, rocof_hz_per_s=rocof),
                Segment(duration_s=self._run_on_s),
            )
            scored_s = (start_s + exclusion_s, start_s + duration_s - exclusion_s)
            yield Point(Test.RAMP, f"{rocof:+} Hz/s", rocof, segments, scored_s)

    def _steps(self) -> Iterator[Point]:
        """Repeat each step at instants spread over a reporting interval, to interleave them."""
        # P class times are counted in cycles, so slow reports need more repeats to resolve them.
        cycles = 1 if self._quick else math.ceil(self._nominal_hz * self._interval_s)
        repeats = max(10 * cycles, self._pace.steps)
        before_s = 8 * max(self._interval_s, 1 / self._nominal_hz)
        after_s = max(2 * before_s, self._grid.lock_on_s)
        end_s = _round_up(self._lock_on_s + before_s + self._interval_s + after_s, 0.1)
        for sign, repeat in itertools.product((1, -1), range(repeats)):
            # The half keeps a step off the sampling instants, where rounding would pick its side.
            at_s = self._lock_on_s + before_s + (repeat + 0.5) / repeats * self._interval_s
            rest_s = end_s + self._run_on_s - at_s
            step_pu, step_deg = sign * MAGNITUDE_STEP_PU, sign * PHASE_STEP_DEG
            larger = Segment(duration_s=rest_s, magnitude_pu=1 + step_pu)
            turned = Segment(duration_s=rest_s, phase_step_deg=step_deg)
            first, scored_s = self._segment(at_s), (at_s - before_s, at_s + after_s)
            yield Point(Test.MAGNITUDE_STEP, f"{step_pu:+.0%}", at_s, (first, larger), scored_s)
            yield Point(Test.PHASE_STEP, f"{step_deg:+g}°", at_s, (first, turned), scored_s)


def _sweep(first: float, last: float, step: float) -> list[float]:
    """Return both ends and the multiples of `step` between, so that sweeps share their points."""
    multiples = range(math.ceil(first / step), math.floor(last / step) + 1)
    return sorted({round(value, 6) for value in (first, last, *(k * step for k in multiples))})


def _round_up(value: float, step: float) -> float:
    return round(math.ceil(value / step - 1e-9) * step, 6)
