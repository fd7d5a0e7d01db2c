"""The figures that an ADC is bench-tested for: offset, noise, distortion, skew and crosstalk."""

import math

import numpy as np

from drivers.channels import Channel
from estimators.interface import Complexes, Floats
from hil.bench.calibration.response import Response
from hil.bench.calibration.result import InputFigures
from hil.bench.rig import Rig
from hil.jobs.calibrate.path import MeasuredPath
from hil.jobs.calibrate.steady_tone import play_steady_tone
from hil.jobs.calibrate.tones import Step, ToneFit, Tones, fit_tones
from hil.loop.capture import capture

_TEST_TONE_OFFSET_HZ = 1.37  # from nominal, so that the tone visits all of a converter's codes
_TEST_TONE_S = 1.2
_HARMONICS = 10
_CLEAR_OF_NOISE = 5  # standard deviations


def measure_inputs(rig: Rig, path: MeasuredPath) -> tuple[dict[Channel, InputFigures], Complexes]:
    """Play silence, then a tone on each channel in turn, as far as the source can.

    Also return the leaks: at `[i, j]`, what input i hears of channel j against its own channel.
    """
    channels = list(path.responses)
    tone_hz = rig.bench.nominal_hz + _TEST_TONE_OFFSET_HZ
    silence, crosstalks_db = None, [math.nan] * len(channels)
    leaks = np.zeros((len(channels), len(channels)), complex)
    heard: list[tuple[Floats, Floats]] = []
    if math.isfinite(path.delay_s):
        silence, heard = _play_in_turn(rig, channels, tone_hz)
        crosstalks_db, leaks = _crosstalk([fit_tones(*each, [tone_hz]) for each in heard])
    if path.hold_s or not heard:  # a stored waveform's steps would pass for the input's noise
        tone = play_steady_tone(rig, channels, tone_hz, _TEST_TONE_S)
        heard = [(tone.time_s, tone.samples)] * len(channels)

    orders = np.arange(1, _HARMONICS + 1)
    harmonics_hz = tone_hz * orders[tone_hz * orders < 0.48 * rig.acquirer.sample_rate_hz]
    figures = {}
    for row, name in enumerate(channels):
        noise_and_distortion = fit_tones(*heard[row], [tone_hz]).residual_rms[row]
        ideal_step = noise_and_distortion * math.sqrt(12)
        fit = fit_tones(*heard[row], harmonics_hz.tolist())
        fundamental, *harmonics = np.abs(fit.phasors[row])
        figures[name] = InputFigures(
            offset=fit.offset[row] if silence is None else silence[row].mean(),
            noise_rms=fit.residual_rms[row] if silence is None else silence[row].std(),
            sinad_db=-_decibels(noise_and_distortion * math.sqrt(2) / fundamental),
            enob_bits=math.log2(2 * rig.acquirer.device.full_scale / max(ideal_step, 1e-300)),
            thd_db=_decibels(np.linalg.norm(harmonics) / fundamental),
            skew_s=_skew_s(path.responses[name], path.responses[channels[0]]),
            crosstalk_db=crosstalks_db[row],
        )
    return figures, leaks


def _play_in_turn(
    rig: Rig, channels: list[Channel], tone_hz: float
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Return the silence, and what each channel's turn brought."""
    turn_s = 0.7 if len(channels) > 3 else _TEST_TONE_S
    steps = [Step(0.7, ()), *(Step(turn_s, (tone_hz,), name) for name in channels)]
    tones = Tones(rig.bench, channels, steps)
    got = capture(rig, tones)
    (_, silence), *heard = (tones.received(got, number) for number in range(len(steps)))
    return silence, heard


def _crosstalk(turns: list[ToneFit]) -> tuple[list[float], Complexes]:
    """Return each input's worst crosstalk, and those leaks that stand out of the noise."""
    heard = np.hstack([turn.phasors for turn in turns])
    sigma = np.hstack([turn.sigma for turn in turns])
    own = np.diag(heard)
    stray = heard - np.diag(own)
    worst_db = [_decibels(each.max()) if len(own) > 1 else math.nan for each in abs(stray / own)]
    return worst_db, stray * (np.abs(stray) > _CLEAR_OF_NOISE * sigma) / own[:, None]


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
