"""Manual mode, and the live view of a plan."""

import io

import pytest
from rich.console import Console

from hil.bench.signals import Interrupted
from hil.jobs.relay.connection import connect
from hil.jobs.relay.run import run_plan
from hil.screen.manual import draw, drive, new_panel
from hil.screen.plan_view import PlanView
from tests.support.relay_bench import UNDERFREQUENCY, bench_of, model_bench, plan_of


def lines(renderable):
    screen = io.StringIO()
    Console(file=screen, width=80).print(renderable)
    return screen.getvalue().splitlines()


def operate(bench, *script):
    """Press each group of keys a second after the one before, and quit."""
    plan, groups = plan_of(), [*script, ["q"]]
    with connect(bench, plan, arm=False) as connection:
        panel = new_panel(connection)
        drive(
            connection,
            panel,
            lambda now_s: groups.pop(0) if now_s > len(script) - len(groups) + 2 else [],
        )
    return panel


def test_the_timer_runs_from_a_change_to_the_trip_and_the_fault_is_cleared(tmp_path):
    panel = operate(model_bench(tmp_path, "stopwatch(0.25)"), ["down"] * 4 + [*"2.5\n"])
    assert panel.timer_s == pytest.approx(0.25, abs=1 / 6000)
    assert (panel.shown.magnitudes["IB"], panel.wanted.magnitudes["IB"]) == (2.5, 0)
    assert not panel.tripped
    screen = lines(draw(panel, simulated=True))
    assert len(screen) <= 24
    assert any("tripped after 0.2" in line for line in screen)


def test_values_on_hold_are_not_played(tmp_path):
    panel = operate(model_bench(tmp_path, "stopwatch(0.25)"), [" ", *["down"] * 4, *"2.5\n"])
    assert (panel.trip, panel.shown.magnitudes["IA"]) == (None, 2.5)


def test_keys_step_an_angle_and_the_frequency():
    panel = operate(bench_of(""), ["right", *"=-30\n", "up", "s", "-"])
    assert panel.wanted.angles_deg == {
        "VA": -30,
        "VB": -150,
        "VC": 90,
        "IA": 0,
        "IB": -120,
        "IC": 120,
    }
    assert panel.wanted.frequency_hz == 49


def test_a_level_over_the_continuous_rating_is_refused_and_not_clamped():
    rated = "[channels.IA]\nscale = 10\ncontinuous_rms = 0.5\noverload_s = 1\nrest_s = 1"
    with connect(bench_of(rated), plan_of(), arm=False) as connection:
        panel = new_panel(connection)
    for key in "0.6\n":
        panel.press(key)
    assert (panel.wanted.magnitudes, panel.message[:7]) == ({"IA": 0}, "Refused")


def test_the_live_view_fits_80_by_24_and_q_stops_the_plan():
    view = PlanView()

    def show(progress):
        if progress.checks:
            view.on_key("q")
        view.show(progress)

    with pytest.raises(Interrupted) as stop:
        run_plan(plan_of(UNDERFREQUENCY), bench_of(""), show=show)
    assert stop.value.result.outcome == "error"
    screen = lines(view.draw(80, 24))
    assert len(screen) == 24
    assert "SIMULATED" in screen[0]
    assert any("81U: pickup" in line and "pass" in line for line in screen)
