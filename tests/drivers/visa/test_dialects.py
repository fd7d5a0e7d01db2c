"""Each dialect, through real pyvisa-py, judged by the volts at the emulator's terminals."""

import dataclasses
import math
import re
from contextlib import nullcontext

import numpy as np
import pytest

from drivers.emulators.generator import EmulatedGenerator
from drivers.emulators.siglent import SiglentSdg2000x
from drivers.errors import BenchError, InputError
from tests.support.emulators import (
    FREQUENCY_HZ,
    generator_source,
    outputs_on,
    tones,
    triggered_at,
)

MAKERS = ["keysight-33500b", "rigol-dg1000z", "siglent-sdg2000x", "tektronix-afg3000"]
UPLOADERS = [*MAKERS, "keysight-33600a", "tektronix-afg1062", "tektronix-afg31000"]


def phasors(bench, start_s):
    """The peak phasor at each output over ten cycles, against a cosine that starts at start_s."""
    time_s = 0.1 + np.arange(40_000) * 0.2 / 40_000
    volts = bench.terminals(start_s + time_s)
    return 2 * (volts * np.exp(-1j * math.tau * FREQUENCY_HZ * time_s)).mean(axis=1)


def assert_balanced(measured, peaks, gains):
    """Within 0.02 % and 0.01° of each other: a 14-bit code is 0.012 % of the peak."""
    expected = np.array(peaks) * gains * np.exp(-1j * math.tau / 3 * np.arange(len(peaks)))
    turned = measured[: len(peaks)] * np.exp(-1j * np.angle(measured[0]))
    np.testing.assert_allclose(turned, expected, rtol=2e-4)


@pytest.mark.parametrize("model", UPLOADERS)
def test_both_outputs_play_the_waveform_once_and_rest_at_zero(model):
    peaks = (4.56789, 0.5)
    with generator_source(model) as (bench, source):
        accepted = source.load(tones(peaks))
        assert not any(outputs_on(bench)), "loading must energise nothing"
        source.start()
        start_s = triggered_at(bench)
        measured = phasors(bench, start_s)
        at_rest = bench.terminals(start_s + np.array([-0.1, 0.41, 0.6, 5.013]))
        source.off()
        assert not any(outputs_on(bench))
    assert source.device.simulated
    assert accepted.speed == pytest.approx(1, abs=1e-9)
    assert_balanced(measured, peaks, accepted.gains)
    assert abs(np.angle(measured[0], deg=True)) < 0.3  # steps lag by half a point
    assert np.abs(at_rest).max() < 0.002


@pytest.mark.parametrize("model", MAKERS)
def test_two_units_play_three_phases_on_one_clock(model):
    with generator_source(model, units=2) as (bench, source):
        accepted = source.load(tones((3, 3, 3)))
        source.start()
        measured = phasors(bench, triggered_at(bench))
        assert outputs_on(bench) == [True, True, True, False]
        assert bench.generators[1].clock == bench.generators[0].clock
    assert_balanced(measured, (3, 3, 3), accepted.gains)


@pytest.mark.parametrize("model", MAKERS)
def test_a_long_steady_state_is_a_counted_burst_of_the_instruments_own_sine(model):
    with generator_source(model, units=2) as (bench, source):
        accepted = source.load(tones((2, 2, 2), 10_000, steady=True))
        source.start()
        start_s = triggered_at(bench)
        early, late = phasors(bench, start_s), phasors(bench, start_s + 9999)
        after = bench.terminals(start_s + np.array([10_000.025, 20_000.005]))
    assert "phase" in accepted.not_tested[0]
    for measured in (early, late):
        assert_balanced(measured, (2, 2, 2), accepted.gains)
    read_back = [sine.peak * np.exp(1j * sine.phase_rad) for sine in accepted.sines]
    np.testing.assert_allclose(early[:3], read_back, rtol=1e-4)
    assert not after.any()


def test_an_offset_waveform_keeps_its_offset_and_still_rests_at_zero():
    plain = tones((2,))
    raised = dataclasses.replace(plain, render=lambda t: plain.render(t) + 3, peaks=(5,))
    with generator_source("keysight-33500b") as (bench, source):
        source.load(raised)
        source.start()
        volts = bench.terminals(triggered_at(bench) + np.array([0.1, 0.11, 1.0]))[0]
    np.testing.assert_allclose(volts, [5, 1, 0], atol=0.002)


def test_a_follower_is_triggered_even_if_the_first_unit_has_nothing_to_play():
    with generator_source("keysight-33500b", units=2) as (bench, source):
        source.load(tones((0, 0, 2)))
        source.start()
        measured = np.abs(phasors(bench, triggered_at(bench)))
    np.testing.assert_allclose(measured, [0, 0, 2, 0], atol=0.002)


