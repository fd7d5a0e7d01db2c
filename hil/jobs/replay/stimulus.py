"""A recording as something that the loop can play."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.channels import CHANNELS, FACTS, VOLTAGES, Channel
from drivers.errors import InputError
from drivers.interfaces import Floats
from drivers.interpolation import interpolate
from drivers.recordings import Channel as Stored
from drivers.recordings import open_recording
from hil.jobs.analyze.events import EventFinder
from hil.jobs.analyze.findings import Event
from hil.jobs.analyze.overview import Overview, measure_overview
from hil.jobs.analyze.phasors import FITTED_CYCLES, looped
from hil.jobs.analyze.sets import base_units, phase_of
from hil.jobs.analyze.waveforms import Selection, Waveform
from hil.jobs.replay.routing import Routes, Wanted, routes_asked, routes_found

LONGEST_S = 600.0  # what is played and what comes back are both held in memory

_RUN_ON_S = 0.5  # the loop plays a little before and after a stimulus
_LOOPED_CYCLES = 10.0
_PEAK_SEARCH_HZ = 16_000


@dataclass(frozen=True)
class RecordStimulus:
    """The record's time `start_s` plays at `prefault_s`. Before that, its first cycles loop."""

    channels: tuple[Channel, ...]
    sources: tuple[str, ...]  # their names in the record
    bases: tuple[float, ...]  # secondary volts or amperes at 1 pu
    duration_s: float
    peaks_pu: Floats
    bandwidth_hz: float
    nominal_hz: float
    start_s: float
    prefault_s: float
    onset_s: float | None  # of the first fault, or else the first event, in the stimulus's time
    stops_at_a_gap: bool
    notes: tuple[str, ...]
    samples_pu: Floats  # (channels, n)
    sample_rate_hz: float
    first_sample_s: float

    def render(self, time_s: Floats) -> Floats:
        wave_pu = interpolate(self.samples_pu, (time_s - self.first_sample_s) * self.sample_rate_hz)
        # The peaks were sought on a grid, and safety limits are checked against them.
        return wave_pu.clip(-self.peaks_pu[:, None], self.peaks_pu[:, None])


def record_stimulus(
    path: Path | str,
    channels: Wanted | None = None,
    *,
    wired: Collection[Channel] = CHANNELS,
    start_s: float | None = None,
    end_s: float | None = None,
    prefault_s: float = 0.0,
    scale: float = 1.0,
    vt_ratio: float | None = None,
    ct_ratio: float | None = None,
    data_file: Path | str | None = None,
    encoding: str | None = None,
    sample_rate_hz: float | None = None,
    dataset: str | None = None,
) -> RecordStimulus:
    """Prepare channels of a record, in secondary values times `scale`, for the `wired` ones.

    Without `channels`, a set of voltages and one of currents are chosen. The ratios, primary over
    secondary, take the place of the record's own.
    """
    _check_numbers(prefault_s, {"--scale": scale, "--vt-ratio": vt_ratio, "--ct-ratio": ct_ratio})
    recording = open_recording(
        path, data_file=data_file, encoding=encoding, sample_rate_hz=sample_rate_hz, dataset=dataset
    )
    notes = list(recording.notes)
    span = Selection(recording, (), (), *recording.span(start_s, end_s))
    start_s, end_s, stops_at_a_gap = _first_span(span, notes)
    if prefault_s + end_s - start_s > LONGEST_S:
        raise InputError(
            f"A replay lasts {LONGEST_S:g} s at most, and this would take "
            f"{prefault_s + end_s - start_s:.0f} s. Choose a part with --start and --end."
        )
    routes = routes_asked(recording, channels, wired) if channels else None
    found = measure_overview(recording, start_s=start_s, end_s=end_s)
    events = _events(found)
    routes = routes or routes_found(found, events, wired, notes)
    names = tuple(name for name in FACTS if name in routes)
    stored = [recording.channels[routes[name]] for name in names]
    factors = [
        scale * _to_secondary(channel, vt_ratio if FACTS[name].is_voltage else ct_ratio)
        for name, channel in zip(names, stored, strict=True)
    ]
    notes += _scaling_notes(names, stored, vt_ratio, ct_ratio)
    selection = replace(found.selection, indices=[routes[name] for name in names], factors=factors)
    (part,) = selection.waveforms(wide_band=True)
    frequency_hz = found.tuning.centre_hz if found.tuning else found.nominal_hz or 50.0
    first_event = min(events, key=lambda event: event.kind != "fault", default=None)
    steady_cycles = (events[0].onset_s - start_s) * frequency_hz - 1 if events else math.inf
    lead = math.ceil((prefault_s + _RUN_ON_S) * part.sample_rate_hz)
    samples = _extended(part, selection, lead, steady_cycles, frequency_hz)
    sizes = np.array(factors)
    voltages = tuple(routes.get(name) for name in VOLTAGES)
    if any(each.line_to_line and each.rows == voltages for each in found.sets):
        samples[:3] = (samples[:3] - samples[[2, 0, 1]]) / 3
        sizes[:3] /= math.sqrt(3)
        notes.append("Line-to-line voltages are played as phase to neutral, with no zero sequence.")
    elif lines := [each.name for each in stored if phase_of(each) == "LL"]:
        notes.append(f"{', '.join(lines)}: line to line, but played as phase to neutral.")
    peaks = _peaks(samples, part.sample_rate_hz)
    bases = _bases(names, routes, found, sizes, peaks)
    return RecordStimulus(
        channels=names,
        sources=tuple(channel.name for channel in stored),
        bases=tuple(bases.tolist()),
        duration_s=prefault_s + (part.count - 1) / part.sample_rate_hz,
        peaks_pu=peaks / bases,
        bandwidth_hz=part.bandwidth_hz,
        nominal_hz=found.nominal_hz or frequency_hz,
        start_s=part.start_s,
        prefault_s=prefault_s,
        onset_s=prefault_s + first_event.onset_s - part.start_s if first_event else None,
        stops_at_a_gap=stops_at_a_gap,
        notes=tuple(notes),
        samples_pu=samples / bases[:, None],
        sample_rate_hz=part.sample_rate_hz,
        first_sample_s=prefault_s - lead / part.sample_rate_hz,
    )


