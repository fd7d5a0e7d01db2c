import io
import shlex
import shutil
import subprocess
import tempfile
import time

import pytest
from rich.console import Console

import hil
from hil.screen.view import View
from tests.support.benches import HIL, sim_bench, steady


@pytest.fixture(scope="module")
def snapshots():
    seen = []
    scenario = steady(3, channels=["VA", "VB", "VC"])
    hil.run(scenario, sim_bench(gain=[1.0, 1.02]), watch=lambda s: not seen.append(s))
    return seen


def drawn(view, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(view.draw(width, height))
    return console.file.getvalue().splitlines()


def line_with(lines, word):
    return next(line for line in lines if word in line)


@pytest.mark.parametrize("size", [(80, 24), (100, 30), (140, 45), (250, 70)])
def test_every_frame_fills_the_window_exactly(snapshots, size):
    view = View()
    for snapshot in snapshots:
        view.watch(snapshot)
        lines = drawn(view, *size)
        assert len(lines) == size[1]
        assert max(map(len, lines)) == size[0]
        assert "SIMULATED" in lines[0]
    assert "…" not in "".join(lines)


def test_a_tiny_window_still_draws(snapshots):
    view = View()
    view.watch(snapshots[-1])
    assert "scenario" in drawn(view, 20, 5)[0]


def test_keys_pick_pause_and_quit(snapshots):
    view = View()
    view.watch(snapshots[-1])
    assert "60.5000" in line_with(drawn(view), "commanded")
    assert "2.000" not in line_with(drawn(view), "▸tone-fit")
    for key in ("e", "right", " "):
        view.on_key(key)
    assert view.watch(snapshots[0])
    lines = drawn(view)
    assert "PAUSED" in lines[0]
    assert "[VB]" in lines[1]
    assert "2.000" in line_with(lines, "▸ukf")
    view.on_key("q")
    assert not view.watch(snapshots[0])


@pytest.fixture
def terminal(tmp_path):
    if not shutil.which("tmux"):
        pytest.skip("needs the system package tmux")
    with tempfile.TemporaryDirectory() as folder:

        def tmux(*words):
            command = ["tmux", "-u", "-S", f"{folder}/socket", "-f", "/dev/null", *words]
            return subprocess.check_output(command, text=True, cwd=tmp_path)

        yield tmux
        tmux("kill-server")


@pytest.mark.parametrize(("key", "status"), [("q", 0), ("C-c", 130)])
def test_in_a_terminal_it_runs_without_colour_and_puts_the_terminal_back(terminal, key, status):
    def wait_for(word):
        deadline = time.monotonic() + 90
        while word not in (screen := terminal("capture-pane", "-p", "-e")):
            assert time.monotonic() < deadline, screen
            time.sleep(0.1)
        return screen

    script = (
        f"trap : INT; before=$(stty -g); NO_COLOR=1 {shlex.join(HIL)} run steady --duration 600; "
        'status=$?; [ "$before" = "$(stty -g)" ] && echo "restored $status"; sleep 600'
    )
    terminal("new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script)
    screen = wait_for("Phasors")
    assert not any(f"[3{colour}m" in screen for colour in range(8))
    terminal("send-keys", "C-z", key)  # the first must not suspend it
    assert "incomplete" in wait_for(f"restored {status}")
    assert terminal("display", "-p", "#{alternate_on} #{cursor_flag}").strip() == "0 1"


def test_the_waveform_shows_before_the_estimates_and_can_fill_the_window(snapshots):
    view = View()
    view.watch(snapshots[0])
    assert "Waveform, V  VA" in drawn(view)[1]
    view.watch(snapshots[4])
    view.on_key("right")
    assert "Phasors" in "".join(drawn(view))
    assert "Waveform, V  VB" in "".join(drawn(view))
    view.on_key("w")
    lines = drawn(view)
    assert (len(lines), "Phasors" in "".join(lines)) == (24, False)
    assert [line[1:8].strip() for line in lines if "┤" in line] == ["6", "-6"]  # around 5.1 V
