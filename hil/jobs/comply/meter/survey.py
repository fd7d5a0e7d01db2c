"""A first play, which finds what a meter reports, how often, and how long it needs to settle."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.interface import Floats
from hil.bench.rig import Rig
from hil.jobs.comply.limits import STEADY_FE_HZ
from hil.jobs.comply.meter.play import Heard, hear
from hil.loop.meter.transcript import Transcript
from hil.records import Figure, Record
from hil.scenarios.model import Segment
from hil.scenarios.truth import Truth

_STEP_AT_S = 0.5
_HOLDS_S = (3.0, 12.0, 40.0)
_FROM_HZ, _TO_HZ = -1.3, 1.7  # off nominal
_LEAST_READINGS = 6
_STEADY_SHARE = 0.002  # of a phasor
_ROUGHEST = 10  # times its usual tolerance, for a meter that is never quiet


class Survey(Record):
    known: Transcript
    lead_in_s: float  # that it needs after a silence
    interval_s: Figure  # NaN if it hardly reported
    latency_s: float  # of nine in ten; without a clock, how vague an arrival is
    settling_s: Figure  # NaN if it did not follow the step
    hold_s: float


def survey(rig: Rig, truth_of: Callable[[list[Segment]], Truth]) -> Survey:
    """Step frequency, magnitude and angle at once, and hold for longer until that is enough."""
    settings, nominal_hz = rig.bench.meter, rig.bench.nominal_hz
    assert settings is not None
    for usual_s in _HOLDS_S:
        hold_s = max(usual_s, 2.5 * (settings.settling_s or 0))
        before = Segment(duration_s=_STEP_AT_S, frequency_hz=nominal_hz + _FROM_HZ)
        after = Segment(
            duration_s=hold_s,
            frequency_hz=nominal_hz + _TO_HZ,
            magnitude_pu=0.8,
            phase_step_deg=150,
        )
        heard = hear(rig, truth_of([before, after]))
        since_s = heard.sifted.estimates.time_s - _STEP_AT_S
        is_up = heard.usable & (heard.sifted.estimates.frequency_hz[0] > nominal_hz / 2)
        held = is_up & (since_s > 0) & (since_s < hold_s)
        settling_s = _settling_s(heard, since_s[held], held, hold_s)
        has_started = (
            is_up & (since_s > -_STEP_AT_S - 2 * (heard.interval_s or 0)) & (since_s < 0)
        ).any()
        if has_started and held.sum() >= _LEAST_READINGS and settling_s < hold_s / 2:
            break
        if not has_started and is_up.any() and rig.lead_in_s and settings.start_up_s is None:
            rig = replace(rig, lead_in_s=rig.lead_in_s + max(since_s[is_up][0], 0) + 2)
    sifted = heard.sifted
    latency_s = sifted.latency_s[held] - sifted.unseen_s[held] + sifted.latency_window_s
    return Survey(
        known=heard.known,
        lead_in_s=rig.lead_in_s,
        interval_s=heard.interval_s or math.nan,
        latency_s=max(np.percentile(latency_s, 90), 0) if held.any() else 0,
        settling_s=settling_s,
        hold_s=hold_s,
    )


def _settling_s(heard: Heard, since_s: Floats, held: np.ndarray, hold_s: float) -> float:
    """It goes by the meter's own final values, so that a steady error does not count."""
    estimates, known = heard.sifted.estimates, heard.known
    frequency_hz, final = estimates.frequency_hz[0, held], since_s > 2 * hold_s / 3
    if not final.any():
        return math.nan
    if abs(np.median(frequency_hz[final] - heard.true.frequency_hz[held][final])) > 1:
        return math.nan
    rows = [known.streams.index(name) for name in known.reported]
    ratios = (estimates.phasor / heard.true.phasor)[rows][:, held]
    series = [(frequency_hz, STEADY_FE_HZ)]
    series += [(each if known.has_tve else np.abs(each), _STEADY_SHARE) for each in ratios]
    is_off = np.zeros(len(since_s), dtype=bool)
    for values, tolerance in series:
        off = np.abs(values - values[final].mean())
        is_off |= off > np.clip(3 * off[final].max(), tolerance, _ROUGHEST * tolerance)
    if known.clock:  # A lone outlier is for the tests to find, and would only make them all longer.
        is_off[1:-1] &= is_off[:-2] | is_off[2:]
    settled = np.flatnonzero(is_off).max(initial=-1) + 1
    return float(since_s[settled]) if settled < len(since_s) else hold_s
