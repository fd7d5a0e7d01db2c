"""The sync marker: a short chirp, found in the acquired stream to a fraction of a sample.

It stays between 70 and 250 Hz: above the fundamental, and below half of the lowest sample rate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from estimators.interface import Complexes, Floats

DURATION_S = 0.25
MARGIN_S = 0.05  # of silence on each side, which `measure` needs
TOP_HZ = 280.0

_START_HZ, _STOP_HZ = 70.0, 250.0
_CENTRE_HZ = (_START_HZ + _STOP_HZ) / 2
_FADE = 0.2  # of its length, at each end
_LEAST_MATCH = 0.6  # noise reaches about 0.4, and a steady tone 0.3
_OWN_ERROR_RAD = 5e-6  # from the marker's aliased skirts, even with no noise at all
_UNMODELLED = 0.002  # the share of a filter's pull that a few powers of frequency may miss
_LEAST_FLATNESS = 0.7
_SMOOTH_DEGREE = 12
_BOTTOM_HZ = 40.0
_CLEAR_OF_NOISE = 5  # standard deviations
# Ever richer models of the path's phase: the top of the band used, and the powers of frequency
# beside the one sought. Negative powers are AC coupling, and those above 1 low-pass filters.
_INTERCEPT_MODELS = ((_STOP_HZ, (1,)), (200.0, (1, 3)), (170.0, (1, -1, 3)))
_DELAY_MODELS = (
    (_STOP_HZ, (-1,)),
    (_STOP_HZ, (-1, 3)),
    (190.0, (-1, 3)),
    (190.0, (-1, 3, 5)),
    (170.0, (-1, -3, 3, 5)),
    (170.0, (-1, -3, 3, 5, 7)),
)

PathGain = Callable[[Floats], Complexes]


@dataclass(frozen=True)
class Sighting:
    """Where a marker's middle is, in seconds from the first of the samples searched.

    `at_s` is the plain best fit, which repeats well but is pulled by the path's filters: 7 Hz of
    AC coupling makes it 45 µs early. `bias_s` is that pull, as far as the marker itself shows it.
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
    spectrum *= 2 * ((frequency_hz > _START_HZ) & (frequency_hz < TOP_HZ))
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


def measure(
    samples: Floats, sample_rate_hz: float, near_s: float, rate_ratio: float, path: PathGain | None
) -> Sighting:
    """Time a marker from the phase of its spectrum.

    `rate_ratio` is the ratio of the two clocks, and `path` the calibrated gain, if there is one.
    """
    offset_s = np.arange(len(samples)) / sample_rate_hz - near_s
    taper = fade((DURATION_S / 2 + MARGIN_S - np.abs(offset_s)) / (MARGIN_S / 2))
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / sample_rate_hz).astype(float)
    band = (frequency_hz > _START_HZ + 5) & (frequency_hz < _STOP_HZ - 5)
    heard = _undistorted((samples - samples.mean()) * taper, frequency_hz)[band]
    sent = np.fft.rfft(render(offset_s / rate_ratio))[band]
    if path:
        sent *= path(frequency_hz[band])
    phase = _Phase(frequency_hz[band], np.unwrap(np.angle(heard / sent)), np.abs(heard))

    # At 0 Hz, AC coupling aside, the phase is a whole number of half turns: odd if inverted.
    intercepts = [phase.fit(0, *model) for model in _INTERCEPT_MODELS[: 1 if path else None]]
    precise = [value for value, sigma in intercepts if sigma < 0.1] or [intercepts[0][0]]
    half_turns = round(precise[-1] / np.pi)
    phase = replace(phase, radians=phase.radians - half_turns * np.pi)

    seconds_per_rad = -1 / (2 * np.pi * _CENTRE_HZ)
    plain, plain_sigma = phase.fit(1, _STOP_HZ, ())
    delay, delay_sigma = (plain, 0.0) if path else _pure_delay(phase)
    delay_sigma = float(np.hypot(delay_sigma, _UNMODELLED * (plain - delay)))
    low, high = (
        np.abs(heard[half]).sum() / np.abs(sent[half]).sum()
        for half in (phase.frequency_hz < 130, phase.frequency_hz > 210)
    )
    if high < _LEAST_FLATNESS * low and not path:
        delay_sigma = np.pi  # a filter that cuts into the marker's band is beyond every model
    return Sighting(
        at_s=near_s + plain * seconds_per_rad,
        sigma_s=plain_sigma * abs(seconds_per_rad),
        bias_s=(plain - delay) * seconds_per_rad,
        bias_sigma_s=delay_sigma * abs(seconds_per_rad),
        gain=(-1) ** (half_turns % 2)
        * float(np.abs(heard) @ np.abs(sent) / np.vdot(sent, sent).real),
    )


