"""A channel's complex gain over frequency, and the filter that undoes it."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_toeplitz

from estimators.interface import Complexes, Floats
from hil.records import Record

_AHEAD_S = 0.02  # how far the filter looks ahead, for skew and for filters' delay
_BACK_S = 0.15  # and back, for AC coupling
_POWER_BAND_HZ = (40.0, 70.0)
_POWER_BAND_WEIGHT = 1e6
_DEEPEST_LOSS = 0.1  # of the gain at 55 Hz; more than this is not made up, as it would be noise


class Response(Record):
    """Output times input, against the bench file's `input_gain`.

    The delay is taken off, and so is the droop of a stepped source, which differs between plays.
    """

    frequency_hz: tuple[float, ...]
    gain: tuple[float, ...]
    phase_deg: tuple[float, ...]  # positive leads
    gain_uncertainty_percent: tuple[float, ...]
    phase_uncertainty_deg: tuple[float, ...]  # for a run, which takes the delay off likewise

    def at(self, frequency_hz: Floats) -> Complexes:
        """Interpolate between the measured points. Beyond them, the end values hold."""
        logarithm = np.log(self.gain) + 1j * np.unwrap(np.radians(self.phase_deg))
        spline = CubicSpline(np.log(self.frequency_hz), logarithm)
        inside_hz = np.clip(frequency_hz, self.frequency_hz[0], self.frequency_hz[-1])
        return np.exp(spline(np.log(inside_hz)))

    def held(self, hold_s: float) -> "Response":
        """Add the droop of a source that holds each point for this long."""
        gain = self.gain * np.sinc(hold_s * np.array(self.frequency_hz))
        return self.model_copy(update={"gain": tuple(gain.tolist())})

    def less_crosstalk(self, leaks: Complexes) -> "Response":
        """Take off what the other channels added, which played in phase during the measurement.

        In a run they leak at other angles, so that much is left uncertain.
        """
        added, uncertainty_percent = 1 + leaks.sum(), 100 * np.abs(leaks).sum()
        changes = {
            "gain": np.array(self.gain) / abs(added),
            "phase_deg": np.array(self.phase_deg) - np.angle(added, deg=True),
            "gain_uncertainty_percent": np.array(self.gain_uncertainty_percent)
            + uncertainty_percent,
        }
        return self.model_copy(update={key: tuple(new.tolist()) for key, new in changes.items()})

    @property
    def is_ac_coupled(self) -> bool:
        """Whether the lowest tone leads, as it does behind a corner of half a hertz or more."""
        return (self.phase_deg[0] + 90) % 180 - 90 > 2

    @property
    def uncertainty_percent(self) -> float:
        """The worst vector uncertainty near nominal frequency."""
        phase_percent = 100 * np.radians(self.phase_uncertainty_deg)
        vector_percent = np.hypot(self.gain_uncertainty_percent, phase_percent)
        return float(vector_percent[_in_power_band(np.array(self.frequency_hz))].max())


def design_equaliser(response: Response, sample_rate_hz: float) -> tuple[Floats, int, float]:
    """Fit a filter to the inverse of a response.

    Return its taps, the tap at zero delay, and its worst error near nominal, in percent.
    """
    ahead, back = round(_AHEAD_S * sample_rate_hz), round(_BACK_S * sample_rate_hz)
    size = 8 * (ahead + back)
    frequency_hz = np.fft.rfftfreq(size, 1 / sample_rate_hz).astype(float)
    gain = response.at(frequency_hz)
    floor = _DEEPEST_LOSS * abs(response.at(np.array([55.0]))[0])
    wanted = np.exp(-1j * np.angle(gain)) / np.maximum(np.abs(gain), floor)

    measured = (frequency_hz >= response.frequency_hz[0]) & (
        frequency_hz <= response.frequency_hz[-1]
    )
    near_nominal = _in_power_band(frequency_hz)
    weight = np.where(near_nominal, _POWER_BAND_WEIGHT, np.where(measured, 1e3, 1.0))
    # Weighted least squares over frequency, whose normal equations are a Toeplitz system.
    lags = np.arange(-ahead, back)
    taps = solve_toeplitz(np.fft.irfft(weight)[: len(lags)], np.fft.irfft(weight * wanted)[lags])

    achieved = np.fft.rfft(np.roll(np.pad(taps, (0, size - len(taps))), -ahead))
    return taps, ahead, float(100 * np.abs(achieved * gain - 1)[near_nominal].max())


def _in_power_band(frequency_hz: Floats) -> np.ndarray:
    return (frequency_hz >= _POWER_BAND_HZ[0]) & (frequency_hz <= _POWER_BAND_HZ[1])
