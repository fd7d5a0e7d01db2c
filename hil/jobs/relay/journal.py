"""The shots of a plan, saved as each one ends, so that an interrupted plan can be resumed.

The procedures decide from the contact's answers alone. Given the saved answers again, they ask for
the same shots in the same order, and so arrive where they stopped.
"""

import json
from collections import deque
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from drivers.errors import InputError
from hil.files import append_line, write_whole, writing_to
from hil.jobs.relay.shot import ShotRecord

FILE = "shots.jsonl"
_FORMAT_VERSION = 2


class Journal:
    """One JSON object a line: the `setup` first, and then each shot. No folder, no file."""

    def __init__(self, folder: Path | None, setup: dict[str, Any], *, resume: bool) -> None:
        self.shots: list[ShotRecord] = []
        self.recalled = 0  # how many of them were not played again
        self._path = folder / FILE if folder else None
        self._heading = json.loads(json.dumps({"format_version": _FORMAT_VERSION} | setup))
        self._saved = deque(self._read() if resume else ())
        self._is_current = False  # whether the file holds just what `shots` does
        self._resume = resume

    def recall(self, label: str) -> ShotRecord | None:
        """Return the next saved shot, if it is the one that is asked for."""
        if not self._saved or self._saved[0].label != label:
            return None
        self.shots.append(self._saved.popleft())
        self.recalled += 1
        return self.shots[-1]

    def begin(self) -> None:
        """Make sure that the file can be written, before anything plays."""
        if self._path is None or self._resume:
            return
        with writing_to(self._path):
            if self._path.exists():
                self._path.replace(self._path.with_suffix(".earlier.jsonl"))
        self._rewrite(self._path)

    def add(self, shot: ShotRecord) -> None:
        self._saved.clear()
        self.shots.append(shot)
        if self._path is None:
            return
        if not self._is_current:
            self._rewrite(self._path)
            return
        append_line(self._path, shot.model_dump_json())

    def _rewrite(self, path: Path) -> None:
        lines = [json.dumps(self._heading), *(shot.model_dump_json() for shot in self.shots)]
        write_whole(path, "".join(line + "\n" for line in lines))
        self._is_current = True

    def _read(self) -> list[ShotRecord]:
        if self._path is None or not self._path.is_file():
            raise InputError(
                f"There are no saved shots to resume{f' in {self._path}' if self._path else ''}. "
                "Give --out the folder of the interrupted plan."
            )
        try:
            # What follows the last line end was cut off as it was written.
            heading, *lines = self._path.read_bytes().split(b"\n")[:-1]
            saved = dict(json.loads(heading))
            if saved.get("format_version") == 1:
                raise InputError(
                    f"{self._path} cannot be resumed. An earlier hil-bench saved it, whose shots "
                    "each began on a dead line, and did not watch the contact after a trip. Its "
                    "result still opens. Run the plan again, without --resume."
                )
            for key, value in self._heading.items():
                if saved.get(key) != value:
                    raise InputError(
                        f"{self._path} was saved with another {key.replace('_', ' ')}. "
                        "Put that back, or run without --resume."
                    )
            return [ShotRecord.model_validate_json(line) for line in lines]
        except InputError:
            raise
        except (OSError, TypeError, ValueError, ValidationError):
            raise InputError(f"{self._path}: damaged. Run the plan without --resume.") from None