@pytest.mark.parametrize("model", ["keysight-33500b", "siglent-sdg2000x", "tektronix-afg3000"])
def test_a_second_waveform_replaces_the_first(model):
    with generator_source(model) as (bench, source):
        source.load(tones((4,), 0.05))
        source.start()
        source.load(tones((1,)))
        assert not any(outputs_on(bench))
        source.start()
        assert abs(phasors(bench, triggered_at(bench))[0]) == pytest.approx(1, rel=1e-3)


def test_a_siglent_with_no_burst_in_true_arb_mode_still_plays_once():
    class Restricted(SiglentSdg2000x):
        bursts_in_true_arb = False

    with generator_source(Restricted) as (bench, source):
        accepted = source.load(tones((1,)))
        source.start()
        start_s = triggered_at(bench)
        assert abs(phasors(bench, start_s)[0]) == pytest.approx(1, rel=1e-3)
        assert abs(phasors(bench, start_s + 1)[0]) < 1e-6
    assert "DDS mode" in accepted.warnings[-1]


@pytest.mark.parametrize(("delays_s", "in_step"), [((6e-4, 6e-4), True), ((6e-4, 7e-4), False)])
def test_a_siglents_own_least_delay_matters_only_if_its_outputs_differ(delays_s, in_step):
    class Slower(SiglentSdg2000x):
        def _get_burst(self, channel):
            channel.delay_s = delays_s[channel.number - 1]
            return super()._get_burst(channel)

    outcome = nullcontext() if in_step else pytest.raises(BenchError, match="out of step")
    with generator_source(Slower) as (_, source), outcome:
        assert source.load(tones((1, 1))).speed == pytest.approx(1)


def test_an_unknown_generator_plays_a_sine_into_a_high_impedance():
    with generator_source("generic-scpi") as (bench, source):
        accepted = source.load(tones((1.23456,), steady=True))
        source.start()
        assert abs(phasors(bench, bench.now())[0]) == pytest.approx(1.234, abs=1e-3)
        with pytest.raises(InputError, match="only a steady sine"):
            source.load(tones((1,)))
    assert accepted.sines[0].peak == 2.469 / 2, "the truth is what it accepted"
    assert "hil safe" in accepted.warnings[0]


def test_an_unknown_generator_whose_load_cannot_be_set_is_not_energised():
    class NoLoadSetting(EmulatedGenerator):
        def load_setting(self, header):
            pass

    with generator_source(NoLoadSetting) as (bench, source):
        with pytest.raises(BenchError, match="twice what is asked"):
            source.load(tones((1,), steady=True))
        assert not any(outputs_on(bench))


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        (tones((1,), 60, bandwidth_hz=1000), r"cannot hold 60\.0 s.*fit 32\.7 s.*up to 546 Hz"),
        (tones((1, 1, 1)), "no output 3.*followers"),
        (tones((7,)), r"to 6\.5 V, but output 1 needs 7 V"),
        (tones((0.0001,)), "needs 0.0001 V"),
        (tones((1,), math.inf), "with an end"),
        (tones((1,), 30_000, steady=True), "under 19995 s"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(waveform, message):
    with generator_source("tektronix-afg31000") as (bench, source):
        with pytest.raises(InputError, match=message):
            source.load(waveform)
        assert not any(outputs_on(bench))


def test_a_rate_forced_down_by_length_is_a_warning():
    with generator_source("tektronix-afg31000") as (_, source):
        assert not source.load(tones((1,), 1)).warnings
        (warning,) = source.load(tones((1,), 10)).warnings
    assert re.search(r"at 1[123]\d\d\d Sa/s.*images of about 0\.[45]", warning)


def test_a_steady_state_is_not_played_in_coarse_steps():
    with generator_source("tektronix-afg31000") as (_, source):
        assert source.load(tones((1,), 13, steady=True)).sines is None
        assert source.load(tones((1,), 14, steady=True)).sines is not None


@pytest.mark.parametrize(
    ("model", "units", "peaks", "message"),
    [
        ("siglent-sdg1000x", 2, (3, 3, 3), "SDG1032X .* cannot start both of its outputs"),
        ("tektronix-afg1022", 1, (3, 3), "no burst on output 2"),
        ("tektronix-afg1062", 2, (3, 3, 3), "Take `followers` out"),
    ],
)
def test_what_a_small_generator_cannot_start_together_is_refused(model, units, peaks, message):
    with generator_source(model, units) as (bench, source):
        with pytest.raises(InputError, match=message):
            source.load(tones(peaks))
        assert not any(outputs_on(bench))


@pytest.mark.parametrize("model", ["siglent-sdg1000x", "tektronix-afg1022"])
def test_a_small_generator_plays_one_output_once(model):
    with generator_source(model) as (bench, source):
        accepted = source.load(tones((3,)))
        source.start()
        start_s = triggered_at(bench)
        assert_balanced(phasors(bench, start_s), (3,), accepted.gains)
        assert np.abs(bench.terminals(start_s + np.array([0.41, 0.613]))).max() < 0.002
