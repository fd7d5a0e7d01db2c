"""The observer that takes a meter's readings while a stimulus plays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from drivers.interfaces import Block, Floats
from drivers.meters.interface import MeterDevice, Reading
from drivers.meters.model import ModelMeter
from drivers.meters.settings import MeterSettings
from hil.checks.accuracy import POSITIVE_SEQUENCES
from hil.loop.meter.transcript import Rows, Tabulator, Transcript
from hil.loop.playback import Playback
from hil.loop.sync.utc import MeterClock
from hil.scenarios.truth import Truth

Keep = Callable[[Rows], None]

_CORNER_S = -1.0
_MODEL_LEAD_OUT_S = 3.0


class WarmTruth(Truth):
    """A scenario whose warm-up holds a steady frequency, even if it starts with a ramp."""

    def render(self, time_s: Floats) -> Floats:
        wave, first = super().render(time_s), self.pieces[0]
        if first.segment.rocof_hz_per_s and (early := time_s < _CORNER_S).any():
            level = {"rocof_hz_per_s": 0.0, "frequency_hz": None, "phase_step_deg": 0.0}
            steady = first.followed_by(first.segment.model_copy(update=level), _CORNER_S)
            wave[:, early] = np.clip(
                steady.render(time_s[early]).T, -self.peaks_pu, self.peaks_pu
            ).T
        return wave


class MeterObserver(ABC):
    """Hands each batch of rows to `keep`, and holds none itself."""

    def __init__(
        self, playback: Playback, truth: Truth, keep: Keep, bases: Mapping[str, float | None]
    ) -> None:
        rig = playback.rig
        assert rig.meter is not None
        assert rig.bench.meter is not None
        self._playback, self._truth, self._keep = playback, truth, keep
        self._device: MeterDevice = rig.meter.device
        self._settings: MeterSettings = rig.bench.meter
        sequences = {
            name: bases[phases[0]] if all(bases[each] for each in phases) else None
            for name, phases in POSITIVE_SEQUENCES.items()
            if set(phases) <= set(bases)
        }
        self._table = Tabulator(self._settings, {**bases, **sequences})
        self._has_reported = False

    @abstractmethod
    def observe(self, first: int, block: Block) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Take the last readings of a play that ran to its end."""

    def transcript(self) -> Transcript:
        """Return what is known so far."""
        table, device, settings = self._table, self._device, self._settings
        known = Transcript(
            name=device.name,
            streams=table.streams,
            reported={s: table.reported[s] for s in table.streams if s in table.reported},
            has_other_phasors=bool(table.unmatched or table.unscaled),
            has_stamps=table.has_stamps,
            has_rocof=table.has_rocof,
            has_angles=table.has_angles,
            report_rate_hz=device.report_rate_hz or settings.report_rate_hz,
            stamp_step_s=device.stamp_step_s,
            frequency_step_hz=device.frequency_step_hz,
            start_up_s=settings.start_up_s,
            settling_s=settings.settling_s,
            max_latency_s=settings.max_latency_s,
            flag=table.flag,
            **self._timing(),
        )
        return known.model_copy(update={"not_tested": (*known.not_tested, *self._lacking(known))})

    @abstractmethod
    def _timing(self) -> dict[str, Any]:
        """Return the transcript's keys that depend on how the meter is tied to the bench."""

    def _take(self, readings: list[Reading], zero_s: float) -> Rows:
        rows = self._table.rows(readings, zero_s)
        if len(rows):
            self._has_reported = True
            self._keep(rows)
        return rows

    def _lacking(self, known: Transcript) -> Iterator[str]:
        table = self._table
        if not self._has_reported:
            yield "The meter's accuracy: it gave no reading when it was first played to."
            return
        if not known.has_stamps:
            yield (
                "The meter's TVE, its latency, and its errors while the signal changes: its "
                "readings have no time stamps."
            )
        if not known.has_rocof:
            yield "The meter's ROCOF, which it does not report."
        if known.reported and not known.has_angles:
            yield "The meter's TVE and angles: it reports magnitudes alone."
        if table.unscaled:
            yield (
                f"The meter's {', '.join(table.unscaled)}: the level at its terminals is not "
                "known. State scale in each [channels.NAME] table."
            )
        if table.unmatched:
            yield (
                f"The meter's {', '.join(table.unmatched[:12])}, which match no channel of the "
                "bench. To judge one, name it under [meter.channels]."
            )
        absent = [s for s in known.streams if s not in (*known.reported, *POSITIVE_SEQUENCES)]
        if absent:
            yield f"The meter's TVE on {', '.join(absent)}, for which it reports no phasor."


class ModelObserver(MeterObserver):
    """Hands a model the stimulus itself, with no sync signal, from a warm-up on."""

    def __init__(
        self, playback: Playback, truth: Truth, keep: Keep, meter: ModelMeter, *, finely: bool
    ) -> None:
        super().__init__(playback, truth, keep, dict(zip(truth.channels, truth.bases, strict=True)))
        self._meter, self._finely = meter, finely
        # It starts up once. A whole second keeps its reference cosine on the truth's.
        warm_up_s = 1.0 if meter.now_s else self._settings.warm_up_s
        self._zero_s = math.ceil(meter.now_s + warm_up_s)
        self._wiring = np.array(
            [
                [
                    base * (name == own)
                    for name, base in zip(truth.channels, truth.bases, strict=True)
                ]
                for own in meter.channels
            ]
        )

    def observe(self, first: int, block: Block) -> None:
        if timebase := self._playback.timebase:
            now_s = timebase.time_s(float(first + block.samples.shape[1]))
            self._feed(min(now_s, 0.0))
            self._feed(min(now_s, self._truth.duration_s), finely=self._finely)

    def finish(self) -> None:
        self._feed(self._truth.duration_s + max(_MODEL_LEAD_OUT_S, self._settings.settling_s or 0))

    def _feed(self, until_s: float, *, finely: bool = False) -> None:
        def signal(own_s: Floats) -> Floats:
            return self._wiring @ self._truth.render(own_s - self._zero_s)

        self._take(self._meter.feed(signal, self._zero_s + until_s, finely=finely), self._zero_s)

    def _timing(self) -> dict[str, Any]:
        until_s = self._meter.now_s - self._zero_s
        clock = MeterClock(epoch_s=self._zero_s, seconds_s=(0.0, 1.0))
        return {
            "clock": clock if self._table.has_stamps else None,
            "played_until_s": until_s,
            "heard_until_s": until_s,
        }
