"""The simulated analogue path and converter, shared by the `sim` acquirer and the emulators."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.interfaces import Floats, Signal
from drivers.sim.settings import PathEffects

# The analogue filters run as digital ones at a rate high enough for the bilinear transform to
# keep their shape: the coupling's phase at 60 Hz is then right to 0.003°.
_COUPLING_RATE_HZ = 6000.0
_RATE_PER_CUTOFF = 24


class Digitiser:
    """Samples the first `inputs` rows of a signal of true time, on its own clock.

    The first sample is taken at true time `start_s`. Rows that the signal lacks read as 0 V.
    The rows `direct` have no AC coupling and no skew. The rows `references` go straight to the
    converter: they have no gain, crosstalk or filter either.
    """

    def __init__(
        self,
        signal: Signal,
        effects: PathEffects,
        sample_rate_hz: float,
        *,
        inputs: int,
        seed: int = 0,
        start_s: float = 0.0,
        direct: Sequence[int] = (),
        references: Sequence[int] = (),
    ) -> None:
        self._signal, self._effects, self._inputs = signal, effects, inputs
        self._sample_rate_hz = sample_rate_hz
        self._start_reading_s = effects.clock.reading_s(start_s)
        self._random = np.random.default_rng(seed)
        self._mixing = _mixing_matrix(effects, inputs)
        self._direct, self._references = [*direct, *references], list(references)
        self._oversampling, self._filters = _analogue_filters(effects, sample_rate_hz)
        self._states = {
            kind: np.zeros((len(each), inputs, 2)) for kind, each in self._filters.items()
        }
        self.taken = 0

    def true_s(self, index: Floats) -> Floats:
        """Return the true time at which samples are taken."""
        return self._effects.clock.true_s(self._start_reading_s + index / self._sample_rate_hz)

    def take(self, count: int) -> Floats:
        """Return the next `(inputs, count)` samples, in volts."""
        if count == 0:
            return np.zeros((self._inputs, 0))
        index = self.taken + np.arange(count * self._oversampling) / self._oversampling
        self.taken += count
        terminals = self._at_terminals(self.true_s(index) - self._effects.delay_s)
        through = terminals.copy()
        through[self._references] = 0
        volts = self._mixing @ through
        for kind, sections in self._filters.items():
            from scipy.signal import sosfilt

            filtered, self._states[kind] = sosfilt(sections, volts, zi=self._states[kind])
            if kind == "highpass":
                filtered[self._direct] = volts[self._direct]
            volts = filtered
        volts[self._references] = terminals[self._references]
        return self._convert(volts[:, :: self._oversampling])

    def _at_terminals(self, true_s: Floats) -> Floats:
        volts = np.zeros((self._inputs, len(true_s)))
        if skew_s := self._effects.skew_s:
            for row in range(self._inputs):
                late_s = 0.0 if row in self._direct else row * skew_s
                volts[row] = self._signal(true_s - late_s)[row : row + 1].sum(axis=0)
        else:
            present = self._signal(true_s)[: self._inputs]
            volts[: len(present)] = present
        return volts

    def _convert(self, volts: Floats) -> Floats:
        effects = self._effects
        full_scale_v = effects.full_scale_v
        if effects.compression:
            share = np.minimum(np.abs(volts) / full_scale_v, 1)
            volts = volts * (1 - effects.compression * share**2)
        volts = volts + effects.offset_v
        if effects.noise_rms_v:
            # Drawn scan by scan, so that the noise does not depend on the block size.
            volts += effects.noise_rms_v * self._random.standard_normal(volts.shape[::-1]).T
        if effects.bits:
            count_v = full_scale_v / 2 ** (effects.bits - 1)
            return np.clip(np.round(volts / count_v) * count_v, -full_scale_v, top_code_v(effects))
        return np.clip(volts, -full_scale_v, full_scale_v)


def top_code_v(effects: PathEffects) -> float:
    """Return the largest positive reading."""
    return effects.full_scale_v * (1 - 2.0 ** (1 - effects.bits) if effects.bits else 1)


def _mixing_matrix(effects: PathEffects, inputs: int) -> Floats:
    gains = np.ones(inputs)
    if isinstance(effects.gain, tuple):
        gains[: len(effects.gain)] = effects.gain[:inputs]
    else:
        gains *= effects.gain
    leak = 0.0 if effects.crosstalk_db is None else 10 ** (effects.crosstalk_db / 20)
    return (np.eye(inputs) + leak * (np.eye(inputs, k=1) + np.eye(inputs, k=-1))) * gains


def _analogue_filters(effects: PathEffects, sample_rate_hz: float) -> tuple[int, dict[str, Floats]]:
    """Return the oversampling factor, and each filter's second-order sections at that rate."""
    if not effects.ac_coupling_hz and not effects.anti_alias_hz:
        return 1, {}
    from scipy.signal import butter

    least_rate_hz = max(_COUPLING_RATE_HZ, _RATE_PER_CUTOFF * (effects.anti_alias_hz or 0))
    # An anti-alias filter must see the tones around the sample rate that it is there to stop.
    oversampling = max(math.ceil(least_rate_hz / sample_rate_hz), 4 * bool(effects.anti_alias_hz))
    filters = [
        (1, effects.ac_coupling_hz, "highpass"),
        (effects.anti_alias_order, effects.anti_alias_hz, "lowpass"),
    ]
    return oversampling, {
        kind: butter(order, corner_hz, kind, fs=oversampling * sample_rate_hz, output="sos")
        for order, corner_hz, kind in filters
        if corner_hz
    }
