"""The waveform and the spectrum that a run's report shows."""

import math

import numpy as np

from hil.jobs.run.store import Manifest, SavedRun
from hil.loop.scope import KEPT_S, Sweep
from hil.loop.spectrum import spectrum_db
from hil.records import Figure, Record
from hil.results.document import Plot, Series

_CYCLES = 4
_MOST_POINTS = 1200  # of a waveform
_LEAST_SAMPLES = 32


class Signal(Record):
    """A second of the raw samples: the first of the scenario, or the last before a bench error."""

    unit: str
    when: str
    time_s: list[float]
    waveforms: dict[str, list[Figure]]
    frequency_hz: list[float]
    spectra_db: dict[str, list[Figure]]

    def plots(self) -> list[Plot]:
        time_ms = [1e3 * each for each in self.time_s]
        waveforms = [Series(name, time_ms, each) for name, each in self.waveforms.items()]
        spectra = [Series(name, self.frequency_hz, db) for name, db in self.spectra_db.items()]
        note = f"As the acquirer gave it, with no correction, {self.when}."
        return [
            Plot("Waveform", "time (ms)", self.unit, waveforms, note=note),
            Plot("Spectrum", "frequency (Hz)", f"peak, dB of 1 {self.unit}", spectra, log_x=True),
        ]


def shown_until(manifest: Manifest) -> float:
    """Return the sample at which the part to show ends; infinite until the time is known."""
    if manifest.timebase is None:
        return math.inf
    return math.floor(manifest.timebase.index(_shown_s(manifest)))


def _shown_s(manifest: Manifest) -> float:
    return min(KEPT_S, manifest.scenario.duration_s)


def signal_of(sweep: Sweep | None, manifest: Manifest) -> Signal | None:
    if sweep is None or sweep.samples.shape[1] < _LEAST_SAMPLES:
        return None
    samples, rate_hz = sweep.samples, sweep.sample_rate_hz
    if sweep.first + samples.shape[1] == shown_until(manifest) and not manifest.error:
        when = "at the start of the scenario"
        samples = samples[:, -max(_LEAST_SAMPLES, round(_shown_s(manifest) * rate_hz)) :]
        wave = samples[:, : round(_CYCLES / manifest.scenario.nominal_hz * rate_hz)]
    else:
        when, wave = "just before the run ended", samples
    time_s = np.arange(wave.shape[1]) / rate_hz
    if (step := math.ceil(2 * wave.shape[1] / _MOST_POINTS)) > 2:  # keep each span's two extremes
        spans = wave[:, : wave.shape[1] // step * step].reshape(len(wave), -1, step)
        wave = np.stack([spans.min(axis=-1), spans.max(axis=-1)], axis=-1).reshape(len(wave), -1)
        time_s = np.arange(wave.shape[1]) * step / 2 / rate_hz
    frequency_hz, levels_db = spectrum_db(samples, rate_hz)
    return Signal(
        unit=sweep.unit,
        when=when,
        time_s=time_s.round(7).tolist(),
        waveforms=dict(zip(sweep.channels, wave.round(7).tolist(), strict=True)),
        frequency_hz=frequency_hz.round(2).tolist(),
        spectra_db=dict(zip(sweep.channels, levels_db.round(2).tolist(), strict=True)),
    )


def saved_signal(saved: SavedRun, reached: int) -> Signal | None:
    """`reached` is the sample at which scoring ended."""
    manifest = saved.manifest
    stop = int(reached if manifest.error else min(reached, shown_until(manifest)))
    if stop <= 0 or not manifest.readbacks:
        return None
    first = max(0, stop - round(KEPT_S * manifest.device_rate_hz))
    samples = saved.read(first, stop)[[each.input for each in manifest.readbacks.values()]]
    sweep = Sweep(tuple(manifest.readbacks), samples, first, manifest.device_rate_hz, manifest.unit)
    return signal_of(sweep, manifest)
