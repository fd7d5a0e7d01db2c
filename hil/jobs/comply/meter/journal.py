"""Each play, saved as it ends, so that an interrupted suite can be resumed."""

import json
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from hil.files import append_line, write_whole, writing_to
from hil.jobs.comply.meter.record import Play
from hil.jobs.comply.meter.survey import Survey
from hil.records import Record

FILE = "plays.jsonl"
_FORMAT_VERSION = 1


class Journal:
    """One JSON object a line: the setup, the survey, and then each play. No folder, no file."""

    def __init__(self, folder: Path | None, setup: dict[str, Any], *, resume: bool) -> None:
        self.survey: Survey | None = None
        self.plays: list[Play] = []
        self._path = folder / FILE if folder else None
        self._heading = json.loads(json.dumps({"format_version": _FORMAT_VERSION} | setup))
        if resume:
            self._read()
        self.recalled = len(self.plays)
        if self._path is None:
            return
        with writing_to(self._path):
            if self._path.exists() and not resume:
                self._path.replace(self._path.with_suffix(".earlier.jsonl"))
        kept = [each.model_dump_json() for each in (self.survey, *self.plays) if each]
        write_whole(self._path, "".join(f"{line}\n" for line in (json.dumps(self._heading), *kept)))

    def begin(self, survey: Survey) -> None:
        self.survey = survey
        self._append(survey)

    def add(self, play: Play) -> None:
        self.plays.append(play)
        self._append(play)

    def _append(self, record: Record) -> None:
        if self._path:
            append_line(self._path, record.model_dump_json())

    def _read(self) -> None:
        if self._path is None or not self._path.is_file():
            raise InputError(
                f"There is nothing saved to resume{f' in {self._path}' if self._path else ''}. "
                "Give --out the folder of the interrupted tests."
            )
        try:
            # What follows the last line end was cut off as it was written.
            heading, *lines = self._path.read_bytes().split(b"\n")[:-1]
            saved = dict(json.loads(heading))
            changed = [key for key, value in self._heading.items() if saved.get(key) != value]
            if lines and not changed:
                self.survey = Survey.model_validate_json(lines[0])
                self.plays = [Play.model_validate_json(line) for line in lines[1:]]
        except (OSError, TypeError, ValueError):
            raise InputError(f"{self._path}: damaged. Run the tests without --resume.") from None
        if changed:
            raise InputError(
                f"{self._path} was saved with another {changed[0].replace('_', ' ')}. Put that "
                "back, or run without --resume."
            )
