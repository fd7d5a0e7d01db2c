"""What a calibration holds. Uncertainties are three standard deviations."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from drivers.channels import Channel
from hil.bench.calibration.response import Response
from hil.records import Figure, Record
from hil.results.document import Document, Facts, Plot, Section, Series, Table, number
from hil.results.result import Result


class InputFigures(Record):
    """Of the source and the input together, in the acquirer's unit and over its whole band."""

    offset: Figure
    noise_rms: Figure
    sinad_db: Figure
    enob_bits: Figure  # referred to full scale
    thd_db: Figure
    skew_s: Figure  # positive if it comes later than the first channel
    crosstalk_db: Figure  # the worst from any other channel


class MeterReading(Record):
    reading: float  # RMS, of the reference tone
    unit: str
    correction: float  # what the output's level is multiplied by from now on
    per_output_unit: float  # the metered volts or amperes for each unit of the source
    per_input_unit: float  # and for each unit at the acquirer
    uncertainty_percent: float


class ClockCheck(Record):
    reference: str
    source_error_ppm: float
    acquirer_error_ppm: float
    uncertainty_ppm: float


class Calibration(Result):
    kind: str = "calibration"
    belongs_to: dict[str, Any]  # the devices and settings for which it holds
    nominal_hz: float
    input_unit: str
    delay_s: Figure  # NaN if the source plays no sync marker. The phases are then all 0.
    delay_uncertainty_s: Figure
    clock_ratio_ppm: float  # how much faster the acquirer's clock runs than the source's
    clock_ratio_uncertainty_ppm: float
    responses: dict[Channel, Response]
    inputs: dict[Channel, InputFigures]
    meter: dict[Channel, MeterReading] = Field(default_factory=dict)
    clock_check: ClockCheck | None = None

    def document(self) -> Document:
        sections: list[Section] = [
            Facts("Timing", self._timing()),
            self._at_nominal(),
            self._input_figures(),
            self._meter_readings(),
            self._plot("Gain", "gain", "gain"),
        ]
        if math.isfinite(self.delay_s):
            sections.append(self._plot("Phase", "lead (°)", "phase_deg"))
        return Document("Calibration", f"Measured {', '.join(self.responses)}.", sections)

    def _timing(self) -> dict[str, str]:
        delay = (
            f"{self.delay_s * 1e3:.4f} ms ± {number(self.delay_uncertainty_s * 1e6, 2)} µs, in "
            "this stream; each run finds its own"
        )
        facts = {
            "Delay": delay if math.isfinite(self.delay_s) else "–",
            "Clock ratio": f"{self.clock_ratio_ppm:+.2f} ± {self.clock_ratio_uncertainty_ppm:.2f} "
            "ppm, acquirer against source",
        }
        if check := self.clock_check:
            facts["Clock error"] = (
                f"source {check.source_error_ppm:+.1f}, acquirer {check.acquirer_error_ppm:+.1f} "
                f"± {check.uncertainty_ppm:.1f} ppm, against {check.reference}"
            )
        return facts

    def _at_nominal(self) -> Table:
        rows = []
        for name, response in self.responses.items():
            at = int(np.argmin(np.abs(np.array(response.frequency_hz) - self.nominal_hz)))
            gain = (f"{response.gain[at]:.5f}", f"{response.gain_uncertainty_percent[at]:.4f}")
            # What is phase and what is delay is uncertain too, though no run can tell.
            delay_uncertainty_deg = 360 * self.nominal_hz * self.delay_uncertainty_s
            phase = (
                f"{response.phase_deg[at]:+.3f}",
                f"{response.phase_uncertainty_deg[at] + delay_uncertainty_deg:.3f}",
                f"{self.inputs[name].skew_s * 1e6:+.2f}",
            )
            rows.append((name, *gain, *(phase if math.isfinite(self.delay_s) else "–––")))
        columns = ("Channel", "Gain", "± %", "Phase °", "± °", "Skew µs")
        return Table(f"Response at {self.nominal_hz:g} Hz", columns, rows)

    def _input_figures(self) -> Table:
        unit = self.input_unit
        columns = ("Channel", f"Offset {unit}", f"Noise {unit}", "SINAD dB", "ENOB", "THD dB")
        rows = [
            (
                name,
                *map(number, (each.offset, each.noise_rms)),
                *(
                    number(x, 4)
                    for x in (each.sinad_db, each.enob_bits, each.thd_db, each.crosstalk_db)
                ),
            )
            for name, each in self.inputs.items()
        ]
        note = "A loop-back measures the source too, so the input alone is at least this good."
        return Table("Inputs", (*columns, "Crosstalk dB"), rows, note)

    def _meter_readings(self) -> Table:
        rows = [
            (
                name,
                f"{each.reading:g} {each.unit}",
                f"{each.correction:.5f}",
                f"{each.per_output_unit:.5g}",
                f"{each.per_input_unit:.5g}",
                number(each.uncertainty_percent),
            )
            for name, each in self.meter.items()
        ]
        columns = ("Channel", "Reading", "Correction", "Per output unit", "Per input unit", "± %")
        return Table("Meter", columns, rows)

    def _plot(self, title: str, y_label: str, field: str) -> Plot:
        series = [
            Series(name, response.frequency_hz, getattr(response, field), "line+points")
            for name, response in self.responses.items()
        ]
        return Plot(title, "frequency (Hz)", y_label, series, log_x=True)
