"""A stall or a lost message gives a relay that has gone wrong no second chance."""

import pytest

from hil.jobs.relay.lapses import Lapses, trips_more
from hil.jobs.relay.pickup import pulses
from hil.jobs.relay.shot import Edge, ShotRecord
from hil.jobs.relay.timing import timed_shot
from tests.support.relay_bench import parsed_plan, text_of

PLAN = parsed_plan(text_of({"function": "50", "pickup": 5.0, "delay_s": 0.2}))  # 0.15 to 0.25 s
(INJECTION,) = PLAN.element[0].injections(PLAN.system())
TIMED = timed_shot(INJECTION, 10.0)
NO_TRIP = pulses(None, INJECTION, None).approach.shot([4.5], 0.0, "no trip at")


class LapseAt(Lapses):
    def __init__(self, time_s):
        self.time_s = time_s

    def within(self, from_s, to_s):
        return "a stall" if from_s <= self.time_s <= to_s else None


def record_of(shot, trip_s):
    edges = [Edge(time_s=trip_s, tripped=True, uncertainty_s=0)] if trip_s else []
    bounds_s = (0.0,) * len(shot.states) + (2.0,)
    return ShotRecord(number=1, label="", bounds_s=bounds_s, edges=edges)


@pytest.mark.parametrize(
    ("shot", "trip_s", "lapse_s", "kept"),
    [
        (NO_TRIP, 0.3, 0.4, "a trip"),
        (NO_TRIP, 0.3, 0.1, None),
        (NO_TRIP, None, 0.4, None),
        (TIMED, 0.05, 0.1, "a trip"),
        (TIMED, 0.2, 0.3, None),
        (TIMED, 0.4, 0.5, "a trip"),
        (TIMED, 0.4, 0.1, None),
        (TIMED, 0.9, 0.5, "no trip"),
        (TIMED, None, 0.5, "no trip"),
        (TIMED, None, 0.2, None),
    ],
)
def test_a_wrong_answer_from_before_the_lapse_stands(shot, trip_s, lapse_s, kept):
    record = LapseAt(lapse_s).conclusive(shot, record_of(shot, trip_s), 0.0)
    assert kept == (record and ("a trip" if record.first("trip") else "no trip"))


def test_a_false_trip_whose_first_message_was_lost_outweighs_a_quiet_replay():
    tripped, quiet = record_of(NO_TRIP, 0.3), record_of(NO_TRIP, None)
    assert trips_more(NO_TRIP, tripped, quiet)
    assert not trips_more(NO_TRIP, quiet, tripped)
    assert not trips_more(TIMED, record_of(TIMED, 0.2), record_of(TIMED, None))
