"""Noticing that what comes back cannot be trusted: clipping, lost samples and silence."""

from collections.abc import Mapping, Sequence

import numpy as np

from drivers.channels import Channel
from drivers.errors import BenchError, DropoutError
from drivers.interfaces import Acquirer, Block, Floats
from hil.loop.listen import Windows

_WINDOW_S = 0.02
_BIAS_WINDOW_S = 0.1
_LEAST_HEARD = 0.01  # of what was played
_LEAST_JUDGED = 0.02  # of a channel's peak. Anything quieter may fall between a converter's codes


class StreamGuard:
    """Clipping and dropouts, which matter only between two samples that are not yet known."""

    def __init__(self, acquirer: Acquirer, inputs: Mapping[str, int]) -> None:
        self.level, self.clipped, self.dropouts = 0.0, 0, 0
        self._acquirer, self._inputs = acquirer, inputs
        self._clips = np.zeros((0, 2), dtype=int)  # the sample and the row of each recent one
        self._last_dropout = -1

    def observe(self, first: int, block: Block) -> None:
        if block.dropouts:
            self._last_dropout = first + block.samples.shape[1]
        levels = np.abs(block.samples[list(self._inputs.values())])
        if levels.size:
            self.level = float(levels.max()) / self._acquirer.device.full_scale
        clips = np.argwhere(self._acquirer.clip_level <= levels.T) + np.array([first, 0])
        self._clips = np.vstack([self._clips[-1:], clips])

    def check(self, start: float, stop: float) -> None:
        """Raise for a fault between two samples. A click as the stream opens does no harm."""
        device = self._acquirer.device
        rows = self._clips[(self._clips[:, 0] >= start) & (self._clips[:, 0] < stop), 1]
        if len(rows):
            self.clipped += len(rows)
            name = list(self._inputs)[np.bincount(rows).argmax()]
            raise BenchError(
                f"Clipping: {name} reached full scale on input {self._inputs[name] + 1} of "
                f"{device.name}. Turn the input's gain down, or set a lower 'level' in the bench "
                "file."
            )
        if self._last_dropout > start:
            self.dropouts += 1
            at_s = self._last_dropout / self._acquirer.sample_rate_hz
            raise DropoutError(
                f"Dropout: {device.name} lost samples about {at_s:.1f} s into its stream. Close "
                "other programs, or raise a sound card's latency_s, and run again."
            )


class SilenceGuard:
    """A dead cable would fail an estimator, and a dead source would pass a no-trip shot.

    A channel is silent under 1 % of what was played. So that noise and hum cannot hide that, it
    is silent too under `least_share` of the gain at which it has already been heard.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        peaks_pu: Floats,
        sample_rate_hz: float,
        least_share: float = 0.0,
    ) -> None:
        self._channels, self._least_share = channels, least_share
        self._least_pu = _LEAST_JUDGED * peaks_pu[:, None]
        self._windows = Windows(round(_WINDOW_S * sample_rate_hz))
        self._last_gain = np.full((len(channels), 1), np.nan)
        self._best_gain = np.zeros((len(channels), 1))

    def check(self, heard: Floats, played: Floats) -> None:
        """Take the next `(channels, n)` samples of each, in per unit."""
        heard_rms, played_rms = self._windows.cut(np.stack([heard, played])).std(axis=-1)
        if not heard_rms.size:
            return
        gain = heard_rms / np.where(played_rms > self._least_pu, played_rms, np.nan)
        # Two windows in a row, since a step may fall just inside one.
        before = np.hstack([self._last_gain, gain[:, :-1]])
        best = np.fmax.accumulate(np.hstack([self._best_gain, np.minimum(before, gain)]), axis=1)
        least = np.maximum(_LEAST_HEARD, self._least_share * np.minimum(best[:, 1:], 1))
        self._last_gain, self._best_gain = gain[:, -1:], best[:, -1:]
        if len(lost := np.argwhere((np.maximum(before, gain) < least).T)):
            window, row = lost[0]
            raise BenchError(
                f"No signal: {self._channels[row]} came back at under "
                f"{100 * least[row, window]:.2g} % of what was played. Check that the source is "
                "on, and that its cable goes to the input that the bench file names. If a divider "
                "is meant, state it as input_gain."
            )


class BiasGuard:
    """An input with no bias loses all that is below 0 V, well inside the range that it states."""

    def __init__(self, channels: Sequence[Channel], sample_rate_hz: float) -> None:
        self._channels = channels
        self._windows = Windows(round(_BIAS_WINDOW_S * sample_rate_hz))

    def check(self, heard: Floats, played: Floats) -> None:
        """Take the next `(channels, n)` samples of each, in per unit."""
        heard, played = self._windows.cut(np.stack([heard, played]))
        if not heard.size:
            return
        low, span = heard.min(axis=-1), np.ptp(heard, axis=-1)
        # A sine spends 9 % of its time within 2 % of its lowest point, or 17 % if coarsely sampled.
        rests_at_zero = (np.abs(heard) < 0.02 * span[..., None]).mean(axis=-1) > 0.2
        is_flat = (rests_at_zero & (low > -0.05 * span)) | ((low == 0) & (span > 0))
        played_span = np.ptp(played, axis=-1)
        # Both signs were played throughout, and enough of it came back to judge by.
        swings = (played < -0.1 * played_span[..., None]).mean(axis=-1) > 0.35
        is_loud = (played_span > 0.5) & (span > 0.1 * played_span)
        if len(rows := np.flatnonzero((is_flat & swings & is_loud).any(axis=-1))):
            raise BenchError(
                f"Clipping at 0 V: {self._channels[rows[0]]} loses what is played below zero. "
                "Bias the input to the middle of its range."
            )
