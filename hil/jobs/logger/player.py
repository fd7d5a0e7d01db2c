"""A player that the bench does not drive: all that is known of it is what it was given."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drivers.channels import Channel
from drivers.interfaces import Accepted, Acquirer, SourceDevice, Waveform
from hil.bench.file import HIGHEST_RATE_HZ, Bench, Wiring
from hil.bench.rig import Rig, estimator_rate_hz
from hil.jobs.run.source_alone import Logger, Marked, with_logger
from hil.loop.playout import Playout
from hil.scenarios.model import Scenario

# Whatever plays an export, in secondary volts and amperes, with the tolerances of a sound card.
ANY_PLAYER = SourceDevice(
    "a player of the exported file",
    "V",
    math.inf,
    simulated=False,
    clock_tolerance_ppm=100.0,
    ac_coupled=True,
    level_tolerance_percent=10.0,
    needs_scale=False,
)


class Player:
    """A source that has already played."""

    outputs, live = 64, False

    def __init__(self, device: SourceDevice) -> None:
        self.device = replace(device, warnings=())

    def load(self, waveform: Waveform) -> Accepted:
        return Accepted(gains=(1.0,) * len(waveform.peaks))

    def start(self) -> None:
        """It plays nothing now."""

    def check(self) -> None:
        """So it cannot fail."""

    def off(self) -> None:
        """It is off already."""

    def close(self) -> None:
        """Nothing was opened."""


def rig_of(
    bench: Bench, source: SourceDevice, acquirer: Acquirer, warnings: Sequence[str] = ()
) -> Rig:
    return Rig(
        bench=with_logger(bench),
        source=Player(source),
        acquirer=acquirer,
        one_clock=False,
        sample_rate_hz=estimator_rate_hz(bench, acquirer),
        calibration=None,
        warnings=tuple(warnings),
        lock_files=[],
    )


def in_secondary_units(channels: Sequence[Channel]) -> dict[Channel, Wiring]:
    return dict.fromkeys(channels, Wiring(scale=1.0))


def marked_waveform(scenario: Scenario, sample_rate_hz: float) -> Waveform:
    """Return a scenario between its sync markers, in secondary volts and amperes."""
    bench = Bench(nominal_hz=scenario.nominal_hz, channels=in_secondary_units(scenario.channels))
    stimulus = Marked(scenario, sample_rate_hz=min(sample_rate_hz, HIGHEST_RATE_HZ))
    return Playout(rig_of(bench, ANY_PLAYER, Logger()), stimulus).waveform()