def _undistorted(samples: Floats, frequency_hz: Floats) -> Complexes:
    """Return the spectrum, less any cube that the path added, which shows above the marker's band.

    Inside the band it would pass for a filter's bend: 0.1 % of it could cost 2 % of TVE.
    """
    spectrum = np.fft.rfft(samples)
    inside = (frequency_hz > _BOTTOM_HZ) & (frequency_hz < TOP_HZ)
    cube = np.fft.rfft(np.fft.irfft(spectrum * inside, len(samples)) ** 3)
    above = (frequency_hz > TOP_HZ + 20) & (frequency_hz < 3 * _STOP_HZ)
    if not (power := np.vdot(cube[above], cube[above]).real):
        return spectrum
    share = np.vdot(cube[above], spectrum[above]).real / power
    sigma = np.std(spectrum[above] - share * cube[above]) / np.sqrt(2 * power)
    return spectrum - share * cube if abs(share) > _CLEAR_OF_NOISE * sigma else spectrum


@dataclass(frozen=True)
class _Phase:
    """The path's phase across the marker's band, each point weighted by the level heard."""

    frequency_hz: Floats
    radians: Floats
    weight: Floats

    def fit(self, power: int, top_hz: float, beside: tuple[int, ...]) -> tuple[float, float]:
        """Return the coefficient of one power of frequency, and its standard deviation."""
        used = self.frequency_hz < top_hz
        x = self.frequency_hz[used, None] / _CENTRE_HZ
        solver = np.linalg.pinv(self.weight[used, None] * x ** np.array([power, *beside], float))[0]
        value = solver @ (self.weight * self.radians)[used]
        return float(value), self._noise * float(np.linalg.norm(solver))

    @cached_property
    def _noise(self) -> float:
        """The scatter that no smooth curve explains."""
        curve = Polynomial.fit(self.frequency_hz, self.radians, _SMOOTH_DEGREE, w=self.weight)
        residual = self.weight * (self.radians - curve(self.frequency_hz))
        scatter = np.sqrt(residual @ residual / (len(residual) - _SMOOTH_DEGREE - 1))
        return float(max(scatter, _OWN_ERROR_RAD * self.weight.max()))


def _pure_delay(phase: _Phase) -> tuple[float, float]:
    """Return the slope that is left without the path's filters, and its standard deviation.

    Each richer model costs precision, so take the first that no richer one contradicts.
    """
    fits = [phase.fit(1, *model) for model in _DELAY_MODELS]
    for index, (slope, _) in enumerate(fits[:-1]):
        richer = fits[index + 1 :]
        if all(abs(other - slope) < 4 * other_sigma for other, other_sigma in richer):
            # The next model's uncertainty is how much of a filter could still be hiding.
            next_slope, next_sigma = richer[0]
            return slope, float(np.hypot(next_sigma, (next_slope - slope) / 3))
    return fits[-1][0], float(np.hypot(fits[-1][1], (fits[-2][0] - fits[-1][0]) / 3))


def _analytic(time_s: Floats) -> Complexes:
    sweep_hz_per_s = (_STOP_HZ - _START_HZ) / DURATION_S
    envelope = fade((0.5 - np.abs(time_s) / DURATION_S) / _FADE)
    turns = time_s * (_CENTRE_HZ + sweep_hz_per_s * time_s / 2)
    return np.multiply(envelope, np.exp(2j * np.pi * turns))


def fade(progress: Floats) -> Floats:
    """Rise smoothly from 0 to 1 as `progress` does."""
    return np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2
