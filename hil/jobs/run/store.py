"""A saved run: a folder that is written as the run goes, and opens however the run ended."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from drivers.channels import Channel
from drivers.errors import InputError
from drivers.interfaces import Unit
from estimators.interface import Floats
from hil.files import read_stored, restore, write_whole, writing_to
from hil.loop.conditioning import AlignedStream
from hil.loop.readback import Readback
from hil.loop.sync.timebase import Timebase
from hil.records import Figure, Record
from hil.results.result import now, versions
from hil.scenarios.model import Scenario

FORMAT_VERSION = 1
MANIFEST_FILE = "run.json"
SAMPLES_FILE = "samples.f32"
SAMPLE_TYPE = np.dtype("<f4")


class Manifest(Record):
    """All that is needed to score the samples again."""

    format_version: int = FORMAT_VERSION
    complete: bool = False
    error: str | None = None  # the bench error that ended it
    created: str = Field(default_factory=now)
    versions: dict[str, str] = Field(default_factory=versions)
    scenario: Scenario
    seed: int
    bench_file: dict[str, Any]
    bench: dict[str, str]
    simulated: bool
    warnings: tuple[str, ...] = ()
    not_tested: tuple[str, ...] = ()
    inputs: int = Field(ge=1)
    unit: Unit
    device_rate_hz: float = Field(gt=0)
    sample_rate_hz: float = Field(gt=0)
    readbacks: dict[Channel, Readback] = Field(default_factory=dict, alias="pickups")
    timebase: Timebase | None = None
    delay_s: Figure = math.nan
    clock_ratio_ppm: Figure = math.nan
    suspect_clock_ppm: float = 0.0  # what of that ratio an acquirer under test must answer for

    def aligned_stream(self) -> AlignedStream:
        assert self.timebase is not None
        return AlignedStream(
            self.timebase,
            list(self.readbacks.values()),
            sample_rate_hz=self.sample_rate_hz,
            nominal_hz=self.scenario.nominal_hz,
            duration_s=self.scenario.duration_s,
            suspect_clock_ppm=self.suspect_clock_ppm,
        )


class RunWriter:
    """Every block goes to the system at once, so that a killed run loses none that it had."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self.describe(manifest)
        with writing_to(folder / SAMPLES_FILE):
            self._file = (folder / SAMPLES_FILE).open("wb", buffering=0)

    def describe(self, manifest: Manifest) -> None:
        write_whole(self.folder / MANIFEST_FILE, manifest.model_dump_json(indent=1, by_alias=True))

    def append(self, samples: Floats) -> None:
        data = memoryview(samples.T.astype(SAMPLE_TYPE).tobytes())
        with writing_to(self.folder / SAMPLES_FILE):
            while data:
                data = data[self._file.write(data) :]

    def close(self) -> None:
        with writing_to(self.folder / SAMPLES_FILE), self._file:
            os.fsync(self._file.fileno())


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    manifest: Manifest
    scans: int  # whole sets of one sample from each input

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """Yield the raw `(inputs, n)` samples a second at a time, each with its first index."""
        inputs, size = self.manifest.inputs, math.ceil(self.manifest.device_rate_hz)
        for first in range(0, self.scans, size):
            flat = np.fromfile(
                self.folder / SAMPLES_FILE,
                SAMPLE_TYPE,
                count=min(size, self.scans - first) * inputs,
                offset=first * inputs * SAMPLE_TYPE.itemsize,
            )
            yield first, flat.reshape(-1, inputs).T.astype(float)


def open_run(folder: Path | str) -> SavedRun:
    folder = Path(folder)
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a saved run. Name a folder that hil run --out filled.")
    manifest = restore(read_stored(path, newest_version=FORMAT_VERSION), Manifest, path)
    samples = folder / SAMPLES_FILE
    size = samples.stat().st_size if samples.is_file() else 0
    scans = size // (manifest.inputs * SAMPLE_TYPE.itemsize)
    timebase = manifest.timebase
    if manifest.complete and (not timebase or scans < timebase.index(manifest.scenario.duration_s)):
        warning = f"{samples} is missing or has been cut short since the run."
        manifest = manifest.model_copy(
            update={"complete": False, "warnings": (*manifest.warnings, warning)}
        )
    return SavedRun(folder, manifest, scans)
