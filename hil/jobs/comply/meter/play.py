"""Playing test signals to a meter, and getting back all that it reported."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.interface import Flags
from hil.bench.rig import Rig
from hil.checks.accuracy import true_values
from hil.loop.capture import capture
from hil.loop.meter.observer import MeterObserver
from hil.loop.meter.sift import Sifted, Sifter
from hil.loop.meter.transcript import Rows, Transcript, row_type
from hil.loop.meter.wired import observe_meter
from hil.loop.playback import Playback
from hil.scenarios.truth import TrueValues, Truth


@dataclass(frozen=True)
class Heard:
    known: Transcript
    sifted: Sifted
    true: TrueValues  # at each reading's tag
    interval_s: float | None  # between its readings

    @property
    def usable(self) -> Flags:
        return self.sifted.estimates.valid[0] & ~self.sifted.flagged


def hear(
    rig: Rig,
    truth: Truth,
    *,
    like: Transcript | None = None,
    rate_hz: float | None = None,
    finely: bool = False,
) -> Heard:
    """Whatever the meter reported in the play that it is `like`, it must report now too."""
    batches: list[Rows] = []
    observers: list[MeterObserver] = []

    def observe(playback: Playback) -> MeterObserver:
        observers.append(observe_meter(playback, truth, batches.append, finely=finely))
        return observers[0]

    playback = capture(rig, truth, observe=observe).playback
    observers[0].finish()
    known = observers[0].transcript()
    kept = ("reported", "has_stamps", "has_rocof", "has_angles") if like else ()
    known = known.model_copy(
        update={"warnings": (*playback.warnings, *known.warnings)}
        | {name: getattr(like, name) for name in kept}
    )
    sifter = Sifter(rig.bench.nominal_hz, known.report_rate_hz or rate_hz)
    sifted = sifter.sift(
        np.concatenate([np.zeros(0, row_type(len(known.streams))), *batches]), known
    )
    sifted = replace(sifted, missing_s=np.append(sifted.missing_s, sifter.never_came_s(known)))
    true = true_values(truth, known.streams or truth.channels[:1], sifted.estimates.time_s)
    return Heard(known, sifted, true, sifter.interval_s)
