"""What `hil compare` finds."""

from typing import Literal

from hil.jobs.compare.entry import Entry
from hil.jobs.compare.report import compare_document
from hil.jobs.comply.suite import Suite
from hil.results.document import Document
from hil.results.result import Result


class CompareResult(Result):
    kind: Literal["compare"] = "compare"
    suite: Suite
    runs: int  # at each SNR, and of each disturbance
    estimators: dict[str, Entry]  # best first

    def document(self) -> Document:
        return compare_document(self.estimators, self.suite, self.runs)
