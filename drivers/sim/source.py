"""The simulated source."""

import numpy as np

from drivers.interfaces import Accepted, Floats, Purity, SourceDevice, Waveform
from drivers.sim.settings import SimSourceSettings


class SimSource:
    """A generator whose `terminals` are a signal of true time. It starts playing at time 0."""

    device = SourceDevice(
        "simulated source",
        "V",
        full_scale=10.0,
        simulated=True,
        clock_tolerance_ppm=0.0,
        ac_coupled=False,
        level_tolerance_percent=0.0,
        needs_scale=False,
    )
    outputs = 12
    live = True

    def __init__(self, settings: SimSourceSettings) -> None:
        self._settings = settings
        self._loaded: Waveform | None = None
        self._playing: Waveform | None = None

    def terminals(self, true_s: Floats) -> Floats:
        """Return the volts on each output."""
        volts = np.zeros((self.outputs, len(true_s)))
        if waveform := self._playing:
            time_s = self._settings.clock.reading_s(true_s)
            first, stop = np.searchsorted(time_s, [0, waveform.duration_s])
            if stop > first:
                played = waveform.render(time_s[first:stop])
                volts[: len(played), first:stop] = self._settings.gain * played
        return volts

    def load(self, waveform: Waveform) -> Accepted:
        self._loaded = waveform
        return Accepted(gains=(1.0,) * len(waveform.peaks), purity=Purity(0.0, -np.inf))

    def start(self) -> None:
        self._playing = self._loaded

    def check(self) -> None:
        """A simulated source never fails."""

    def off(self) -> None:
        self._playing = None

    def close(self) -> None:
        self.off()
