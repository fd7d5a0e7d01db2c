"""What a stream's rows are made of when the bench itself was slow to look."""

import numpy as np
import pytest

from hil.loop.meter.sift import Sifter
from hil.loop.meter.transcript import Transcript, row_type


def steady_rows():
    rows = np.zeros(100, row_type(0))
    rows["stamp_s"] = np.arange(100) / 10
    rows["arrived_s"] = rows["heard_s"] = rows["stamp_s"] + 0.03
    rows["frequency_hz"] = 60
    return rows


def flaws(rows, **facts):
    sifted = Sifter(60, None).sift(rows, Transcript(name="meter", streams=(), **facts))
    return len(sifted.missing_s) + len(sifted.late_s), int((~sifted.estimates.valid).sum())


@pytest.mark.parametrize("has_stamps", [False, True])
def test_a_stall_counts_against_the_meter_only_if_it_was_the_meters(has_stamps):
    loop_caught_up, reader_slept, meter_stalled = steady_rows(), steady_rows(), steady_rows()
    loop_caught_up["heard_s"][50:] += 2
    for rows in (reader_slept, meter_stalled):
        rows["arrived_s"][50:70] = rows["heard_s"][50:70] = 7.0
    reader_slept["unseen_s"][50:70] = 2.05
    assert flaws(loop_caught_up, has_stamps=has_stamps) == (0, 0)
    assert flaws(reader_slept, has_stamps=has_stamps) == (0, 0)
    assert flaws(meter_stalled, has_stamps=has_stamps)[0] > 5


def test_a_pmus_stamp_must_name_a_reporting_instant():
    rows, facts = steady_rows(), {"has_stamps": True, "report_rate_hz": 10, "stamp_step_s": 1e-6}
    rows["stamp_s"][3] -= 1e-6
    rows["stamp_s"][7] += 40e-6
    assert flaws(rows, **facts) == (0, 1)
