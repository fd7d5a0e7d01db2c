import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.loop.resample import Resampler


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    from_hz=st.sampled_from([48_000, 44_100, 96_000, 5759.816, 30_707.244]),
    to_hz=st.integers(720, 5000),
    cuts=st.lists(st.floats(0, 1), max_size=8),
)
def test_a_sine_keeps_its_level_and_its_timing_however_it_is_cut(from_hz, to_hz, cuts):
    resampler = Resampler(from_hz, to_hz)
    samples = np.cos(2 * np.pi * 60.5 * np.arange(int(0.3 * from_hz)) / from_hz + 1)[None]
    blocks = np.split(samples, sorted(int(cut * samples.size) for cut in cuts), axis=1)
    out = np.hstack([resampler.process(block) for block in blocks])[0]
    time_s = np.arange(len(out)) / resampler.sample_rate_hz

    assert resampler.sample_rate_hz == pytest.approx(to_hz, rel=5e-4)
    assert time_s[-1] > 0.3 - 0.03
    settled = time_s > resampler.delay_s
    np.testing.assert_allclose(
        out[settled], np.cos(2 * np.pi * 60.5 * time_s + 1)[settled], atol=2e-5
    )


def test_what_would_alias_onto_the_fundamental_is_100_db_down():
    out = Resampler(48_000, 720).process(np.cos(2 * np.pi * 660 * np.arange(48_000) / 48_000))
    assert abs(out[30:]).max() < 1e-5
