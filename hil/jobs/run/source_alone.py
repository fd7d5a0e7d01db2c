"""A bench with a source and no acquirer. It plays for a logger, whose file is scored later."""

import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import BenchError
from drivers.interfaces import Acquirer, Block, Device, SourceDevice
from drivers.settings import AcquirerSettings, Needs
from hil.bench.file import Bench
from hil.bench.rig import open_rig
from hil.checks.outcome import Outcome
from hil.jobs.run.result import RunResult
from hil.loop.playback import play
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth

_LEVEL_V = 1.0
_DRAIN_S = 1.5  # for a sound card to play what it holds
_POLL_S = 0.1


class Marked(Truth):
    """A scenario that must carry sync markers, and so is never played as a generator's own sine."""

    sines = None


class Logger:
    """An acquirer from which nothing comes back."""

    device = Device(
        "a logger", "V", math.inf, simulated=False, clock_tolerance_ppm=0.0, ac_coupled=False
    )
    inputs, sample_rate_hz, clip_level = 0, 6000.0, math.inf

    def start(self) -> None:
        """The user starts it."""

    def read(self) -> Block:
        return Block(np.zeros((0, 0)))

    def stop(self) -> None:
        """And stops it."""

    def close(self) -> None:
        """Nothing was opened."""


class LoggerSettings(AcquirerSettings):
    under_test: bool = True

    def open_acquirer(self, needs: Needs) -> Acquirer:
        return Logger()


def with_logger(bench: Bench) -> Bench:
    return bench.model_copy(update={"acquirer": LoggerSettings(), "channels": bench.wiring})


def level_alone(bench: Bench, source: SourceDevice) -> float:
    """The default suits any input, since the logger's range is not known."""
    return bench.level or min(_LEVEL_V, source.full_scale / 2)


def play_alone(
    scenario: Scenario, bench: Bench, *, arm: bool, trace: Path | str | None
) -> RunResult:
    error = None
    with open_rig(with_logger(bench), arm=arm, trace=trace) as rig:
        level = level_alone(bench, rig.source.device)
        rig = replace(rig, bench=rig.bench.model_copy(update={"level": level}), calibration=None)
        stimulus = Marked(scenario, sample_rate_hz=rig.sample_rate_hz, seed=bench.seed)
        warnings = rig.source.device.warnings
        try:
            with play(rig, stimulus) as playback:
                warnings += playback.accepted.warnings
                end_s = time.monotonic() + playback.playout.waveform().duration_s + _DRAIN_S
                while time.monotonic() < end_s:
                    time.sleep(_POLL_S)
                    rig.source.check()
        except BenchError as fault:
            error = str(fault)
    return RunResult(
        outcome=Outcome.ERROR if error else Outcome.DONE,
        simulated=rig.simulated,
        error=error,
        warnings=warnings,
        not_tested=("Anything at all, since the bench has no [acquirer].",),
        bench={key: rig.facts[key] for key in ("File", "Source", "Frequency reference")},
        estimators={},
        complete=not error,
        provisional=False,
        uncertainty=None,
        sample_rate_hz=rig.sample_rate_hz,
        delay_s=math.nan,
        clock_ratio_ppm=math.nan,
        seed=bench.seed,
        scenario=scenario,
    )
