"""A program written against an earlier release keeps working, and an editor knows its types."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.benches import run_hil
from tests.support.surface import surface

ROOT = Path(__file__).parents[1]
RELEASES = sorted((ROOT / "fixtures" / "surface").glob("*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_still_there(path):
    then, now = json.loads(path.read_text()), surface()
    assert set(then["attributes"]) - set(now["attributes"]) == set()
    for command, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    for name, before in then["calls"].items():
        after = now["calls"][name]
        was, has = ([each.removesuffix(" required") for each in side] for side in (before, after))
        by_place = [each for each in was if "POSITIONAL" in each]
        assert has[: len(by_place)] == by_place, name
        assert set(was) <= set(has), name
        assert {each for each in after if each.endswith("required")} <= set(before), name


def test_mypy_takes_the_manuals_examples_and_catches_a_slip_in_them(tmp_path):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    for number, example in enumerate(examples):
        (tmp_path / f"example_{number}.py").write_text(example)
    slips = examples[0].replace("sample_rate_hz=", "sample_rate=").replace("hil.score", "hil.scor")
    (tmp_path / "slips.py").write_text(slips)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        f"--cache-dir={ROOT}/.mypy_cache/users",
        ".",
    ]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = [line for line in said.splitlines() if ": error:" in line]
    assert len(errors) == 2, said
    assert 'Unexpected keyword argument "sample_rate"' in errors[0]
    assert 'no attribute "scor"' in errors[1]


def test_the_version_is_shown_and_help_names_no_python_type():
    assert re.fullmatch(r"hil-bench \d+\.\d+\.\d+\n", run_hil("--version").stdout)
    for words in ((), ("test",)):
        assert "<bool>" not in run_hil(*words, "--help").stdout
