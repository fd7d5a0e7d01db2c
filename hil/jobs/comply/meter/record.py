"""What is kept of each play: every point's errors on every channel, in a few numbers."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from hil.checks.accuracy import facts_of
from hil.jobs.comply.captures import Uncertainty
from hil.jobs.comply.limits import STEP_TESTS, Test
from hil.jobs.comply.meter.plan import SWEPT_KINDS
from hil.jobs.comply.meter.play import Heard
from hil.jobs.comply.points import Point
from hil.jobs.comply.traces import Trace
from hil.loop.meter.latency import Latency
from hil.loop.meter.sift import BETWEEN_PHASES, Counts, meter_errors
from hil.loop.meter.transcript import Transcript
from hil.records import Figure, Record

ALL_CHANNELS = ""  # the stream that holds what belongs to no one phasor


class Response(Record):
    """One stream's readings in a point's scored span, or only the worst where time is no matter.

    The first row of errors is TVE, or else the error of magnitude. For all channels together it
    is the error of the angles between them.
    """

    point: str
    stream: str
    time_s: list[float]
    errors: list[list[Figure]]
    phasor: list[tuple[Figure, Figure]]
    valid: list[bool]
    magnitude_error_percent: float  # the worst
    missing: int  # or late, or repeated

    def trace(self, point: Point, known: Transcript) -> Trace:
        bench = known.uncertainty
        first = known.angle_uncertainty_deg if self.stream == ALL_CHANNELS else bench.tve_percent
        return Trace(
            point,
            np.array(self.time_s),
            np.array(self.errors),
            np.array([complex(*each) for each in self.phasor], dtype=complex),
            np.array(self.valid, dtype=bool),
            self.missing,
            on_grid=True,
            uncertainty=Uncertainty(
                (first, bench.fe_hz, bench.rfe_hz_per_s),
                known.clock.uncertainty_s if known.clock else 0.0,
            ),
        )


class Play(Record):
    known: Transcript
    points: list[str]
    responses: list[Response]
    counts: Counts
    latency: Latency


def key_of(point: Point) -> str:
    """Tell a point from all others of its suite."""
    return f"{point.test} {point.series} {point.x:.9g} {''.join(point.classes)}"


def record_of(points: Sequence[Point], heard: Heard) -> Play:
    known, sifted = heard.known, heard.sifted
    tags_s, counts = sifted.estimates.time_s, Counts(damaged=known.damaged)
    responses: list[Response] = []
    sizes = meter_errors(sifted.estimates, heard.true, known)
    ends_s = list(itertools.accumulate((point.duration_s for point in points), initial=0.0))
    for point, (start_s, end_s) in zip(points, itertools.pairwise(ends_s), strict=True):
        first_s, last_s = (start_s + each for each in point.scored_s)
        if not known.clock:
            last_s = min(last_s, end_s - known.arrival_window_s)
        scored = (tags_s >= first_s - 1e-9) & (tags_s <= last_s + 1e-9)
        missing, late, repeated = (
            int(((at_s >= start_s) & (at_s < end_s)).sum())
            for at_s in (sifted.missing_s, sifted.late_s, sifted.repeated_s)
        )
        if len(tags_s) and heard.interval_s:  # before its first reading
            missing += max(int((min(tags_s[0], last_s) - first_s) / heard.interval_s), 0)
        counts += Counts(
            readings=scored.sum(),
            missing=missing,
            late=late,
            repeated=repeated,
            flagged=(scored & (sifted.flagged | sifted.clock_flagged)).sum(),
            invalid=(scored & ~sifted.estimates.valid[0] & ~sifted.flagged).sum(),
        )
        responses += _responses(point, start_s, heard, sizes, scored, missing + late + repeated)
    in_play = (tags_s >= 0) & (tags_s < ends_s[-1]) & bool(known.clock)
    return Play(
        known=known,
        points=[key_of(point) for point in points],
        responses=responses,
        counts=counts,
        latency=Latency.of(sifted, in_play),
    )


def _responses(
    point: Point,
    start_s: float,
    heard: Heard,
    sizes: dict[str, np.ndarray],
    scored: np.ndarray,
    missing: int,
) -> Iterator[Response]:
    known, estimates = heard.known, heard.sifted.estimates
    shared = [sizes["fe_hz"][0, scored], np.nan_to_num(sizes["rfe_hz_per_s"][0, scored])]
    between_deg = np.nan_to_num(np.fmax.reduce(sizes[BETWEEN_PHASES][:, scored]))
    firsts = {ALL_CHANNELS: (between_deg, np.ones(scored.sum(), dtype=complex))}
    for row, name in enumerate(known.streams):
        kind = facts_of(name).kind
        if name in known.reported and SWEPT_KINDS.get(point.test, kind) == kind:
            own = sizes["tve_percent" if known.has_tve else "magnitude_error_percent"]
            with np.errstate(invalid="ignore", over="ignore"):
                phasor = estimates.phasor[row, scored] / heard.true.phasor[row, scored][:1]
            firsts[name] = (own[row, scored], phasor)
    magnitudes = np.nan_to_num(sizes["magnitude_error_percent"][:, scored & heard.usable], posinf=0)
    worst_percent = dict(zip(known.streams, magnitudes.max(axis=1, initial=0), strict=False))
    for name, (first, phasor) in firsts.items():
        errors, time_s = np.array([first, *shared]), estimates.time_s[scored] - start_s
        valid, unusable = heard.usable[scored] & np.isfinite(errors).all(axis=0), 0
        if point.test not in (*STEP_TESTS, Test.RAMP):
            kept, unusable = min(valid.sum(), 1), int((~valid).sum())
            errors = errors[:, valid].max(axis=1, initial=0, keepdims=True)[:, :kept]
            time_s, phasor, valid = time_s[:kept], phasor[:kept], np.ones(kept, dtype=bool)
        yield Response(
            point=key_of(point),
            stream=name,
            time_s=time_s.tolist(),
            errors=errors.tolist(),
            phasor=[(each.real, each.imag) for each in phasor.tolist()],
            valid=valid.tolist(),
            magnitude_error_percent=worst_percent.get(name, 0.0),
            missing=missing + unusable,
        )
