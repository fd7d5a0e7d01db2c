"""What one record can miss: a figure that drifts, and samples that are wrong now and then."""

import math
from collections.abc import Sequence

import numpy as np

from estimators.interface import Floats
from hil.jobs.qualify.measurement import Measurement
from hil.jobs.qualify.one_tone import OneTone
from hil.jobs.qualify.plays import Heard
from hil.jobs.qualify.sine_fit import fit_sines

_GLITCH = 8.0  # standard deviations, which neither noise nor quantising reaches
_LEAST_GLITCH = 1e-4  # of the tone's peak
_TAIL = 0.00135  # the chance of lying beyond three standard deviations, on one side
_PER_DECADE = {"sinad_db": 20.0, "enob_bits": math.log2(10)}
_RARE = (
    "Too few glitches were caught to tell how often they come. Look for their cause: the "
    "converter's timing, its supply, or the link to it."
)


def worse_of(early: Measurement, late: Measurement) -> Measurement:
    """A limit must hold at both times. What only the noise moved is left as first measured."""
    change = late.value - early.value
    if abs(change) <= max(early.repeatability + late.repeatability, 1e-9):
        return early
    worse = max(early, late, key=lambda each: abs(each.value))
    moved = f"It moved by {change:+.2g} {early.unit} during the test, and the worse is given."
    return worse.model_copy(update={"how": f"{worse.how} {moved}".strip()})


class Glitches:
    """The samples of one input that lie far off what was played, in all of its records."""

    def __init__(self, tone: OneTone, records: Sequence[Heard]) -> None:
        self._tone = tone
        # Silence may sit on one code, so it is the tone that shows how much quantising adds.
        usual = 1.4826 * float(np.median(np.abs(tone.residual)))
        self._least = max(_GLITCH * usual, _LEAST_GLITCH * tone.peak)
        self._least += max(each.purity.glitch_share for each in records) * tone.peak
        residuals = [self._residual(each) for each in records if tone.channel in each.samples]
        self._sizes = np.concatenate([self._sizes_in(each) for each in residuals])
        self._samples = sum(map(len, residuals))

    @property
    def warnings(self) -> list[str]:
        if not len(self._sizes):
            return []
        return [
            f"{self._tone.channel} has glitches: {len(self._sizes)} of {self._samples} samples "
            f"were off by up to {100 * self._sizes.max() / self._tone.peak:.2g} % of the tone's "
            "peak. They count in its noise, SINAD and ENOB."
        ]

    def counted_in(self, figure: Measurement, silence: Heard | None) -> Measurement:
        """Replace the glitches that the figure's own record caught with those of all records."""
        is_noise = figure.quantity == "noise_rms_v"
        if not len(self._sizes) or not (is_noise or figure.quantity in _PER_DECADE):
            return figure
        record = self._tone.residual
        if is_noise:
            record = self._residual(silence) if silence else self._tone.fit.residual
        caught = float(np.sum(self._sizes_in(record) ** 2)) / len(record)
        least, usual, most = self._powers()
        if is_noise:
            # A silence on one code gives no ratio, and is then left in the acquirer's unit.
            scale = figure.value / record.std() if figure.value else 1.0

            def redone(value: float, power: float) -> float:
                return math.sqrt(max(value**2 - caught * scale**2, 0) + power * scale**2)

        else:
            least, most, per_decade = most, least, _PER_DECADE[figure.quantity]

            def redone(value: float, power: float) -> float:
                below = 0.0 if math.isnan(value) else 100 ** ((figure.value - value) / per_decade)
                share = (max(below * record.var() - caught, 0) + power) / record.var()
                return figure.value - per_decade * math.log10(share) / 2 if share else math.nan

        update = {
            "value": redone(figure.value, usual),
            "least": redone(figure.least, least),
            "most": redone(figure.most, most),
            "repeatability": math.nan,
            "how": f"{figure.how} With the glitches of every record.",
            "hint": f"{figure.hint} {_RARE}",
        }
        return figure.model_copy(update=update)

    def _powers(self) -> tuple[float, float, float]:
        """Their mean square and its range, taking their number to follow Poisson's law."""
        from scipy.special import gammaincinv

        count, power = len(self._sizes), float(np.sum(self._sizes**2)) / self._samples
        fewest, most = gammaincinv([count, count + 1], [_TAIL, 1 - _TAIL]) * power / count
        return max(fewest - self._tone.source_noise_rms**2, 0.0), power, most

    def _residual(self, heard: Heard) -> Floats:
        tones_hz = (heard.true_hz / self._tone.rate_ratio).tolist()
        return fit_sines(heard.samples[self._tone.channel], heard.sample_rate_hz, tones_hz).residual

    def _sizes_in(self, residual: Floats) -> Floats:
        sizes = np.abs(residual)
        # Not the standard deviation, which many glitches would raise above themselves.
        usual = float(np.quantile(sizes, 0.95)) / 1.96
        return sizes[sizes > max(self._least, _GLITCH * usual)]
