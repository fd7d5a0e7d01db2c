"""One segment placed in time: its waveform and its truth, in closed form."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.channels import CHANNELS, FACTS, Channel
from estimators.interface import Complexes, Floats
from hil.scenarios.faults import fault_phasors
from hil.scenarios.model import Segment

TURN = 2 * math.pi
CREST = math.sqrt(2)


@dataclass(frozen=True)
class Piece:
    """The formulas hold at any time, also before the start and after the end."""

    segment: Segment
    channels: tuple[Channel, ...]
    nominal_hz: float
    start_s: float
    start_frequency_hz: float
    start_angle_rad: float  # against a cosine at nominal frequency
    magnitude_pu: float
    phasors: Complexes  # each channel's, before that angle and any modulation
    decaying_pu: Floats  # each channel's decaying offset at the start

    def carrier_hz(self, time_s: Floats) -> Floats:
        """Return the frequency without any phase modulation."""
        return self.start_frequency_hz + self.segment.rocof_hz_per_s * (time_s - self.start_s)

    def angle_rad(self, time_s: Floats) -> Floats:
        t = time_s - self.start_s
        offset_hz = self.start_frequency_hz - self.nominal_hz
        angle = self.start_angle_rad + TURN * t * (offset_hz + self.segment.rocof_hz_per_s * t / 2)
        if pm := self.segment.pm:
            angle += pm.depth_rad * np.sin(TURN * pm.frequency_hz * t)
        return angle

    def frequency_hz(self, time_s: Floats) -> Floats:
        frequency = self.carrier_hz(time_s)
        if pm := self.segment.pm:
            swing_hz = pm.depth_rad * pm.frequency_hz
            frequency += swing_hz * np.cos(TURN * pm.frequency_hz * (time_s - self.start_s))
        return frequency

    def rocof_hz_per_s(self, time_s: Floats) -> Floats:
        rocof = np.full(time_s.shape, self.segment.rocof_hz_per_s)
        if pm := self.segment.pm:
            swing = TURN * pm.depth_rad * pm.frequency_hz**2
            rocof -= swing * np.sin(TURN * pm.frequency_hz * (time_s - self.start_s))
        return rocof

    def phasor(self, time_s: Floats) -> Complexes:
        return np.outer(self.phasors, self._envelope(time_s) * np.exp(1j * self.angle_rad(time_s)))

    def render(self, time_s: Floats) -> Floats:
        """Return the waveforms, `(channels, n)`, where 1 pu has a peak of √2."""
        segment, t = self.segment, time_s - self.start_s
        phase_rad = TURN * self.nominal_hz * time_s + self.angle_rad(time_s)
        peaks, angles_rad = CREST * np.abs(self.phasors), np.angle(self.phasors)
        wave = _cosines(peaks, angles_rad, phase_rad) * self._envelope(time_s)
        for order, share in segment.harmonics.items():
            wave += _cosines(share * peaks, order * angles_rad, order * phase_rad)
        for tone in segment.interharmonics:
            tone_rad = TURN * tone.frequency_hz * t + math.radians(tone.angle_deg)
            wave += _cosines(tone.share * peaks, angles_rad, tone_rad)
        if time_constant_s := _time_constant_s(segment):
            wave += np.outer(self.decaying_pu, np.exp(-np.maximum(t, 0) / time_constant_s))
        return wave + segment.offset_pu

    @property
    def peaks_pu(self) -> Floats:
        """Return a bound on each channel's level."""
        segment = self.segment
        extra = sum(segment.harmonics.values()) + sum(t.share for t in segment.interharmonics)
        share = 1 + extra + (segment.am.depth if segment.am else 0)
        steady = CREST * np.abs(self.phasors) * share + abs(segment.offset_pu)
        return steady + np.abs(self.decaying_pu)

    @property
    def bandwidth_hz(self) -> float:
        """Return the highest frequency that it holds."""
        segment = self.segment
        top_hz = self.start_frequency_hz + max(0.0, segment.rocof_hz_per_s * segment.duration_s)
        top_hz += segment.pm.frequency_hz * (1 + segment.pm.depth_rad) if segment.pm else 0
        return max(
            top_hz + (segment.am.frequency_hz if segment.am else 0),
            *(order * top_hz for order in segment.harmonics),
            *(tone.frequency_hz for tone in segment.interharmonics),
            0.0,
        )

    def followed_by(self, segment: Segment, at_s: float) -> "Piece":
        """Start another segment at `at_s`, phase-continuous unless it commands a jump."""
        instant = np.array([at_s])
        magnitude_pu = self.magnitude_pu if segment.magnitude_pu is None else segment.magnitude_pu
        piece = replace(
            self,
            segment=segment,
            start_s=at_s,
            start_frequency_hz=segment.frequency_hz or float(self.carrier_hz(instant)[0]),
            start_angle_rad=self.angle_rad(instant)[0] + math.radians(segment.phase_step_deg),
            magnitude_pu=magnitude_pu,
            phasors=magnitude_pu * _phasors(segment, self.channels, self.nominal_hz),
            decaying_pu=np.zeros(len(self.channels)),
        )
        if not _time_constant_s(segment):
            return piece
        # An inductive circuit's current cannot jump: the offset takes up the difference.
        jump_pu = (self.render(instant) - piece.render(instant))[:, 0]
        return replace(
            piece, decaying_pu=jump_pu * [not FACTS[n].is_voltage for n in self.channels]
        )

    def _envelope(self, time_s: Floats) -> Floats | float:
        if am := self.segment.am:
            return 1 + am.depth * np.sin(TURN * am.frequency_hz * (time_s - self.start_s))
        return 1.0


def first_piece(segment: Segment, channels: tuple[Channel, ...], nominal_hz: float) -> Piece:
    """Start a segment at time 0, after a healthy system at nominal frequency."""
    healthy = Segment(duration_s=1.0)
    phasors = _phasors(healthy, channels, nominal_hz)
    no_offset = np.zeros(len(channels))
    before = Piece(healthy, channels, nominal_hz, 0.0, nominal_hz, 0.0, 1.0, phasors, no_offset)
    return before.followed_by(segment, 0.0)


def _phasors(segment: Segment, channels: tuple[Channel, ...], nominal_hz: float) -> Complexes:
    phasors = {name: FACTS[name].balanced_pu for name in channels}
    if segment.fault:
        phasors.update(zip(CHANNELS, fault_phasors(segment.fault, nominal_hz), strict=True))
    for name, (magnitude_pu, angle_deg) in segment.phasors.items():
        phasors[name] = cmath.rect(magnitude_pu, math.radians(angle_deg))
    return np.array([phasors[name] for name in channels])


def _time_constant_s(segment: Segment) -> float | None:
    return segment.dc_time_constant_s or (segment.fault.time_constant_s if segment.fault else None)


def _cosines(peaks: Floats, angles_rad: Floats, phase_rad: Floats) -> Floats:
    """peak · cos(phase + angle) for each channel, from one cosine and one sine of the phase."""
    weights = np.column_stack([peaks * np.cos(angles_rad), -peaks * np.sin(angles_rad)])
    return weights @ np.array([np.cos(phase_rad), np.sin(phase_rad)])
