"""Emulated generators and an emulated ADC, wired output to input through an analogue path."""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.emulators.adc import AdcServer, EmulatedAdc, FrontEnd
from drivers.emulators.dataq import Di1100, Di2108, Di4108
from drivers.emulators.faults import Faults
from drivers.emulators.generator import EmulatedGenerator
from drivers.emulators.keysight import Keysight33500, Keysight33600
from drivers.emulators.meters import WiredToMeter
from drivers.emulators.rigol import RigolDg1000z
from drivers.emulators.server import GeneratorServer
from drivers.emulators.siglent import SiglentSdg1000x, SiglentSdg2000x
from drivers.emulators.tektronix import (
    TektronixAfg1022,
    TektronixAfg1062,
    TektronixAfg3000,
    TektronixAfg31000,
)
from drivers.emulators.text_board import TextBoard
from drivers.errors import InputError, suggest
from drivers.interfaces import Floats, Signal
from drivers.sim.clock import Clock
from drivers.sim.settings import PathEffects

GENERATORS: dict[str, type[EmulatedGenerator]] = {
    "keysight-33500b": Keysight33500,
    "keysight-33600a": Keysight33600,
    "rigol-dg1000z": RigolDg1000z,
    "siglent-sdg1000x": SiglentSdg1000x,
    "siglent-sdg2000x": SiglentSdg2000x,
    "tektronix-afg1022": TektronixAfg1022,
    "tektronix-afg1062": TektronixAfg1062,
    "tektronix-afg3000": TektronixAfg3000,
    "tektronix-afg31000": TektronixAfg31000,
    "generic-scpi": EmulatedGenerator,
}
ADCS: dict[str, type[EmulatedAdc]] = {
    "dataq-di1100": Di1100,
    "dataq-di2108": Di2108,
    "dataq-di4108": Di4108,
    "serial-text": TextBoard,
}
# Each further generator's own crystal is this much further out, until it is given the first's.
_FOLLOWER_ERROR_PPM = 17.0

Model = TypeVar("Model")


def choose(models: Mapping[str, Model], name: str) -> Model:
    if name not in models:
        raise InputError(f"There is no emulator '{name}' of this kind. {suggest(name, models)}")
    return models[name]


def usual_effects(adc: type[EmulatedAdc]) -> PathEffects:
    """The imperfections of an ordinary bench. The first generator keeps true time."""
    return PathEffects(
        clock_error_ppm=80.0,
        clock_drift_ppm_per_min=1.0,
        ac_coupling_hz=7.0,
        gain=1.02,
        noise_rms_v=adc.noise_rms_v,
    )


class Relay(Protocol):
    """What may sit between the generators' terminals and the ADC's inputs."""

    def wire(self, terminals: Signal) -> Signal:
        """Return what the analogue inputs see."""

    def digital(self, true_s: Floats) -> NDArray[np.uint8]:
        """Return a bit for each closed contact, which ties a digital input to ground."""


class EmulatedBench:
    """Serves from construction until `close`."""

    def __init__(
        self,
        generator: type[EmulatedGenerator],
        adc: type[EmulatedAdc],
        effects: PathEffects,
        *,
        units: int = 1,
        faults: Iterable[str] = (),
        relay: Relay | None = None,
        meter: WiredToMeter | None = None,
    ) -> None:
        import scipy.signal  # noqa: F401  # now, and not while the ADC's first samples are due

        self._began = time.monotonic()
        self.faults = Faults()
        for fault in faults:
            self.faults.plant(fault)
        self.generators = [
            generator(self.now, Clock(k * _FOLLOWER_ERROR_PPM), self.faults, unit=k + 1)
            for k in range(units)
        ]
        leader, *leader.followers = self.generators
        for follower in leader.followers:
            follower.leader = leader
        with ExitStack() as started:
            self.servers = []
            for each in self.generators:
                self.servers.append(GeneratorServer(each, self.faults))
                started.callback(self.servers[-1].stop)
            signal = relay.wire(self.terminals) if relay else self.terminals
            self.meter = None
            if meter:
                self.meter, signal = meter.serve(self.now, signal)
                started.callback(self.meter.stop)
            pins = (lambda true_s: ~relay.digital(true_s)) if relay else None
            front_end = FrontEnd(self.now, signal, effects, pins)
            self.adc = AdcServer(adc(front_end), self.faults)
            started.callback(self.adc.stop)
            self._started = started.pop_all()

    def now(self) -> float:
        return time.monotonic() - self._began

    def terminals(self, true_s: Floats) -> Floats:
        return np.vstack([each.terminals(true_s) for each in self.generators])

    def close(self) -> None:
        self._started.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
