"""A test point's samples beside their truth, and the ideal way to come by them."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from estimators.interface import Estimates, Floats
from hil.jobs.comply.limits import STEP_TESTS
from hil.jobs.comply.points import Point
from hil.jobs.comply.suite import Suite
from hil.scenarios.model import Scenario, Segment
from hil.scenarios.truth import Truth

# Played after the last point, so that a fast acquirer clock cannot leave it short of samples.
_SPARE = Segment(duration_s=0.1)


@dataclass(frozen=True)
class Uncertainty:
    """What a bench may add to the errors, and to the time tags."""

    errors: tuple[float, float, float] = (0.0, 0.0, 0.0)  # TVE, FE and RFE
    timing_s: float = 0.0


@dataclass(frozen=True)
class Capture:
    point: Point
    samples: Floats  # (phases, n), per unit
    truth: Truth  # which may hold other points too
    start_s: float = 0.0  # of this point in it
    refer: Callable[[Estimates], Estimates] = lambda estimates: estimates  # to the truth's clock
    uncertainty: Uncertainty = Uncertainty()


def truth_of(points: Sequence[Point], suite: Suite, channels: Sequence[Channel] = ()) -> Truth:
    """Chain points that use the same channels. Each starts at its own random angle."""

    def truth(segments: Iterable[Segment]) -> Truth:
        played = channels or suite.channels(points[0].test)
        return Truth(Scenario(segment=segments, channels=played, nominal_hz=suite.nominal_hz))

    segments: list[Segment] = []
    angle_deg = 0.0
    for point in points:
        # A step's repeats share their angle, since they are joined into one response.
        x = 0 if point.test in STEP_TESTS else point.x
        start_deg = _random(suite, point.test, point.series, x).uniform(0, 360)
        first, *rest = point.segments
        segments += [first.model_copy(update={"phase_step_deg": start_deg - angle_deg}), *rest]
        at_end = truth(point.segments).at(np.array([point.duration_s]))
        angle_deg = start_deg + np.angle(at_end.phasor[0, 0], deg=True)
    return truth([*segments, _SPARE])


def ideal_captures(points: Iterable[Point], suite: Suite) -> Iterator[Capture]:
    """Sample each point's closed form on an exact clock, in an order that batches well."""
    for point in sorted(points, key=lambda point: sample_count(point, suite)):
        truth = truth_of([point], suite)
        time_s = np.arange(sample_count(point, suite)) / suite.sample_rate_hz
        yield Capture(point, truth.render(time_s), truth)


def sample_count(point: Point, suite: Suite) -> int:
    return int(round(point.duration_s, 6) * suite.sample_rate_hz)


def with_noise(capture: Capture, suite: Suite) -> Floats:
    """Return the samples with the suite's white noise, which depends on the point alone."""
    if suite.snr_db is None:
        return capture.samples
    point = capture.point
    random = _random(suite, "noise", point.test, point.series, point.x)
    # Drawn time first, so that a longer capture starts with the same noise.
    return (
        capture.samples + 10 ** (-suite.snr_db / 20) * random.normal(size=capture.samples.T.shape).T
    )


def _random(suite: Suite, *names: object) -> np.random.Generator:
    return np.random.default_rng([suite.seed, zlib.crc32(" ".join(map(str, names)).encode())])
