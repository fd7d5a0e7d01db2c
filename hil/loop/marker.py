"""The sync marker: a short chirp, found in the acquired stream to a fraction of a sample.

It stays between 90 and 270 Hz: above the fundamental, and below half of the lowest sample rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.interface import Complexes, Floats

DURATION_S = 0.25
MARGIN_S = 0.05  # of silence on each side, which `measure` needs
TOP_HZ = 300.0

_START_HZ, _STOP_HZ = 90.0, 270.0
_CENTRE_HZ = (_START_HZ + _STOP_HZ) / 2
_FADE = 0.2  # of its length, at each end
_LEAST_MATCH = 0.6  # noise reaches about 0.4, and a steady tone 0.3
_FINEST_S = 2e-9
# Powers of frequency in the path's phase beside the delay: AC coupling, then low-pass filters.
_DISPERSION_MODELS = ((-1,), (-1, -3, 3), (-1, -3, 3, 5), (-1, -3, 3, 5, 7))


@dataclass(frozen=True)
class Sighting:
    """Where a marker's middle is, in seconds from the first of the samples searched.

    `at_s` is the plain best fit, which repeats well but is pulled by the path's filters: 7 Hz of
    AC coupling makes it 35 µs early. `bias_s` is that pull, as far as the marker itself shows it.
    """

    at_s: float
    sigma_s: float
    bias_s: float
    bias_sigma_s: float
    gain: float  # the peak level received; negative if the path inverts


def render(time_s: Floats) -> Floats:
    """Return the marker, with its middle at time 0 and a peak of 1."""
    return _analytic(time_s).real


def find(samples: Floats, sample_rate_hz: float, least_level: float) -> float | None:
    """Return the middle of the first whole marker, in seconds, to within a few milliseconds."""
    half = round(DURATION_S / 2 * sample_rate_hz)
    template = _analytic(np.arange(-half, half + 1) / sample_rate_hz)
    places = len(samples) - 2 * half
    if places < 1:
        return None
    size = 1 << len(samples).bit_length()
    spectrum = np.fft.fft(samples - samples.mean(), size)
    frequency_hz = np.fft.fftfreq(size, 1 / sample_rate_hz)
    spectrum *= 2 * ((frequency_hz > _START_HZ - 15) & (frequency_hz < TOP_HZ))
    correlation = np.abs(np.fft.ifft(spectrum * np.fft.fft(template, size).conj()))[:places]
    running = np.concatenate([[0], np.cumsum(np.abs(np.fft.ifft(spectrum)) ** 2)])
    energy = running[len(template) : len(template) + places] - running[:places]
    template_energy = np.sum(np.abs(template) ** 2)

    match = correlation / np.sqrt(template_energy * np.maximum(energy, 1e-300))
    good = np.flatnonzero((match > _LEAST_MATCH) & (correlation > least_level * template_energy))
    if not len(good):
        return None
    peak = good[0] + np.argmax(correlation[good[0] : good[0] + half])
    return float(peak + half) / sample_rate_hz


def measure(samples: Floats, sample_rate_hz: float, near_s: float, stretch: float) -> Sighting:
    """Time a marker from the phase of its spectrum. `stretch` is the ratio of the two clocks."""
    offset_s = np.arange(len(samples)) / sample_rate_hz - near_s
    inside = np.abs(offset_s) < DURATION_S / 2 + MARGIN_S
    samples, offset_s = samples[inside], offset_s[inside]
    taper = fade((DURATION_S / 2 + MARGIN_S - np.abs(offset_s)) / (MARGIN_S / 2))
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / sample_rate_hz)
    band = (frequency_hz > _START_HZ) & (frequency_hz < _STOP_HZ)
    heard = np.fft.rfft((samples - samples.mean()) * taper)[band]
    sent = np.fft.rfft(render(offset_s / stretch))[band]

    x, weight = frequency_hz[band] / _CENTRE_HZ, np.abs(heard)
    phase_rad = np.unwrap(np.angle(heard / sent))
    # At 0 Hz, AC coupling aside, the phase is a whole number of half turns: odd if inverted.
    half_turns = round(_fit(x, phase_rad, weight, (0, 1, -1, 3))[0] / np.pi)
    phase_rad -= half_turns * np.pi

    seconds_per_rad = -1 / (2 * np.pi * _CENTRE_HZ)
    plain, plain_gain, _ = _fit(x, phase_rad, weight, (1,))
    fits = [_fit(x, phase_rad, weight, (1, *powers)) for powers in _DISPERSION_MODELS]
    noise = min(scatter for _, _, scatter in fits)
    # Each further term costs precision, so take the simplest model that leaves only noise.
    chosen = next(index for index, fit in enumerate(fits) if fit[2] <= 1.25 * noise)
    delay, delay_gain, _ = fits[chosen]
    neighbour = fits[chosen + 1 if chosen + 1 < len(fits) else chosen - 1][0]
    return Sighting(
        at_s=near_s + plain * seconds_per_rad,
        sigma_s=max(_FINEST_S, noise * plain_gain * abs(seconds_per_rad)),
        bias_s=(plain - delay) * seconds_per_rad,
        bias_sigma_s=np.hypot(noise * delay_gain, (neighbour - delay) / 3) * abs(seconds_per_rad),
        gain=(-1) ** (half_turns % 2) * float(weight @ np.abs(sent) / np.sum(np.abs(sent) ** 2)),
    )


def bias_through(gain: Callable[[Floats], Complexes]) -> float:
    """Return the `bias_s` that a path of known complex gain gives."""
    rate_hz = 4 * TOP_HZ
    time_s = np.arange(-rate_hz / 2, rate_hz / 2) / rate_hz
    frequency_hz = np.fft.rfftfreq(len(time_s), 1 / rate_hz)
    heard = np.fft.irfft(np.fft.rfft(render(time_s)) * gain(frequency_hz))
    return measure(heard, rate_hz, 0.5, 1.0).at_s - 0.5


def _fit(
    x: Floats, phase_rad: Floats, weight: Floats, powers: tuple[int, ...]
) -> tuple[float, float, float]:
    """Return the first power's coefficient, its deviation for each unit of noise, and the noise."""
    design = weight[:, None] * x[:, None] ** np.array(powers, dtype=float)
    solver = np.linalg.pinv(design)
    coefficients = solver @ (weight * phase_rad)
    residual = weight * phase_rad - design @ coefficients
    scatter = np.sqrt(residual @ residual / (len(x) - len(powers)))
    return float(coefficients[0]), float(np.linalg.norm(solver[0])), float(scatter)


def _analytic(time_s: Floats) -> Complexes:
    sweep_hz_per_s = (_STOP_HZ - _START_HZ) / DURATION_S
    envelope = fade((0.5 - np.abs(time_s) / DURATION_S) / _FADE)
    return envelope * np.exp(2j * np.pi * time_s * (_CENTRE_HZ + sweep_hz_per_s * time_s / 2))


def fade(progress: Floats) -> Floats:
    """Rise smoothly from 0 to 1 as `progress` does."""
    return np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2
