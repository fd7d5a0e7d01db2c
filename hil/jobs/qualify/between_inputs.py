"""Crosstalk and skew, from a tone on each channel in turn, and then on all together."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.channels import Channel
from estimators.interface import Floats
from hil.jobs.qualify.measurement import Measurement, measured, measured_in_db, ratio_of
from hil.jobs.qualify.plays import Heard, Step
from hil.jobs.qualify.sine_fit import fit_sines
from hil.loop.sync.timebase import COVERAGE


def steps_in_turn(channels: Sequence[Channel], tone_hz: float, measured_s: float) -> list[Step]:
    """The last step, on all, gets the most time: the skew rests on it."""
    turns = [Step(measured_s, (tone_hz,), only=name) for name in channels]
    return [*turns, Step(2 * measured_s, (tone_hz,))]


class BetweenInputs:
    """Each figure is a ratio within one step, so none rests on the timing of the stream."""

    def __init__(self, heard: Sequence[Heard], rate_ratio: float) -> None:
        self.channels, self.purity = list(heard[0].samples), heard[0].purity
        self.frequency_hz = float(heard[0].true_hz[0])
        *turns, together = (
            fit_sines(
                np.array(list(each.samples.values())),
                each.sample_rate_hz,
                [self.frequency_hz / rate_ratio],
            )
            for each in heard
        )
        seen = np.hstack([turn.phasors for turn in turns])
        own = np.diag(seen)
        self.leaks = seen / own  # at [i, j], what input i hears of channel j
        self.leak_sigma = np.hstack([turn.sigma for turn in turns]) / np.abs(own)
        # Only a leak that stands out of the noise is taken off. The others would add noise.
        is_clear = np.abs(self.leaks) > COVERAGE * self.leak_sigma
        alone = np.linalg.solve(self.leaks * is_clear, together.phasors[:, 0])
        self.lag_rad = np.angle(alone[0] / alone)
        others = ~np.eye(len(own), dtype=bool)
        variance = (together.sigma[:, 0] / np.abs(alone)) ** 2
        variance += (self.leak_sigma**2 * (is_clear & others)).sum(axis=1)
        hidden_rad = (np.abs(self.leaks.imag) * ~is_clear).sum(axis=1) / math.sqrt(2)
        self.spread_rad = COVERAGE * np.sqrt(variance + variance[0])
        self.spread_rad += np.hypot(hidden_rad, hidden_rad[0]) / math.sqrt(len(own))

    def crosstalk(self) -> Iterator[Measurement]:
        source = ratio_of(self.purity.crosstalk_db)
        for row, name in enumerate(self.channels):
            leaks, spread = np.abs(self.leaks[row]), (COVERAGE + 1) * self.leak_sigma[row]
            leaks[row] = spread[row] = 0
            worst = int(leaks.argmax()) if leaks.any() else (row + 1) % len(leaks)
            yield measured_in_db(
                name,
                "crosstalk_db",
                leaks[worst],
                ((leaks - spread).max() - source, (leaks + spread).max() + source),
                spread[worst],
                how=f"From {self.channels[worst]}, at {self.frequency_hz:.0f} Hz.",
                hint="Noise or the source's own crosstalk may account for this. Raise the level.",
            )


def rough_lags_s(chord: Heard, rate_ratio: float) -> Floats:
    """Each input's lag, from the beat of two near tones, which repeats far later than either."""
    fit = fit_sines(
        np.array(list(chord.samples.values())),
        chord.sample_rate_hz,
        (chord.true_hz / rate_ratio).tolist(),
    )
    near = 1 + int(np.abs(chord.true_hz[1:] - chord.true_hz[0]).argmin())
    beats = fit.phasors[:, 0] * fit.phasors[:, near].conj()
    beat_hz = float(chord.true_hz[0] - chord.true_hz[near])
    return np.asarray(np.angle(beats[0] * beats.conj()) / (2 * math.pi * beat_hz))


def skew(
    low: BetweenInputs, high: BetweenInputs | None, rough_s: Floats | None
) -> Iterator[Measurement]:
    """The high tone resolves it best, and the low one says in which of its cycles it lies."""
    for row, name in list(enumerate(low.channels))[1:]:
        late_s = 0.0 if rough_s is None else float(rough_s[row])
        inverted_rad = math.pi * round(low.lag_rad[row] / math.pi - 2 * late_s * low.frequency_hz)
        found = []
        for tone in filter(None, (low, high)):
            rad_per_s = 2 * math.pi * tone.frequency_hz
            beyond_rad = tone.lag_rad[row] - inverted_rad - late_s * rad_per_s
            late_s += math.remainder(beyond_rad, 2 * math.pi) / rad_per_s
            found.append((tone.spread_rad[row] / rad_per_s, late_s, tone.frequency_hz))
        # A filter may leave too little of the high tone. With no noise, the high one is taken.
        spread_s, late_s, at_hz = min(reversed(found), key=lambda each: max(each[0], 1e-9))
        reach_s = spread_s + low.purity.skew_s
        yield measured(
            name,
            "skew_s",
            late_s,
            (late_s - reach_s, late_s + reach_s),
            spread_s,
            how=f"How much later than on {low.channels[0]} a tone of {at_hz:.0f} Hz appears.",
            hint="Noise or the source's own skew may account for this. Raise the bench's level.",
        )
