import subprocess
import sys

import pytest

from drivers.errors import BenchError
from drivers.sim.source import SimSource
from hil.fixture import BenchFixture
from tests.support.relay_bench import UNDERFREQUENCY, bench_of, plan_of, plan_text

USERS_TEST = """
def test_it_trips(bench):
    assert bench.trip_time("plan.toml", frequency_hz=49.5) is None
    assert 0.1 < bench.trip_time("plan.toml", frequency_hz=48.5) < 0.3
"""
STUCK = '[relay]\ndriver = "sim"\nstuck = "open"'


def run_pytest(folder, source, *options):
    (folder / "test_it.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_the_fixture_is_simulated_unless_a_bench_is_named(tmp_path):
    (tmp_path / "plan.toml").write_text(plan_text(UNDERFREQUENCY))
    (tmp_path / "bench.toml").write_text(STUCK)
    by_default = run_pytest(tmp_path, USERS_TEST)
    assert by_default.returncode == 0, by_default.stdout
    assert "hil-bench: SIMULATED results" in by_default.stdout
    named = run_pytest(tmp_path, USERS_TEST, "--hil-bench", "bench.toml")
    assert named.returncode == 1
    assert "{'frequency_hz': 48.5}: no trip" in named.stdout


def test_a_project_that_does_not_use_it_imports_nothing_heavy(tmp_path):
    source = (
        "import sys\ndef test_it():\n    assert 'hil.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'pydantic', 'rich', 'typer'} & set(sys.modules)"
    )
    done = run_pytest(tmp_path, source)
    assert done.returncode == 0, done.stdout
    assert "hil-bench:" not in done.stdout


def test_a_bench_error_raises_and_leaves_the_outputs_off(monkeypatch):
    sources, start = [], SimSource.start
    monkeypatch.setattr(SimSource, "start", lambda self: (sources.append(self), start(self)))
    lossy = bench_of('[acquirer]\ndriver = "sim"\ndropouts_at_s = [2.7]')
    with pytest.raises(BenchError, match="Dropout"):
        BenchFixture(lossy, arm=False, note=lambda *_: None).test(plan_of(UNDERFREQUENCY))
    assert not sources[0].terminals([2.0]).any()
