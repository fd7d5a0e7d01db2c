"""The emulated PMUs and meters by name, and how one is wired into an emulated bench."""

import math
import time
from dataclasses import dataclass

import numpy as np

from drivers.emulators.measuring import Measurer, MeterOptions, Terminals
from drivers.emulators.meter_server import EmulatedMeter, Link, MeterServer
from drivers.emulators.output import Now
from drivers.emulators.panel_meter import PanelMeter, PrintingMeter
from drivers.emulators.pmu import EmulatedPmu
from drivers.interfaces import Floats, Signal

VOLTS_PER_VOLT = 30.0  # of the ideal amplifier between a generator and the meter


@dataclass(frozen=True)
class Kind:
    meter: type[EmulatedMeter]
    link: Link
    rates_hz: tuple[int, int]  # its usual reporting rate, at 50 Hz and at 60 Hz
    has_clock: bool = False


# A PMU's rate is low enough for its latency to stay in class on a busy computer.
METERS = {
    "c37118": Kind(EmulatedPmu, "tcp", (25, 20), has_clock=True),
    "c37118-udp": Kind(EmulatedPmu, "udp", (25, 20), has_clock=True),
    "modbus": Kind(PanelMeter, "tcp", (2, 2)),
    "modbus-rtu": Kind(PanelMeter, "serial", (2, 2)),
    "serial-text": Kind(PrintingMeter, "serial", (10, 10)),
}


@dataclass(frozen=True)
class WiredToMeter:
    """A meter on the first outputs. Its clock's pulse goes to the ADC's next input."""

    kind: Kind
    options: MeterOptions
    phases: int

    def serve(self, now: Now, outputs: Signal) -> tuple[MeterServer, Signal]:
        """Start the meter, and return it with what the ADC's inputs see."""
        utc_s, true_s = time.time(), now()
        terminals = Terminals(
            now,
            lambda at_s: VOLTS_PER_VOLT * outputs(at_s)[: self.phases],
            self.phases,
            utc_second=math.floor(utc_s),
            utc_at_s=true_s - utc_s % 1,
        )

        def inputs(at_s: Floats) -> Floats:
            return np.vstack([outputs(at_s)[: self.phases], terminals.pulse_v(at_s)])

        measurer = Measurer(
            terminals, self.options, self.kind.rates_hz[self.options.nominal_hz == 60]
        )
        server = MeterServer(self.kind.meter(measurer, self.kind.link))
        return server, inputs if self.kind.has_clock else outputs

    def table(self, server: MeterServer) -> str:
        clock = (
            f"pps_input = {self.phases + 1}\n"
            "host_clock_tolerance_s = 0.001   # the emulator keeps this computer's own time\n"
        )
        own = clock if self.kind.has_clock else "simulated = true\n"
        return f"\n[meter]\n{server.meter.table(server.port)}{own}start_up_s = 1.0\n"
