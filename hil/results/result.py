"""What every command's result has in common, and how it is saved and opened again."""

import importlib
import importlib.metadata
import itertools
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import ClassVar

from pydantic import Field

from drivers.errors import InputError
from hil.checks.check import Check
from hil.checks.outcome import Outcome
from hil.files import read_stored, restore, write_whole, writing_to
from hil.records import Record
from hil.results.document import Document

FORMAT_VERSION = 1
RESULT_FILE = "result.json"

_CLASSES = {
    "run": "hil.jobs.run.result:RunResult",
    "qualify": "hil.jobs.qualify.result:Qualification",
    "monitor": "hil.jobs.monitor.result:MonitorResult",
    "calibration": "hil.bench.calibration.result:Calibration",
    "papers": "hil.jobs.papers.result:PapersResult",
    "comply": "hil.jobs.comply.result:ComplyResult",
    "compare": "hil.jobs.compare.result:CompareResult",
    "analysis": "hil.jobs.analyze.result:AnalysisResult",
    "analysis-folder": "hil.jobs.analyze.result:FolderResult",
    "replay": "hil.jobs.replay.result:ReplayResult",
    "dry-run": "hil.jobs.relay.dry_run:DryRun",
    "test": "hil.jobs.relay.result:PlanResult",
}


def versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("hil-bench", "numpy", "scipy")}
    return packages | {"python": platform.python_version(), "system": platform.system()}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Result(Record):
    """The base of every result. A subclass sets `kind` and draws its `document`."""

    bulky: ClassVar[frozenset[str]] = frozenset()  # fields that are saved but not printed as JSON

    format_version: int = FORMAT_VERSION
    kind: str
    outcome: Outcome
    simulated: bool
    error: str | None = None  # why the outcome is `error`, and the fix
    warnings: tuple[str, ...] = ()
    not_tested: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    bench: dict[str, str] = Field(default_factory=dict)  # devices, calibration, clock: in words
    created: str = Field(default_factory=now)
    versions: dict[str, str] = Field(default_factory=versions)

    def __bool__(self) -> bool:
        """True for `pass` and `done` alone, so that a bare `assert result` can fail."""
        return self.outcome.exit_status == 0

    @property
    def name(self) -> str:
        """What a CI server lists it under."""
        return self.kind

    @property
    def origin(self) -> str:
        """Where the figures came from, as shown beside the verdict."""
        return "SIMULATED" if self.simulated else "HARDWARE"

    def document(self) -> Document:
        """Return the tables and plots. The verdict and the fields above are drawn around them."""
        raise NotImplementedError

    def to_json(self) -> str:
        """Return what `--json` prints."""
        return self.model_dump_json(exclude=set(self.bulky), indent=2)


def check_free(folder: Path, *names: str) -> None:
    """Refuse a folder in which something saved would be overwritten."""
    if any((folder / name).exists() for name in (RESULT_FILE, *names)):
        raise InputError(f"{folder} already holds saved results. Give --out a new folder.")


def save_result(result: Result, folder: Path | str, *, keep_earlier: bool = False) -> Path:
    """Save a result in a folder. With `keep_earlier`, one that is there becomes result-N.json."""
    path = Path(folder) / RESULT_FILE
    if keep_earlier and path.is_file():
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
        with writing_to(path):
            path.rename(next(each for each in numbered if not each.exists()))
    write_whole(path, result.model_dump_json())
    return path


def load_result(path: Path | str) -> Result:
    """Open a saved result of any kind, given its file or its folder."""
    path = Path(path)
    if path.is_dir():
        path /= RESULT_FILE
    stored = read_stored(path, newest_version=FORMAT_VERSION)
    if not isinstance(kind := stored.get("kind"), str) or kind not in _CLASSES:
        raise InputError(f"{path}: not a result that this hil-bench knows. Name a {RESULT_FILE}.")
    module, _, name = _CLASSES[kind].partition(":")
    return restore(stored, getattr(importlib.import_module(module), name), path)
