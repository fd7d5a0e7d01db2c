"""What came back against what was played."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from drivers.interfaces import Floats
from hil.jobs.replay.result import ChannelFidelity
from hil.jobs.replay.stimulus import RecordStimulus
from hil.loop.capture import Capture
from hil.loop.resample import Resampler

_NOTABLE_OFFSET = 0.05  # of a channel's peak
_FILTER_REACH = 20


def played(stimulus: RecordStimulus, got: Capture) -> Floats:
    """Return the stimulus at the acquired instants, limited to the band that they can hold."""
    rate_hz = got.stream.sample_rate_hz
    up = math.ceil(stimulus.sample_rate_hz / rate_hz) + 1
    count = got.samples.shape[1]
    fine = np.arange(-_FILTER_REACH * up, (count + _FILTER_REACH) * up)
    rows = [stimulus.channels.index(name) for name in got.channels]
    wave_pu = stimulus.render(got.stream.time_s(fine / (up * rate_hz)))[rows]
    return Resampler(up * rate_hz, rate_hz).process(wave_pu)[:, _FILTER_REACH:][:, :count]


def offset(wave: Floats, per_cycle: float) -> Floats:
    """Return the mean over a cycle around each sample; twice over, so that no ripple is left."""
    size = max(1, round(per_cycle))
    mean = uniform_filter1d(uniform_filter1d(wave, size), size)
    mean[:size] = mean[-size:] = 0
    return mean


def has_offset(stimulus: RecordStimulus, row: int) -> bool:
    mean = offset(stimulus.samples_pu[row], stimulus.sample_rate_hz / stimulus.nominal_hz)
    return bool(np.abs(mean).max() > _NOTABLE_OFFSET * stimulus.peaks_pu[row])


def compare(
    stimulus: RecordStimulus, row: int, sent: Floats, back: Floats, sample_rate_hz: float
) -> ChannelFidelity:
    """Errors are what came back minus what was played, as shares of the latter."""
    per_cycle = sample_rate_hz / stimulus.nominal_hz
    sent_offset, back_offset = offset(sent, per_cycle), offset(back, per_cycle)
    # One complex gain, fitted to the alternating part, where the fundamental dominates.
    analytic = hilbert(sent - sent_offset)
    (real, imaginary), *_ = np.linalg.lstsq(
        np.column_stack([analytic.real, -analytic.imag]), back - back_offset
    )
    gain = math.hypot(real, imaginary)
    peak, rms = np.abs(sent).max() or math.nan, np.linalg.norm(sent) or math.nan
    at = np.argmax(np.abs(sent_offset))
    offset_kept = back_offset[at] / (gain * sent_offset[at]) if has_offset(stimulus, row) else None
    return ChannelFidelity(
        channel=stimulus.channels[row],
        source=stimulus.sources[row],
        peak=float(peak * stimulus.bases[row]),
        gain_error_percent=100 * (gain - 1) if rms > 0 else math.nan,
        phase_error_deg=math.degrees(math.atan2(imaginary, real)) if rms > 0 else math.nan,
        rms_error_percent=float(100 * np.linalg.norm(back - sent) / rms),
        peak_error_percent=float(100 * np.abs(back - sent).max() / peak),
        offset_kept_percent=math.nan if offset_kept is None else 100 * offset_kept,
    )
