"""Long trials of meters, for `make soak`. HIL_SOAK_HOURS shortens the simulated day."""

import itertools
import os
import time

import pytest

import hil
from tests.soak.soak_endurance import resident_mb
from tests.support.benches import sim_bench, steady
from tests.support.fuzz_frames import fuzz_once

HOURS = float(os.environ.get("HIL_SOAK_HOURS", 24))
RATE_HZ = 10


@pytest.mark.parametrize("job", ["monitor", "run"])
def test_memory_is_flat_over_a_simulated_day_with_a_meter(tmp_path, job):
    duration_s, sizes_mb = 3600 * HOURS, []

    def each_part(snapshot):
        if snapshot.time_s >= duration_s * (len(sizes_mb) + 1) / 24:
            sizes_mb.append(resident_mb())
        return True

    meter = {"driver": "sim", "estimator": "dft", "report_rate_hz": RATE_HZ}
    bench = sim_bench({"channels": {"VA": {}}, "sample_rate_hz": 720, "meter": meter})
    if job == "monitor":
        result = hil.monitor_input(bench, duration_s=duration_s, out=tmp_path, watch=each_part)
        counts = result.counts
        with (tmp_path / "meter.csv").open() as log:
            assert sum(1 for _ in log) == 1 + counts.readings
    else:
        scenario = steady(duration_s, 60.01, limits={"tve_percent": 1.0, "fe_hz": 0.005})
        result = hil.run(scenario, bench, estimators="dft", watch=each_part)
        counts = result.meter.counts
    growth_mb = max(*sizes_mb, resident_mb()) - sizes_mb[0]
    print(f"\n{counts.readings} readings; memory {sizes_mb[0]:.0f} MB, then {growth_mb:+.1f} MB")
    assert (result.outcome, counts.flaws) == ("done" if job == "monitor" else "pass", "")
    assert counts.readings == pytest.approx(RATE_HZ * duration_s, abs=10)
    assert growth_mb < 5


def test_three_minutes_of_spoilt_frames():
    readings, refusals, end_s = 0, 0, time.process_time() + 180
    for seed in itertools.count(10_000):
        read, refused = fuzz_once(seed)
        readings, refusals = readings + read, refusals + refused
        if time.process_time() > end_s:
            break
    print(f"\n{seed - 9_999} streams: {readings} readings, {refusals} refusals")
    assert min(readings, refusals) > 10_000


@pytest.mark.parametrize(
    ("planted", "test", "quantities"),
    [
        ({"gain": 1.012}, "voltage", {"TVE"}),
        ({"time_error_s": 40e-6}, "frequency", {"TVE"}),
        ({"frequency_error_hz": 0.008}, "frequency", {"FE"}),
        ({"filter_cycles": 6}, "magnitude-step", {"TVE response"}),
        ({"delay_s": 0.1}, "latency", {"latency"}),
    ],
)
def test_a_defect_in_the_emulated_pmu_fails_its_own_check(planted, test, quantities):
    with hil.emulate(meter="c37118", meter_options=planted) as emulated:
        result = hil.check_compliance(bench=emulated.bench, classes=["P"], tests=[test])
    failed = [check for check in result.checks if check.outcome == "fail"]
    print("", *(f"{check.name}: {check.statement}" for check in failed), sep="\n")
    assert quantities <= {check.quantity for check in failed if check.test == test}, result.error


def test_the_emulated_pmu_passes_p_class():
    with hil.emulate(meter="c37118") as emulated:
        result = hil.check_compliance(bench=emulated.bench, classes=["P"])
    assert (result.outcome, len(result.checks)) == ("pass", 27), result.error
