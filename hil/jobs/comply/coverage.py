"""Which of the standard's points a run covers, and in words all that it does not."""

from collections import Counter
from collections.abc import Callable, Sequence

from drivers.errors import InputError
from hil.bench.file import Bench
from hil.jobs.comply.limits import PmuClass, Test
from hil.jobs.comply.points import QUICK_OMITS, Point
from hil.jobs.comply.suite import Suite

_NEVER_TESTED = (
    "Temperature, time synchronisation to UTC, and the data protocol. Latency is the wait for "
    "samples alone, with no time for computing or sending."
)


class Coverage:
    def __init__(self, suite: Suite, points: Sequence[Point]) -> None:
        self._suite = suite
        self.points = list(points)
        self.classes_short: set[PmuClass] = set()  # of points that a pass would need
        self.not_tested: list[str] = []
        if unchosen := [test for test in Test if test not in suite.tests]:
            self.not_tested.append(f"The tests that were not chosen: {', '.join(unchosen)}.")
        if Test.OUT_OF_BAND in suite.tests and all(p.test is not Test.OUT_OF_BAND for p in points):
            if "M" in suite.classes:
                self.classes_short.add("M")
                self.not_tested.append(
                    "Out-of-band interference, which M class needs: its range is not known for "
                    "more than one report a cycle."
                )
            elif suite.tests == (Test.OUT_OF_BAND,):
                self.not_tested.append("Out-of-band interference is a test of M class only.")
        if suite.quick:
            self.not_tested.append(QUICK_OMITS)

    @property
    def everything_not_tested(self) -> tuple[str, ...]:
        return (*dict.fromkeys(self.not_tested), _NEVER_TESTED)

    def leave_out(self, tests: Sequence[Test], why: str) -> None:
        if left := dict.fromkeys(p.test for p in self._leave_out(lambda p: p.test in tests)):
            self.not_tested.append(f"The test{'s' * (len(left) > 1)} {', '.join(left)}: {why}.")

    def leave_out_above_nyquist(self) -> None:
        if left := self._leave_out(self._is_above_nyquist):
            self.not_tested.append(
                f"Harmonics {_orders(left)}, at or above half the sample rate. They test an "
                "anti-alias filter, so they need a bench."
            )

    def leave_out_unwired(self, bench: Bench) -> None:
        """Leave out the current test if the bench has no currents. It must have the voltages."""
        if missing := self._unwired(bench, Test.VOLTAGE):
            raise InputError(
                f"{bench.name} does not play and read back {missing}. "
                "Add a [channels.NAME] table for each, or test fewer phases."
            )
        missing = self._unwired(bench, Test.CURRENT)
        if missing and self._leave_out(lambda point: point.test is Test.CURRENT):
            self.not_tested.append(f"Current magnitude: the bench does not read back {missing}.")
        used = {name for point in self.points for name in self._suite.channels(point.test)}
        if bench.under_test and (idle := [name for name in bench.inputs if name not in used]):
            self.not_tested.append(
                f"The acquirer's inputs for {', '.join(idle)}. To test one, wire it as VA."
            )
        if bench.under_test and self._suite.phases == 3:
            self.not_tested.append("Each input alone: the positive sequence averages three.")

    def leave_out_refused(self, refused: Sequence[tuple[Point, str]]) -> None:
        """Leave out what the source could not play. Only an aliasing harmonic may go unplayed."""
        points = [point for point, _ in refused]
        self._leave_out(lambda point: point in points)
        for test, reason in {point.test: reason for point, reason in reversed(refused)}.items():
            own = [point for point in points if point.test is test]
            what = (
                f"Harmonics {_orders(own)}"
                if test is Test.HARMONICS
                else f"{len(own)} of the {test} points"
            )
            self.not_tested.append(f"{what}, which the source could not play: {reason}")
        for point in points:
            if not self._is_above_nyquist(point):
                self.classes_short.update(point.classes)

    def leave_out_unfinished(self, measured: Sequence[Point]) -> None:
        """Leave out each test that a bench error or a signal cut short."""
        short = Counter(point.test for point in self.points)
        short -= Counter(point.test for point in measured)
        if self._leave_out(lambda point: point.test in short):
            self.not_tested.append(f"The tests that were cut short: {', '.join(short)}.")

    def _leave_out(self, is_out: Callable[[Point], bool]) -> list[Point]:
        left = [point for point in self.points if is_out(point)]
        self.points = [point for point in self.points if not is_out(point)]
        return left

    def _is_above_nyquist(self, point: Point) -> bool:
        highest_order = self._suite.sample_rate_hz / 2 / self._suite.nominal_hz
        return point.test is Test.HARMONICS and point.x >= highest_order

    def _unwired(self, bench: Bench, test: Test) -> str:
        return ", ".join(name for name in self._suite.channels(test) if name not in bench.inputs)


def _orders(points: Sequence[Point]) -> str:
    lowest, highest = min(point.x for point in points), max(point.x for point in points)
    return f"of order {lowest:g}" + (f" to {highest:g}" if highest > lowest else "")
