"""However the Kalman filters are fed, and whichever fast path they take, the answer is the same."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators.interface import combine
from estimators.kalman import sinusoid, stepping
from estimators.kalman.streaming import to_synchrophasor

KALMAN = ["ukf", "ekf", "reset-ekf", "taylor-kf", "phasor-kf"]
each_filter = pytest.mark.parametrize("name", KALMAN)
each_tuning = pytest.mark.parametrize("tuning", ["default", "protection", "paper"])


def create(name, rate_hz=1500, **settings):
    return estimators.create(name, sample_rate_hz=rate_hz, nominal_hz=50, **settings)


def eventful(n, rate_hz=1500, phases=1):
    """A signal off nominal, with a phase jump and a gap."""
    index = np.arange(n)
    angle_rad = 2 * np.pi * 50.4 * index / rate_hz + 0.3 * (index > n // 2)
    samples = np.cos(angle_rad - 2 * np.pi / 3 * np.arange(phases)[:, None])
    samples += 1e-5 * np.random.default_rng(0).standard_normal(samples.shape)
    samples[:, 3 * n // 4 :][:, :5] = np.nan
    return samples if phases == 3 else samples[0]


def assert_same(out, expected):
    assert np.array_equal(out.time_s, expected.time_s)
    assert (out.valid == expected.valid).all()
    assert (out.phasor_valid == expected.phasor_valid).all()
    assert np.abs(out.frequency_hz - expected.frequency_hz)[..., expected.valid].max() < 1e-8
    assert np.abs(out.rocof_hz_per_s - expected.rocof_hz_per_s)[..., expected.valid].max() < 1e-6
    assert np.abs(out.phasor - expected.phasor).max() < 1e-8
    for order, phasor in expected.harmonics.items():
        assert np.abs(out.harmonics[order] - phasor).max() < 1e-8


@each_filter
@each_tuning
@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    cuts=st.lists(st.integers(0, 1200), max_size=12),
    rate_hz=st.sampled_from([720.0029, 1500]),
    phases=st.sampled_from([1, 3]),
    report_rate_hz=st.sampled_from([None, 50, 33.3]),
)
def test_blocks_do_not_matter(name, tuning, cuts, rate_hz, phases, report_rate_hz):
    samples = eventful(1200, rate_hz, phases)
    setup = {"tuning": tuning, "phases": phases, "report_rate_hz": report_rate_hz}
    estimator = create(name, rate_hz, **setup)
    blocks = np.split(samples, sorted([0, 1, 2, *cuts]), axis=-1)
    out = estimators.join(estimator.process(block) for block in blocks)
    assert_same(out, create(name, rate_hz, **setup).process(samples))


@each_filter
@each_tuning
def test_one_sample_at_a_time_from_a_buffer_that_is_reused(name, tuning):
    samples, buffer = eventful(750), np.empty(1)
    estimator, blocks = create(name, tuning=tuning), []
    for buffer[0] in samples:
        blocks.append(estimator.process(buffer))
    assert_same(estimators.join(blocks), create(name, tuning=tuning).process(samples))


@each_filter
@each_tuning
@pytest.mark.parametrize("streams", [5, 30])
def test_bad_streams_leave_a_good_one_alone(name, tuning, streams):
    good = eventful(900)
    batch = np.tile(good, (streams, 1))
    batch[1], batch[2], batch[3, 100:] = np.nan, 0.0, 1e300
    batch[4] = np.random.default_rng(1).standard_normal(900)
    untouched = batch.copy()
    out = create(name, tuning=tuning).process(batch)
    first = combine(out.time_s, lambda streams: streams[0], out)
    alone = create(name, tuning=tuning).process(good)
    assert_same(alone, first)
    assert not out.valid[1:5, -1].any()
    assert not out.phasor_valid[1:5, -1].any()
    assert np.array_equal(batch, untouched, equal_nan=True)


@each_filter
@each_tuning
def test_reports_fall_at_exact_multiples(name, tuning):
    samples = np.cos(2 * np.pi * 50.1 * np.arange(1441) / 720.0029)
    out = create(name, 720.0029, tuning=tuning, report_rate_hz=25).process(samples)
    assert len(out.time_s) >= 49
    assert np.array_equal(out.time_s, np.arange(len(out.time_s)) / 25)
    truth = np.exp(2j * np.pi * 0.1 * out.time_s[-1]) / np.sqrt(2)
    assert out.phasor[-1] == pytest.approx(truth, abs=0.003)


@pytest.mark.parametrize("name", ["ukf", "reset-ekf"])
@pytest.mark.parametrize("overlap_too_short", [False, True])
def test_a_long_block_runs_in_pieces_and_falls_back_at_bad_seams(
    name, overlap_too_short, monkeypatch
):
    samples = eventful(24_000, 400)
    samples[4000:6000] = np.random.default_rng(2).standard_normal(2000)
    estimator = create(name, 400)
    expected = estimators.join(estimator.process(block) for block in np.split(samples, 12))

    if overlap_too_short:
        monkeypatch.setattr(sinusoid, "_MEMORY_CYCLES", 2)
    one_by_one, on_floats = [], stepping.Stepper._on_floats

    def counted(stepper, start, inputs):
        one_by_one.append(inputs.shape[-1])
        return on_floats(stepper, start, inputs)

    monkeypatch.setattr(stepping.Stepper, "_on_floats", counted)
    out = create(name, 400).process(samples)
    assert (out.valid == expected.valid).all()
    assert np.abs(out.frequency_hz - expected.frequency_hz).max() < 1e-6
    assert (sum(one_by_one) > len(samples) / 4) == overlap_too_short


@each_filter
def test_recovers_after_an_hour_of_silence(name):
    estimator = create(name, 200, report_rate_hz=10)
    estimator.process(np.zeros(200 * 3600))
    out = estimator.process(np.cos(2 * np.pi * 49 * np.arange(100) / 200))
    assert out.valid[-1]
    assert out.frequency_hz[-1] == pytest.approx(49, abs=0.001)


@each_filter
def test_state_does_not_grow(name):
    estimator, block = create(name, 720), np.cos(2 * np.pi * 50 * np.arange(720) / 720)
    held = []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(8):
            estimator.process(block)
        arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
        held.append(sum(t.size for t in tracemalloc.take_snapshot().filter_traces(arrays).traces))
    tracemalloc.stop()
    assert held[1] - held[0] < block.nbytes


@each_filter
@each_tuning
def test_a_block_longer_than_any_working_slab(name, tuning):
    samples = eventful(70_000, 6000)
    estimator = create(name, 6000, tuning=tuning)
    expected = estimators.join(estimator.process(block) for block in np.split(samples, 35))
    assert_same(create(name, 6000, tuning=tuning).process(samples), expected)


def test_the_reference_phase_has_not_drifted_after_a_week():
    first = 7 * 86_400 * 6000  # a whole number of cycles
    rotating = np.exp(2j * np.pi * np.arange(9000) / 100)[None]
    assert np.abs(to_synchrophasor(rotating, first, 60 / 6000) - np.sqrt(0.5)).max() < 1e-7
