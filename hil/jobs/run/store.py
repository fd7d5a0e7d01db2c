"""A saved run: a folder that is written as the run goes, and opens however the run ended."""

import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from drivers.channels import FACTS, Channel
from drivers.errors import InputError
from drivers.interfaces import Unit
from estimators.interface import Floats
from hil.bench.under_test import Level, UnderTest
from hil.files import read_stored, restore, write_whole, writing_to
from hil.loop.conditioning import AlignedStream
from hil.loop.meter.transcript import Transcript
from hil.loop.readback import Readback
from hil.loop.sync.timebase import Timebase
from hil.records import Figure, Record
from hil.results.result import now, versions
from hil.scenarios.model import Scenario
from hil.scenarios.truth import Truth

FORMAT_VERSION = 1
MANIFEST_FILE = "run.json"
SAMPLES_FILE = "samples.f32"
READINGS_FILE = "readings.bin"
SAMPLE_TYPE = np.dtype("<f4")
_LARGEST_SAMPLE = 1e12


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
    under_test: UnderTest | None = None
    # Of the samples' file as it was closed, so that damage to it is never taken for a result.
    samples_bytes: int | None = None
    samples_crc32: int | None = None
    meter: Transcript | None = None
    readings_crc32: int | None = None

    def aligned_stream(self) -> AlignedStream:
        assert self.timebase is not None
        return AlignedStream(
            self.timebase,
            self.readbacks,
            Truth(self.scenario.model_copy(update={"snr_db": None})),
            sample_rate_hz=self.sample_rate_hz,
            nominal_hz=self.scenario.nominal_hz,
            under_test=self.under_test,
        )


class RunWriter:
    """Every block goes to the system at once, so that a killed run loses none that it had."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self.samples_bytes = self.samples_crc32 = 0
        self.describe(manifest)
        with writing_to(folder / SAMPLES_FILE):
            self._file = (folder / SAMPLES_FILE).open("wb", buffering=0)

    def describe(self, manifest: Manifest) -> None:
        write_whole(self.folder / MANIFEST_FILE, manifest.model_dump_json(indent=1, by_alias=True))

    def append(self, samples: Floats) -> None:
        data = memoryview(samples.T.astype(SAMPLE_TYPE).tobytes())
        with writing_to(self.folder / SAMPLES_FILE):
            while data:
                count = self._file.write(data)
                self.samples_crc32 = zlib.crc32(data[:count], self.samples_crc32)
                self.samples_bytes += count
                data = data[count:]

    def close(self) -> None:
        with writing_to(self.folder / SAMPLES_FILE), self._file:
            os.fsync(self._file.fileno())


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    manifest: Manifest
    scans: int  # whole sets of one sample from each input

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """Yield the raw samples a second at a time, each with its first index."""
        size = math.ceil(self.manifest.device_rate_hz)
        for first in range(0, self.scans, size):
            yield first, self.read(first, first + size)

    def read(self, first: int, stop: int) -> Floats:
        """Return raw `(inputs, n)` samples."""
        inputs, path = self.manifest.inputs, self.folder / SAMPLES_FILE
        flat = np.fromfile(
            path,
            SAMPLE_TYPE,
            count=(min(stop, self.scans) - first) * inputs,
            offset=first * inputs * SAMPLE_TYPE.itemsize,
        )
        if not np.all(np.abs(flat) < _LARGEST_SAMPLE):  # for a run that has no checksum
            raise _damaged(path)
        return flat.reshape(-1, inputs).T.astype(float)


def open_run(folder: Path | str) -> SavedRun:
    folder = Path(folder)
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a saved run. Name a folder that hil run --out filled.")
    manifest = restore(read_stored(path, newest_version=FORMAT_VERSION), Manifest, path)
    samples = folder / SAMPLES_FILE
    size = samples.stat().st_size if samples.is_file() else 0
    scans = size // (manifest.inputs * SAMPLE_TYPE.itemsize)
    if manifest.samples_bytes and size >= manifest.samples_bytes:
        if _crc32(samples, manifest.samples_bytes) != manifest.samples_crc32:
            raise _damaged(samples)
        scans = manifest.samples_bytes // (manifest.inputs * SAMPLE_TYPE.itemsize)
    if manifest.under_test is None and manifest.readbacks:
        manifest = _with_under_test(manifest)
    timebase = manifest.timebase
    if manifest.complete and (
        not timebase
        or scans < timebase.index(manifest.scenario.duration_s)
        or size < (manifest.samples_bytes or 0)
    ):
        warning = f"{samples} is missing or has been cut short since the run."
        manifest = manifest.model_copy(
            update={"complete": False, "warnings": (*manifest.warnings, warning)}
        )
    return SavedRun(folder, manifest, scans)


def _crc32(path: Path, size: int) -> int:
    crc32 = 0
    with path.open("rb") as file:
        while data := file.read(min(size - file.tell(), 1 << 20)):
            crc32 = zlib.crc32(data, crc32)
    return crc32


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: damaged: it does not hold the samples that the run saved. Restore it, or "
        "measure again."
    )


def _with_under_test(manifest: Manifest) -> Manifest:
    """Release 0.1 saved no tolerances. Recover them from its bench file and its bench in words."""
    bench = manifest.bench_file
    if not (bench.get("acquirer") or {}).get("under_test"):
        return manifest
    driver = (bench.get("source") or {}).get("driver", "sim")
    # A meter's correction went into the levels unrecorded, so a calibrated level is not known.
    is_known = manifest.bench.get("Calibration") == "none" and driver in ("sim", "visa")
    levels = {}
    for name in manifest.readbacks:
        stated = bench.get("channels", {}).get(name, {}).get("scale_tolerance_percent")
        percent = (2.0 if driver == "visa" else 0.0) if stated is None else stated
        levels[name] = Level(
            gain=1.0,
            tolerance_percent=percent if is_known and manifest.unit == "V" else math.nan,
            hint="This run was saved without all that is known of its level. Run it again.",
        )
    clock = re.search(r"±(\S+) ppm", manifest.bench.get("Frequency reference", ""))
    under_test = UnderTest(
        levels=levels,
        clock_tolerance_ppm=float(clock[1]) if clock else 100.0,
        timed_on=min(levels, key=lambda name: not FACTS[name].is_voltage),
    )
    kept = tuple(each for each in manifest.not_tested if not each.startswith("The acquirer's own"))
    return manifest.model_copy(
        update={"under_test": under_test, "not_tested": (*kept, *under_test.not_tested)}
    )
