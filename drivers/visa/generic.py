"""Any other SCPI generator: one continuous sine on its first output."""

from dataclasses import replace

from drivers.errors import BenchError
from drivers.visa.generator import FREQUENCY, Generator
from drivers.visa.output_setup import OutputSetup


class Generic(Generator):
    bursts = False

    def load(self, n: int, setup: OutputSetup, *, follows: bool) -> OutputSetup:
        self._set_load()
        self.set_word("FUNC", "SIN")
        frequency_hz = self.set_number("FREQ", setup.frequency_hz, FREQUENCY)
        amplitude_vpp = self.set_levels("", setup)
        self.warnings.append(
            f"{self.link.name} does not stop by itself. If this program is killed, run `hil safe`."
        )
        return replace(setup, frequency_hz=frequency_hz, amplitude_vpp=amplitude_vpp)

    def trigger(self, channels: list[int]) -> None:
        """It has been playing since it was switched on."""

    def switch(self, n: int, state: str) -> None:
        self.write(f"OUTP {state}")

    def output_state(self, n: int) -> str:
        return self.ask_word("OUTP?")

    def _set_load(self) -> None:
        for header in ("OUTP:LOAD", "OUTP:IMP"):
            self.write(f"{header} INF")
            if not self.errors():
                self.expect_high_impedance(header)
                return
        raise BenchError(
            f"{self.link.name} takes neither OUTP:LOAD INF nor OUTP:IMP INF, so its level could be "
            "twice what is asked. It needs a dialect of its own: report it, with a --trace FILE."
        )
