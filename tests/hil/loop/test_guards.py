"""No guard depends on how the stream is cut into blocks."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from drivers.interfaces import Block
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.source import SimSource
from hil.loop.guards import SilenceGuard
from tests.support.benches import sim_bench, steady
from tests.support.relay_bench import plan_of

BLOCK_SIZES = st.lists(st.sampled_from([0, 1, 3, 17, 120, 500, 720]), max_size=6).map(
    lambda sizes: [*sizes, 29]
)
few = settings(derandomize=True, deadline=None, max_examples=8)
RIDE_THROUGH = """
[[sequence]]
[[sequence.state]]
voltage_v = 80
duration_s = 2
expect = "no-trip"
"""


def cut_into(sizes, patch, spoil=lambda index, samples: samples):
    """Have the simulated acquirer hand its stream on in blocks of these sizes, in turn."""
    blocks = SimAcquirer._blocks

    def recut(self, seed):
        whole, held, first = blocks(self, seed), np.zeros((self.inputs, 0)), 0
        for size in itertools.cycle(sizes):
            while held.shape[1] < size:
                block = next(whole)
                if block.dropouts:
                    yield Block(held, dropouts=1)
                    first, held = first + held.shape[1], held[:, :0]
                held = np.hstack([held, block.samples])
            yield Block(spoil(first + np.arange(size), held[:, :size]))
            held, first = held[:, size:], first + size

    patch.setattr(SimAcquirer, "_blocks", recut)


def go_silent(patch, is_silent):
    terminals = SimSource.terminals
    patch.setattr(SimSource, "terminals", lambda self, s: terminals(self, s) * ~is_silent(self, s))


def run(**acquirer):
    scenario = steady(1.0, limits={"tve_percent": 1})
    return hil.run(scenario, sim_bench(**acquirer), estimators="dft", sample_rate_hz=720)


@few
@given(BLOCK_SIZES, st.floats(1.0, 1.85))
def test_a_tenth_of_a_second_of_silence_is_a_bench_error_in_a_run(sizes, from_s):
    with pytest.MonkeyPatch.context() as patch:
        cut_into(sizes, patch)
        go_silent(patch, lambda _, s: (s > from_s) & (s < from_s + 0.1))
        assert run().error.startswith("No signal")


@pytest.mark.parametrize("size", [1, 7, 720])
def test_and_in_a_no_trip_shot(size, monkeypatch):
    shown = {}

    def in_the_shot(source, true_s):
        if "at_s" not in shown and shown.get("playing") and len(true_s):
            shown["at_s"] = true_s[-1] + 0.1
        return np.abs(true_s - shown.get("at_s", -1) - 0.05) < 0.05

    cut_into([size], monkeypatch)
    go_silent(monkeypatch, in_the_shot)
    result = hil.run_plan(
        plan_of(rest=RIDE_THROUGH),
        sim_bench(device_rate_hz=720, noise_rms_v=0.05),
        show=lambda progress: shown.update(playing=not progress.moment.in_prefault),
    )
    assert result.outcome == "error"
    assert result.error.startswith("No signal")


@few
@given(BLOCK_SIZES, st.sampled_from([(20, False), (280, True), (1000, True), (1700, True)]))
def test_one_clipped_sample_counts_from_the_first_marker_on(sizes, case):
    at, counts = case
    with pytest.MonkeyPatch.context() as patch:
        cut_into(sizes, patch, lambda index, samples: np.where(index == at, 10.0, samples))
        assert (run().error or "").startswith("Clipping") == counts


@few
@given(BLOCK_SIZES)
def test_a_dropout_is_a_bench_error_and_a_whole_stream_gives_the_same_figures(sizes):
    whole = run().estimators["dft"].max_tve_percent
    with pytest.MonkeyPatch.context() as patch:
        cut_into(sizes, patch)
        assert run(dropouts_at_s=[1.5]).error.startswith("Dropout")
        assert run().estimators["dft"].max_tve_percent == pytest.approx(whole, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.integers(0, 2000), max_size=30), st.integers(200, 1800), st.sampled_from([15, 100])
)
def test_silence_is_told_from_a_glitch_however_the_samples_are_cut(cuts, start, length):
    played = np.sin(2 * np.pi * 50 * np.arange(2000) / 1000)[None]
    heard = played.copy()
    heard[:, start : start + length] = 0
    guard, noticed = SilenceGuard(["VA"], np.ones(1), 1000), False
    try:
        for parts in zip(
            *(np.split(x, sorted(cuts), axis=1) for x in (heard, played)), strict=True
        ):
            guard.check(*parts)
    except hil.BenchError:
        noticed = True
    assert noticed == (length == 100)
