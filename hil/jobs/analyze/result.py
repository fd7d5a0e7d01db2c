"""The results of `hil analyze`, for one recording and for a folder."""

from typing import ClassVar

from hil.checks.outcome import Outcome
from hil.jobs.analyze.documents import analysis_document, folder_document
from hil.jobs.analyze.findings import Findings, Refusal
from hil.results.document import Document
from hil.results.result import Result


class _FromFiles(Result):
    outcome: Outcome = Outcome.DONE
    simulated: bool = False

    @property
    def origin(self) -> str:
        return "RECORDING"


class AnalysisResult(Findings, _FromFiles):
    bulky: ClassVar[frozenset[str]] = frozenset({"charts", "close_ups"})

    kind: str = "analysis"

    def document(self) -> Document:
        return analysis_document(self)


class FolderResult(_FromFiles):
    kind: str = "analysis-folder"
    folder: str
    recordings: tuple[AnalysisResult, ...]
    refused: tuple[Refusal, ...]

    def document(self) -> Document:
        notes = [(each.file, note) for each in self.recordings for note in each.warnings]
        return folder_document(self.folder, self.recordings, notes, self.refused)
