"""Faults that one record would miss."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from drivers.sim.acquirer import SimAcquirer
from drivers.sim.source import SimSource
from tests.support import users_board
from tests.support.benches import sim_bench
from tests.support.users_board import bench_of

LIMITS = {"gain_error_percent": 0.5, "offset_v": 0.005, "noise_rms_v": 0.002, "enob_bits": 11}


def qualify(spoil):
    """`spoil` gets the volts read, and the number of the play that they belong to."""
    bench, plays = bench_of(board={"noise_v": 2e-4}), []

    class Spoiled(users_board.Board):
        def start(self):
            plays.append(super().start())

        def read(self):
            return spoil(super().read(), len(plays))

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "Board", Spoiled)
        patch.setitem(globals(), "Generator", users_board.Generator)
        tables = {
            key: getattr(bench, key).model_copy(update={"factory": f"{__name__}:{name}"})
            for key, name in (("source", "Generator"), ("acquirer", "Board"))
        }
        result = hil.qualify(LIMITS, bench.model_copy(update=tables))
    return result, {each.quantity: each for each in result.checks}


def test_a_steady_board_passes_and_the_rest_of_its_range_is_not_tested():
    result, checks = qualify(lambda volts, _: volts)
    assert result.outcome == "pass"
    assert "moved" not in checks["gain_error_percent"].note
    assert "glitches" not in " ".join(result.warnings)
    assert "beyond 50 % of the input's range" in " ".join(result.not_tested)


def test_gain_and_offset_that_drift_out_of_their_limits_fail():
    _, checks = qualify(lambda volts, play: volts * (1 + 0.002 * play) + 0.002 * play)
    for quantity in ("gain_error_percent", "offset_v"):
        assert checks[quantity].outcome == "fail"
        assert "It moved by +" in checks[quantity].note


def test_glitches_outside_the_records_of_noise_and_enob_fail_both():
    def spoil(volts, play):
        volts[:, 500::1000] += 0.3 * (play > 2)
        return volts

    result, checks = qualify(spoil)
    assert checks["noise_rms_v"].outcome == checks["enob_bits"].outcome == "fail"
    assert checks["noise_rms_v"].value < 0.3 / np.sqrt(1000)
    assert "VA has glitches" in " ".join(result.warnings)


@pytest.mark.parametrize("share", [0.0, 0.008])
def test_glitches_that_the_source_owns_to_are_not_the_acquirers(monkeypatch, share):
    load, read = SimSource.load, SimAcquirer.read

    def owning(source, waveform):
        accepted = load(source, waveform)
        return replace(accepted, purity=replace(accepted.purity, glitch_share=share))

    def glitched(acquirer):
        block = read(acquirer)
        return replace(
            block, samples=block.samples + 0.02 * (random.random(block.samples.shape) < 1e-3)
        )

    random = np.random.default_rng(0)
    monkeypatch.setattr(SimSource, "load", owning)
    monkeypatch.setattr(SimAcquirer, "read", glitched)
    result = hil.qualify(
        bench=sim_bench({"channels": {"VA": {}}, "sample_rate_hz": 2000.0}, bits=16)
    )
    assert ("VA has glitches" in " ".join(result.warnings)) == (not share)
