"""What a monitor saw."""

from hil.loop.meter.sift import Counts
from hil.records import Figure, Record
from hil.results.document import Document, Facts, Table, number
from hil.results.result import Result


class ChannelSummary(Record):
    """Over the valid estimates."""

    name: str
    estimator: str
    unit: str
    valid_share: Figure
    frequency_hz: Figure
    lowest_hz: Figure
    highest_hz: Figure
    magnitude_rms: Figure


class MonitorResult(Result):
    kind: str = "monitor"
    duration_s: float
    clipped: int
    dropouts: int
    channels: list[ChannelSummary]
    counts: Counts | None = None  # of a meter's readings

    def document(self) -> Document:
        rows = [
            (
                each.name,
                each.estimator,
                *(number(hz, 6) for hz in (each.frequency_hz, each.lowest_hz, each.highest_hz)),
                f"{number(each.magnitude_rms, 5)} {each.unit}",
                number(100 * each.valid_share, 4),
            )
            for each in self.channels
        ]
        columns = ("Channel", "Estimator", "Mean Hz", "Lowest", "Highest", "RMS", "Valid %")
        health = {"Clipped samples": str(self.clipped), "Dropouts": str(self.dropouts)}
        watched = "input"
        if self.counts:
            watched, columns = "meter", ("Channel", "Station", *columns[2:])
            health = {name.capitalize(): str(count) for name, count in self.counts}
        sections = (Table("Estimates", columns, rows), Facts("Health", health))
        return Document("Monitor", f"Watched the {watched} for {self.duration_s:.1f} s.", sections)
