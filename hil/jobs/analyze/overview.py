"""The first pass over a recording: what its channels are, and at what frequency they run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.errors import InputError
from drivers.recordings import Channel, Recording, Side
from estimators.sequences import POSITIVE_SEQUENCE
from hil.jobs.analyze.findings import ChannelSummary, SetSummary
from hil.jobs.analyze.fundamentals import Fundamentals, measure_fundamentals, search_band_hz
from hil.jobs.analyze.sets import PhaseSet, find_sets, is_residual, phase_of, quantity_of
from hil.jobs.analyze.tracking import Tuning
from hil.jobs.analyze.waveforms import Selection


@dataclass(frozen=True)
class Overview:
    selection: Selection
    channels: list[Channel]  # as selected, and on the side asked for
    measured: Fundamentals
    sets: list[PhaseSet]
    reference: int | None  # the row that angles refer to; None if no row has a fundamental
    nominal_hz: float | None

    @property
    def live_rows(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.measured.frequency_hz)).tolist()

    @property
    def tuning(self) -> Tuning | None:
        if self.nominal_hz is None:
            return None
        if self.reference is None:  # a set that has no fundamental may still hold a fault
            return Tuning(self.nominal_hz, self.nominal_hz) if self.sets else None
        frequency_hz = float(self.measured.frequency_hz[self.reference])
        near = abs(frequency_hz / self.nominal_hz - 1) < 0.1
        return Tuning(self.nominal_hz, self.nominal_hz if near else round(frequency_hz))

    def channel_summaries(self) -> Iterator[ChannelSummary]:
        measured, magnitudes = self.measured, self.measured.magnitude_rms
        for row, channel in enumerate(self.channels):
            shares = enumerate(measured.harmonic_shares[row].tolist(), start=2)
            percents = {order: 100 * share for order, share in shares if math.isfinite(share)}
            live = math.isfinite(measured.frequency_hz[row])
            product = measured.products[row, self.reference or 0]
            yield ChannelSummary(
                number=self.selection.indices[row] + 1,
                name=channel.name,
                unit=channel.unit,
                side=channel.side,
                frequency_hz=measured.frequency_hz[row],
                magnitude_rms=magnitudes[row],
                angle_deg=round(np.angle(product, deg=True), 9) if live else math.nan,
                thd_percent=math.hypot(*percents.values()) if percents else math.nan,
                harmonics_percent=percents,
            )

    def set_summaries(self) -> Iterator[SetSummary]:
        for each in self.sets:
            rows = list(each.rows)
            if np.isnan(self.measured.frequency_hz[rows]).all():
                continue  # still searched for a fault, which may be its only signal
            yield SetSummary(
                name=each.name,
                channels=tuple(self.channels[row].name for row in rows),
                quantity=each.quantity,
                unit=self.channels[rows[0]].unit,
                positive_rms=self.measured.rms_of(rows, POSITIVE_SEQUENCE),
                negative_rms=self.measured.rms_of(rows, POSITIVE_SEQUENCE.conj()),
                zero_rms=self.measured.rms_of(rows, np.full(3, 1 / 3, dtype=complex)),
            )

    def notes(self) -> Iterator[str]:
        missing = zip(self.channels, self.measured.has_missing, strict=True)
        if names := [channel.name for channel, has_missing in missing if has_missing]:
            yield f"Values are missing in {', '.join(names)}. No estimate rests on them."
        in_sets = [self.channels[each.rows[0]] for each in self.sets if each.quantity == "other"]
        for channel in in_sets:
            if phase_of(channel) and quantity_of(replace(channel, unit="")) != "unknown":
                yield (
                    f"'{channel.unit}' is no unit of voltage or current, so no events were sought "
                    f"in the set of {channel.name}. If it is one, correct the unit in the file."
                )
        if self.reference is None:
            yield self._why_no_fundamental()
        elif max(p.duration_s for p in self.selection.waveforms()) * (self.nominal_hz or 50) < 1.4:
            yield "With little more than one cycle, any harmonics make the frequency rough."
        elif (tuning := self.tuning) and tuning.centre_hz != tuning.nominal_hz:
            yield (
                f"The signal is far from the nominal {tuning.nominal_hz:g} Hz, so the estimators "
                f"were tuned to {tuning.centre_hz:g} Hz. Check the sample rate, or give --nominal."
            )

    def _why_no_fundamental(self) -> str:
        selection = self.selection
        longest_s = max(
            (
                min(s.end_s, selection.end_s) - max(s.start_s, selection.start_s)
                for s in selection.segments
            ),
            default=0.0,
        )
        low_hz, high_hz = search_band_hz(self.nominal_hz)
        if not self.channels:
            return "It has status channels alone."
        if not longest_s:
            return "The span holds no waveform to measure."
        if longest_s * (self.nominal_hz or 50) < 1:
            return (
                f"The longest run of samples lasts {longest_s:.3g} s: less than one cycle. "
                "If the time base is wrong, give --sample-rate."
            )
        if self.measured.burst_rms.any():
            return "The fundamental comes only in a burst. To measure it, give --start and --end."
        return (
            f"No channel has a fundamental between {low_hz:g} and {high_hz:g} Hz. For another "
            "system, give --nominal; if the time base is wrong, give --sample-rate."
        )


def measure_overview(
    recording: Recording,
    names: Sequence[str] = (),
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    side: Side | None = None,
    nominal_hz: float | None = None,
) -> Overview:
    """Measure the named channels, or all. Those whose ratio is unknown stay on their own side."""
    if nominal_hz is not None and not 10 <= nominal_hz <= 1000:
        raise InputError(f"--nominal must be 10 to 1000 Hz, such as 50 or 60, not {nominal_hz:g}.")
    indices = list(dict.fromkeys(n for name in names for n in recording.find_channels(name)))
    indices = indices or list(range(len(recording.channels)))
    stored = [recording.channels[index] for index in indices]
    factors = [channel.factor_to(side) or 1.0 for channel in stored]
    channels = [channel.on(side) for channel in stored]
    selection = Selection(recording, indices, factors, *recording.span(start_s, end_s))
    nominal_hz = nominal_hz or recording.nominal_hz
    measured = measure_fundamentals(selection, nominal_hz)
    sets = find_sets(channels, measured)
    reference = _reference_row(channels, sets, measured)
    if nominal_hz is None and reference is not None:
        nominal_hz = _nearest_mains_hz(measured.frequency_hz[reference])
    elif nominal_hz is None and measured.burst_rms.any():
        nominal_hz = _nearest_mains_hz(measured.burst_hz[measured.burst_rms.argmax()])
    return Overview(selection, channels, measured, sets, reference, nominal_hz)


def _nearest_mains_hz(frequency_hz: float) -> float:
    return 50.0 if frequency_hz < 55 else 60.0


def _reference_row(
    channels: Sequence[Channel], sets: Sequence[PhaseSet], measured: Fundamentals
) -> int | None:
    """The first clean voltage, by preference phase A of a set."""

    def rank(row: int) -> tuple[bool, ...]:
        return (
            bool(measured.noise_rms[row] > 0.1 * measured.largest_rms[row]),
            is_residual(channels[row]),
            quantity_of(channels[row]) != "voltage",
            all(row != each.rows[0] for each in sets),
        )

    return min(np.flatnonzero(np.isfinite(measured.frequency_hz)).tolist(), key=rank, default=None)
