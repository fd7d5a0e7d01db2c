"""The two plays of a calibration: the response over frequency, and the inputs' figures."""

import math

import numpy as np

from drivers.errors import BenchError
from hil.bench.rig import Rig
from hil.calibration.response import Response
from hil.calibration.result import InputFigures
from hil.calibration.tones import Step, Tones, fit_tones
from hil.loop.capture import Capture, capture
from hil.loop.timebase import COVERAGE
from hil.scenarios.model import Channel

# One at a time, at full level, where accuracy matters most.
_POWER_TONES_HZ = (45.0, 50.0, 55.0, 60.0, 65.0)
# Primes, so that one tone's harmonics miss the others and the mains'; dense in the marker's band.
_OTHER_TONES_HZ = (13, 19, 29, 37, 73, 83, 97, 113, 131, 157, 173, 193, 223, 257, 283, 331, 421)
_HIGH_TONES_HZ = (541, 701, 907, 1151, 1451, 1801, 2111, 2389)
_USABLE_BAND = 0.4  # of the sample rate
_TEST_TONE_OFFSET_HZ = 1.37  # from nominal, so that the tone visits all of a converter's codes
_HARMONICS = 10
_WORST_UNCERTAINTY_PERCENT = 2.0


def measure_responses(rig: Rig) -> tuple[dict[Channel, Response], Capture]:
    top_hz = _USABLE_BAND * rig.acquirer.sample_rate_hz
    others_hz = [float(hz) for hz in (*_OTHER_TONES_HZ, *_HIGH_TONES_HZ) if hz < top_hz]
    steps = [Step(0.55, (hz,)) for hz in _POWER_TONES_HZ]
    steps += [Step(0.95, tuple(others_hz[first::2])) for first in range(2)]
    tones = Tones(rig.bench, list(rig.bench.inputs), steps)
    got = capture(rig, tones)

    per_unit = np.array([[pickup.per_unit] for pickup in got.playback.pickups.values()])
    gains, sigmas = [], []
    for number, step in enumerate(steps):
        fit = fit_tones(*tones.received(got, number), step.frequencies_hz)
        gains.append(fit.phasors / (per_unit * step.phasors_pu))
        sigmas.append(fit.sigma / np.abs(fit.phasors))
    played_hz = np.concatenate([step.frequencies_hz for step in steps])
    order = np.argsort(played_hz)
    frequency_hz = played_hz[order]
    # Not the doubt about the delay as a whole: runs take the delay off just as this play did.
    timing_s = got.stream.timebase.uncertainty(tones.duration_s, bias=False)

    responses = {}
    for name, gain, sigma in zip(tones.channels, np.hstack(gains), np.hstack(sigmas), strict=True):
        doubt = COVERAGE * sigma[order]
        responses[name] = response = Response(
            frequency_hz=frequency_hz.tolist(),
            gain=np.abs(gain[order]).tolist(),
            phase_deg=np.degrees(np.angle(gain[order])).tolist(),
            gain_uncertainty_percent=(100 * doubt).tolist(),
            phase_uncertainty_deg=np.degrees(doubt + 2 * np.pi * frequency_hz * timing_s).tolist(),
        )
        if not response.uncertainty_percent < _WORST_UNCERTAINTY_PERCENT:
            raise BenchError(
                f"{name} is too noisy to calibrate: its gain is uncertain by "
                f"{response.uncertainty_percent:.2g} %. Check its cable, or raise 'level'."
            )
    return responses, got


def measure_inputs(rig: Rig, responses: dict[Channel, Response]) -> dict[Channel, InputFigures]:
    """Play silence, then a tone on each channel in turn."""
    tone_hz = rig.bench.nominal_hz + _TEST_TONE_OFFSET_HZ
    channels = list(responses)
    steps = [
        Step(0.7, ()),
        *(Step(0.7 if len(channels) > 3 else 1.2, (tone_hz,), n) for n in channels),
    ]
    tones = Tones(rig.bench, channels, steps)
    got = capture(rig, tones)

    _, silence = tones.received(got, 0)
    orders = np.arange(1, _HARMONICS + 1)
    harmonics_hz = tone_hz * orders[tone_hz * orders < 0.48 * rig.acquirer.sample_rate_hz]
    heard = [tones.received(got, number) for number in range(1, len(steps))]
    sines = [fit_tones(*each, [tone_hz]) for each in heard]
    levels = np.array([np.abs(fit.phasors[:, 0]) for fit in sines])  # (played, heard)

    figures = {}
    for row, name in enumerate(channels):
        harmonics = np.abs(fit_tones(*heard[row], harmonics_hz.tolist()).phasors[row])
        noise_and_distortion = sines[row].residual_rms[row]
        ideal_step = noise_and_distortion * math.sqrt(12)
        leaks = np.delete(levels[:, row] / np.diag(levels), row)
        figures[name] = InputFigures(
            offset=silence[row].mean(),
            noise_rms=silence[row].std(),
            sinad_db=-_decibels(noise_and_distortion * math.sqrt(2) / levels[row, row]),
            enob_bits=math.log2(2 * rig.acquirer.device.full_scale / max(ideal_step, 1e-300)),
            thd_db=_decibels(np.linalg.norm(harmonics[1:]) / harmonics[0]),
            skew_s=_skew_s(responses[name], responses[channels[0]]),
            crosstalk_db=_decibels(leaks.max()) if len(leaks) else math.nan,
        )
    return figures


def _decibels(ratio: float | np.floating) -> float:
    return 20 * math.log10(max(float(ratio), 1e-15))


def _skew_s(response: Response, first: Response) -> float:
    """Fit a delay to the phase between two channels, beside a difference in AC coupling."""
    frequency_hz = np.array(response.frequency_hz)
    lag_rad = np.unwrap(np.radians(np.subtract(first.phase_deg, response.phase_deg)))
    lag_rad -= np.pi * np.round(lag_rad[np.searchsorted(frequency_hz, 45)] / np.pi)  # polarity
    weight = (frequency_hz >= 45) / np.maximum(response.phase_uncertainty_deg, 1e-9)
    design = np.column_stack([2 * np.pi * frequency_hz, 1 / frequency_hz])
    return float(np.linalg.lstsq(design * weight[:, None], lag_rad * weight)[0][0])
