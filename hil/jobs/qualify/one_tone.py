"""What one long tone shows of an input: gain, clock, phase, distortion and effective bits."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.channels import Channel
from estimators.interface import Floats
from hil.bench.rig import Rig
from hil.bench.under_test import clock_note, known_level
from hil.jobs.qualify.measurement import (
    Measurement,
    measured,
    measured_in_db,
    not_measured,
    ratio_of,
)
from hil.jobs.qualify.plays import Heard
from hil.jobs.qualify.sine_fit import fit_frequency, fit_sines, folded_hz, largest_spur
from hil.loop.sync.timebase import COVERAGE

ORDERS = np.arange(1.0, 11.0)
PURER = (
    "The source or the noise may account for this. Use a purer source, or if it is better than "
    "its driver says, state its noise and its thd_db under [source]."
)
_NOISE_PEAK = 6.0  # standard deviations, which no bin of pure noise reaches
_BIASED = 0.2  # of full scale: an offset beyond this is a bias, on an input with one polarity
_INVERTED_RAD = math.radians(150)


def choose_tone_hz(nominal_hz: float, sample_rate_hz: float) -> float:
    """Near nominal, but with its folded harmonics clear of each other and of the mains'."""

    def clearance_hz(tone_hz: float) -> float:
        lines_hz = folded_hz(tone_hz * ORDERS, sample_rate_hz)
        others_hz = [0, sample_rate_hz / 2, *folded_hz(nominal_hz * ORDERS, sample_rate_hz)]
        apart_hz = np.abs(lines_hz[:, None] - np.concatenate([lines_hz, others_hz]))
        np.fill_diagonal(apart_hz, np.inf)
        return min(1.3, apart_hz.min())

    return max((nominal_hz + 1.37 + 0.113 * k for k in range(12)), key=clearance_hz)