def _check_numbers(prefault_s: float, factors: dict[str, float | None]) -> None:
    if not 0 <= prefault_s <= LONGEST_S:
        raise InputError(f"--prefault must be 0 to {LONGEST_S:g} s, not {prefault_s:g}.")
    for option, value in factors.items():
        if value is not None and not 1e-12 < value < 1e12:
            raise InputError(f"{option} must be a positive number, not {value:g}.")


def _first_span(span: Selection, notes: list[str]) -> tuple[float, float, bool]:
    """Nothing is known of a gap, so only the waveform up to the first one is played."""
    parts = [part for part in span.waveforms() if part.duration_s >= 0.03]
    if not parts:
        raise InputError(
            f"{span.recording.path} holds less than two cycles of waveform from "
            f"{span.start_s:g} to {span.end_s:g} s, so there is nothing to play."
        )
    unbroken = next(each for each in span.segments if each.end_s > parts[0].start_s)
    start_s, end_s = parts[0].start_s, min(span.end_s, unbroken.end_s)
    if len(parts) > 1:
        notes.append(
            f"Only {start_s:.6g} to {end_s:.6g} s is played, up to a gap. "
            f"For what follows it, give --start {math.ceil(parts[1].start_s * 1e4) / 1e4:g}."
        )
    return start_s, end_s, len(parts) > 1


def _events(found: Overview) -> list[Event]:
    if found.tuning is None:
        return []
    finder = EventFinder(found.channels, found.sets, found.measured)
    return finder.find(found.selection, found.tuning, lambda _phasors: None)


def _to_secondary(channel: Stored, ratio: float | None) -> float:
    if ratio is None:
        return base_units(channel) * (channel.factor_to("secondary") or 1.0)
    return base_units(channel) * (channel.factor_to("primary") or 1.0) / ratio


def _scaling_notes(
    names: Sequence[Channel],
    stored: Sequence[Stored],
    vt_ratio: float | None,
    ct_ratio: float | None,
) -> Iterator[str]:
    for option, ratio, is_voltage in (
        ("--vt-ratio", vt_ratio, True),
        ("--ct-ratio", ct_ratio, False),
    ):
        primaries = [
            name
            for name, channel in zip(names, stored, strict=True)
            if FACTS[name].is_voltage == is_voltage
            and channel.side == "primary"
            and channel.ratio in (None, 1.0)
        ]
        if primaries and ratio is None:
            yield (
                f"{', '.join(primaries)}: the record has primary values and no ratio. "
                f"To play secondary values, give {option}."
            )


def _extended(
    part: Waveform, selection: Selection, lead: int, steady_cycles: float, frequency_hz: float
) -> Floats:
    """Return the part between its looped ends, with each channel's skew taken off."""
    record = np.hstack(list(part.blocks()))
    if (missing := np.argwhere(np.isnan(record).T)).size:
        index, row = missing[0]
        raise InputError(
            f"{selection.recording.channels[selection.indices[row]].name} has missing values near "
            f"{part.start_s + index / part.sample_rate_hz:.4f} s, which cannot be played. "
            "Leave them out with --start, --end or --channel."
        )
    cycles = float(np.clip(steady_cycles, FITTED_CYCLES, _LOOPED_CYCLES))
    after = part.count + np.arange(math.ceil(_RUN_ON_S * part.sample_rate_hz))
    samples = np.hstack(
        [
            looped(part, np.arange(-lead, 0), cycles, frequency_hz),
            record,
            looped(part, after, FITTED_CYCLES, frequency_hz),
        ]
    )
    for row in np.flatnonzero(selection.skews_s):
        late = selection.skews_s[row] * part.sample_rate_hz
        samples[row] = interpolate(samples[row], np.arange(samples.shape[1]) - late)
    return samples


def _peaks(samples: Floats, sample_rate_hz: float) -> Floats:
    """Return each channel's peak, which lies between samples, with 1 % to spare."""
    steps = min(8, math.ceil(_PEAK_SEARCH_HZ / sample_rate_hz))
    # The first and last samples ring, and are never played.
    indices = np.arange(samples.shape[1], dtype=np.float64)[20:-20]
    shifted = (interpolate(samples, indices + step / steps) for step in range(steps))
    return 1.01 * np.max([np.abs(wave).max(axis=1) for wave in shifted], axis=0)


def _bases(
    names: Sequence[Channel], routes: Routes, found: Overview, factors: Floats, peaks: Floats
) -> Floats:
    """Voltages share one base, the largest RMS among them, and so do currents."""
    typical = factors * found.measured.magnitude_rms[[routes[name] for name in names]]
    sizes = np.fmax(typical, peaks / 100)
    is_voltage = np.array([FACTS[name].is_voltage for name in names])
    return np.array([sizes[is_voltage == each].max() or 1.0 for each in is_voltage])
