"""What `hil analyze` finds. A figure that could not be measured is NaN, and null in JSON."""

from typing import ClassVar

from drivers.recordings import Side
from hil.checks.outcome import Outcome
from hil.jobs.analyze.sets import Quantity
from hil.jobs.analyze.watchers import Kind
from hil.results.document import Document
from hil.results.result import Figure, Record, Result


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


class _FromFiles(Result):
    outcome: Outcome = Outcome.DONE
    simulated: bool = False

    @property
    def origin(self) -> str:
        return "RECORDING"


class AnalysisResult(_FromFiles):
    bulky: ClassVar[frozenset[str]] = frozenset({"charts"})

    kind: str = "analysis"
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
    charts: tuple[Chart, ...] = ()

    def document(self) -> Document:
        from hil.jobs.analyze.documents import analysis_document

        return analysis_document(self)


class Refusal(Record):
    file: str
    error: str


class FolderResult(_FromFiles):
    kind: str = "analysis-folder"
    folder: str
    recordings: tuple[AnalysisResult, ...]
    refused: tuple[Refusal, ...]

    def document(self) -> Document:
        from hil.jobs.analyze.documents import folder_document

        return folder_document(self)
