"""The result of testing an acquirer against its data sheet."""

import math
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from hil.checks.check import troubled
from hil.checks.outcome import Outcome, overall
from hil.jobs.qualify.limits import QUANTITIES
from hil.jobs.qualify.measurement import Measurement
from hil.jobs.qualify.sine_fit import times_s
from hil.loop.spectrum import spectrum_db
from hil.records import Figure, Record
from hil.results.document import Document, Plot, Section, Series, Table, not_passed, number
from hil.results.result import Result

if TYPE_CHECKING:
    from hil.jobs.qualify.one_tone import OneTone

_RESIDUAL_POINTS = 700
_GLOSSARY = (
    "THD is total harmonic distortion, ENOB the effective number of bits, SINAD the ratio of "
    "signal to noise and distortion, and SFDR the spurious-free dynamic range."
)


class Curve(Record):
    kind: str
    channel: str
    x: list[float]
    y: list[Figure]


class Change(Record):
    channel: str
    quantity: str
    unit: str
    before: float
    now: float
    change: float
    moved: bool  # by more than the two figures repeat


class Qualification(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"curves"})

    kind: str = "qualify"
    limits: dict[str, float]
    sample_rate_hz: float
    unit: str  # the acquirer's
    measurements: tuple[Measurement, ...]  # all of them, whether or not they have a limit
    changes: tuple[Change, ...] = ()  # since the baseline
    curves: tuple[Curve, ...] = ()

    def value(self, quantity: str, channel: str = "VA") -> float:
        """Return one figure, by the key of its limit. It is NaN if it could not be measured."""
        return {(m.quantity, m.channel): m.value for m in self.measurements}[quantity, channel]

    @property
    def _channels(self) -> list[str]:
        return list(dict.fromkeys(each.channel for each in self.measurements))

    def document(self) -> Document:
        title = f"Qualification of the acquirer, at {self.sample_rate_hz:g} samples a second"
        sections: list[Section] = [self._overview()] * (len(self._channels) > 1)
        if self.measurements:
            sections += [
                not_passed(self.checks),
                self._in_detail(),
                self._changes(),
                *self._plots(),
            ]
        return Document(title, self._summary(), sections)

    def _summary(self) -> str:
        if self.outcome is Outcome.ERROR:
            return "The bench failed, so nothing was measured."
        count = f"{sum(each.moved for each in self.changes)} of {len(self.changes)}"
        moved = f" Since the baseline, {count} figures moved."
        first = "".join(f" {c.quantity}: {c.statement}" for c in troubled(self.checks)[:1])
        return {
            Outcome.DONE: "No limits were given, so nothing was judged.",
            Outcome.PASS: "Every figure that has a limit is inside it, whatever the source added.",
            Outcome.INCONCLUSIVE: f"The bench cannot settle every limit.{first}",
            Outcome.FAIL: f"Beyond the limits.{first}",
        }[self.outcome] + moved * bool(self.changes)

    def _overview(self) -> Table:
        values = {(each.quantity, each.channel): each for each in self.measurements}
        rows = []
        for key, quantity in QUANTITIES.items():
            row = [values.get((key, name)) for name in self._channels]
            if found := [each for each in row if each and not math.isnan(each.value)]:
                cells = (_shown(each.value if each else math.nan, found[0].unit) for each in row)
                check = found[0].check(self.limits.get(key))
                outcomes = [c.outcome for c in self.checks if c.quantity == key and self.limits]
                outcome = overall(outcomes) if outcomes else ""
                rows.append((quantity.label, *cells, check.limits, outcome))
        return Table("Figures", ("Quantity", *self._channels, "Limit", "Outcome"), rows, _GLOSSARY)

    def _in_detail(self) -> Table:
        rows = []
        for each in self.measurements:
            check = each.check(self.limits.get(each.quantity))
            if not math.isnan(each.value) or check.limits:
                least, most = _shown(each.least, each.unit), _shown(each.most, each.unit)
                label, value = QUANTITIES[each.quantity].label, _shown(each.value, each.unit)
                outcome = check.outcome if check.limits else ""
                rows.append((each.channel, label, value, least, most, check.limits, outcome))
        note = (
            "The acquirer's own figure lies between the least and the most, which allow for noise "
            f"and for what the source may have added. {_GLOSSARY}"
        )
        columns = ("Channel", "Quantity", "Measured", "Least", "Most", "Limit", "Outcome")
        return Table("Each input", columns, rows, note, html_only=len(self._channels) > 1)

    def _changes(self) -> Table:
        rows = [
            (
                each.channel,
                QUANTITIES[each.quantity].label,
                *(_shown(value, each.unit) for value in (each.before, each.now, each.change)),
            )
            for each in self.changes
            if each.moved
        ]
        columns = ("Channel", "Quantity", "Baseline", "Now", "Change")
        return Table("Moved since the baseline", columns, rows)

    def _plots(self) -> list[Plot]:
        def series(kind: str, style: Literal["line", "points", "line+points"]) -> list[Series]:
            curves = (each for each in self.curves if each.kind == kind)
            return [Series(each.channel, each.x, each.y, style) for each in curves]

        plots = [
            Plot(
                "Spectrum",
                "frequency (Hz)",
                "dB of the tone",
                series("spectrum", "line"),
                log_x=True,
            ),
            Plot(
                "Residual",
                "phase of the tone (°)",
                self.unit,
                series("residual", "points"),
                note="What the fitted sine leaves: distortion is a shape, and noise a band.",
            ),
            Plot(
                "Frequency response",
                "frequency (Hz)",
                "dB",
                series("response", "line+points"),
                log_x=True,
            ),
            Plot(
                "Linearity",
                "level (% of the bench's)",
                "error (%)",
                series("linearity", "line+points"),
            ),
        ]
        return [plot for plot in plots if plot.series]


def _shown(value: float, unit: str) -> str:
    if math.isnan(value):
        return "–"
    factor, unit = {"s": (1e6, "µs"), "V": (1e3, "mV")}.get(unit, (1, unit))
    return f"{number(round(value * factor, 4 if unit != 'FS' else 9), 4)} {unit}"


def curves_of(tone: "OneTone") -> list[Curve]:
    rate_hz, count = tone.heard.sample_rate_hz, len(tone.samples)
    frequency_hz, level_db = spectrum_db(tone.samples / tone.peak, rate_hz)
    phase_deg = 360 * tone.frequency_hz * times_s(count, rate_hz)
    phase_deg = (phase_deg + np.angle(tone.fit.phasors[0], deg=True)) % 360
    residual = tone.residual
    # An even share of the points, and the largest, so that no glitch is thinned away.
    shown = np.union1d(
        np.linspace(0, count - 1, _RESIDUAL_POINTS).astype(int), np.abs(residual).argsort()[-10:]
    )
    curves = {
        "spectrum": (frequency_hz.round(2), level_db.round(2)),
        "residual": (phase_deg[shown].round(2), residual[shown]),
    }
    return [
        Curve(kind=kind, channel=tone.channel, x=x.tolist(), y=y.tolist())
        for kind, (x, y) in curves.items()
    ]
