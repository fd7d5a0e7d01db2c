"""What `hil comply` finds."""

from typing import ClassVar, Literal

from hil.checks.outcome import Outcome
from hil.jobs.comply.checks import ClassCheck, Curve
from hil.jobs.comply.limits import PmuClass
from hil.jobs.comply.report import comply_document
from hil.jobs.comply.suite import Suite
from hil.loop.meter.sift import Counts
from hil.results.document import Document
from hil.results.result import Result


class ComplyResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"curves"})

    kind: Literal["comply"] = "comply"
    estimator: str
    suite: Suite
    classes: dict[PmuClass, Outcome]
    checks: tuple[ClassCheck, ...]
    curves: tuple[Curve, ...]
    counts: Counts | None = None  # of a meter's readings

    @property
    def name(self) -> str:
        return f"comply {self.estimator}"

    def document(self) -> Document:
        return comply_document(self.estimator, self.suite, self.classes, self.checks, self.curves)
