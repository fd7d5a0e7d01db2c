import hil
from tests.support.benches import steady
from tests.support.users_board import bench_of


def test_a_pass_lists_the_inputs_that_were_not_played():
    scenario = steady(1, 60.0, limits={"tve_percent": 1})
    result = hil.run(scenario, bench_of(channels=("VA", "VB")), estimators="tone-fit")
    assert result.outcome == "pass"
    assert "VB, which the scenario does not play" in " ".join(result.not_tested)


def test_a_clock_too_far_out_for_the_markers_is_named():
    bench = bench_of(board={"ppm": 70_000, "clock_tolerance_ppm": 100_000})
    result = hil.run(steady(3, 60.0), bench, estimators="tone-fit")
    assert result.outcome == "error"
    assert "Its clock may also be 10 % out" in result.error
