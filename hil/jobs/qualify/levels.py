"""What silence and a ladder of levels show of an input: offset, noise and linearity."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.bench.rig import Rig
from hil.bench.under_test import read_a_meter
from hil.jobs.qualify.measurement import Measurement, measured, ratio_of
from hil.jobs.qualify.one_tone import PURER, OneTone
from hil.jobs.qualify.plays import Heard
from hil.jobs.qualify.sine_fit import fit_sines
from hil.loop.sync.timebase import COVERAGE

_DITHERED_CODES = 4  # with fewer, the mean of silence is only the nearest code
_STEADIER = (
    "The source's own offset may account for this. Measure that with a meter, and state "
    "it as offset_v under [source]."
)


def offset_and_noise(rig: Rig, tone: OneTone, quietest: Sequence[Heard]) -> Iterator[Measurement]:
    """Take silence and a quiet tone. A source that has only its own sine can play neither."""
    channel, purity = tone.channel, tone.heard.purity
    if quietest:
        quiet, how = quietest[0].samples[channel], "With the source silent."
        offset, sigma = float(quiet.mean()), float(quiet.std()) / math.sqrt(len(quiet))
        offset_how = how
        if len(np.unique(quiet)) < _DITHERED_CODES:
            offset, sigma = _offset_under_tone(quietest[1], tone)
            offset_how = "Under a quiet tone, since the noise does not span the codes."
    else:
        quiet, how = tone.fit.residual, "Under the tone, since the source cannot play silence."
        offset, offset_how = float(tone.fit.offset), how
        # Even harmonics come with an offset of their own size.
        sigma = float(tone.fit.sigma[0] + np.abs(tone.fit.phasors[1::2]).sum() / COVERAGE)

    volts, share, hint = _volts_per_unit(rig, tone)
    unit = "FS" if hint else "V"
    spread = COVERAGE * sigma
    reach = spread + purity.offset * tone.per_source_unit + share * abs(offset)
    yield measured(
        channel,
        "offset_v",
        volts * offset,
        (volts * (offset - reach), volts * (offset + reach)),
        volts * spread,
        how=offset_how,
        hint=hint or _STEADIER * bool(purity.offset),
        unit=unit,
    )
    rms, spread = float(quiet.std()), COVERAGE / math.sqrt(2 * len(quiet))
    source_rms = (purity.noise_rms or 0.0) * tone.per_source_unit
    least = math.sqrt(max((rms * (1 - spread)) ** 2 - source_rms**2, 0))
    yield measured(
        channel,
        "noise_rms_v",
        volts * rms,
        (volts * least * (1 - share), volts * rms * (1 + spread) * (1 + share)),
        volts * rms * spread,
        how=how,
        hint=hint or PURER,
        unit=unit,
    )


def _offset_under_tone(heard: Heard, tone: OneTone) -> tuple[float, float]:
    samples = heard.samples[tone.channel]
    fit = fit_sines(samples, heard.sample_rate_hz, (heard.true_hz / tone.rate_ratio).tolist())
    # The error of quantising a sine does not average out as noise does.
    step = math.sqrt(12) * float(fit.residual.std())
    bias = 0.3 * step * math.sqrt(min(1.0, step / abs(fit.phasors[0])))
    return float(fit.offset), float(fit.sigma[0]) + bias / COVERAGE


def _volts_per_unit(rig: Rig, tone: OneTone) -> tuple[float, float, str]:
    """Return the factor to volts and its tolerance, or else why there is none."""
    if rig.acquirer.device.unit == "V":
        return 1.0, 0.0, ""
    share = rig.scale_tolerance_percent(tone.channel) / 100
    if rig.source.device.unit == "V":
        return 1 / tone.per_source_unit, share, ""
    reading = rig.calibration.meter.get(tone.channel) if rig.calibration else None
    if reading and not rig.bench.wiring[tone.channel].scale:
        return reading.per_output_unit / tone.per_source_unit, share, ""
    return (
        1.0,
        0.0,
        f"This is in full scales, as nothing is known of the volts: {read_a_meter(tone.channel)}.",
    )


def linearity(tone: OneTone, ladder: Sequence[Heard]) -> tuple[Measurement, list[float]]:
    """Hold each level against the line through zero and the top one. Also return those errors."""
    fits = [
        fit_sines(
            each.samples[tone.channel],
            each.sample_rate_hz,
            (each.true_hz / tone.rate_ratio).tolist(),
        )
        for each in ladder
    ]
    peaks = np.array([abs(fit.phasors[0]) for fit in fits])
    errors_percent = 100 * (peaks / peaks[-1] - [each.step.share for each in ladder])
    value = float(np.abs(errors_percent).max())
    spread = 100 * COVERAGE * math.sqrt(2) * max(fit.sigma[0] for fit in fits) / peaks[-1]
    # A source that distorts is not linear either, by about as much.
    reach = spread + 200 * ratio_of(ladder[0].purity.thd_db)
    how = "Against the line through zero and the bench's level, as a share of that level."
    bounds = (max(value - reach, 0.0), value + reach)
    figure = measured(tone.channel, "linearity_percent", value, bounds, spread, how=how, hint=PURER)
    return figure, errors_percent.tolist()
