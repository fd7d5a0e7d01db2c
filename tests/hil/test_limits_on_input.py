"""Input beyond a stated limit is refused at once, and input just inside it works."""

import numpy as np
import pytest

import hil
from tests.support.benches import steady, write

READERS = (hil.load_scenario, hil.load_bench, hil.load_plan)
MILLISECONDS = """
import dataclasses, estimators

class Milliseconds:
    def __init__(self, **settings):
        self.inner = estimators.create("dft", **settings)
    def process(self, samples):
        out = self.inner.process(samples)
        return dataclasses.replace(out, time_s=1000 * out.time_s)
"""


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = " + "[" * 5000 + "]" * 5000, "nested over 32 deep"),
        ("x = " + "[" * 300 + "]" * 300, "nested over 32 deep"),
        ("x = " + "{a = " * 5000 + "1" + "}" * 5000, "nested over 32 deep"),
        ("a." * 500_000 + "a = 1", "nested over 32 deep"),
        ("[" + "'a' . " * 500_000 + "a]", "nested over 32 deep"),
        ("x = " + "9" * 10_000, "thousands of digits"),
        ("[[segment]]\nduration_s\N{NO-BREAK SPACE}= 2", r"no-break space \(U\+00A0\)"),
        ("name = “a”", "left double quotation mark"),
    ],
    ids=range(8),
)
def test_any_file_of_settings(tmp_path, read, text, message):
    with pytest.raises(hil.InputError, match=rf"odd\.toml: .*{message}"):
        read(write(tmp_path, text, "odd.toml"))


@pytest.mark.parametrize(
    ("count", "duration_s", "message"),
    [(10_001, 0.001, "10,001 entries, and the limit is 10,000"), (2, 5e5, "the limit is a week")],
)
def test_a_scenarios_size(tmp_path, count, duration_s, message):
    path = write(tmp_path, f"[[segment]]\nduration_s = {duration_s}\n" * count, "big.toml")
    with pytest.raises(hil.InputError, match=message):
        hil.run(path)


def test_a_saved_file_nested_too_deeply(tmp_path):
    write(tmp_path, '{"a":' * 100_000, "result.json")
    with pytest.raises(hil.InputError, match="damaged"):
        hil.load_result(tmp_path)


def test_exclusions_among_many_steps():
    segments = [hil.Segment(duration_s=1 + k % 3 * -0.4, phase_step_deg=5) for k in range(300)]
    truth = hil.Truth(hil.Scenario(segment=segments))
    time_s = np.linspace(-1, truth.duration_s + 1, 5001)
    expected = (time_s >= 0) & (time_s <= truth.duration_s)
    for start_s, stop_s in truth.exclusions_s:
        expected &= (time_s < start_s) | (time_s >= stop_s)
    assert truth.is_scored(time_s).tolist() == expected.tolist()


def test_time_tags_in_milliseconds(tmp_path, monkeypatch):
    write(tmp_path, MILLISECONDS, "in_ms.py")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hil.InputError, match="should be in seconds"):
        hil.run(steady(), estimators="in_ms:Milliseconds")
