"""Which readings of a meter with no usable time stamps describe a steady signal."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from estimators.interface import Flags, Floats
from hil.loop.meter.transcript import Transcript
from hil.scenarios.truth import Truth

_USUAL_S = 2.0  # and two reporting intervals, where the bench file states no settling time
_LEAST_S = 0.5  # likewise, before which a right reading may be one left over from before the step
_STILL_FALLING = 0.8
_LEAST_FALLS = 3
_NOISE = 2.0  # limits, between the highest and the lowest reading of a meter that keeps them

Sizes = dict[str, Floats]


@dataclass
class _Span:
    segment: int  # the first of those that it covers, from 1
    start_s: float
    end_s: float
    is_settled: bool
    judged: int = 0
    settling_s: float = math.nan
    ends_inside: bool = False
    warmed_inside: bool = False  # at the end of the warm-up, which only the first span has
    overdue: int = 0  # readings that were still outside the limits after the allowance
    first_excess: float = math.nan
    last_excess: float = math.nan
    least_excess: float = math.inf
    has_risen: bool = False
    falls: int = 0  # of those readings, the ones that were better than the one before
    gained_s: float = 0.0  # when the error last fell by a clear share, and to what
    gained_excess: float = math.inf
    has_levelled: bool = False
    worst: Sizes = field(default_factory=dict)  # of those readings, on each stream

    def note_overdue(self, since_s: float, excess: float, sizes: Sizes) -> None:
        if excess < _STILL_FALLING * self.gained_excess:
            self.gained_s, self.gained_excess = since_s, excess
        self.falls += excess < self.last_excess
        # A reading that falls in a stair or two may only be waiting for its next update.
        self.has_levelled = self.falls >= _LEAST_FALLS and since_s > 2 * self.gained_s
        self.first_excess = self.first_excess if self.overdue else excess
        self.has_risen |= excess > self.least_excess + _NOISE
        self.least_excess = min(self.least_excess, excess)
        self.overdue, self.last_excess = self.overdue + 1, excess
        self.worst = {
            name: np.maximum(self.worst.get(name, 0), each) for name, each in sizes.items()
        }

    @property
    def has_fallen(self) -> bool:
        return self.last_excess < _STILL_FALLING * self.first_excess

    @property
    def is_stuck(self) -> bool:
        """It stayed outside the limits, and was not even on its way in."""
        is_falling = self.has_fallen and not (self.has_risen or self.has_levelled)
        return not self.is_settled and self.overdue > 1 and not is_falling


class SteadySpans:
    """A stated settling time is a limit. Without one, a meter may take as long as it is still
    on its way, and a span in which it never arrived shows nothing."""

    def __init__(self, truth: Truth, known: Transcript) -> None:
        self._known = known
        self.changing: list[int] = []  # the segments that ramp or are modulated
        self._spans: list[_Span] = []
        starts_s = [piece.start_s for piece in truth.pieces]
        edges_s = [0.0, *truth.steps_s, max(known.played_until_s, truth.duration_s)]
        for start_s, end_s in itertools.pairwise(edges_s):
            segment = truth.pieces[index := starts_s.index(start_s)].segment
            if segment.rocof_hz_per_s or segment.am or segment.pm:
                self.changing.append(index + 1)
            else:
                is_due = known.start_up_s is not None or known.settling_s is not None
                self._spans.append(_Span(index + 1, start_s, end_s, is_due and not index))

    @property
    def settling_s(self) -> float:
        """The longest that it took after a step."""
        return float(np.fmax.reduce([math.nan, *(s.settling_s for s in self._spans if s.start_s)]))

    @property
    def unsettled(self) -> list[int]:
        """The segments that ended before they could show anything."""
        return [s.segment for s in self._spans if not (s.judged or s.ends_inside or s.is_stuck)]

    @property
    def wrong_until_s(self) -> float:
        """How long a clear error outlasted the warm-up, if it then went all at once. Else 0."""
        for span in self._spans:
            if span.is_settled and not span.start_s and span.last_excess > _NOISE:
                return 0.0 if span.has_fallen else span.settling_s
        return 0.0

    @property
    def erratic(self) -> list[int]:
        """The segments in which it came right, but only after its error had grown again."""
        return [s.segment for s in self._spans if s.is_settled and s.has_risen]

    def stuck_errors(self) -> Iterator[tuple[int, Sizes]]:
        """Yield the number of readings and their worst errors, where it never settled."""
        return ((span.overdue, span.worst) for span in self._spans if span.is_stuck)

    def judge(
        self, heard_s: Floats, unseen_s: Floats, excess: Floats, sizes: Sizes, interval_s: float
    ) -> Flags:
        """Return which readings count. `excess` is each one's worst error over its limit."""
        judged, stated_s = np.zeros(len(heard_s), dtype=bool), self._known.settling_s
        after_step_s = _USUAL_S + 2 * interval_s if stated_s is None else stated_s
        for span in self._spans:
            allowed_s = after_step_s if span.start_s else 0.0  # the first has had the warm-up
            ends_s = [span.start_s, span.end_s - self._known.arrival_window_s]
            first, stop = np.searchsorted(heard_s, ends_s)
            if first and not span.start_s:
                span.warmed_inside = bool(excess[first - 1] <= 1)
            while first < stop and not span.is_settled:
                since_s = max(heard_s[first] - unseen_s[first] - span.start_s, 0.0)
                is_inside = bool(excess[first] <= 1)
                # An error that comes after a right reading is no part of settling.
                if since_s >= allowed_s and (span.ends_inside or span.warmed_inside):
                    span.is_settled = True
                    break
                if not is_inside or math.isnan(span.settling_s):
                    span.settling_s = since_s if is_inside else math.nan
                span.is_settled = since_s >= allowed_s and (is_inside or stated_s is not None)
                if span.is_settled:
                    break
                has_evidence = stated_s is None and since_s >= _LEAST_S + 2 * interval_s
                span.ends_inside = is_inside and has_evidence
                if since_s >= allowed_s:
                    own = {name: each[:, first] for name, each in sizes.items()}
                    span.note_overdue(since_s, excess[first], own)
                first += 1
            judged[first:stop] = True
            span.judged += max(stop - first, 0)
        return judged
