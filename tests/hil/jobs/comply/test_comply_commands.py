"""`hil comply` and `hil compare` as a user runs them, with the estimator from the manual."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

GUIDE = Path(__file__).parents[4] / "docs" / "estimators" / "your-own.md"
QUICKLY = "--quick", "--sample-rate", "960"


@pytest.fixture
def hil(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "hil", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")

    return run


@pytest.mark.parametrize(("phases", "status", "outcome"), [("3", 0, "pass"), ("1", 1, "fail")])
def test_status_json_and_saved_result(hil, tmp_path, phases, status, outcome):
    chosen = "--estimator", "iec-p", "--class", "P", "--phases", phases
    done = hil("comply", *chosen, *QUICKLY, "--json", "--out", "out")
    printed = json.loads(done.stdout)
    assert (done.returncode, printed["outcome"], printed["simulated"]) == (status, outcome, True)
    assert (
        json.loads((tmp_path / "out" / "result.json").read_bytes())["checks"] == printed["checks"]
    )


def test_a_bench_file_in_the_folder_is_used_unless_ideal(hil, tmp_path):
    (tmp_path / "bench.toml").write_text('[acquirer]\ndriver = "sim"\ngain = 1.02')
    assert hil("comply", "--test", "voltage", *QUICKLY).returncode == 1
    done = hil("comply", "--test", "voltage", "--ideal", "--snr", "70", *QUICKLY)
    assert done.returncode == 0
    assert "70 dB SNR" in done.stdout


def test_bad_input_is_one_line(hil):
    done = hil("comply", "--report-rate", "25")
    assert done.returncode == 2
    assert done.stderr.endswith("10, 12, 15, 20, 30, 60, 120, not 25.\n")


def test_the_manuals_estimator_joins_a_comparison(hil, tmp_path):
    code = re.search(
        r"```python my_estimator.py\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.S
    )[1]
    assert len([line for line in code.splitlines() if line]) <= 20
    (tmp_path / "my_estimator.py").write_text(code, encoding="utf-8")
    name = "my_estimator:Hann"
    done = hil(
        "compare", "--estimator", name, "--jobs", "2", "--json", "--markdown", "m.md", *QUICKLY
    )
    checks = json.loads(done.stdout)["estimators"][name]["checks"]
    outcomes = {(c["pmu_class"], c["test"], c["quantity"]): c["outcome"] for c in checks}
    assert outcomes["P", "frequency", "TVE"] == outcomes["P", "latency", "latency"] == "pass"
    assert outcomes["M", "out-of-band", "TVE"] == "fail"
    slower = "--report-rate", "30", "--test", "latency", "--class", "P"
    assert hil("comply", "--estimator", name, *slower, *QUICKLY).returncode == 0
    assert "my\\_estimator:Hann" in (tmp_path / "m.md").read_text(encoding="utf-8")
