import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.visa import output_setup
from drivers.visa.generator import number
from drivers.visa.output_setup import Memory, Timing
from tests.support.emulators import tones


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    points=st.sampled_from([8192, 16384, 131072, 1_000_000]),
    share=st.floats(0.001, 1),
    bandwidth_hz=st.floats(300, 20_000),
    by_frequency=st.booleans(),
)
def test_whatever_is_said_to_fit_does(points, share, bandwidth_hz, by_frequency):
    memory = Memory(points, 0, 16383, by_frequency=by_frequency, longest_s=490)
    longest_s = output_setup.longest_s(memory, tones((1,), bandwidth_hz=bandwidth_hz))
    waveform = tones((1,), share * longest_s, bandwidth_hz=bandwidth_hz)
    timing = output_setup.choose_timing(memory, waveform)
    assert 32 <= timing.points <= points
    assert timing.points / timing.rate_hz > waveform.duration_s
    assert timing.rate_hz > 3.99 * bandwidth_hz
    whole = timing.frequency_hz * 1e6 if by_frequency else timing.rate_hz
    assert whole == pytest.approx(round(whole), abs=1e-5)


def test_waveforms_of_any_length_that_fits_are_played_at_one_rate():
    memory = Memory(8_000_000, 0, 16383)
    rates_hz = [output_setup.choose_timing(memory, tones((1,), s)).rate_hz for s in (1, 7.3, 60)]
    assert np.ptp(rates_hz) < 1e-6


@pytest.mark.parametrize("duration_s", [1, 5.4, 7.2, 10.9, 20.5, 21.8, 43])
def test_the_strongest_images_alias_clear_of_the_sync_markers_band(duration_s):
    rate_hz = output_setup.choose_timing(Memory(131072, 0, 16382), tones((1,), duration_s)).rate_hz
    for k in (1, 2, 3):
        assert 500 < k * rate_hz % 6000 < 5500  # an image of 250 Hz then lands above 250 Hz


def test_no_line_feed_is_uploaded_and_no_point_moves_by_more_than_half_the_barred_band():
    volts = np.linspace(-1, 1, 70_001)
    memory = Memory(10**6, -32767, 32767, newline_ends_upload=True)
    codes = output_setup.table_setup(volts.astype(np.float32), memory, Timing(len(volts), 1)).codes
    assert b"\n" not in codes.astype("<i2").tobytes()
    assert np.abs(codes - 32767 * volts).max() <= 128.5


def test_a_reply_may_end_in_a_unit_that_is_not_ascii():
    assert number(b"9.9E+37\xa6\xb8".decode("latin-1")) == 9.9e37
