import math

import numpy as np
import pytest

import hil
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.source import SimSource
from hil.bench.lock import owe_rest, rest_owed_s
from hil.bench.rig import open_rig
from hil.loop.capture import capture
from hil.scenarios.truth import Truth
from tests.support.benches import sim_bench, steady

AMPLIFIER = {
    "amplifier": True,
    "scale": 5.0,
    "peak_limit": 20.0,
    "continuous_rms": 2.0,
    "overload_s": 1.0,
    "rest_s": 3.0,
}


def amplified(**keys):
    return sim_bench({"channels": {"IA": AMPLIFIER | keys}})


def currents(*levels):
    segments = [hil.Segment(duration_s=s, magnitude_pu=amperes) for s, amperes in levels]
    return hil.Scenario(segment=segments, channels=["IA"])


@pytest.fixture
def events(monkeypatch):
    """What the source is told, in order."""
    told = []
    for name in ("start", "off"):

        def spy(self, name=name, method=getattr(SimSource, name)):  # noqa: B008
            told.append(name)
            method(self)

        monkeypatch.setattr(SimSource, name, spy)
    return told


@pytest.mark.parametrize(
    ("scenario", "arm", "message"),
    [
        (currents((1, 1)), False, "--arm"),
        (currents((1, 1), (0.1, 15)), True, "peak at 21.21 A"),
        (currents((1, 1), (1.2, 5), (1, 1)), True, "continuous_rms"),
        (currents((1, 1), (0.6, 5), (2, 1), (0.6, 5), (1, 1)), True, "without a rest"),
        (currents((0.8, 5)), True, "continuous_rms"),  # with its run-in and run-out
    ],
)
def test_what_passes_a_limit_is_refused_before_anything_plays(events, scenario, arm, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run(scenario, amplified(), estimators="dft", arm=arm)
    assert "start" not in events


def test_overloads_with_a_rest_between_them_play():
    scenario = currents((1, 2), (0.8, 5), (3.2, 2), (0.8, 5), (1, 1))
    assert hil.run(scenario, amplified(), estimators="dft", arm=True).outcome == "done"


def test_a_level_beyond_the_source_is_refused_and_not_clamped():
    with pytest.raises(hil.InputError, match=r"peak at 17\.96 V"):
        hil.run(steady(), sim_bench({"channels": {"VA": {"scale": 5.0}}}), estimators="dft")


def test_a_scale_sets_the_volts_at_the_output_and_a_rogowski_output_plays_di_dt():
    bench = sim_bench({"channels": {"VA": {"scale": 20.0}, "IA": {"scale": 2.0, "rogowski": True}}})
    truth = Truth(steady(frequency_hz=66.0, channels=["VA", "IA"]))
    with open_rig(bench) as rig:
        rig.acquirer.terminals, rig.acquirer.inputs = rig.source.terminals, 2
        got = capture(rig, truth)
    index = round(got.stream.timebase.index(0.0)) + np.arange(500)
    phase = 2 * np.pi * 66 * np.arange(500) / 6000
    np.testing.assert_allclose(got.raw[0, index], 63.5 / 20 * 2**0.5 * np.cos(phase), atol=1e-4)
    np.testing.assert_allclose(got.raw[1, index], -1.1 / 2 * 2**0.5 * np.sin(phase), atol=1e-4)


def test_calibration_stays_within_an_amplifiers_rating(monkeypatch):
    peaks = []
    load = SimSource.load
    monkeypatch.setattr(
        SimSource, "load", lambda s, wave: peaks.extend(wave.peaks) or load(s, wave)
    )
    with pytest.raises(hil.InputError, match="--arm"):
        hil.calibrate(amplified())
    hil.calibrate(amplified(continuous_rms=0.4), arm=True)
    assert max(peaks) == pytest.approx(0.4 * math.sqrt(2) / 5)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_outputs_go_off_first_even_when_another_clean_up_fails(events, monkeypatch, error):
    def fail(self):
        events.append("acquirer")
        raise OSError("stuck")

    def watch(snapshot):
        raise error

    monkeypatch.setattr(SimAcquirer, "stop", fail)
    with pytest.raises(OSError, match="stuck"):
        hil.run(steady(), sim_bench(), estimators="dft", watch=watch)
    assert events[:3] == ["start", "off", "acquirer"]


def test_an_output_that_may_still_be_on_is_shouted_about(monkeypatch, capsys):
    def no_answer(self):
        raise hil.BenchError("No answer.")

    monkeypatch.setattr(SimSource, "off", no_answer)
    monkeypatch.setattr(SimSource, "close", lambda self: None)
    with pytest.raises(hil.BenchError, match="OUTPUTS MAY STILL BE ON"):
        hil.run(steady(), sim_bench(), estimators="dft")
    assert "OUTPUTS MAY STILL BE ON" in capsys.readouterr().err


def test_a_rest_that_is_owed_outlives_the_run(tmp_path):
    locks = [tmp_path / "source.lock"]
    assert rest_owed_s(locks) == 0
    owe_rest(locks, 3600)
    assert 3000 < rest_owed_s(locks) <= 3600
