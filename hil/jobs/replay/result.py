"""How faithfully a recording came back."""

from pathlib import PurePath
from typing import ClassVar

from drivers.channels import FACTS, Channel
from hil.jobs.analyze.findings import Chart
from hil.records import Figure, Record
from hil.results.document import Document, Facts, Plot, Series, Table, number
from hil.results.result import Result


class ChannelFidelity(Record):
    channel: Channel
    source: str  # its name in the recording
    peak: Figure  # in the secondary volts or amperes that it stands for
    gain_error_percent: Figure
    phase_error_deg: Figure
    rms_error_percent: Figure
    peak_error_percent: Figure
    offset_kept_percent: Figure  # of its largest DC offset; NaN if it has none to speak of


class ReplayResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"charts"})

    kind: str = "replay"
    file: str
    start_s: float
    end_s: float
    prefault_s: float
    channels: tuple[ChannelFidelity, ...] = ()
    charts: tuple[Chart, ...] = ()

    def document(self) -> Document:
        played = {"Span": f"{self.start_s:.6g} to {self.end_s:.6g} s of {self.file}"}
        if self.prefault_s:
            played["Pre-fault"] = f"{self.prefault_s:g} s, looped from the first cycles"
        plots = [
            Plot(
                chart.title,
                "Time in the record (s)",
                chart.y_label,
                [
                    Series(curve.label, curve.x, curve.y, "truth" if index == 0 else "line")
                    for index, curve in enumerate(chart.curves)
                ],
            )
            for chart in self.charts
        ]
        title = f"Replay of {PurePath(self.file).name}"
        return Document(title, self._summary(), [Facts("Played", played), self._table(), *plots])

    def _summary(self) -> str:
        compared = [each for each in self.channels if each.rms_error_percent >= 0]
        if not compared:
            return "Nothing was compared."
        worst = max(compared, key=lambda each: each.rms_error_percent)
        return f"The largest RMS error is {number(worst.rms_error_percent)} %, on {worst.channel}."

    def _table(self) -> Table:
        rows = [
            (
                each.channel,
                each.source,
                f"{number(each.peak)} {FACTS[each.channel].unit}",
                number(round(each.gain_error_percent, 3)),
                number(round(each.phase_error_deg, 3)),
                number(each.rms_error_percent, 2),
                number(each.peak_error_percent, 2),
                number(each.offset_kept_percent),
            )
            for each in self.channels
        ]
        columns = ("", "From", "Peak", "Gain %", "Phase °", "RMS %", "Worst %", "DC kept %")
        return Table("Errors", columns, rows, "What came back, against what was played.")