class OneTone:
    def __init__(self, rig: Rig, channel: Channel, heard: Heard) -> None:
        self._rig, self.channel, self.heard = rig, channel, heard
        self.samples, rate_hz = heard.samples[channel], heard.sample_rate_hz
        self.frequency_hz, self._sigma_hz = fit_frequency(self.samples, rate_hz, heard.true_hz[0])
        self.rate_ratio = heard.true_hz[0] / self.frequency_hz  # the acquirer's s in a true one
        self.fit = fit_sines(self.samples, rate_hz, (self.frequency_hz * ORDERS).tolist())
        self.peak, self._sigma = abs(self.fit.phasors[0]), float(self.fit.sigma[0])
        self.gain = self.peak / heard.due[channel][0]
        self.noise_rms = float(self.fit.residual.std())  # with the harmonics taken out
        self.per_source_unit = self.peak / heard.played[channel]
        self.source_noise_rms = (heard.purity.noise_rms or 0.0) * self.per_source_unit
        self._source_harmonics = ratio_of(heard.purity.thd_db) * self.peak
        full_scale, bias = rig.acquirer.device.full_scale, abs(float(self.fit.offset))
        self._span = 2 * (full_scale - bias if bias > _BIASED * full_scale else full_scale)
        self.share_of_range = 2 * self.peak / self._span
        self._at = f"At {heard.true_hz[0]:.4g} Hz."

    @property
    def residual(self) -> Floats:
        """All but the tone itself."""
        return fit_sines(self.samples, self.heard.sample_rate_hz, [self.frequency_hz]).residual

    def measurements(self) -> Iterator[Measurement]:
        yield self.clock_error()
        yield self._phase_error()
        yield self._thd()
        yield from self._sinad_and_enob()
        yield self._sfdr()

    def gain_error(self, timed: Heard | None) -> Measurement:
        """Its sign comes from a `timed` tone, since a generator's own sine has no known phase."""
        level, spread = known_level(self._rig, self.channel), COVERAGE * self._sigma / self.peak
        gain, how = self.gain, self._at
        if timed and not self._rig.source.device.ac_coupled:  # a sound card may itself invert
            tone_hz = (timed.true_hz / self.rate_ratio).tolist()
            fit = fit_sines(timed.samples[self.channel], timed.sample_rate_hz, tone_hz)
            if abs(np.angle(fit.phasors[0] * timed.turn.conjugate())) > _INVERTED_RAD:
                gain, how = -gain, f"{how} The input inverts."
        share = level.tolerance_percent / 100
        ends = [gain * (1 + s * spread) / max(1 - s * share, 1e-9) for s in (-1, 1)]
        least, most = (math.nan, math.nan) if math.isnan(share) else sorted(ends)
        return measured(
            self.channel,
            "gain_error_percent",
            100 * (gain - 1),
            (100 * (least - 1), 100 * (most - 1)),
            100 * spread,
            how=how,
            hint=level.note,
        )

    def clock_error(self) -> Measurement:
        error_ppm = 1e6 * (self.rate_ratio - 1)
        spread = 1e6 * COVERAGE * self._sigma_hz / self.frequency_hz
        reach = spread + self._rig.clock_tolerance_ppm * self.rate_ratio
        bounds, hint = (
            (error_ppm - reach, error_ppm + reach),
            clock_note(self._rig.clock_tolerance_ppm),
        )
        return measured(self.channel, "clock_error_ppm", error_ppm, bounds, spread, hint=hint)

    def _phase_error(self) -> Measurement:
        if self.channel not in self.heard.references:
            why = "Absolute phase needs a reference_input in the channel's table."
            return not_measured(self.channel, "phase_error_deg", why)
        direct = fit_sines(
            self.heard.references[self.channel], self.heard.sample_rate_hz, [self.frequency_hz]
        )
        lead_deg = float(np.angle(self.fit.phasors[0] / direct.phasors[0], deg=True))
        sigma_rad = math.hypot(self._sigma / self.peak, direct.sigma[0] / abs(direct.phasors[0]))
        spread = math.degrees(COVERAGE * sigma_rad)
        bounds = (lead_deg - spread, lead_deg + spread)
        return measured(self.channel, "phase_error_deg", lead_deg, bounds, spread, how=self._at)

    def _harmonics(self) -> tuple[float, float, float]:
        """Return the root sum of the harmonics' squared peaks, less the noise, and its range."""
        peaks, variance = np.abs(self.fit.phasors[1:]), self.fit.sigma[1:] ** 2
        power = max(float(np.sum(peaks**2 - 2 * variance)), 0.0)
        floor = 2 * math.sqrt(np.sum(variance**2))
        spread = COVERAGE * math.hypot(2 * math.sqrt(variance.max() * power), floor) + floor
        return (
            math.sqrt(max(power, floor)),
            math.sqrt(max(power - spread, 0)),
            math.sqrt(power + spread),
        )

    def _thd(self) -> Measurement:
        value, least, most = (each / self.peak for each in self._harmonics())
        # The source's harmonics may add to the input's, or cancel them.
        source = self._source_harmonics / self.peak
        bounds, how = (least - source, most + source), f"{self._at} Up to the tenth harmonic."
        return measured_in_db(
            self.channel, "thd_db", value, bounds, value - least, how=how, hint=PURER
        )

    def _sinad_and_enob(self) -> Iterator[Measurement]:
        _, fewest, most_harmonics = self._harmonics()
        share = COVERAGE / math.sqrt(2 * len(self.samples))
        value = float(self.residual.std())
        least = math.sqrt(
            max((self.noise_rms * (1 - share)) ** 2 - self.source_noise_rms**2, 0)
            + max(fewest - self._source_harmonics, 0) ** 2 / 2
        )
        most = math.hypot(
            self.noise_rms * (1 + share), (most_harmonics + self._source_harmonics) / math.sqrt(2)
        )
        rms = self.peak / math.sqrt(2)
        sinad = measured_in_db(
            self.channel,
            "sinad_db",
            value / rms,
            (least / rms, most / rms),
            share * value / rms,
            how=self._at,
            hint=PURER,
        )
        yield sinad

        def bits(sinad_db: float) -> float:
            return math.log2(self._span / (rms * math.sqrt(12))) + sinad_db / (20 * math.log10(2))

        yield measured(
            self.channel,
            "enob_bits",
            bits(sinad.value),
            (bits(sinad.least), bits(sinad.most)),
            share / math.log(2),
            how=f"{self._at} The tone spans {100 * self.share_of_range:.0f} % of the range.",
            hint=PURER,
        )

    def _sfdr(self) -> Measurement:
        harmonics = np.abs(self.fit.phasors[1:])
        order = int(harmonics.argmax()) + 2
        spur, spur_hz, sigma = largest_spur(self.fit.residual, self.heard.sample_rate_hz)
        reach = COVERAGE * self._sigma + self._source_harmonics
        stands_out = spur > _NOISE_PEAK * sigma
        # All of the source's noise might be that one spur.
        stray = COVERAGE * sigma + math.sqrt(2) * self.source_noise_rms
        least = max(harmonics.max() - reach - self._sigma, stands_out * (spur - stray))
        most = max(harmonics.max() + reach, spur + COVERAGE * sigma)
        if harmonics.max() >= spur:
            how = f"The largest spur is harmonic {order}."
        elif stands_out:
            how = f"The largest spur is at {spur_hz:.4g} Hz."
        else:
            how = "No spur stands out of the noise."
        return measured_in_db(
            self.channel,
            "sfdr_db",
            max(harmonics.max(), spur) / self.peak,
            (least / self.peak, most / self.peak),
            COVERAGE * sigma / self.peak,
            how=f"{self._at} {how}",
            hint=PURER,
        )
