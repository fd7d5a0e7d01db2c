"""Measuring the path from source to acquirer: its timing, and its response over frequency."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drivers.channels import Channel
from drivers.errors import BenchError, InputError
from estimators.interface import Complexes, Floats
from hil.bench.calibration.response import Response
from hil.bench.rig import Rig
from hil.jobs.calibrate.steady_tone import play_steady_tone
from hil.jobs.calibrate.tones import Step, Tones, fit_tones
from hil.loop.capture import capture
from hil.loop.playback import Playback
from hil.loop.sync.timebase import COVERAGE
from hil.scenarios.piece import CREST

# One at a time, at full level, where accuracy matters most.
_POWER_TONES_HZ = (45.0, 50.0, 55.0, 60.0, 65.0)
# Primes, so that one tone's harmonics miss the others and the mains'; dense in the marker's band.
_LOW_TONES_HZ = (13, 19, 29, 37, 73, 83, 97, 113, 131, 157, 173, 193, 223, 257, 283)
_HIGH_TONES_HZ = (331, 421, 541, 701, 907, 1151, 1451, 1801, 2111, 2389)
_OWN_SINES_HZ = (37.0, *_POWER_TONES_HZ, 73.0)
_USABLE_BAND = 0.4  # of the sample rate
_WORST_UNCERTAINTY_PERCENT = 2.0


@dataclass(frozen=True)
class MeasuredPath:
    responses: dict[Channel, Response]
    clock_ratio_ppm: float
    clock_ratio_uncertainty_ppm: float
    warnings: tuple[str, ...]
    not_tested: tuple[str, ...] = ()
    delay_s: float = math.nan  # if the source cannot play a sync marker
    delay_uncertainty_s: float = math.nan
    hold_s: float = 0.0


def measure_path(rig: Rig) -> MeasuredPath:
    """Play as much as the source can hold. It refuses the rest before anything is energised."""
    top_hz = _USABLE_BAND * rig.acquirer.sample_rate_hz
    low_hz, high_hz = (
        tuple(float(hz) for hz in tones if hz < top_hz) for tones in (_LOW_TONES_HZ, _HIGH_TONES_HZ)
    )
    every_hz = low_hz + high_hz
    with suppress(InputError):
        return _from_stored_tones(rig, [every_hz[::2], every_hz[1::2]])
    with suppress(InputError):
        too_high = f"The response above {low_hz[-1]:g} Hz, for which the source has no room."
        return _from_stored_tones(rig, [low_hz], not_tested=(too_high,))
    return _from_own_sines(rig)


def _from_stored_tones(
    rig: Rig, chords_hz: Sequence[tuple[float, ...]], not_tested: tuple[str, ...] = ()
) -> MeasuredPath:
    steps = [Step(0.55, (hz,)) for hz in _POWER_TONES_HZ] + [Step(0.95, hz) for hz in chords_hz]
    tones = Tones(rig.bench, list(rig.bench.inputs), steps)
    got = capture(rig, tones)
    playback, timebase = got.playback, got.stream.timebase

    gains, sigmas = [], []
    for number, step in enumerate(steps):
        fit = fit_tones(*tones.received(got, number), step.frequencies_hz)
        droop = np.sinc(playback.accepted.hold_s * np.array(step.frequencies_hz))
        gains.append(fit.phasors / (_per_unit(playback) * step.phasors_pu * droop))
        sigmas.append(fit.sigma / np.abs(fit.phasors))
    played_hz = np.concatenate([step.frequencies_hz for step in steps])
    # Not the uncertainty about the delay as a whole: runs take the delay off just as this play did.
    timing_s = timebase.uncertainty(tones.duration_s, bias=False)
    return MeasuredPath(
        responses=_responses(tones.channels, played_hz, gains, sigmas, timing_s),
        clock_ratio_ppm=playback.clock_ratio_ppm,
        clock_ratio_uncertainty_ppm=1e6 * timebase.uncertainty(timebase.span_s[1], 1),
        warnings=playback.warnings,
        not_tested=not_tested,
        delay_s=playback.delay_s,
        delay_uncertainty_s=timebase.uncertainty(0.0),
        hold_s=playback.accepted.hold_s,
    )


def _from_own_sines(rig: Rig) -> MeasuredPath:
    channels = list(rig.bench.inputs)
    gains, sigmas, ratios_ppm = [], [], []
    for frequency_hz in _OWN_SINES_HZ:
        tone = play_steady_tone(rig, channels, frequency_hz, 0.8)
        fit = fit_tones(tone.time_s, tone.samples, [frequency_hz])
        gains.append(np.abs(fit.phasors).astype(complex) / (_per_unit(tone.playback) * CREST))
        sigmas.append(fit.sigma / np.abs(fit.phasors))
        ratios_ppm.append(tone.clock_ratio_ppm)
    return MeasuredPath(
        responses=_responses(channels, np.array(_OWN_SINES_HZ), gains, sigmas, 0.0),
        clock_ratio_ppm=float(np.mean(ratios_ppm)),
        # A few plays pin their own scatter down poorly, so their mean is trusted no more than one.
        clock_ratio_uncertainty_ppm=COVERAGE * float(np.std(ratios_ppm, ddof=1)),
        warnings=tone.playback.warnings,
        not_tested=("Delay and phase: the source plays only its own sine, with no sync marker.",),
    )


def _per_unit(playback: Playback) -> Floats:
    return np.array([[readback.per_unit] for readback in playback.readbacks.values()])


def _responses(
    channels: Sequence[Channel],
    played_hz: Floats,
    gains: Sequence[Complexes],
    sigmas: Sequence[Floats],
    timing_s: float,
) -> dict[Channel, Response]:
    """`gains` and their relative `sigmas` come step by step, each `(channels, tones)`."""
    order = np.argsort(played_hz)
    frequency_hz = played_hz[order]
    responses = {}
    for name, gain, sigma in zip(channels, np.hstack(gains), np.hstack(sigmas), strict=True):
        uncertainty = COVERAGE * sigma[order]
        responses[name] = response = Response(
            frequency_hz=frequency_hz.tolist(),
            gain=np.abs(gain[order]).tolist(),
            phase_deg=np.degrees(np.angle(gain[order])).tolist(),
            gain_uncertainty_percent=(100 * uncertainty).tolist(),
            phase_uncertainty_deg=np.degrees(
                uncertainty + 2 * np.pi * frequency_hz * timing_s
            ).tolist(),
        )
        if not response.uncertainty_percent < _WORST_UNCERTAINTY_PERCENT:
            raise BenchError(
                f"{name} is too noisy to calibrate: its gain is uncertain by "
                f"{response.uncertainty_percent:.2g} %. Check its cable, or raise 'level'."
            )
    return responses
