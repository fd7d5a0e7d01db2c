"""What `hil analyze` finds. A figure that could not be measured is NaN, and null in JSON."""

import math
from typing import Literal

from pydantic import computed_field

from drivers.recordings import Side
from hil.jobs.analyze.sets import Quantity
from hil.records import Figure, Record

Kind = Literal["fault", "sag", "swell", "interruption", "overcurrent"]


class ChannelSummary(Record):
    number: int  # in the file, from 1
    name: str
    unit: str
    side: Side | None
    frequency_hz: Figure
    magnitude_rms: Figure
    angle_deg: Figure  # ahead of the result's `reference` channel
    thd_percent: Figure
    harmonics_percent: dict[int, float]


class SetSummary(Record):
    name: str
    channels: tuple[str, ...]
    quantity: Quantity
    unit: str
    positive_rms: Figure
    negative_rms: Figure
    zero_rms: Figure

    @computed_field  # type: ignore[prop-decorator]
    @property
    def phase_order(self) -> Literal["ABC", "ACB"]:
        return "ACB" if self.negative_rms > self.positive_rms else "ABC"

    @computed_field  # type: ignore[prop-decorator]
    @property
    def unbalance_percent(self) -> float:
        """The lesser of the positive and the negative sequence, against the one that rules."""
        lesser, greater = sorted((self.positive_rms, self.negative_rms))
        return 100 * lesser / greater if greater else math.nan


class Event(Record):
    kind: Kind
    fault_type: str | None  # of a sag or an overcurrent: the fault that would cause it
    onset_s: float
    duration_s: float
    ended: bool  # false if the span, or a gap, came first
    source: str  # the set or channel
    unit: str
    extreme_channel: str  # the phase that fell lowest, or rose highest
    extreme_rms: Figure
    before_rms: Figure
    reason: str = ""  # why a fault has its type, or why an overcurrent is no fault

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


class StatusSummary(Record):
    name: str
    initial: bool  # at the start of the span
    change_count: int
    changes_s: tuple[float, ...]  # the first hundred


class Curve(Record):
    label: str
    x: tuple[Figure, ...]
    y: tuple[Figure, ...]


class Chart(Record):
    title: str
    y_label: str
    curves: tuple[Curve, ...]


class PhasorChange(Record):
    channel: str
    quantity: Quantity
    unit: str
    before_rms: Figure
    before_deg: Figure
    during_rms: Figure
    during_deg: Figure


class CloseUp(Record):
    event: Event
    start_s: float
    end_s: float
    waveforms: tuple[Chart, ...]
    status: tuple[Curve, ...]  # 0 or 1, from each x to the next
    phasors: tuple[PhasorChange, ...]


class Findings(Record):
    file: str
    format: str
    station: str
    started: str
    trigger_s: float | None
    sample_count: int
    sample_rates_hz: tuple[float, ...]
    start_s: float
    end_s: float
    nominal_hz: float | None
    reference: str | None
    channels: tuple[ChannelSummary, ...]
    sets: tuple[SetSummary, ...]
    events: tuple[Event, ...]
    status: tuple[StatusSummary, ...]
    relay_verdict: str = ""  # what the relay itself made of the event, where the file says
    charts: tuple[Chart, ...] = ()
    close_ups: tuple[CloseUp, ...] = ()


class Refusal(Record):
    file: str
    error: str
