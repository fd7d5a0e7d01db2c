"""Simulated benches and scenarios in a line, and the `hil` command as a user runs it."""

import json
import subprocess
import sys

from hil.bench.file import Bench
from hil.files import parse
from hil.scenarios.model import Scenario

HIL = [sys.executable, "-m", "hil"]

IMPERFECT = """
[acquirer]
driver = "sim"
gain = 1.02
ac_coupling_hz = 7
clock_error_ppm = 80
clock_drift_ppm_per_min = 1
delay_s = 0.0123456
noise_rms_v = 0.0005
bits = 16
"""


def sim_bench(top=None, **acquirer):
    return parse({"acquirer": {"driver": "sim", **acquirer}, **(top or {})}, Bench, "bench")


def steady(duration_s=1.5, frequency_hz=60.5, **keys):
    segment = {"duration_s": duration_s, "frequency_hz": frequency_hz}
    return parse({"segment": [segment], **keys}, Scenario, "scenario")


def write(folder, text, name="bench.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def run_hil(*words, **options):
    options = {"stdin": subprocess.DEVNULL, "timeout": 180} | options
    done = subprocess.run([*HIL, *map(str, words)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_hil_json(*words, **options):
    done = run_hil(*words, "--json", **options)
    return done.returncode, json.loads(done.stdout)
