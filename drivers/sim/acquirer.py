"""The simulated acquirer."""

import time
from collections.abc import Iterator

import numpy as np

from drivers.interfaces import Block, Device, Floats, Signal
from drivers.sim.digitiser import Digitiser, top_code_v
from drivers.sim.settings import SimAcquirerSettings

_PPS_V = 3.3
_PPS_WIDTH_S = 0.1


class SimAcquirer:
    """Digitises `terminals`, as fast as it is read or in real time.

    Every stream starts at true time 0, and its noise and dropouts follow from the seed.
    """

    def __init__(
        self,
        terminals: Signal,
        settings: SimAcquirerSettings,
        *,
        inputs: int,
        sample_rate_hz: float,
        seed: int,
        real_time: bool,
    ) -> None:
        self.terminals = terminals
        self.direct: list[int] = []  # the inputs, from 0, that are spared AC coupling and skew
        self.references: list[int] = []  # those that are spared the whole front end
        self.inputs = inputs
        self.sample_rate_hz = settings.device_rate_hz or sample_rate_hz
        self.device = Device(
            "simulated acquirer",
            "V",
            settings.full_scale_v,
            simulated=True,
            clock_tolerance_ppm=100.0,
            ac_coupled=bool(settings.ac_coupling_hz),
        )
        self.clip_level = top_code_v(settings)
        self.block_s = 0.1 if real_time else 0.5
        self._settings, self._real_time = settings, real_time
        self._random = np.random.default_rng(seed)
        self._stream: Iterator[Block] = iter(())

    def start(self) -> None:
        self._stream = self._blocks(seed=int(self._random.integers(2**63)))

    def read(self) -> Block:
        return next(self._stream)

    def stop(self) -> None:
        self._stream = iter(())

    def close(self) -> None:
        self.stop()

    def _blocks(self, seed: int) -> Iterator[Block]:
        rate_hz = self.sample_rate_hz
        digitiser = Digitiser(
            self._wired,
            self._settings,
            rate_hz,
            inputs=self.inputs,
            seed=seed,
            direct=self.direct,
            references=self.references,
        )
        dropouts = (round(at_s * rate_hz) for at_s in self._dropout_times_s(seed + 1))
        next_dropout = next(dropouts, None)
        started_s = time.monotonic()
        while True:
            if next_dropout is not None and next_dropout <= digitiser.taken:
                digitiser.take(max(1, round(self._settings.dropout_length_s * rate_hz)))
                next_dropout = next(dropouts, None)
                yield Block(digitiser.take(0), dropouts=1)
            count = round(self.block_s * rate_hz)
            if next_dropout is not None:
                count = max(0, min(count, next_dropout - digitiser.taken))
            samples = digitiser.take(count)
            if self._real_time:
                time.sleep(max(0.0, started_s + digitiser.taken / rate_hz - time.monotonic()))
            yield Block(samples)

    def _wired(self, true_s: Floats) -> Floats:
        volts = self.terminals(true_s)
        if number := self._settings.pps_input:
            volts = np.pad(volts, ((0, max(0, number - len(volts))), (0, 0)))
            volts[number - 1] = _PPS_V * ((true_s - 0.5) % 1 < _PPS_WIDTH_S)
        return volts

    def _dropout_times_s(self, seed: int) -> Iterator[float]:
        """The listed dropouts and the random ones, in order."""
        listed = sorted(self._settings.dropouts_at_s)
        random, at_s = np.random.default_rng(seed), 0.0
        while self._settings.dropouts_per_min:
            at_s += random.exponential(60 / self._settings.dropouts_per_min)
            while listed and listed[0] < at_s:
                yield listed.pop(0)
            yield at_s
        yield from listed
