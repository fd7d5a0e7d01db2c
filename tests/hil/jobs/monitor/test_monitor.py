import csv
import math

import numpy as np
import pytest

import hil
from tests.support.benches import sim_bench

VA_ONLY = {"channels": {"VA": {}}, "sample_rate_hz": 720}


def logged(folder, **effects):
    result = hil.monitor_input(sim_bench(VA_ONLY, **effects), duration_s=6, out=folder)
    with (folder / "monitor.csv").open() as file:
        return result, list(csv.DictReader(file))


def test_it_logs_the_wandering_frequency_of_the_simulated_mains(tmp_path):
    result, rows = logged(tmp_path)
    assert (result.outcome, result.simulated) == ("done", True)
    assert len(rows) == pytest.approx(60, abs=1)
    for row in rows[5:]:
        expected_hz = 60 + 0.03 * math.cos(2 * math.pi * 0.05 * float(row["time_s"]))
        assert float(row["frequency_hz"]) == pytest.approx(expected_hz, abs=1e-3)
        assert float(row["magnitude_rms"]) == pytest.approx(1, abs=1e-3)
    assert hil.load_result(tmp_path).channels[0].unit == "V"


def test_it_carries_on_through_a_dropout_and_estimates_nothing_across_it(tmp_path):
    result, rows = logged(tmp_path, dropouts_at_s=[3.0], dropout_length_s=0.004)
    assert (result.outcome, result.dropouts) == ("error", 1)
    assert np.all(
        np.abs([result.channels[0].lowest_hz - 60, result.channels[0].highest_hz - 60]) < 0.04
    )
    assert [row["valid"] for row in rows[29:32]] == ["1", "0", "1"]


@pytest.mark.parametrize(("gain", "message"), [(0.0, "No signal"), (8.0, "Clipping")])
def test_silence_and_clipping_are_errors_with_no_figures(tmp_path, gain, message):
    result, _ = logged(tmp_path, gain=gain)
    assert result.error.startswith(message)
    assert math.isnan(result.channels[0].frequency_hz)
