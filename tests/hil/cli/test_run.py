import os
import subprocess
import sys

import pytest

import hil
from hil.scenarios.builtin import RECIPES
from tests.support.benches import run_hil, run_hil_json, write
from tests.support.pulse import BENCH

LIMITED = "[limits]\ntve_percent = 1\n[[segment]]\nduration_s = 1\n"


def test_a_pipe_gets_plain_lines_and_the_verdict(tmp_path):
    done = run_hil("run", "--duration", 6, "--sample-rate", 720, cwd=tmp_path)
    assert done.returncode == 0
    assert "Bench: the simulated bench" in done.stderr
    assert "\x1b" not in done.stdout
    assert done.stdout.count("simulated VA ukf") == 6
    assert done.stdout.splitlines()[-1].startswith("DONE (SIMULATED)")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("gain", "status", "outcome"), [(1, 0, "pass"), (1.02, 1, "fail"), (3, 3, "error")]
)
def test_the_bench_file_here_is_used_and_the_outcome_sets_the_status(
    tmp_path, gain, status, outcome
):
    write(tmp_path, f'nominal_hz = 50\n[acquirer]\ndriver = "sim"\ngain = {gain}\n')
    write(tmp_path, LIMITED, "limited.toml")
    got, result = run_hil_json("run", "limited.toml", "--estimator", "dft", cwd=tmp_path)
    assert (got, result["outcome"], result["simulated"]) == (status, outcome, True)
    assert {"max_tve_percent", "max_fe_hz", "max_rfe_hz_per_s"} <= set(result["estimators"]["dft"])


def test_a_print_in_a_users_estimator_stays_out_of_the_json(tmp_path):
    code = (
        "import estimators\ndef make(**k):\n print('hello')\n return estimators.create('dft', **k)"
    )
    write(tmp_path, code, "mine.py")
    assert run_hil_json("run", "steady", "--estimator", "mine:make", cwd=tmp_path)[0] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["stedy"], "Did you mean 'steady'"),
        (["--sample-rate", 100], "720 to 6000"),
        (["--nominal", 55], "50 or 60"),
        (["--bench", "nowhere.toml"], "nowhere.toml"),
        (["steady", "--prefault", 1], "not a recording"),
        (["--duraton", 3], "--duraton"),
        (["--duration", "long"], "--duration"),
        (["steady", "ramp"], "ramp"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tmp_path, words, message):
    status, result = run_hil_json("run", *words, cwd=tmp_path)
    assert status == 2
    assert message in result["error"]


def test_without_portaudio_only_the_audio_driver_fails(tmp_path):
    write(tmp_path, "raise OSError('PortAudio library not found')", "sounddevice.py")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert run_hil("run", "steady", "--estimator", "dft", **options).returncode == 0
    done = run_hil("run", "--bench", write(tmp_path, BENCH), **options)
    assert done.returncode == 3
    assert "apt install libportaudio2" in done.stderr


@pytest.mark.parametrize("name", ["drivers", "estimators"])
def test_a_module_that_shadows_ours_is_named(tmp_path, name):
    path = write(tmp_path, "", f"{name}.py")
    done = run_hil("run", cwd=tmp_path)
    assert done.returncode == 2
    assert f"{path} hides" in done.stderr


def test_the_help_names_every_scenario_and_imports_nothing_heavy():
    done = run_hil("run", "--help", env=os.environ | {"COLUMNS": "300"})
    assert all(name in done.stdout for name in RECIPES)
    code = "import sys, hil.cli; hil.cli.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "scipy", "pyvisa", "sounddevice"} & set(loaded)


def test_every_public_name_resolves_to_something_that_is_not_a_module():
    assert all(callable(getattr(hil, name)) for name in hil.__all__)
