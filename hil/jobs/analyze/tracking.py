"""Run streaming estimators over a recording, afresh after every gap."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.interface import Estimates, Floats
from hil.jobs.analyze.waveforms import Selection
from hil.user_code import make_estimator

_SETTLING_S = 1.0  # read before and after a span, where the record has it


@dataclass(frozen=True)
class Tuning:
    """Phasors refer to `nominal_hz`. Estimators are tuned to `centre_hz`, which differs only for
    a record far from nominal, such as a machine running up."""

    nominal_hz: float
    centre_hz: float

    def run(
        self,
        name: str,
        blocks: Iterable[Floats],
        *,
        start_s: float,
        sample_rate_hz: float,
        report_rate_hz: float,
        skews_s: Floats,
    ) -> Iterator[Estimates]:
        """Yield estimates on the recording's own time axis, with each channel's skew taken off."""
        estimator = make_estimator(
            name,
            sample_rate_hz=sample_rate_hz,
            nominal_hz=self.centre_hz,
            report_rate_hz=min(report_rate_hz, sample_rate_hz),
        )
        for block in blocks:
            out = estimator.process(block)
            time_s = start_s + out.time_s
            turns = self.centre_hz * out.time_s - self.nominal_hz * time_s
            turns = turns - np.nan_to_num(out.frequency_hz) * skews_s[:, None]
            phasor = out.phasor * np.exp(2j * np.pi * turns)
            yield replace(out, time_s=time_s, phasor=phasor, harmonics={}, dc=None)


def track(
    selection: Selection, name: str, tuning: Tuning, report_rate_hz: float
) -> Iterator[Estimates]:
    """Yield an estimator's reports within the span, each field `(channels, m)`."""
    for waveform in selection.waveforms(margin_s=_SETTLING_S):
        for out in tuning.run(
            name,
            waveform.blocks(),
            start_s=waveform.start_s,
            sample_rate_hz=waveform.sample_rate_hz,
            report_rate_hz=report_rate_hz,
            skews_s=selection.skews_s,
        ):
            inside = (out.time_s > selection.start_s - 1e-9) & (out.time_s < selection.end_s + 1e-9)
            yield Estimates(
                out.time_s[inside],
                out.frequency_hz[:, inside],
                out.rocof_hz_per_s[:, inside],
                out.phasor[:, inside],
                out.valid[:, inside],
                phasor_valid=out.phasor_valid[:, inside],
            )
