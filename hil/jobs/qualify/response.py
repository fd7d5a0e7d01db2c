"""Gain over frequency, and what an input lets through from above half its sample rate."""

import math

import numpy as np

from hil.jobs.qualify.measurement import Measurement, decibels, measured, measured_in_db, ratio_of
from hil.jobs.qualify.one_tone import OneTone
from hil.jobs.qualify.plays import Heard
from hil.jobs.qualify.sine_fit import fit_sines
from hil.loop.sync.timebase import COVERAGE

_OUTSIDE_HZ = (13, 29, 421, 701, 1151, 1801, 4513, 7331, 11863, 19183)  # for the plot alone
_LOWEST_HZ, _SPACING = 43.0, 1.103  # from one tone to the next, in the band that has a limit
_APART_HZ, _OFF_MAINS_HZ = 4.0, 2.0
_USABLE_BAND, _FLAT_BAND = 0.45, 0.4  # of the sample rate
_FLAT_FROM_HZ, _HIGHEST_ORDER = 40.0, 50
_FLATTER = "The source's own response may account for this. Use a flatter source."


def flat_up_to_hz(nominal_hz: float, sample_rate_hz: float) -> float:
    """The top of the band that is held to a limit, set off the mains' harmonics."""
    top_hz = min(_HIGHEST_ORDER * nominal_hz, _FLAT_BAND * sample_rate_hz)
    return top_hz - 7.3 * (abs(math.remainder(top_hz, nominal_hz)) < 4)


def chord_hz(
    tone_hz: float, flat_hz: float, sample_rate_hz: float, top_hz: float
) -> tuple[float, ...]:
    """The test tone comes first, since the others are held against it."""
    top_hz = min(top_hz, _USABLE_BAND * sample_rate_hz)
    count = math.ceil(math.log(flat_hz / _LOWEST_HZ, _SPACING))
    inside = [_off_the_mains(_LOWEST_HZ * _SPACING**k) for k in range(count)]
    others = [
        *(hz for hz in inside if abs(hz - tone_hz) > _APART_HZ and hz < flat_hz - _APART_HZ),
        *(float(hz) for hz in _OUTSIDE_HZ if not _LOWEST_HZ < hz < flat_hz + _APART_HZ),
        flat_hz,
    ]
    return (tone_hz, *sorted(hz for hz in others if hz <= top_hz))


def _off_the_mains(hz: float) -> float:
    """Hum at a tone's own frequency would be taken for gain."""
    while any(abs(math.remainder(hz, mains_hz)) < _OFF_MAINS_HZ for mains_hz in (50, 60)):
        hz += 0.7
    return hz


def flatness(
    tone: OneTone, heard: Heard, flat_hz: float
) -> tuple[Measurement, list[float], list[float]]:
    """Also return the whole response: its frequencies, and the gain there in dB."""
    tones_hz = np.array(heard.step.frequencies_hz)
    samples = heard.samples[tone.channel]
    fit = fit_sines(samples, heard.sample_rate_hz, (heard.true_hz / tone.rate_ratio).tolist())
    gains, spreads = (each / heard.due[tone.channel] for each in (abs(fit.phasors), fit.sigma))
    gains, spreads = gains / gains[0], COVERAGE * np.hypot(spreads, spreads[0]) / gains[0]
    gain_db, low_db, high_db = (
        np.array([decibels(each) for each in gains + sign * spreads]) for sign in (0, -1, 1)
    )
    band = (tones_hz >= _FLAT_FROM_HZ) & (tones_hz <= flat_hz)
    worst = np.flatnonzero(band)[np.abs(gain_db[band]).argmax()]
    least = max(np.maximum(low_db, -high_db)[band].max() - heard.purity.flatness_db, 0.0)
    most = np.maximum(-low_db, high_db)[band].max() + heard.purity.flatness_db
    reached_hz, hint = tones_hz[band].max(), _FLATTER
    if reached_hz < flat_hz:
        most, hint = math.inf, f"The source cannot play up to {flat_hz:.0f} Hz."
    figure = measured(
        tone.channel,
        "flatness_db",
        abs(gain_db[worst]),
        (least, most),
        gain_db[worst] - low_db[worst],
        how=f"From {tones_hz[band].min():.0f} to {reached_hz:.0f} Hz; the worst is at "
        f"{tones_hz[worst]:.0f} Hz.",
        hint=hint,
    )
    order = tones_hz.argsort()
    return figure, tones_hz[order].tolist(), gain_db[order].tolist()


def alias_rejection(tone: OneTone, heard: Heard) -> Measurement:
    rate_hz, seen_hz = heard.sample_rate_hz, heard.true_hz[0] / tone.rate_ratio
    fit = fit_sines(heard.samples[tone.channel], rate_hz, [seen_hz])
    due = tone.gain * heard.due[tone.channel][0]
    share, spread = abs(fit.phasors[0]) / due, (COVERAGE + 1) * fit.sigma[0] / due
    stray = spread + math.sqrt(2) * tone.source_noise_rms / due
    source = ratio_of(heard.purity.flatness_db)
    return measured_in_db(
        tone.channel,
        "alias_rejection_db",
        share,
        ((share - stray) / source, (share + spread) * source),
        spread,
        how=f"Of {heard.true_hz[0]:.0f} Hz, which folds to {abs(rate_hz - seen_hz):.0f} Hz.",
        hint="Noise or the source's response may account for this. Raise the bench's level.",
    )
